"""The default algorithm's archive: an even sample of the front found in the region."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.scenario import Scenario, classify, region
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join, span
from torch_eral.ops.subset import relocate

BESIDE_BOX = 0.1  # of the box's width: how far beyond the nearest design an answer may lie
TRADE_OFF = 0.02  # a design that gains less than this for what it gives up is an outlier
RELOCATED = 10  # one centre in this many may jump across the region in a round


class Survey(NamedTuple):
    """What a run knows about its region.

    The first ``filled [B]`` rows of ``archive [B, A]`` are distinct and lie between ``low`` and
    ``low + width [B, k]``; ``points [B, A, k]`` are their places in that cube, in float32.
    ``guards [B, N]`` lie outside the region and could dominate designs inside it.
    """

    scenario: Tensor
    archive: Population
    points: Tensor
    filled: Tensor
    guards: Population
    low: Tensor
    width: Tensor


def survey(
    search: Search,
    population: Population,
    guards: Population,
    others: tuple[Population, ...],
    aim: Aim,
    box_width: Tensor,
    capacity: int,
    least: int,
) -> Survey:
    """Test the scenario on all these designs, and sample those in its region.

    A region with fewer than ``least`` designs is widened until it has them, so that the search
    can close in on one that it has barely touched.
    """
    backend, size = search.backend, population.x.shape[1]
    pool = join(population, guards, *others)
    f, feasible = pool.f, pool.violation == 0
    offsets, rivals = aim.offsets(f, torch.float32), size + guards.x.shape[1]
    front = backend.undominated(
        offsets, feasible, offsets.narrow(1, 0, rivals), feasible.narrow(1, 0, rivals)
    )
    scenario = classify(f, front, search.levels)
    floor, ceiling = (corner.unsqueeze(1) for corner in region(scenario, search.levels))

    unit = box_width.unsqueeze(1)
    above = ((f - ceiling) / unit).amax(-1)
    outside = ((floor - f) / unit).amax(-1).maximum(above)
    beside = (scenario == int(Scenario.MISSES_BOX)).unsqueeze(1)
    outside.masked_fill_(~front | (beside & (above > 0)), torch.inf)
    nearest = outside.topk(least, largest=False).values
    closest, limit = nearest.narrow(1, 0, 1), nearest.narrow(1, least - 1, 1)
    limit = torch.where(closest > 0, limit.maximum(closest + BESIDE_BOX), limit.clamp(min=0))
    member = (outside <= limit) & (outside < torch.inf)

    # Barely non-dominated outliers would stretch the cube and waste the archive.
    tilted = offsets + TRADE_OFF * offsets.sum(-1, keepdim=True)
    kept = backend.undominated(tilted, member, tilted.narrow(1, 0, size), member.narrow(1, 0, size))
    low, high = span(f, kept)
    width = torch.where(high > low, high - low, aim.scale)
    low = torch.where(high >= low, low, aim.reference)
    points = Aim(low, width, aim.weights).offsets(f, torch.float32)

    # Moved onto the cube's lower faces, a guard dominates in the cube just what it did before.
    watching = front & ~member & (above <= 0)
    guards = _first(pool, *backend.thin(points, watching, size, 0))
    kept = backend.undominated(f, kept, guards.f, guards.violation == 0) if least == 1 else kept
    rows, filled = backend.thin(points, kept, capacity, size)
    archive = _first(pool, rows, filled)
    points = Aim(low, width, aim.weights).offsets(archive.f, torch.float32).clamp_(0, 1)
    return Survey(scenario, archive, points, filled, guards, low, width)


def _first(pool: Population, rows: Tensor, filled: Tensor) -> Population:
    taken = pool.take(rows)
    empty = torch.arange(rows.shape[1], device=rows.device) >= filled.unsqueeze(1)
    return taken._replace(violation=taken.violation.masked_fill_(empty, torch.inf))


def best_spread(search: Search, found: Survey, count: int, rounds: int) -> Tensor:
    """Archive rows ``[B, count]`` with a low IGD+ to the archive; repeated if it has too few."""
    filled = found.filled.unsqueeze(1)
    start = torch.arange(count, device=filled.device) % filled.clamp(min=1)
    chosen = start
    for left in reversed(range(rounds)):
        moved = search.backend.recentre(found.points, found.filled, chosen)
        chosen = relocate(moved, -(-count // RELOCATED)) if left else moved.chosen
    return torch.where(filled > count, chosen, start)
