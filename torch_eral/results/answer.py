"""The designs to choose from, of one run or of all the seeds together."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import whole_number
from torch_eral.io.archives import FilePath
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.variables import Variables
from torch_eral.results.printing import answer_text
from torch_eral.results.tables import answer_columns, as_frame, write_tables
from torch_eral.results.verdict import verdict


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """M distinct, feasible, non-dominated designs, in order of the first objective.

    ``result[p]`` pools a pair's seeds into one, and ``result[p, s]`` is that of one run. If
    nothing was feasible, these are the least violating designs and ``feasible`` is False.

    Attributes:
        x, f: The designs ``[M, n]`` and their values ``[M, k]``, in your units and sense. A text
            choice is its index in ``x``; `to_frame` has the text.
        violation, feasible, in_region: ``[M]``, as in `Result`.
        scenario: How the levels lie relative to the front that was found.
        settled: Whether the search had stopped closing in on the levels.
        closing: The share of its gap that closed in the last third of the search; NaN if unknown.
        aspiration, reservation: ``[k]``, NaN where open.
        seed: The run's seed; None if several are pooled.
        variable_names, objective_names, maximize, integer, variables: As in `Result`.
        algorithm, finished, remark: Likewise.

    >>> import torch_eral as te
    >>> answer = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], seeds=range(3))[0]
    >>> answer.scenario, answer.settled, len(answer.representatives(4))
    (<Scenario.IN_BOX: 3>, True, 4)
    """

    x: Tensor
    f: Tensor
    violation: Tensor
    feasible: Tensor
    in_region: Tensor
    scenario: Scenario
    aspiration: Tensor
    reservation: Tensor
    seed: int | None
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    settled: bool = False
    closing: float = math.nan
    # The rest are as in the result.
    finished: bool = True
    remark: str = ""
    algorithm: str | None = None
    integer: tuple[bool, ...] = ()
    variables: Variables | None = None
    _whole: "Answer | None" = None  # the answer that these designs represent

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return answer_text(self)

    @property
    def verdict(self) -> str:
        """Whether the levels can be met, in words, as far as the search found."""
        return verdict(self._whole or self)

    def representatives(self, n: int) -> "Answer":
        """An answer of at most ``n`` well-spread designs: from the region, while it has any.

        Its verdict is that of the whole answer, whose closest design may not be among them.
        """
        n = whole_number("n", n, 1)
        if n >= len(self):
            return self
        f, inside = self.f.double().cpu(), self.in_region.cpu()
        preferred = f[inside] if inside.any() else f
        width = preferred.amax(0) - preferred.amin(0)
        points = (f - preferred.mean(0)) / torch.where(width > 0, width, 1.0)
        # One design should be the central one; several should reach to the region's ends.
        score = points.norm(dim=1) * (1 if n > 1 else -1)
        free, chosen = torch.ones_like(inside), []
        for turn in range(n):
            open_rows = free & inside if (free & inside).any() else free
            chosen.append(int(score.masked_fill(~open_rows, -torch.inf).argmax()))
            free[chosen[-1]] = False
            distance = (points - points[chosen[-1]]).norm(dim=1)
            score = score.minimum(distance) if turn else distance
        rows = sorted(chosen)
        return replace(
            self,
            x=self.x[rows],
            f=self.f[rows],
            violation=self.violation[rows],
            feasible=self.feasible[rows],
            in_region=self.in_region[rows],
            _whole=self._whole or self,
        )

    def to_frame(self) -> Any:
        """A pandas frame with one design a row, in your own values. Needs pandas.

        Its columns are ``feasible``, ``in_region``, ``constraint_violation``, the objectives and
        the variables.
        """
        return as_frame([answer_columns(self)])

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_frame` to ``path``, atomically. Needs no pandas."""
        write_tables(path, iter([answer_columns(self)]))
