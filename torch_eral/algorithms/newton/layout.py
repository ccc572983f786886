"""How Newton steps fit into a search's generations of N evaluations."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.newton.curvature import MOST_DENSE
from torch_eral.algorithms.newton.programme import MOST_ROWS
from torch_eral.algorithms.newton.slopes import Cube, cube_of

INNER = 3  # anchors between the corners, for each objective
FILLS = 4  # the most evaluations of a ray that is filled in, where there are limits to meet
PATIENT = 300  # generations; in fewer, a late pass might not finish
DIAGONAL = 0  # its anchor; the corners' follow, then the inner ones, and last its second start
RELAXED = 0  # the wave that looks for a second start with the limits left out


class Layout(NamedTuple):
    """A run solves ``lanes`` rays side by side. An iteration takes ``rows`` evaluations in each,
    and ``stride`` generations. The ``waves`` list which of the ``anchors`` are solved together.

    A ``patient`` search lets evolution go first. With few variables and no constraints, that often
    gets there alone, and in a fraction of the computing time. A gain is ``negligible``, in
    widths of the box, below a tenth of the distance between N even designs.
    """

    cube: Cube
    rows: int
    lanes: int
    stride: int
    anchors: int
    waves: list[list[int]]
    fills: int
    patient: bool
    negligible: float

    @property
    def mending(self) -> int:
        """The stage after the waves and the steps of filling."""
        return len(self.waves) + self.fills

    @property
    def n_var(self) -> int:
        """The number of smooth variables."""
        return self.cube.columns.shape[0]


_LAYOUTS: "WeakKeyDictionary[Search, Layout]" = WeakKeyDictionary()


def layout_of(search: Search) -> Layout:
    if (layout := _LAYOUTS.get(search)) is None:
        layout = _LAYOUTS[search] = _planned(search)
    return layout


def model_elements(search: Search, n_values: int) -> int:
    """About what one ray's quadratic programme holds, with the interpolation of its start."""
    layout = layout_of(search)
    tableau = min(n_values, MOST_ROWS) + (layout.n_var if layout.n_var <= MOST_DENSE else 0)
    return 2 * tableau**2 + n_values * layout.n_var + (layout.anchors + search.n_obj) ** 2


def _planned(search: Search) -> Layout:
    cube, n_obj = cube_of(search.space), search.n_obj
    rows = 1 if search.autograd else len(cube.columns) + 2
    lanes = max(1, min(search.gradient_steps or search.size // rows, INNER * n_obj))
    second = 1 + (1 + INNER) * n_obj
    groups = [second], [second, DIAGONAL], range(1, n_obj + 1), range(n_obj + 1, second)
    waves = [list(group[i : i + lanes]) for group in groups for i in range(0, len(group), lanes)]
    fills = 1 if search.limits is None else FILLS
    simple = search.limits is None and search.autograd is None and lanes > 1
    patient = simple and not search.eager and search.generations >= PATIENT
    negligible = 0.1 * search.size ** (-1 / (n_obj - 1))
    stride = -(-rows // search.size)
    return Layout(cube, rows, lanes, stride, second + 1, waves, fills, patient, negligible)
