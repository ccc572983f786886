"""`ops.history.summarise`."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel

u64 = np.uint64


@kernel
def summarise_runs(
    first: int,
    last: int,
    f: Any,
    violation: Any,
    points: Any,
    unit: Any,
    best: Any,
    worst: Any,
    gaps: Any,
) -> None:
    for run in range(u64(first), u64(last)):
        least = nearest = nearest_hoped = np.inf
        for i in range(u64(f.shape[2])):
            best[run, i], worst[run, i] = np.inf, -np.inf
        for row in range(u64(f.shape[1])):
            least = violation[run, row] if violation[run, row] < least else least
            if violation[run, row] == 0:
                miss = miss_hoped = -np.inf
                for i in range(u64(f.shape[2])):
                    value = f[run, row, i]
                    best[run, i] = value if value < best[run, i] else best[run, i]
                    worst[run, i] = value if value > worst[run, i] else worst[run, i]
                    by = (value - points[run, 0, i]) / unit[run, i]
                    miss = by if by > miss else miss
                    by = (value - points[run, 1, i]) / unit[run, i]
                    miss_hoped = by if by > miss_hoped else miss_hoped
                nearest = miss if miss < nearest else nearest
                nearest_hoped = miss_hoped if miss_hoped < nearest_hoped else nearest_hoped
        gaps[run, 0], gaps[run, 1], gaps[run, 2] = least, nearest, nearest_hoped
