"""`ops.tolerance.forgive`, of parents and offspring at once."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel

u64 = np.uint64


@kernel
def forgive_runs(
    first: int,
    last: int,
    older_f: Any,
    older: Any,
    newer_f: Any,
    newer: Any,
    initial: Any,
    end: int,
    per_generation: float,
    out: Any,
    generation: int,
) -> None:
    """``out`` is ``[2, B, N]``. The period ends with generation ``end``."""
    share = (end - generation) * per_generation
    for run in range(u64(first), u64(last)):
        tolerated = initial[run] * share
        for row in range(u64(older.shape[1])):
            forgiven = (older[run, row] <= tolerated) & (older_f[run, row, 0] < np.inf)
            out[0, run, row] = 0.0 if forgiven else older[run, row]
            forgiven = (newer[run, row] <= tolerated) & (newer_f[run, row, 0] < np.inf)
            out[1, run, row] = 0.0 if forgiven else newer[run, row]
