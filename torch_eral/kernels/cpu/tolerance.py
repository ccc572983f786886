"""`ops.tolerance.forgive`, of parents and offspring at once."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.ops.tolerance import TAPER

u64 = np.uint64


@kernel
def forgive_runs(
    first: int,
    last: int,
    older: Any,
    newer: Any,
    initial: Any,
    end: int,
    per_generation: float,
    out: Any,
    generation: int,
) -> None:
    """``out`` is ``[2, B, N]``. The period ends with generation ``end``."""
    share = left = (end - generation) * per_generation
    for _ in range(TAPER - 1):
        share *= left
    for run in range(u64(first), u64(last)):
        tolerated = initial[run] * share
        for row in range(u64(older.shape[1])):
            out[0, run, row] = older[run, row] if older[run, row] > tolerated else 0.0
            out[1, run, row] = newer[run, row] if newer[run, row] > tolerated else 0.0
