"""What a run knows of its region, and a well-spread choice of the designs there."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.kernels.backend import Backend
from torch_eral.ops.archive import CAPACITY, Archive, archived
from torch_eral.ops.population import Population, block_size, join
from torch_eral.ops.scenario import Levels, Scenario, classify, region
from torch_eral.ops.subset import relocate

SAMPLE = 0.5  # of the archive: designs are chosen from an even sample of this size


class Survey(NamedTuple):
    """Each run's ``scenario [B]``, and ``chosen [B, wanted]`` among the ``found [B]`` designs of
    its region, which span from ``low`` to ``low + width [B, k]``.

    Rows repeat where fewer were found, and mean nothing where none was.
    """

    scenario: Tensor
    chosen: Population
    found: Tensor
    low: Tensor
    width: Tensor


class Request(NamedTuple):
    """Choose ``wanted`` designs, in that many ``rounds`` of local search.

    A run that meets no reservation point takes at least its ``nearest`` designs as the region.
    Dominance is tested against all designs if ``exact``, else against the population alone.
    """

    wanted: int
    rounds: int
    nearest: int
    exact: bool


def sample_size(pop_size: int) -> int:
    return int(SAMPLE * CAPACITY * pop_size)


def survey(
    backend: Backend,
    population: Population,
    size: int,
    archive: Archive,
    levels: Levels,
    unit: Tensor,
    request: Request,
) -> Survey:
    """Survey the population and the archive. ``unit [B, k]`` is the box's width.

    Runs are taken a block at a time, since the work needs several copies of an archive.
    """
    outputs = 0 if archive.outputs is None else archive.outputs[0].numel()
    runs, step = len(unit), block_size(archive.x[0].numel() + 8 * archive.f[0].numel() + outputs)
    if runs <= step:
        pool = join(population, archived(archive, size))
        return _survey(backend, pool, population.x.shape[1], size, levels, unit, request)
    blocks = []
    for rows in (slice(first, first + step) for first in range(0, runs, step)):
        blocks.append(
            survey(
                backend,
                Population(*(None if part is None else part[rows] for part in population)),
                size,
                Archive(*(None if part is None else part[rows] for part in archive)),
                levels._replace(
                    aspiration=levels.aspiration[rows], reservation=levels.reservation[rows]
                ),
                unit[rows],
                request,
            )
        )
    scenario, chosen, *rest = zip(*blocks, strict=True)
    whole = Population(*(None if p[0] is None else torch.cat(p) for p in zip(*chosen, strict=True)))
    return Survey(torch.cat(scenario), whole, *map(torch.cat, rest))


def _survey(
    backend: Backend, pool: Population, leading: int, size: int, levels: Levels, unit: Tensor, request: Request
) -> Survey:
    f = pool.f
    # Only designs of the best tier take part, so rounding to float32 cannot lose the evidence.
    miss = backend.excess(f, levels.reservation, levels.reservation, unit)[1]
    hoped_for = backend.excess(f, levels.aspiration, levels.aspiration, unit)[1] <= 0
    valid = pool.violation == 0
    for meets in (miss <= 0, hoped_for):
        meets &= valid
        valid = torch.where(meets.any(1, keepdim=True), meets, valid)
    places = backend.rescale(f, *_extent(backend, f, valid, unit))
    rivals = f.shape[1] if request.exact else leading
    front = backend.undominated(places, valid, places[:, :rivals], valid[:, :rivals])
    scenario = classify(f, front, levels, backend.excess)

    # Nothing is preferred for being worse: where the region is empty, the nearest designs or all
    # the acceptable ones stand in for it.
    column = scenario.unsqueeze(1)
    member = torch.maximum(*backend.excess(f, *region(scenario, levels), unit)) <= 0
    limit = miss.masked_fill(~front, torch.inf).topk(request.nearest, largest=False).values[:, -1:]
    member |= (column == int(Scenario.UNREACHABLE)) & (miss <= limit)
    member = front & (member | (column == int(Scenario.MISSES_BOX)))

    low, width = _extent(backend, f, member, unit)
    places = backend.rescale(f, low, width)
    rows, found = backend.thin(places, member, sample_size(size))
    sample = places.gather(1, rows.unsqueeze(-1).expand(-1, -1, f.shape[2]))
    chosen = rows.gather(1, _best_spread(backend, sample, found, request))
    return Survey(scenario, backend.take(pool, chosen), found, low, width)


def _extent(backend: Backend, f: Tensor, member: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """The lowest corner and the positive width ``[B, k]`` of the rows ``member [B, M]``."""
    low, high = backend.span(f, member)
    return torch.where(high >= low, low, 0.0), torch.where(high > low, high - low, unit)


def _best_spread(backend: Backend, sample: Tensor, found: Tensor, request: Request) -> Tensor:
    """Rows ``[B, wanted]`` of ``sample [B, T, k]`` with a low IGD+ to its first ``found [B]``."""
    filled = found.unsqueeze(1)
    chosen = start = torch.arange(request.wanted, device=found.device) % filled.clamp(min=1)
    for left in reversed(range(request.rounds)):
        moved = backend.recentre(sample, found, chosen)
        chosen = relocate(moved, request.wanted // 2) if left else moved.chosen
    return torch.where(filled > request.wanted, chosen, start)
