"""A problem's outputs: their names, their limits and their columns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.problems.constraints import RELATIONS, Constraint
from torch_eral.problems.rules import Rules

Values = tuple[Tensor, Tensor | None]  # f [M, k], and the columns [M, m] if there are any


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The columns that a value of that shape takes in a table.

    >>> entry_names("sag", ()), entry_names("level", (2,)), entry_names("tank1", (2,))
    (['sag'], ['level1', 'level2'], ['tank1_1', 'tank1_2'])
    """
    stem, width = name + "_" * name[-1:].isdigit(), math.prod(shape)
    return [f"{stem}{i + 1}" for i in range(width)] if width != 1 else [name]


@dataclass
class Outputs:
    """What comes of a design: k objectives, and m signed columns with limits.

    The columns are the constrained outputs with arrays flattened, then the own values of the
    targets that are not among them, then the rules. An array's shape is learnt from its first
    evaluation, and until then it counts as one column.

    ``named`` is False where the constraints go by position, and are called g1… and h1….
    """

    objectives: tuple[str, ...]
    constraints: tuple[Constraint, ...] = ()
    targets: Mapping[str, float] = field(default_factory=dict)
    rules: Rules | None = None
    named: bool = True
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for constraint in self.constraints:
            if not self.named:
                self.shapes[constraint.name] = ()
            for bound in (constraint.lower, constraint.upper):
                if isinstance(bound, tuple):
                    self.shapes[constraint.name] = (len(bound),)

    @cached_property
    def kept(self) -> tuple[Constraint, ...]:
        """The function's outputs that have columns: the constraints, then the other targets."""
        limited = {constraint.name for constraint in self.constraints}
        free = (name for name in self.targets if name not in limited)
        return (*self.constraints, *(Constraint(n, -math.inf, math.inf, 0, (), ()) for n in free))

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """What the function must give, the objectives first."""
        return tuple(dict.fromkeys([*self.objectives, *(c.name for c in self.constraints)]))

    @property
    def names(self) -> tuple[str, ...]:
        """The m columns."""
        own = (name for output in self.kept for name in self._entries(output.name))
        return (*own, *(self.rules.names if self.rules else ()))

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns of `as_g`, such as ``stress <= 250``."""
        own: list[str] = []
        for constraint in self.constraints:
            if not self.shapes.get(constraint.name):
                own += constraint.labels
                continue
            entries = self._entries(constraint.name)
            for side in constraint.sides:
                bounds = zip(entries, self._spread(constraint, side), strict=True)
                own += [f"{name} {RELATIONS[side]} {bound:.12g}" for name, bound in bounds]
        return (*own, *(self.rules.names if self.rules else ()))

    @cached_property
    def n_equalities(self) -> int:
        return sum(constraint.is_equality for constraint in self.constraints)

    @property
    def n_columns(self) -> int:
        """m."""
        return self.n_own + self.n_rules

    @property
    def n_rules(self) -> int:
        return len(self.rules.names) if self.rules else 0

    @property
    def n_own(self) -> int:
        """The columns that come from the function: all but the rules."""
        return sum(self.width(output.name) for output in self.kept)

    @property
    def n_sides(self) -> int:
        """The columns of `as_g`, but for the rules."""
        if not self.named:
            return len(self.constraints)
        return sum(self.width(c.name) * len(c.sides) for c in self.constraints)

    @cached_property
    def plain(self) -> bool:
        """Whether the columns are ``g`` as they stand: each is feasible where it is at most 0."""
        at_most_zero = all(constraint.is_at_most_zero for constraint in self.constraints)
        return at_most_zero and not self.targets and not self.rules

    def width(self, name: str) -> int:
        return math.prod(self.shapes.get(name, ()))

    def has_title(self, title: object) -> bool:
        """Whether a result's table may give a column of outputs or rules that title."""
        if not isinstance(title, str):
            return False
        name = title.removesuffix("_output")
        own = {output.name for output in self.kept}
        entry_of = (
            {name.rstrip("0123456789"), name.rpartition("_")[0]} if name[-1:].isdigit() else ()
        )
        return (
            not own.isdisjoint({name, *entry_of})
            or title.removesuffix("_distance") in self.targets
            or name in (self.rules.names if self.rules else ())
        )

    def limits(self, device: torch.device) -> Limits:
        """Those of the m columns."""
        kept = self.kept
        parts = [
            [bound for c in kept for bound in self._spread(c, "min")],
            [bound for c in kept for bound in self._spread(c, "max")],
            [c.tolerance for c in kept for _ in range(self.width(c.name))],
        ]
        limits = torch.tensor(parts, dtype=torch.float64, device=device)
        if self.rules:
            limits = torch.cat([limits, torch.stack(self.rules.limits(device))], 1)
        return Limits(*limits)

    def as_g(self, columns: Tensor) -> Tensor:
        """Columns ``[..., m]`` as ``g [..., n_constraints]``, which is at most 0 where feasible."""
        if self.plain:
            return columns
        parts = [columns[..., :0]]
        for constraint, values in self._split(columns):
            for side in constraint.sides:
                beyond = values - values.new_tensor(constraint.bound(side))
                if side == "equals":
                    beyond = beyond.abs() - constraint.tolerance
                parts.append(-beyond if side == "min" else beyond)
        if self.rules:
            broken = columns[..., -self.n_rules :]
            parts.append(self.rules.limits(columns.device).excess(broken))
        return torch.cat(parts, -1)

    def from_g(self, g: Tensor) -> Tensor:
        """Constrained outputs ``[M, ...]`` that have that ``g``. An equality's sign is unknown."""
        if self.plain:
            return g
        parts, start = [g[:, :0]], 0
        for constraint in self.constraints:
            width, side = self.width(constraint.name), constraint.sides[0]
            beyond = g[:, start : start + width]
            if constraint.is_equality:
                beyond = (beyond + constraint.tolerance).clamp(min=0)
            bound = g.new_tensor(constraint.bound(side))
            parts.append(bound - beyond if side == "min" else bound + beyond)
            start += width * len(constraint.sides)
        return torch.cat(parts, 1)

    def allowed(self, x: Tensor) -> Tensor:
        """The indices of the designs ``[M, n]`` that break no rule."""
        if not self.rules:
            return torch.arange(len(x), device=x.device)
        return self.rules.met(x.detach().double()).nonzero()[:, 0]

    def unknown(self, x: Tensor) -> Values:
        """NaN for all that the function would give for designs ``[M, n]``."""
        widths = (len(self.objectives), self.n_own)
        f, columns = (x.new_full((len(x), width), torch.nan) for width in widths)
        return f, columns if self.kept else None

    def with_rules(
        self, x: Tensor, f: Tensor, columns: Tensor | None, rows: Tensor | None = None
    ) -> Values:
        """The function's values with the rules' columns for designs ``[M, n]``.

        If the values are those of some ``rows`` only, the others get NaN.
        """
        if not self.rules:
            return f, columns
        own = f[:, :0] if columns is None else columns
        if rows is not None:
            f, own = (
                part.new_full((len(x), part.shape[1]), torch.nan).index_copy(0, rows, part)
                for part in (f, own)
            )
        return f, torch.cat([own.double(), self.rules.outputs(x.double())], 1)

    def _split(self, columns: Tensor) -> Iterator[tuple[Constraint, Tensor]]:
        start = 0
        for constraint in self.constraints:
            width = self.width(constraint.name)
            yield constraint, columns[..., start : start + width]
            start += width

    def _entries(self, name: str) -> list[str]:
        return entry_names(name, self.shapes.get(name, ()))

    def _spread(self, constraint: Constraint, side: str) -> tuple[float, ...]:
        bound = constraint.bound(side)
        return bound if isinstance(bound, tuple) else (bound,) * self.width(constraint.name)
