"""`ops.subset.recentre`: points are tied in parallel, then one program moves a run's centres.

The rounded distances add up exactly, so the order of a reduction cannot change a choice.
"""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel, run_and_places
from torch_eral.kernels.cuda.population import INFINITY
from torch_eral.ops import subset

MEMBERS, CANDIDATES = tl.constexpr(subset.MEMBERS), tl.constexpr(subset.CANDIDATES)
ROUNDER = tl.constexpr(subset.ROUNDER)


@kernel
def _squared_excess(
    points: tl.tensor, centres: tl.tensor, rows: tl.tensor, K: tl.constexpr
) -> tl.tensor:
    """Between two sets of rows of ``points [T, K]``, which broadcast."""
    excess = tl.maximum(tl.load(points + centres * K) - tl.load(points + rows * K), 0.0)
    total = excess * excess
    for i in tl.static_range(1, K):
        excess = tl.maximum(tl.load(points + centres * K + i) - tl.load(points + rows * K + i), 0.0)
        total += excess * excess
    return total


@kernel
def _rounded(squared: tl.tensor) -> tl.tensor:
    return tl.sqrt_rn(tl.minimum(squared, 1.0)) + ROUNDER - ROUNDER


@kernel
def tie_tiles(
    points: tl.tensor,
    chosen: tl.tensor,
    owners: tl.tensor,
    distances: tl.tensor,
    size: tl.int32,
    width: tl.int32,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """`nearest_two` of the rows ``chosen [B, W]``."""
    run, places = run_and_places(size, TILE)
    points, rows = points + run * size * K, tl.minimum(places, size - 1)
    least, nearest = tl.full([TILE], INFINITY, tl.float32), tl.full([TILE], 0, tl.int32) + width
    following, second = least, nearest
    for j in range(width):
        squared = _squared_excess(points, tl.load(chosen + run * width + j), rows, K)
        second = tl.where(squared < least, nearest, tl.where(squared < following, j, second))
        nearest = tl.where(squared < least, j, nearest)
        following = tl.minimum(tl.maximum(squared, least), following)
        least = tl.minimum(squared, least)
    ties, inside = 2 * run * size + places, places < size
    tl.store(owners + ties, nearest, inside)
    tl.store(owners + ties + size, second, inside)
    tl.store(distances + ties, _rounded(least), inside)
    tl.store(distances + ties + size, _rounded(following), inside)


@kernel
def _ties(
    members: tl.tensor, distances: tl.tensor, size: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """One centre's ties, their rows, and their distances to their other centres."""
    tie = tl.load(members + tl.arange(0, MEMBERS))
    other = tl.load(distances + tl.where(tie < size, tie + size, tie - size), tie >= 0, 0.0)
    return tie, tl.where(tie < size, tl.maximum(tie, 0), tie - size), other


@kernel
def _option(members: tl.tensor, centre: tl.tensor, index: tl.tensor, size: tl.tensor) -> tl.tensor:
    """The row of a centre's candidate: first its own, then its members'."""
    tie = tl.load(members + index - 1, index > 0, -1)
    return tl.where(tie < 0, centre, tl.where(tie < size, tie, tie - size))


@kernel
def recentre_runs(
    points: tl.tensor,
    members: tl.tensor,
    distances: tl.tensor,
    chosen: tl.tensor,
    loss: tl.tensor,
    worst: tl.tensor,
    gain: tl.tensor,
    size: tl.int32,
    width: tl.int32,
    K: tl.constexpr,
) -> None:
    """``chosen`` and ``distances`` are updated in place."""
    run = tl.program_id(0).to(tl.int64)
    points, distances = points + run * size * K, distances + 2 * run * size
    for turn in range(width):
        place = run * width + turn
        listed, centre = members + place * MEMBERS, tl.load(chosen + place)
        tie, rows, other = _ties(listed, distances, size)
        options = _option(listed, centre, tl.arange(0, CANDIDATES), size)
        table = _rounded(_squared_excess(points, options[:, None], rows[None, :], K))
        best = tl.argmin(tl.sum(tl.minimum(table, other[None, :]), 1), 0, tie_break_left=True)
        centre = _option(listed, centre, best, size)
        own = _rounded(_squared_excess(points, centre, rows, K))
        # Every thread has read before any writes, and has written before any reads again.
        tl.debug_barrier()
        tl.store(chosen + place, centre)
        tl.store(distances + tie, own, tie >= 0)
        tl.debug_barrier()

    for j in range(width):
        place = run * width + j
        listed = members + place * MEMBERS
        tie, rows, other = _ties(listed, distances, size)
        own = tl.load(distances + tie, tie >= 0, 0.0)
        served = tl.where(own > other, 0.0, own)
        index = tl.where(tl.max(served, 0) > 0, tl.argmax(served, 0, tie_break_left=True) + 1, 0)
        far = _option(listed, tl.load(chosen + place), index, size)
        saved = tl.minimum(own, other) - _rounded(_squared_excess(points, far, rows, K))
        tl.store(loss + place, tl.sum(tl.maximum(other - own, 0.0), 0))
        tl.store(worst + place, far)
        tl.store(gain + place, tl.sum(tl.maximum(saved, 0.0), 0))
