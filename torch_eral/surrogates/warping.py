"""Scales on which an output with a long tail is smooth enough to model."""

from typing import NamedTuple

import torch
from torch import Tensor

LONG_TAIL = 8  # the range of the values, over the width of the half that is crowded together
LARGEST = 100.0  # on a warped scale, so that a wild draw still has a finite square


class Warp(NamedTuple):
    """``asinh((y - centre) / width)``: linear near the centre, and a logarithm far from it.

    Unlike a logarithm it takes every number. A width of 0 leaves the values as they are.
    """

    centre: float = 0.0
    width: float = 0.0

    def apply(self, y: Tensor) -> Tensor:
        return ((y - self.centre) / self.width).asinh() if self.width else y

    def undo(self, warped: Tensor) -> Tensor:
        if not self.width:
            return warped
        return self.centre + self.width * warped.clamp(-LARGEST, LARGEST).sinh()

    def log_slopes(self, y: Tensor) -> Tensor:
        """What makes the likelihoods of the values ``y`` under different warps comparable."""
        if not self.width:
            return torch.zeros_like(y)
        return -(y - self.centre).hypot(y.new_tensor(self.width)).log()


def plausible_warps(y: Tensor) -> list[Warp]:
    """The warps worth a fit to the values ``y [M]``: none unless they have a long tail.

    >>> plausible_warps(torch.linspace(1, 1000, 9))
    []
    >>> plausible_warps(torch.tensor([1.0, 10, 100, 1000, 10000]))
    [Warp(centre=1.0, width=9.0), Warp(centre=0.0, width=0.001)]
    """
    distinct = y.unique()  # a yield that is often 0 has no long tail for that
    if len(distinct) < 5:
        return []
    least, low, middle, high, most = distinct.quantile(
        y.new_tensor([0, 0.25, 0.5, 0.75, 1])
    ).tolist()
    for end, quartile in ((least, low), (most, high)):
        if most - least >= LONG_TAIL * abs(middle - end):
            from_end = Warp(end, abs(quartile - end))
            logarithm = Warp(0.0, abs(end) / 1000)
            return [from_end, logarithm] if end * (middle - end) > 0 else [from_end]
    both_tails = most - least >= 2 * LONG_TAIL * (high - low)
    return [Warp(middle, (high - low) / 2)] if both_tails else []
