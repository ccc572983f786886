"""The limits on a problem's constrained outputs."""

from functools import lru_cache
from typing import NamedTuple

import torch
from torch import Tensor


class Limits(NamedTuple):
    """``lower``, ``upper`` and ``tolerance [m]`` in float64, one for each constrained output.

    An open side is infinite. An equality has equal sides, and holds within its tolerance. The
    tolerance of an inequality is 0.
    """

    lower: Tensor
    upper: Tensor
    tolerance: Tensor

    def excess(self, outputs: Tensor) -> Tensor:
        """How far ``outputs [..., m]`` are beyond their limits, in their own units and dtype.

        It is at most 0 where a limit is met, and NaN where the output is.
        """
        lower, upper, tolerance = _converted(self, outputs.dtype, outputs.device)
        # An infinite output less its open side is NaN, which fmax passes over.
        return (outputs - upper).fmax(lower - outputs) - tolerance


@lru_cache(maxsize=8)  # tensors hash by identity; on CUDA, each conversion would be a launch
def _converted(limits: Limits, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    return tuple(part.to(device, dtype) for part in limits)
