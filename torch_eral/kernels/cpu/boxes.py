"""`ops.boxes` and `ops.population.span`; torch is slow along a short last axis."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.ops.peeling import OFFSET_LIMIT

u64 = np.uint64
_SKIP = np.array([np.nan, 0.0])


@kernel
def excess_runs(
    first: int, last: int, f: Any, low: Any, high: Any, unit: Any, below: Any, above: Any
) -> None:
    for run in range(u64(first), u64(last)):
        for row in range(u64(f.shape[1])):
            below[run, row] = above[run, row] = -np.inf
        for i in range(u64(f.shape[2])):
            bottom, top, factor = low[run, i], high[run, i], 1.0 / unit[run, i]
            for row in range(u64(f.shape[1])):
                value, under, over = f[run, row, i], below[run, row], above[run, row]
                short, beyond = (bottom - value) * factor, (value - top) * factor
                below[run, row] = short if short > under else under
                above[run, row] = beyond if beyond > over else over


@kernel
def rescale_runs(first: int, last: int, f: Any, low: Any, width: Any, places: Any) -> None:
    for run in range(u64(first), u64(last)):
        for i in range(u64(f.shape[2])):
            origin, factor = low[run, i], 1.0 / width[run, i]
            for row in range(u64(f.shape[1])):
                place = (f[run, row, i] - origin) * factor
                place = place if place < OFFSET_LIMIT else OFFSET_LIMIT
                places[run, row, i] = place if place > -OFFSET_LIMIT else -OFFSET_LIMIT


@kernel
def span_runs(first: int, last: int, f: Any, member: Any, least: Any, most: Any) -> None:
    for run in range(u64(first), u64(last)):
        for i in range(u64(f.shape[2])):
            low, high = np.inf, -np.inf
            for row in range(u64(f.shape[1])):
                # NaN compares false: non-members drop out without an unpredictable branch.
                value = f[run, row, i] + _SKIP[u64(member[run, row])]
                low, high = value if value < low else low, value if value > high else high
            least[run, i], most[run, i] = low, high
