"""`ops.population.mark_failures` and `ops.peeling.peel`, without ever storing the ASF tensor."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel, routine
from torch_eral.kernels.cpu.lanes import (
    WIDTH,
    copy_row,
    greater,
    if_less,
    lesser,
    load,
    new_table,
    objectives,
    padded,
    smallest,
    splat,
)
from torch_eral.ops.peeling import OFFSET_LIMIT

PICKS_PER_SWEEP = 96  # how often taken columns are swept out, keeping the order of the rest
u64 = np.uint64


@kernel
def clean_runs(
    first: int,
    last: int,
    raw: Any,
    excess: Any,
    sign: Any,
    before: Any,
    keep_skipped: bool,
    f: Any,
    violation: Any,
    failures: Any,
) -> None:
    _, size, n_obj = raw.shape
    for run in range(u64(first), u64(last)):
        failures[run] = before[run]
        for row in range(u64(size)):
            total = excess[run, row] if excess.shape[1] else 0.0
            finite = True
            for i in range(u64(n_obj)):
                f[run, row, i] = raw[run, row, i] * sign[i]
                finite &= abs(raw[run, row, i]) < np.inf
            violation[run, row] = total
            if not (finite and total < np.inf):
                skipped = keep_skipped and 0 < total < np.inf
                for i in range(u64(n_obj)):
                    f[run, row, i] = np.inf if skipped else 0.0
                if not skipped:
                    violation[run, row] = np.inf
                    failures[run] += 1


@routine
def _first_holder(best: Any, holder: Any, infinity: Any) -> Any:
    """The lowest column among the lanes that have the least value."""
    return np.uint32(smallest(if_less(splat(smallest(best)), best, infinity, holder)))


@kernel
def peel_runs(
    first: int,
    last: int,
    parents: Any,
    offspring: Any,
    reference: Any,
    scale: Any,
    weights: Any,
    rho: Any,
    unrolling: Any,
    picks: Any,
) -> None:
    """``rho`` is a one-element array in the ASF's precision; a population is f and violation."""
    real = rho.dtype.type
    _, older, n_obj = parents[0].shape
    total, count, k = older + offspring[0].shape[1], picks.shape[1], objectives(unrolling, n_obj)
    # One column per feasible row: its offsets, then its column number. Taken ones hold infinity.
    table = new_table(n_obj + 1, total, rho)
    for column in range(padded(total)):
        table[k, column] = column
    row_at, excess = np.empty(total, np.uint32), np.empty(total, np.float64)
    weight, inverse = np.empty((2, n_obj), rho.dtype), np.empty(n_obj, np.float64)
    infinity, augmentation = splat(real(np.inf)), splat(rho[0])

    for run in range(u64(first), u64(last)):
        for i in range(k):
            inverse[i] = 1.0 / scale[run, i]
        columns, row, infeasible = 0, 0, total
        for f, violation in (parents, offspring):
            for local in range(u64(f.shape[1])):
                if violation[run, local] == 0:
                    for i in range(k):
                        offset = (f[run, local, i] - reference[run, i]) * inverse[i]
                        offset = offset if offset < OFFSET_LIMIT else OFFSET_LIMIT
                        offset = offset if offset > -OFFSET_LIMIT else -OFFSET_LIMIT
                        table[i, u64(columns)] = offset
                    row_at[u64(columns)] = row
                    columns += 1
                else:
                    infeasible -= 1
                    row_at[infeasible], excess[infeasible] = row, violation[run, local]
                row += 1

        pick, turn, swept, feasible = 0, 0, 0, min(columns, count)
        while pick < feasible:
            if pick >= swept:
                if pick:
                    kept = 0
                    for column in range(u64(columns)):
                        alive = table[0, column] < np.inf
                        for i in range(k):
                            table[i, u64(kept)] = table[i, column]
                        row_at[u64(kept)] = row_at[column]
                        kept += alive
                    columns = kept
                for i in range(k):
                    for column in range(columns, padded(columns)):
                        table[i, u64(column)] = np.inf
                swept = pick + PICKS_PER_SWEEP

            # Two weights at once, so that one's work fills the other's waits.
            following = turn + 1 if turn + 1 < weights.shape[1] else 0
            for i in range(k):
                weight[0, i] = weights[run, u64(turn), i]
                weight[1, i] = weights[run, u64(following), i]
            best = holder = next_best = next_holder = infinity
            for column in range(u64(0), u64(columns), u64(WIDTH)):
                offsets = load(table, 0, column)
                largest = summed = splat(weight[0, 0]) * offsets
                next_largest = next_summed = splat(weight[1, 0]) * offsets
                for i in range(u64(1), k):
                    offsets = load(table, i, column)
                    term, next_term = splat(weight[0, i]) * offsets, splat(weight[1, i]) * offsets
                    largest, summed = greater(largest, term), summed + term
                    next_largest, next_summed = (
                        greater(next_largest, next_term),
                        next_summed + next_term,
                    )
                numbers, value = load(table, k, column), largest + augmentation * summed
                holder, best = if_less(value, best, numbers, holder), lesser(value, best)
                value = next_largest + augmentation * next_summed
                next_holder = if_less(value, next_best, numbers, next_holder)
                next_best = lesser(value, next_best)
            taken = _first_holder(best, holder, infinity)
            next_taken = _first_holder(next_best, next_holder, infinity)
            picks[run, u64(pick)], table[0, taken] = row_at[taken], np.inf
            pick, turn = pick + 1, following
            if next_taken != taken and pick < feasible:  # else that weight picks again
                picks[run, u64(pick)], table[0, next_taken] = row_at[next_taken], np.inf
                pick, turn = pick + 1, turn + 1 if turn + 1 < weights.shape[1] else 0

        # Too few feasible rows: insert the others by violation, behind their equals.
        filled = feasible
        for source in range(total - 1, infeasible - 1, -1) if feasible < count else range(0):
            place = filled
            while place > feasible and excess[picks[run, place - 1]] > excess[source]:
                if place < count:
                    picks[run, place] = picks[run, place - 1]
                place -= 1
            if place < count:
                picks[run, place] = source
                filled = min(filled + 1, count)
        for pick in range(feasible, count):
            picks[run, pick] = row_at[picks[run, pick]]


@kernel
def gather_runs(first: int, last: int, older: Any, newer: Any, picks: Any, out: Any) -> None:
    """Rows ``picks [B, L]`` of two populations laid end to end."""
    (x, f, violation, outputs), (new_x, new_f, new_violation, new_outputs) = older, newer
    out_x, out_f, out_violation, out_outputs = out
    size = u64(x.shape[1])
    for run in range(u64(first), u64(last)):
        for pick in range(u64(picks.shape[1])):
            row = u64(picks[run, pick])
            if row < size:
                copy_row(x, run, row, out_x, pick)
                copy_row(f, run, row, out_f, pick)
                out_violation[run, pick] = violation[run, row]
            else:
                copy_row(new_x, run, row - size, out_x, pick)
                copy_row(new_f, run, row - size, out_f, pick)
                out_violation[run, pick] = new_violation[run, row - size]
        for pick in range(u64(picks.shape[1] if out_outputs.size else 0)):
            row = u64(picks[run, pick])
            if row < size:
                copy_row(outputs, run, row, out_outputs, pick)
            else:
                copy_row(new_outputs, run, row - size, out_outputs, pick)
