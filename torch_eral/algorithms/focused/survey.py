"""What a run knows of its region, and a well-spread choice of the designs there."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.batches import mapped
from torch_eral.kernels.backend import Backend
from torch_eral.ops.archive import CAPACITY, Archive, archived
from torch_eral.ops.population import Population, block_size, join, take_rows
from torch_eral.ops.scenario import Levels, Scenario, classify, region
from torch_eral.ops.subset import relocate

# Designs are chosen from an even sample of this many populations for each objective, and of at
# most half the archive. A larger one would follow the archive's clusters.
SAMPLE = 3
ROUNDS = 4  # of the local search that chooses an answer


class Survey(NamedTuple):
    """Each run's ``scenario [B]``, and ``chosen [B, N]`` among the ``found [B]`` designs of its
    region. Rows repeat where fewer were found, and mean nothing where none was."""

    scenario: Tensor
    chosen: Population
    found: Tensor


def survey(
    backend: Backend,
    designs: Population,
    archive: Archive,
    levels: Levels,
    unit: Tensor,
    size: int,
    nearest: int,
) -> Survey:
    """Choose ``size`` among the ``designs`` and the archive. ``unit [B, k]`` is the box's width.

    A run that meets no reservation point takes at least its ``nearest`` designs as the region.
    Runs are taken a block at a time, since the work needs several copies of an archive.
    """
    outputs = 0 if archive.outputs is None else archive.outputs[0].numel()
    step = block_size(archive.x[0].numel() + 8 * archive.f[0].numel() + outputs, unit.device)

    def block(rows: slice) -> Survey:
        own, kept = designs.map(lambda part: part[rows]), mapped(lambda part: part[rows], archive)
        points = {name: getattr(levels, name)[rows] for name in ("aspiration", "reservation")}
        pool = join(own, archived(kept, size))
        return _survey(backend, pool, levels._replace(**points), unit[rows], size, nearest)

    first, *rest = (block(slice(start, start + step)) for start in range(0, len(unit), step))
    return mapped(lambda *parts: torch.cat(parts), first, *rest) if rest else first


def _survey(
    backend: Backend, pool: Population, levels: Levels, unit: Tensor, size: int, nearest: int
) -> Survey:
    f = pool.f
    # Only designs of the best tier take part.
    miss = backend.excess(f, levels.reservation, levels.reservation, unit)[1]
    hoped_for = backend.excess(f, levels.aspiration, levels.aspiration, unit)[1] <= 0
    valid = pool.violation == 0
    for meets in (miss <= 0, hoped_for):
        meets &= valid
        valid = torch.where(meets.any(1, keepdim=True), meets, valid)
    front = backend.undominated(f, valid, f, valid)
    scenario = classify(f, front, levels, backend.excess)

    # Nothing is preferred for being worse: where the region is empty, the nearest designs or all
    # the acceptable ones stand in for it.
    refused = scenario.unsqueeze(1) == int(Scenario.UNREACHABLE)
    member = torch.maximum(*backend.excess(f, *region(scenario, levels), unit)) <= 0
    misses = miss.masked_fill(~front, torch.inf).topk(nearest, largest=False).values
    member |= refused & (miss <= misses[:, -1:])
    member = front & (member | (scenario.unsqueeze(1) == int(Scenario.MISSES_BOX)))

    places = backend.rescale(f, *_extent(backend, f, member, unit))
    rows, found = backend.thin(places, member, min(SAMPLE * f.shape[2], CAPACITY // 2) * size)
    chosen = rows.gather(1, _best_spread(backend, take_rows(places, rows), found, size))
    wanted = refused | levels.aspiration.isinf()
    corners = _corners(f, torch.where(refused, front, member), levels, wanted)
    chosen = _with_corners(chosen, found, places, *corners)
    return Survey(scenario, backend.take(pool, chosen), found)


def _extent(backend: Backend, f: Tensor, member: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """The lowest corner and the positive width ``[B, k]`` of the rows ``member [B, M]``."""
    low, high = backend.span(f, member)
    return torch.where(high >= low, low, 0.0), torch.where(high > low, high - low, unit)


def _best_spread(backend: Backend, sample: Tensor, found: Tensor, wanted: int) -> Tensor:
    """Rows ``[B, wanted]`` of ``sample [B, T, k]`` with a low IGD+ to its first ``found [B]``."""
    filled = found.unsqueeze(1)
    chosen = start = torch.arange(wanted, device=found.device) % filled.clamp(min=1)
    if sample.shape[2] == 2:  # the front is a line, so even steps along it are nearly the best
        along = (sample[..., 0] - sample[..., 1]).masked_fill(
            torch.arange(sample.shape[1], device=found.device) >= filled, torch.inf
        )
        steps = (2 * torch.arange(wanted, device=found.device) + 1) * filled // (2 * wanted)
        chosen = along.argsort(dim=1, stable=True).gather(1, steps)
    for left in reversed(range(ROUNDS)):
        moved = backend.recentre(sample, found, chosen)
        chosen = relocate(moved, wanted // 2) if left else moved.chosen
    return torch.where(filled > wanted, chosen, start)


def _corners(
    f: Tensor, candidates: Tensor, levels: Levels, wanted: Tensor
) -> tuple[Tensor, Tensor]:
    """For each objective, the best of the ``candidates [B, M]`` that meet all other reservation
    levels: its row ``[B, k]``, and whether there is one and it is ``wanted [B, k]``.

    In a refusal these designs back the concessions. Under an open aspiration level they show the
    best that can be had.
    """
    missed = f > levels.reservation.unsqueeze(1)
    eligible = candidates.unsqueeze(2) & (missed.sum(2, keepdim=True) == missed)
    best, rows = f.masked_fill(~eligible, torch.inf).min(1)
    return rows, wanted & (best < torch.inf)


def _with_corners(
    chosen: Tensor, found: Tensor, places: Tensor, corners: Tensor, present: Tensor
) -> Tensor:
    """Each corner takes the place of a repeat among the ``chosen [B, W]``, or of its nearest."""
    slots = torch.arange(chosen.shape[1], device=chosen.device)
    held = take_rows(places, chosen)
    bias = (slots >= found.unsqueeze(1)) * -1e30
    for corner, wanted in list(zip(corners.split(1, 1), present.split(1, 1), strict=True))[
        : len(slots) - 1
    ]:
        distance = (held - take_rows(places, corner)).abs().amax(2) + bias
        replaced = wanted & (slots == distance.argmin(1, keepdim=True))
        chosen, bias = torch.where(replaced, corner, chosen), bias.masked_fill(replaced, torch.inf)
    return chosen
