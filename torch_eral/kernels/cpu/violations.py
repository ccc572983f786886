"""`ops.violations.scaled_violations`."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.ops.violations import UNKNOWN_PENALTY

u64 = np.uint64


@kernel
def violation_runs(
    first: int, last: int, f: Any, outputs: Any, limits: Any, seen: Any, violation: Any
) -> None:
    """The arrays of ``seen`` are updated in place."""
    (lower, upper, tolerance), (scale, nearest, least) = limits, seen
    for run in range(u64(first), u64(last)):
        for row in range(u64(outputs.shape[1])):
            total, unknown = 0.0, False
            for j in range(u64(outputs.shape[2])):
                value = outputs[run, row, j]
                above, below = value - upper[j], lower[j] - value
                excess = (above if above > below or below != below else below) - tolerance[j]
                if excess < least[run, j]:
                    least[run, j], nearest[run, j] = excess, value
                if excess > 0:
                    total += excess / scale[run, j]
                unknown |= excess != excess
            if unknown and f[run, row, 0] == f[run, row, 0]:
                total = np.nan
            violation[run, row] = total + UNKNOWN_PENALTY if unknown and total > 0 else total
