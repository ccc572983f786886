"""A run's own estimate of the ideal and nadir points, which stand in for open levels.

A population that has closed in on a region has forgotten the rest of the front. So a run keeps
the best and the worst non-dominated point it has seen in each objective.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.fronts import nondominated
from torch_eral.ops.population import Population, join, span
from torch_eral.ops.scenario import Levels

# Estimates lie this share of the range beyond the values seen, to draw the search further out.
MARGIN = 0.1


class Extent(NamedTuple):
    """``ideal`` and ``nadir [B, k]``, with the ``extremes [B, 2k]`` they were estimated from."""

    extremes: Population
    ideal: Tensor
    nadir: Tensor


def estimate_extent(search: Search, seen: Population, known: Extent | None = None) -> Extent:
    pool = seen if known is None else join(known.extremes, seen)
    front = nondominated(search, pool)
    front |= ~front.any(1, keepdim=True)  # until something is feasible, any scale will do
    outside = ~front.unsqueeze(-1)
    best, lowest = pool.f.masked_fill(outside, torch.inf).min(1)
    worst, highest = pool.f.masked_fill(outside, -torch.inf).max(1)
    # A front of one point has no range; the other rows then tell the objective's size.
    low, high = span(pool.f, pool.violation < torch.inf)
    width = torch.where(worst > best, worst - best, torch.where(high > low, high - low, 1.0))
    ideal, nadir = search.levels.ideal, search.levels.nadir
    return Extent(
        pool.take(torch.cat([lowest, highest], 1)),
        best - MARGIN * width if ideal is None else ideal.expand_as(best).contiguous(),
        worst + MARGIN * width if nadir is None else nadir.expand_as(best).contiguous(),
    )


def extent_width(extent: Extent) -> Tensor:
    """The positive range ``[B, k]`` of each objective."""
    return torch.where(extent.nadir > extent.ideal, extent.nadir - extent.ideal, 1.0)


def closed_levels(levels: Levels, extent: Extent) -> tuple[Tensor, Tensor]:
    """Finite aspiration and reservation points ``[B, k]``, the first below the second."""
    aspiration, reservation = levels.aspiration, levels.reservation
    gap = MARGIN * extent_width(extent)
    return (
        torch.where(aspiration > -torch.inf, aspiration, extent.ideal.minimum(reservation - gap)),
        torch.where(reservation < torch.inf, reservation, extent.nadir.maximum(aspiration + gap)),
    )
