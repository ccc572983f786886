"""`ops.dominance.undominated`, leaving each point at its first dominator."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel, routine
from torch_eral.kernels.cpu.lanes import WIDTH, greater, less_bits, lesser, load, padded, splat

u64 = np.uint64


@routine
def fill_columns(table: Any, rows: Any, points: Any, valid: Any, run: Any) -> int:
    """Put a run's valid points in the columns of ``table``, padded with infinity.

    ``rows`` gets each column's row in ``points``. Returns the number of columns.
    """
    count = 0
    for row in range(u64(points.shape[1])):
        if valid[run, row]:
            for i in range(u64(points.shape[2])):
                table[i, u64(count)] = points[run, row, i]
            rows[u64(count)] = row
            count += 1
    for i in range(points.shape[2]):
        for column in range(count, padded(count)):
            table[i, column] = np.inf
    return count


@kernel
def undominated_runs(
    first: int, last: int, points: Any, valid: Any, rivals: Any, rival_valid: Any, out: Any
) -> None:
    k = u64(points.shape[2])
    table = np.empty((points.shape[2], padded(rivals.shape[1])), points.dtype)
    rows = np.empty(rivals.shape[1], np.uint32)
    zero = splat(points.dtype.type(0))
    for run in range(u64(first), u64(last)):
        columns = fill_columns(table, rows, rivals, rival_valid, run)
        for row in range(u64(points.shape[1])):
            alive, column = valid[run, row], 0
            while alive and column < columns:
                worst = best = load(table, 0, column) - splat(points[run, row, 0])
                for i in range(u64(1), k):
                    gap = load(table, i, column) - splat(points[run, row, i])
                    worst, best = greater(worst, gap), lesser(best, gap)
                alive = (less_bits(best, zero) & ~less_bits(zero, worst)) == 0
                column += WIDTH
            out[run, row] = alive
