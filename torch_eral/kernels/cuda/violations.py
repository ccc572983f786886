"""`ops.violations.scaled_violations`, one program per run."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel
from torch_eral.ops import violations

UNKNOWN_PENALTY = tl.constexpr(violations.UNKNOWN_PENALTY)


@kernel
def _excess(value: tl.tensor, limits: tl.tuple, column: tl.tensor) -> tl.tensor:
    lower, upper, tolerance = limits
    above, below = value - tl.load(upper + column), tl.load(lower + column) - value
    return tl.where((above > below) | (below != below), above, below) - tl.load(tolerance + column)


@kernel
def violation_runs(
    f: tl.tensor,
    outputs: tl.tensor,
    lower: tl.tensor,
    upper: tl.tensor,
    tolerance: tl.tensor,
    scale: tl.tensor,
    old_nearest: tl.tensor,
    old_least: tl.tensor,
    violation: tl.tensor,
    new_nearest: tl.tensor,
    new_least: tl.tensor,
    size: tl.int32,
    n_obj: tl.int32,
    n_outputs: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """First a lane sums one design's outputs; then it follows one output through the designs."""
    run, limits = tl.program_id(0).to(tl.int64), (lower, upper, tolerance)
    for first in range(0, size, TILE):
        places = first + tl.arange(0, TILE)
        rows = run * size + tl.minimum(places, size - 1)
        objective, total = tl.load(f + rows * n_obj), tl.full([TILE], 0, tl.float64)
        unknown = tl.full([TILE], 0, tl.int32)
        for j in range(n_outputs):
            excess = _excess(tl.load(outputs + rows * n_outputs + j).to(tl.float64), limits, j)
            counts = (excess > 0) | ((excess != excess) & (objective == objective))
            total += tl.where(counts, excess, 0.0) / tl.load(scale + run * n_outputs + j)
            unknown |= (excess != excess).to(tl.int32)
        total = tl.where((unknown != 0) & (total > 0), total + UNKNOWN_PENALTY, total)
        tl.store(violation + rows, total, places < size)

    for first in range(0, n_outputs, TILE):
        places = first + tl.arange(0, TILE)
        columns = tl.minimum(places, n_outputs - 1)
        own = run * n_outputs + columns
        nearest, least = tl.load(old_nearest + own), tl.load(old_least + own)
        for row in range(size):
            value = tl.load(outputs + (run * size + row) * n_outputs + columns).to(tl.float64)
            excess = _excess(value, limits, columns)
            nearest = tl.where(excess < least, value, nearest)
            least = tl.where(excess < least, excess, least)
        tl.store(new_nearest + own, nearest, places < n_outputs)
        tl.store(new_least + own, least, places < n_outputs)
