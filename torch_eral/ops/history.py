"""A population in a few numbers, for the history of a search."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import Population


class Yardstick(NamedTuple):
    """The reservation and aspiration ``points [B, 2, k]`` and each objective's ``unit [B, k]``."""

    points: Tensor
    unit: Tensor


def misses(f: Tensor, yardstick: Yardstick) -> Tensor:
    """How far minimised ``f [B, N, k]`` misses the two points: ``[B, N, 2]``, at most 0 if met."""
    points, unit = yardstick
    return (f.unsqueeze(2) - points.unsqueeze(1)).div_(unit[:, None, None]).amax(-1)


def summarise(population: Population, yardstick: Yardstick) -> tuple[Tensor, Tensor, Tensor]:
    """The best and the worst feasible values ``[B, k]``, and the gaps ``[B, 3]``: the least
    violation, and the least `misses` of a feasible design.

    All are least values, so one reduction gives them in few operations on CUDA.
    """
    f, violation = population.f, population.violation.unsqueeze(2)
    table = torch.cat([violation, misses(f, yardstick), f, -f], 2)
    table[..., 1:].masked_fill_(violation > 0, torch.inf)
    gaps, best, negated_worst = table.amin(1).split_with_sizes([3, f.shape[2], f.shape[2]], 1)
    return best, -negated_worst, gaps
