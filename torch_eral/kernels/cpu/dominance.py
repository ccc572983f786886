"""`ops.dominance.undominated`, leaving each point at its first dominator."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel, routine
from torch_eral.kernels.cpu.lanes import (
    ALL_LANES,
    WIDTH,
    less_bits,
    load,
    new_table,
    objectives,
    padded,
    splat,
)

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
    first: int,
    last: int,
    points: Any,
    valid: Any,
    rivals: Any,
    rival_valid: Any,
    unrolling: Any,
    out: Any,
) -> None:
    k = objectives(unrolling, points.shape[2])
    table = new_table(points.shape[2], rivals.shape[1], points)
    rows, point = np.empty(rivals.shape[1], np.uint32), np.empty(points.shape[2], points.dtype)
    for run in range(u64(first), u64(last)):
        columns = fill_columns(table, rows, rivals, rival_valid, run)
        for row in range(u64(points.shape[1])):
            alive, column = valid[run, row], 0
            for i in range(k):
                point[i] = points[run, row, i]
            while alive and column < columns:
                ahead = 0  # the rivals that the point beats in something
                for i in range(k):
                    ahead |= less_bits(splat(point[i]), load(table, i, column))
                if ahead != ALL_LANES:
                    behind = 0
                    for i in range(k):
                        behind |= less_bits(load(table, i, column), splat(point[i]))
                    alive = behind & ~ahead == 0
                column += WIDTH
            out[run, row] = alive
