"""`ops.archive.admit`, one program per run: it holds a tile of children, and the rivals pass by."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel
from torch_eral.kernels.cuda.population import load_ordered

RIVALS = tl.constexpr(8)


@kernel
def _tiers(
    f: tl.tensor,
    violation: tl.tensor,
    aspiration: tl.tensor,
    reservation: tl.tensor,
    K: tl.constexpr,
) -> tl.tensor:
    feasible = tl.load(violation) == 0
    acceptable, hoped_for = feasible, feasible
    for i in tl.static_range(K):
        acceptable &= tl.load(f + i) <= tl.load(reservation + i)
        hoped_for &= tl.load(f + i) <= tl.load(aspiration + i)
    return feasible.to(tl.int32) + acceptable.to(tl.int32) + (acceptable & hoped_for).to(tl.int32)


@kernel
def _as_good(rivals: tl.tensor, valid: tl.tensor, own: tl.tuple, K: tl.constexpr) -> tl.tensor:
    """``[children, rivals]``, for the rivals whose values start at ``rivals``."""
    as_good = valid & (load_ordered(rivals) <= own[0])
    for i in tl.static_range(1, K):
        as_good &= load_ordered(rivals + i) <= own[i]
    return as_good.to(tl.int32)


@kernel
def _copy_rows(
    source: tl.tensor,
    rows: tl.tensor,
    target: tl.tensor,
    slots: tl.tensor,
    wanted: tl.tensor,
    width: tl.tensor,
) -> None:
    for start in range(0, width, RIVALS):
        columns = start + tl.arange(0, RIVALS)[None, :]
        copied = wanted[:, None] & (columns < width)
        values = tl.load(source + rows[:, None] * width + columns, copied, 0.0)
        tl.store(target + slots[:, None] * width + columns, values, copied)


@kernel
def admit_runs(
    ring_x: tl.tensor,
    ring_f: tl.tensor,
    counts: tl.tensor,
    best_tiers: tl.tensor,
    ring_outputs: tl.tensor,
    parent_f: tl.tensor,
    parent_violation: tl.tensor,
    x: tl.tensor,
    f: tl.tensor,
    violation: tl.tensor,
    outputs: tl.tensor,
    aspiration: tl.tensor,
    reservation: tl.tensor,
    new_counts: tl.tensor,
    new_tiers: tl.tensor,
    n_parents: tl.int32,
    size: tl.int32,
    capacity: tl.int32,
    n_var: tl.int32,
    n_outputs: tl.int32,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    run = tl.program_id(0).to(tl.int64)
    aspiration, reservation = aspiration + run * K, reservation + run * K
    highest = tl.full([TILE], 0, tl.int32)
    for first in range(0, size, TILE):
        rows = run * size + tl.minimum(first + tl.arange(0, TILE), size - 1)
        highest = tl.maximum(
            highest, _tiers(f + rows * K, violation + rows, aspiration, reservation, K)
        )
    tier = tl.maximum(tl.max(highest, 0).to(tl.int64), tl.load(best_tiers + run))
    before = tl.load(counts + run)
    count, newest = before, ((before + capacity - 1) % capacity).to(tl.int32)

    for first in range(0, size, TILE):
        places = first + tl.arange(0, TILE)
        rows = run * size + tl.minimum(places, size - 1)
        own: tl.tuple = ()
        for i in tl.static_range(K):
            own += (load_ordered(f + rows[:, None] * K + i),)
        matched = tl.full([TILE, RIVALS], 0, tl.int32)
        for start in range(0, n_parents, RIVALS):
            others = start + tl.arange(0, RIVALS)[None, :]
            parents = run * n_parents + tl.minimum(others, n_parents - 1)
            valid = load_ordered(parent_violation + parents) <= 0
            matched |= _as_good(parent_f + parents * K, valid, own, K)
        for start in range(0, size, RIVALS):
            age = tl.minimum(start + tl.arange(0, RIVALS)[None, :], size - 1)
            slot = newest - age
            latest = run * capacity + tl.where(slot < 0, slot + capacity, slot)
            matched |= _as_good(ring_f + latest * K, age < before, own, K)

        own_tiers = _tiers(f + rows * K, violation + rows, aspiration, reservation, K)
        admitted = (
            (places < size) & (own_tiers == tier) & (own_tiers > 0) & (tl.max(matched, 1) == 0)
        )
        slots = run * capacity + (count + tl.cumsum(admitted.to(tl.int32), 0) - 1) % capacity
        for i in tl.static_range(K):
            tl.store(ring_f + slots * K + i, tl.load(f + rows * K + i), admitted)
        _copy_rows(x, rows, ring_x, slots, admitted, n_var)
        _copy_rows(outputs, rows, ring_outputs, slots, admitted, n_outputs)
        count += tl.sum(admitted.to(tl.int32), 0)
    tl.store(new_counts + run, count)
    tl.store(new_tiers + run, tier)
