"""The WFG toolkit's transformations of values in [0, 1], with the suite's parameters put in.

The toolkit writes its piecewise linear functions with ``floor``. Here they are minima and maxima
of lines: the same functions in fewer operations, and never below 0 through rounding.
"""

import math

import torch
from torch import Tensor

from torch_eral.benchmarks.arithmetic import Constant, fold, power
from torch_eral.ops.population import fixed_sum
from torch_eral.ops.sums import running_sum

OPTIMUM = 0.35
# Up to this many variables, comparing all pairs is quicker than sorting.
_MOST_PAIRED = 24


def linear_shift(y: Tensor) -> Tensor:
    """s_linear: 0 at the optimum, 1 at both bounds."""
    offset = y - OPTIMUM
    return torch.maximum(offset / -OPTIMUM, offset / (1 - OPTIMUM))


def deceptive_shift(y: Tensor) -> Tensor:
    """s_decept: a well of half-width 0.001 at the optimum, and minima of 0.05 at the bounds."""
    left = y * (0.95 / (OPTIMUM - 0.001))
    right = (1 - y).mul_(0.95 / (1 - OPTIMUM - 0.001))
    return torch.minimum(torch.minimum(left, right).add_(0.05), (y - OPTIMUM).abs_().mul_(1000))


def multimodal_shift(y: Tensor, hill: float) -> Tensor:
    """s_multi: 30 local minima on each side of the optimum, on a parabola of height ``hill``."""
    distance = linear_shift(y)
    ripples = (distance * (30.5 * math.pi)).sin_().square_()
    return distance.square_().mul_(hill).add_(ripples, alpha=2).div_(hill + 2)


def flat_bias(y: Tensor) -> Tensor:
    """b_flat: 0.8 from 0.75 to 0.85."""
    return y.clamp_max(0.75).mul_(0.8 / 0.75).add_((y - 0.85).clamp_min_(0).mul_(0.2 / 0.15))


def dependent_bias(y: Tensor, mean: Tensor) -> Tensor:
    """b_param: a power that is 0.02, 1 and 50 where the other variables' mean is 0, 0.5 and 1."""
    return power(y, torch.maximum((mean * 1.96).add_(0.02), (mean * 98).sub_(48)))


@Constant
def _counts(n: int) -> list[float]:
    return [float(count) for count in range(1, n + 1)]


def running_mean(y: Tensor) -> Tensor:
    """Of each row of ``y [M, n]`` up to and including each column: ``[M, n]``."""
    return running_sum(y).div_(_counts(y, y.shape[1]))


def later_mean(y: Tensor) -> Tensor:
    """Of each row of ``y [M, n]`` after each column but the last: ``[M, n - 1]``."""
    return running_mean(y[:, 1:].flip(1)).flip(1)


@Constant
def _rank_weights(n: int) -> list[float]:
    return [4.0 * rank - 2 * n + 3 for rank in range(n)]


def nonseparable_mean(y: Tensor) -> Tensor:
    """r_nonsep of full degree: ``y [M, n]`` and all its ``|y_i - y_j|`` averaged, ``[M]``."""
    n = y.shape[1]
    half = (n + 1) // 2
    largest = half * (1 + 2 * n - 2 * half)
    if not 1 < n <= _MOST_PAIRED:
        return fixed_sum(y.contiguous().sort(1).values * _rank_weights(y, n)).div_(largest)
    # Rotations by 1 to n // 2 meet each pair once; for even n the last meets its pairs twice.
    twice = torch.cat([y.T, y.T])
    rows, rotated = twice[:n], twice[1 : n + n // 2].unfold(0, n, 1).transpose(1, 2)
    gaps = (rows - rotated).abs_()
    if n % 2 == 0:
        gaps[-1].mul_(0.5)
    return fold(rows.add(fold(gaps), alpha=2)) / largest
