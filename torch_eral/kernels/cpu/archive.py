"""`ops.archive.admit`, leaving each child at the first rival that matches it."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.lanes import (
    ALL_LANES,
    WIDTH,
    copy_row,
    less_bits,
    load,
    new_table,
    objectives,
    padded,
    splat,
)

u64 = np.uint64


@kernel
def admit_runs(
    first: int,
    last: int,
    archive: Any,
    parent_f: Any,
    parent_violation: Any,
    offspring: Any,
    aspiration: Any,
    reservation: Any,
    precision: Any,
    unrolling: Any,
    new_count: Any,
    new_tier: Any,
) -> None:
    """``precision`` is an array of a dtype that holds every ``f`` exactly."""
    ring_x, ring_f, counts, best_tiers, ring_outputs = archive
    x, f, violation, outputs = offspring
    real = precision.dtype.type
    size, k, capacity = x.shape[1], objectives(unrolling, f.shape[2]), ring_x.shape[1]
    table = new_table(f.shape[2], parent_f.shape[1] + size, precision)
    own, child = np.empty(size, np.int64), np.empty(f.shape[2], precision.dtype)

    for run in range(u64(first), u64(last)):
        tier, count, highest = best_tiers[run], counts[run], 0
        for row in range(u64(size)):
            feasible = acceptable = hoped_for = violation[run, row] == 0
            for i in range(k):
                acceptable &= f[run, row, i] <= reservation[run, i]
                hoped_for &= f[run, row, i] <= aspiration[run, i]
            own[row] = int(feasible) + int(acceptable) + int(acceptable & hoped_for)
            highest = max(highest, own[row])
        new_tier[run], new_count[run] = max(tier, highest), count
        if highest == 0 or highest < tier:
            continue

        columns, slot = 0, count % capacity
        for row in range(u64(parent_f.shape[1])):
            for i in range(k):
                table[i, u64(columns)] = parent_f[run, row, i]
            columns += parent_violation[run, row] == 0
        older = slot
        for _ in range(min(size, count)):
            older = older - 1 if older else capacity - 1
            for i in range(k):
                table[i, u64(columns)] = ring_f[run, u64(older), i]
            columns += 1
        for i in range(k):
            for column in range(columns, padded(columns)):
                table[i, u64(column)] = np.inf

        for row in range(u64(size)):
            if own[row] == highest:
                for i in range(k):
                    child[i] = real(f[run, row, i])
                one, two = splat(child[0]), splat(child[1])
                ahead, column = ALL_LANES, 0  # the rivals that the child beats in something
                while ahead == ALL_LANES and column < columns:
                    ahead = less_bits(one, load(table, 0, column))
                    ahead |= less_bits(two, load(table, 1, column))
                    for i in range(u64(2), k):
                        ahead |= less_bits(splat(child[i]), load(table, i, column))
                    column += WIDTH
                if ahead == ALL_LANES:
                    copy_row(x, run, row, ring_x, u64(slot))
                    copy_row(f, run, row, ring_f, u64(slot))
                    if ring_outputs.size and outputs.size:
                        copy_row(outputs, run, row, ring_outputs, u64(slot))
                    slot, count = slot + 1 if slot + 1 < capacity else 0, count + 1
        new_count[run] = count
