"""`ops.scouting.replace_scouts`."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.lanes import copy_row
from torch_eral.ops.peeling import OFFSET_LIMIT
from torch_eral.ops.scouting import SCOUT_RHO

u64 = np.uint64


@kernel
def scout_runs(
    first: int,
    last: int,
    holders: Any,
    offspring: Any,
    reference: Any,
    scale: Any,
    weights: Any,
    out: Any,
    replaced: Any,
) -> None:
    (x, f, violation, outputs), (new_x, new_f, new_violation, new_outputs) = holders, offspring
    out_x, out_f, out_violation, out_outputs = replaced
    count, k = u64(x.shape[1]), u64(f.shape[2])
    inverse = np.empty(f.shape[2], np.float64)
    for run in range(u64(first), u64(last)):
        for i in range(k):
            inverse[i] = 1.0 / scale[run, i]
        for row in range(count):
            child = u64(new_x.shape[1]) - count + row
            largest = held_largest = -np.inf
            total = held_total = 0.0
            for i in range(k):
                offset = (new_f[run, child, i] - reference[run, i]) * inverse[i]
                offset = offset if offset < OFFSET_LIMIT else OFFSET_LIMIT
                term = weights[run, row, i] * (offset if offset > -OFFSET_LIMIT else -OFFSET_LIMIT)
                largest, total = term if term > largest else largest, total + term
                offset = (f[run, row, i] - reference[run, i]) * inverse[i]
                offset = offset if offset < OFFSET_LIMIT else OFFSET_LIMIT
                term = weights[run, row, i] * (offset if offset > -OFFSET_LIMIT else -OFFSET_LIMIT)
                held_largest = term if term > held_largest else held_largest
                held_total += term
            no_worse = largest + total * SCOUT_RHO <= held_largest + held_total * SCOUT_RHO
            valued = max(new_violation[run, child], new_f[run, child, 0]) < np.inf
            if max(violation[run, row], f[run, row, 0]) < np.inf:
                wins = valued and no_worse
            else:
                wins = valued or new_violation[run, child] <= violation[run, row]
            if out[run] and wins:
                copy_row(new_x, run, child, out_x, row)
                copy_row(new_f, run, child, out_f, row)
                out_violation[run, row] = new_violation[run, child]
                if out_outputs.size:
                    copy_row(new_outputs, run, child, out_outputs, row)
            else:
                copy_row(x, run, row, out_x, row)
                copy_row(f, run, row, out_f, row)
                out_violation[run, row] = violation[run, row]
                if out_outputs.size:
                    copy_row(outputs, run, row, out_outputs, row)
