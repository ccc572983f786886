"""`ops.sorting.front_numbers` for one run, and selection without a sort."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import routine
from torch_eral.kernels.cpu.lanes import (
    WIDTH,
    greater,
    if_less,
    lesser,
    load,
    padded,
    smallest,
    splat,
    store,
)

u64 = np.uint64


@routine
def number_fronts(f: Any, rows: Any, count: int, table: Any, order: Any, fronts: Any) -> None:
    """Set ``fronts`` at the first ``count`` of ``rows``, which index ``f [M, k]``.

    ``table [k + 1, padded(M)]``, in the precision to compare in, and ``order [M]`` are scratch.
    """
    real, k = table.dtype.type, u64(f.shape[1])
    zero, one = splat(real(0)), splat(real(1))
    for column in range(padded(count)):
        table[0, column] = f[rows[column], 0] if column < count else np.inf
    # Counting the lower values gives each row's place without a branch to mispredict.
    for column in range(u64(0), u64(count), u64(WIDTH)):
        own, lower = load(table, 0, column), zero
        for other in range(u64(count)):
            lower = lower + if_less(splat(table[0, other]), own, one, zero)
        store(table, k, column, lower)
    for place in range(count):
        order[place] = -1
    for column in range(count):
        row, start = rows[column], int(table[k, column])
        place = start
        while order[place] >= 0:
            place += 1
        while place > start:  # equal in the first objective: insert by the others
            before, i = order[place - 1], 1
            while i + 1 < f.shape[1] and real(f[before, i]) == real(f[row, i]):
                i += 1
            if real(f[before, i]) <= real(f[row, i]):
                break
            order[place] = before
            place -= 1
        order[place] = row

    # The last row of the table is minus a column's depth, and 0 until its turn.
    for column in range(padded(count)):
        for i in range(u64(1), k):
            table[i, column] = f[order[column], i] if column < count else 0
        table[k, column] = 0
    for place in range(u64(count)):
        deepest, second = zero, splat(table[1, place])
        for column in range(u64(0), place, u64(WIDTH)):
            gap = load(table, 1, column) - second
            for i in range(u64(2), k):
                gap = greater(gap, load(table, i, column) - splat(table[i, place]))
            deepest = lesser(deepest, if_less(zero, gap, zero, load(table, k, column)))
        depth = smallest(deepest)
        table[k, place], fronts[order[place]] = depth - 1, -depth


@routine
def pick_lowest(values: Any, scratch: Any, picks: Any) -> None:
    """Fill ``picks`` with the indices of the lowest values, in order of index (quickselect)."""
    for row in range(len(values)):
        scratch[row] = values[row]
    low, high, wanted = 0, len(values) - 1, len(picks) - 1
    while low < high:
        pivot, left, right = scratch[wanted], low, high
        while left <= right:
            while scratch[left] < pivot:
                left += 1
            while pivot < scratch[right]:
                right -= 1
            if left <= right:
                scratch[left], scratch[right] = scratch[right], scratch[left]
                left, right = left + 1, right - 1
        low, high = left if right < wanted else low, right if wanted < left else high
    cut, ties, filled = scratch[wanted], len(picks), 0
    for value in values:
        ties -= value < cut
    for row in range(len(values)):
        if filled < len(picks):
            tied = values[row] == cut
            picks[filled] = row
            filled += (values[row] < cut) | (tied & (ties > 0))
            ties -= tied
