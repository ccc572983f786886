"""`ops.peeling`, one program per run. ASF values are computed as needed and never stored.

A program's threads share their writes to global memory only across a ``debug_barrier``.
"""

import triton.language as tl

from torch_eral.kernels.cuda.launch import from_bits, kernel
from torch_eral.kernels.cuda.population import INFINITY, load_ordered, pooled
from torch_eral.ops import peeling

OFFSET_LIMIT = tl.constexpr(peeling.OFFSET_LIMIT)
RANKED, RIVALS = tl.constexpr(128), tl.constexpr(8)  # a tile of the comparisons that rank rows


@kernel
def offsets(f: tl.tensor, aim: tl.tuple, K: tl.constexpr, real: tl.constexpr) -> tl.tuple:
    """The K columns of `Aim.offsets` for the rows that start at ``f``."""
    reference, scale = aim
    limit = tl.full([], OFFSET_LIMIT, tl.float64)
    columns: tl.tuple = ()
    for i in tl.static_range(K):
        scaled = (tl.load(f + i) - tl.load(reference + i)) * (1.0 / tl.load(scale + i))
        columns += (tl.minimum(tl.maximum(scaled, -limit), limit).to(real),)
    return columns


@kernel
def asf(columns: tl.tuple, weight: tl.tensor, rho: tl.tensor, K: tl.constexpr) -> tl.tensor:
    largest = tl.load(weight).to(rho.dtype) * columns[0]
    total = largest
    for i in tl.static_range(1, K):
        term = tl.load(weight + i).to(rho.dtype) * columns[i]
        largest = tl.maximum(largest, term)
        total += term
    return largest + total * rho


@kernel
def _best_stored(
    stored: tl.tensor,
    total: tl.tensor,
    weight: tl.tensor,
    rho: tl.tensor,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> tl.tensor:
    """The best free row of ``stored [1 + K, total]``: 0 or infinity, then the offsets."""
    least, best = tl.full([TILE], INFINITY, rho.dtype), tl.full([TILE], 0, tl.int32)
    for first in range(0, total, TILE):
        rows = first + tl.arange(0, TILE)
        columns: tl.tuple = ()
        for i in tl.static_range(K):
            columns += (tl.load(stored + (i + 1) * total.to(tl.int64) + rows, rows < total, 0.0),)
        values = asf(columns, weight, rho, K) + tl.load(stored + rows, rows < total, INFINITY)
        best = tl.where(values < least, rows, best)
        least = tl.where(values < least, values, least)
    return tl.min(tl.where(least == tl.min(least, 0), best, total - 1), 0)


@kernel
def _place_infeasible(
    older: tl.tensor,
    newer: tl.tensor,
    n_older: tl.tensor,
    n_newer: tl.tensor,
    run: tl.tensor,
    picks: tl.tensor,
    count: tl.tensor,
) -> None:
    """Put each infeasible row at its rank by violation, which is beyond every feasible one."""
    total = n_older + n_newer
    for first in range(0, total, RANKED):
        rows = first + tl.arange(0, RANKED)
        own = load_ordered(pooled(older, newer, n_older, n_newer, run, rows, 1))
        ahead = tl.full([RANKED, RIVALS], 0, tl.int32)
        for start in range(0, total, RIVALS):
            rivals = start + tl.arange(0, RIVALS)[None, :]
            theirs = load_ordered(pooled(older, newer, n_older, n_newer, run, rivals, 1))
            before = tl.where(theirs == own[:, None], rivals < rows[:, None], theirs < own[:, None])
            ahead += (before & (rivals < total)).to(tl.int32)
        rank = tl.sum(ahead, 1)
        tl.store(picks + rank, rows, (rows < total) & (own != 0) & (rank < count))


@kernel
def peel_runs(
    older_f: tl.tensor,
    older_violation: tl.tensor,
    newer_f: tl.tensor,
    newer_violation: tl.tensor,
    reference: tl.tensor,
    scale: tl.tensor,
    weights: tl.tensor,
    rounded: tl.tensor,
    scratch: tl.tensor,
    picks: tl.tensor,
    n_older: tl.int32,
    n_newer: tl.int32,
    front_size: tl.int32,
    count: tl.int32,
    rho_bits: tl.int64,
    K: tl.constexpr,
    TILE: tl.constexpr,
    RESIDENT: tl.constexpr,
) -> None:
    """If ``RESIDENT``, one tile holds the pool and its offsets stay in registers. Otherwise they
    go to ``scratch [B, 1 + K, M]``. Either way, its dtype is the precision.

    ``rounded [B, W, k]`` takes the weights in that precision, or every thread would convert each.
    """
    real: tl.constexpr = scratch.dtype.element_ty
    run, total = tl.program_id(0).to(tl.int64), n_older + n_newer
    rho = from_bits(rho_bits, real)
    aim = (reference + run * K, scale + run * K)
    given, weights = weights + run * front_size * K, rounded + run * front_size * K
    for first in range(0, front_size * K, RANKED):
        places = first + tl.arange(0, RANKED)
        inside = places < front_size * K
        tl.store(weights + places, tl.load(given + places, inside, 0.0).to(real), inside)
    tl.debug_barrier()
    picks += run * count

    if RESIDENT:
        rows = tl.arange(0, TILE)
        f = pooled(older_f, newer_f, n_older, n_newer, run, rows, K)
        columns = offsets(f, aim, K, real)
        excess = tl.load(pooled(older_violation, newer_violation, n_older, n_newer, run, rows, 1))
        free = (excess == 0) & (rows < total)
        feasible = tl.sum(free.to(tl.int32), 0)
        for turn in range(tl.minimum(feasible, count)):
            values = asf(columns, weights + turn % front_size * K, rho, K)
            best = tl.argmin(tl.where(free, values, INFINITY), 0, tie_break_left=True)
            free &= rows != best
            tl.store(picks + turn, best)
    else:
        stored = scratch + run * (K + 1) * total
        tally = tl.full([TILE], 0, tl.int32)
        for first in range(0, total, TILE):
            rows = first + tl.arange(0, TILE)
            f = pooled(older_f, newer_f, n_older, n_newer, run, rows, K)
            columns = offsets(f, aim, K, real)
            for i in tl.static_range(K):
                tl.store(stored + (i + 1) * total.to(tl.int64) + rows, columns[i], rows < total)
            excess = tl.load(
                pooled(older_violation, newer_violation, n_older, n_newer, run, rows, 1)
            )
            tl.store(stored + rows, tl.where(excess == 0, 0.0, INFINITY), rows < total)
            tally += ((excess == 0) & (rows < total)).to(tl.int32)
        feasible = tl.sum(tally, 0)
        for turn in range(tl.minimum(feasible, count)):
            tl.debug_barrier()
            best = _best_stored(stored, total, weights + turn % front_size * K, rho, K, TILE)
            tl.debug_barrier()
            tl.store(stored + best, INFINITY)
            tl.store(picks + turn, best)

    if feasible < count:
        _place_infeasible(older_violation, newer_violation, n_older, n_newer, run, picks, count)


@kernel
def trim_runs(
    older_f: tl.tensor,
    older_violation: tl.tensor,
    newer_f: tl.tensor,
    newer_violation: tl.tensor,
    reference: tl.tensor,
    scale: tl.tensor,
    weights: tl.tensor,
    scratch: tl.tensor,
    picks: tl.tensor,
    kept: tl.tensor,
    n_older: tl.int32,
    n_newer: tl.int32,
    front_size: tl.int32,
    count: tl.int32,
    rho_bits: tl.int64,
    K: tl.constexpr,
) -> None:
    """`trim_last_front` on ``picks [B, count]``, into ``kept [B, n_older]``.

    ``scratch [B, count]`` takes the last front's lowest ASF values; its dtype is the precision.
    """
    real: tl.constexpr = scratch.dtype.element_ty
    run, whole = tl.program_id(0).to(tl.int64), n_older - n_older % front_size
    rho = from_bits(rho_bits, real)
    aim = (reference + run * K, scale + run * K)
    picks, scratch, kept = picks + run * count, scratch + run * count, kept + run * n_older

    for first in range(0, whole, RANKED):
        places = first + tl.arange(0, RANKED)
        tl.store(kept + places, tl.load(picks + places, places < whole), places < whole)
    for first in range(whole, count, RANKED):
        places = first + tl.arange(0, RANKED)
        rows = tl.load(picks + places, places < count, 0)
        f = pooled(older_f, newer_f, n_older, n_newer, run, rows, K)
        columns = offsets(f, aim, K, real)
        lowest = tl.full([RANKED], INFINITY, real)
        for j in range(front_size):
            lowest = tl.minimum(lowest, asf(columns, weights + (run * front_size + j) * K, rho, K))
        excess = tl.load(pooled(older_violation, newer_violation, n_older, n_newer, run, rows, 1))
        tl.store(scratch + places, tl.where(excess == 0, lowest, INFINITY), places < count)
    tl.debug_barrier()

    for first in range(whole, count, RANKED):
        places = first + tl.arange(0, RANKED)
        rows = tl.load(picks + places, places < count, 0)
        own = tl.load(scratch + places, places < count, 0.0)[:, None]
        ahead = tl.full([RANKED, RIVALS], 0, tl.int32)
        for start in range(whole, count, RIVALS):
            others = start + tl.arange(0, RIVALS)[None, :]
            theirs = tl.load(scratch + others, others < count, 0.0)
            lower_row = tl.load(picks + others, others < count, 0) < rows[:, None]
            # Infeasible rows were picked in their final order.
            wins_tie = tl.where(own == INFINITY, others < places[:, None], lower_row)
            before = tl.where(theirs == own, wins_tie, theirs < own)
            ahead += (before & (others < count)).to(tl.int32)
        rank = whole + tl.sum(ahead, 1)
        tl.store(kept + rank, rows, (places < count) & (rank < n_older))
