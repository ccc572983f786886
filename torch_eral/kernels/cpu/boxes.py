"""`ops.boxes` and `ops.population.span`; torch is slow along a short last axis."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.launch import kernel
from torch_eral.ops.peeling import OFFSET_LIMIT

u64 = np.uint64
_SKIP = np.array([np.nan, 0.0])


@kernel
def excess_runs(
    first: int, last: int, f: Any, low: Any, high: Any, inverse: Any, below: Any, above: Any
) -> None:
    for run in range(u64(first), u64(last)):
        for row in range(u64(f.shape[1])):
            under = over = -np.inf
            for i in range(u64(f.shape[2])):
                short = (low[run, i] - f[run, row, i]) * inverse[run, i]
                beyond = (f[run, row, i] - high[run, i]) * inverse[run, i]
                under, over = short if short > under else under, beyond if beyond > over else over
            below[run, row], above[run, row] = under, over


@kernel
def rescale_runs(
    first: int, last: int, f: Any, low: Any, inverse: Any, tilt: float, places: Any
) -> None:
    for run in range(u64(first), u64(last)):
        for row in range(u64(f.shape[1])):
            total = 0.0
            for writing in range(0 if tilt else 1, 2):
                shift = total * tilt
                for i in range(u64(f.shape[2])):
                    place = (f[run, row, i] - low[run, i]) * inverse[run, i]
                    place = place if place < OFFSET_LIMIT else OFFSET_LIMIT
                    place = place if place > -OFFSET_LIMIT else -OFFSET_LIMIT
                    total += place
                    if writing:
                        places[run, row, i] = place + shift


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
