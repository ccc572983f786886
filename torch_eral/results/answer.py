"""One run's designs, ready to choose from."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import whole_number
from torch_eral.ops.scenario import Scenario
from torch_eral.results.verdict import answer_text, verdict


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer:
    """Distinct, feasible, non-dominated designs, in order of the first objective.

    If nothing was feasible, these are the least violating designs and ``feasible`` is False.
    """

    x: Tensor  # [M, n]
    f: Tensor  # [M, k]
    violation: Tensor  # [M]
    feasible: Tensor  # [M] bool
    in_region: Tensor  # [M] bool
    scenario: Scenario
    aspiration: Tensor  # [k]; NaN where open
    reservation: Tensor  # [k]
    seed: int
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        return answer_text(self)

    @property
    def verdict(self) -> str:
        """Whether the levels can be met, in words, as far as this run found."""
        return verdict(self)

    def representatives(self, n: int) -> "Answer":
        """At most ``n`` well-spread designs; from the region, as far as it has enough."""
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
        )


def answer_rows(x: Tensor, f: Tensor, violation: Tensor, nondominated: Tensor) -> Tensor:
    """The rows ``[M]`` of one population ``[N]`` that make its answer."""
    least = violation.min()
    kept = nondominated if least == 0 else (violation == least) & violation.isfinite()
    rows = kept.nonzero().squeeze(1).cpu().numpy()
    for values in (x, f):
        rows = rows[np.unique(values.cpu().numpy()[rows], axis=0, return_index=True)[1]]
    return torch.from_numpy(rows).to(x.device)
