"""Which of the runs' designs make an answer. In NumPy, since the sizes depend on the values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp]
CELL = 1024  # points that are compared with their rivals at once, one bit each
RIVALS_AT_ONCE = 8192


def run_rows(
    x: NDArray[Any], f: NDArray[Any], violation: NDArray[Any], nondominated: NDArray[np.bool_]
) -> Rows:
    """The rows of one run's ``x [N, n]`` and ``f [N, k]`` that make its answer.

    They are distinct and in order of ``f``. If none is feasible, they are the least violating.
    """
    least = violation.min()
    rows = np.flatnonzero(nondominated if least == 0 else (violation == least) & (least < np.inf))
    for values in (x, f):
        rows = rows[np.unique(values[rows], axis=0, return_index=True)[1]]
    return rows


def pooled_rows(
    x: NDArray[Any],
    f: NDArray[Any],
    violation: NDArray[Any],
    nondominated: NDArray[np.bool_],
    maximize: tuple[bool, ...],
) -> Rows:
    """`run_rows` for several runs' rows, each ``nondominated [M]`` only within its own run."""
    rows = np.flatnonzero(nondominated)
    if not len(rows):
        return run_rows(x, f, violation, nondominated)
    rows = rows[undominated(np.where(maximize, -f[rows], f[rows]))]
    rows = rows[_first_copies(x[rows])]  # a noisy function gives one design several values
    return rows[np.lexsort(f[rows].T[::-1])]


def undominated(f: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows of minimised ``f [M, k]`` no other dominates; of equal rows, only the first.

    All pairs of a thousand seeds' designs would be 10¹⁰ and more, so the points are split into
    cells, and each cell meets only the rivals that lie below its worst corner.
    """
    order = np.lexsort(f.T[::-1])
    # With ties broken in this order, to dominate is to have the lower rank in every objective.
    ranks = np.empty(f.shape[::-1], np.int32)
    for rank, values in zip(ranks, f.T, strict=True):
        rank[order[values[order].argsort(kind="stable")]] = np.arange(len(f))
    kept = np.ones(len(f), np.bool_)
    _strike_dominated(kept, ranks, order, order)
    return kept


def _strike_dominated(
    kept: NDArray[np.bool_], ranks: NDArray[np.int32], rows: Rows, rivals: Rows
) -> None:
    """Clear ``kept`` for the ``rows`` that one of the ``rivals`` dominates by ``ranks [k, M]``."""
    points = ranks.take(rows, 1)
    rivals = rivals[kept[rivals]]  # what a dominated rival dominates, a better one does too
    for rank, worst in zip(ranks, points.max(1), strict=True):
        rivals = rivals[rank[rivals] < worst]
    if len(rows) <= CELL:
        kept[rows] = ~_dominated(points, ranks.take(rivals, 1))
        return
    widest = points[np.ptp(points, axis=1).argmax()]
    for half in np.array_split(rows[widest.argpartition(len(rows) // 2)], 2):
        _strike_dominated(kept, ranks, half, rivals)


def _dominated(points: NDArray[np.int32], rivals: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Which of ``points [k, M]`` one of the ``rivals [k, L]`` is below in every objective."""
    count, order = points.shape[1], points.argsort(1)
    ascending = np.take_along_axis(points, order, 1)
    # above[i, j] has a bit for each point from the j-th on, in the order of objective i.
    above = np.zeros((len(points), count + 1, -(-count // 64)), "<u8")
    bits = np.uint64(1) << (order % 64).astype(np.uint64)
    np.put_along_axis(above[:, :count], order[..., None] // 64, bits[..., None], 2)
    above = np.bitwise_or.accumulate(above[:, ::-1], 1)[:, ::-1].copy()
    beaten = above[0, count].copy()
    for start in range(0, rivals.shape[1], RIVALS_AT_ONCE):
        block, victims = rivals[:, start : start + RIVALS_AT_ONCE], above[0, :1]
        for table, ranks, rival in zip(above, ascending, block, strict=True):
            victims = victims & table.take(ranks.searchsorted(rival, "right"), 0)
        beaten |= np.bitwise_or.reduce(victims, 0)
    return np.unpackbits(beaten.view(np.uint8), count=count, bitorder="little").astype(np.bool_)


def _first_copies(values: NDArray[Any]) -> Rows:
    """Where each distinct row of ``values [M, d]`` first appears."""
    values = np.ascontiguousarray(values + 0)  # which turns -0.0 into 0.0
    as_bytes = values.view(np.dtype((np.void, values.itemsize * values.shape[1])))
    return np.unique(as_bytes[:, 0], return_index=True)[1]
