"""What is wanted of the outputs: senses or targets, levels, and limits."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.problems.preferences import Preferences, level_tensor
from torch_eral.surrogates.domain import CPU, as_doubles


class Goal(NamedTuple):
    """Of outputs ``y [..., k + m]``, the first k make the objectives and the rest have ``limits``.

    The objective of an output with a target is its distance from that.
    """

    preferences: Preferences
    maximize: tuple[bool, ...]
    targets: tuple[float | None, ...]
    limits: Limits

    @property
    def signs(self) -> Tensor:
        return as_doubles([-1 if maximize else 1 for maximize in self.maximize])

    @property
    def levels(self) -> tuple[Tensor, Tensor]:
        """The minimised aspiration and reservation points ``[P, k]``, NaN where open."""
        aspiration, reservation = (level_tensor(points, CPU) for points in self.preferences)
        return aspiration * self.signs, reservation * self.signs

    def objectives(self, y: Tensor) -> Tensor:
        """``[..., k]``, minimised."""
        return self.best_objectives(y, y)

    def best_objectives(self, low: Tensor, high: Tensor) -> Tensor:
        """The best minimised objectives ``[..., k]`` of any outputs from ``low`` to ``high``."""
        f = []
        for i, (maximize, target) in enumerate(zip(self.maximize, self.targets, strict=True)):
            if target is None:
                f.append(-high[..., i] if maximize else low[..., i])
            else:
                f.append((low[..., i] - target).maximum(target - high[..., i]).clamp(min=0))
        return torch.stack(f, -1)
