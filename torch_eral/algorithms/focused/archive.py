"""The default algorithm's archive: an even sample of the front found in the region."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.focused.confinement import without_strays
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Scenario, classify, region
from torch_eral.ops.subset import relocate

CAPACITY = 10  # populations
FEWEST = 4  # a region is widened until it holds one in this many of a population
BESIDE_BOX = 0.1  # of the box's width: how far beyond the nearest design an answer may lie
TRADE_OFF = 0.02  # a design that gains less than this for what it gives up is an outlier
RELOCATED = 10  # one centre in this many may jump across the region in a round


class Box(NamedTuple):
    """Finite stand-ins ``[B, k]`` for the levels, and the positive distance between them."""

    aspiration: Tensor
    reservation: Tensor
    width: Tensor


class Survey(NamedTuple):
    """What a run knows about its region.

    The first ``filled [B]`` rows of ``archive [B, A]`` are distinct, and lie between ``low`` and
    ``low + width [B, k]``. ``sparse [B]`` says that the region had to be widened to find them.
    ``guards [B, N]`` lie outside the region and could dominate designs inside it.
    """

    scenario: Tensor
    archive: Population
    filled: Tensor
    sparse: Tensor
    guards: Population
    low: Tensor
    width: Tensor


def survey(
    search: Search,
    population: Population,
    guards: Population,
    others: tuple[Population, ...],
    aim: Aim,
    box: Box,
    final: bool = False,
) -> Survey:
    """Test the scenario on all these designs, and sample those in its region.

    Dominance is tested against the population and the guards; in a ``final`` survey, against all.
    """
    backend, size = search.backend, population.x.shape[1]
    pool = join(population, guards, *others)
    f, feasible = pool.f, pool.violation == 0
    places = backend.rescale(f, aim.reference, aim.scale)
    witnesses, survivor = size + guards.x.shape[1], torch.arange(f.shape[1], device=f.device) < size
    rivals = f.shape[1] if final else witnesses
    front = backend.undominated(places, feasible, places[:, :rivals], feasible[:, :rivals])
    front = without_strays(search, f, front, survivor, witnesses, aim)
    scenario = classify(f, front, search.levels)
    below, above = backend.excess(f, *region(scenario, search.levels), box.width)
    # Short of the region, the nearest offspring are those that a mutation made worse.
    eligible = front & (survivor | (below <= 0))
    member = _members(scenario, eligible, below, above, max(2, size // FEWEST), final)

    # Barely non-dominated outliers would stretch the cube and waste the archive.
    tilted = backend.rescale(f, aim.reference, aim.scale, TRADE_OFF)
    kept = backend.undominated(tilted, member, tilted[:, :size], member[:, :size])
    low, high = backend.span(f, kept)
    width = torch.where(high > low, high - low, aim.scale)
    low = torch.where(high >= low, low, aim.reference)

    rows, filled = backend.thin(backend.rescale(f, low, width), kept, CAPACITY * size, size)
    sparse = (member & (below.maximum(above) > 0)).any(1)

    # Thinning clamps a guard onto the box, where it dominates just what it did before.
    boxed = (scenario >= int(Scenario.IN_BOX)).unsqueeze(1)
    cube = torch.where(boxed, box.aspiration, low), torch.where(boxed, box.width, width)
    watching = backend.thin(backend.rescale(f, *cube), front & (below > 0) & (above <= 0), size, 0)
    archive, guards = _leading(search, pool, rows, filled), _leading(search, pool, *watching)
    return Survey(scenario, archive, filled, sparse, guards, low, width)


def _members(
    scenario: Tensor, front: Tensor, below: Tensor, above: Tensor, fewest: int, final: bool
) -> Tensor:
    """The rows ``[B, M]`` of the front in the region, or else those nearest to it.

    Widening lets the search close in on a region that it has barely touched, or that is empty.
    """
    column = scenario.unsqueeze(1)
    unacceptable = (column == int(Scenario.MISSES_BOX)) & (above > 0)
    outside = below.maximum(above).clamp_(min=0).masked_fill_(~front | unacceptable, torch.inf)
    nearest = outside.topk(fewest, largest=False).values
    closest, limit = nearest[:, :1], nearest[:, -1:]
    limit = torch.where(closest > 0, limit.maximum(closest + BESIDE_BOX), limit)
    if final:
        limit.masked_fill_((closest == 0) & (column != int(Scenario.UNREACHABLE)), 0)
    return outside <= limit.clamp_(max=torch.finfo(limit.dtype).max)


def _leading(search: Search, pool: Population, rows: Tensor, filled: Tensor) -> Population:
    taken = search.backend.take(pool, rows)
    empty = torch.arange(rows.shape[1], device=rows.device) >= filled.unsqueeze(1)
    taken.violation.masked_fill_(empty, torch.inf)
    return taken


def best_spread(search: Search, found: Survey, count: int, rounds: int) -> Population:
    """``count`` archived designs with a low IGD+ to the archive; repeated if it has too few."""
    filled = found.filled.unsqueeze(1)
    chosen = start = torch.arange(count, device=filled.device) % filled.clamp(min=1)
    places = search.backend.rescale(found.archive.f, found.low, found.width)
    for left in reversed(range(rounds)):
        moved = search.backend.recentre(places, found.filled, chosen)
        chosen = relocate(moved, -(-count // RELOCATED)) if left else moved.chosen
    return search.backend.take(found.archive, torch.where(filled > count, chosen, start))
