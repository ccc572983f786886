"""`ops.population.mark_failures`, and taking rows of two populations without joining them."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel, run_and_places

INFINITY = tl.constexpr(float("inf"))


@kernel
def clean_runs(
    raw: tl.tensor,
    excess: tl.tensor,
    sign: tl.tensor,
    failures: tl.tensor,
    f: tl.tensor,
    violation: tl.tensor,
    new_failures: tl.tensor,
    size: tl.int32,
    keep_skipped: tl.int32,
    K: tl.constexpr,
    CONSTRAINED: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """``excess [B, M]`` is the total violation, and is read only if ``CONSTRAINED``."""
    run = tl.program_id(0).to(tl.int64)
    failed = tl.full([TILE], 0, tl.int32)
    for first in range(0, size, TILE):
        inside = first + tl.arange(0, TILE) < size
        rows = run * size + first + tl.arange(0, TILE)
        total = tl.full([TILE], 0, tl.float64)
        if CONSTRAINED:
            total = tl.load(excess + rows, inside, 0.0)
        finite = total < INFINITY
        skipped = finite & (total > 0) & (keep_skipped != 0)
        for i in tl.static_range(K):
            finite &= tl.abs(tl.load(raw + rows * K + i, inside, 0.0)) < INFINITY
        worked, stand_in = finite | skipped, tl.where(skipped, INFINITY, 0.0)
        for i in tl.static_range(K):
            value = tl.load(raw + rows * K + i, inside, 0.0).to(tl.float64) * tl.load(sign + i)
            tl.store(f + rows * K + i, tl.where(finite, value, stand_in), inside)
        tl.store(violation + rows, tl.where(worked, total, INFINITY), inside)
        failed += tl.where(worked, 0, 1)
    tl.store(new_failures + run, tl.load(failures + run) + tl.sum(failed, 0))


@kernel
def load_ordered(pointer: tl.tensor) -> tl.tensor:
    """A float64 that is not NaN, as an integer that compares alike; both zeros give 0.

    Consumer cards compare or convert float64 at a 64th of their usual rate.
    """
    bits = tl.load(pointer).to(tl.int64, bitcast=True)
    sign = bits >> 63
    return ((bits & 0x7FFFFFFFFFFFFFFF) ^ sign) - sign


@kernel
def pooled(
    older: tl.tensor,
    newer: tl.tensor,
    n_older: tl.tensor,
    n_newer: tl.tensor,
    run: tl.tensor,
    rows: tl.tensor,
    width: tl.tensor,
) -> tl.tensor:
    """Where ``rows`` start in ``older [B, n_older, width]`` and ``newer`` as if they were joined.

    Rows past the end give the last, so the pointers need no mask.
    """
    rows = tl.minimum(rows, n_older + n_newer - 1)
    return tl.where(
        rows < n_older,
        older + (run * n_older + rows) * width,
        newer + (run * n_newer + rows - n_older) * width,
    )


@kernel
def take_tiles(
    picks: tl.tensor,
    older_x: tl.tensor,
    older_f: tl.tensor,
    older_violation: tl.tensor,
    older_outputs: tl.tensor,
    newer_x: tl.tensor,
    newer_f: tl.tensor,
    newer_violation: tl.tensor,
    newer_outputs: tl.tensor,
    x: tl.tensor,
    f: tl.tensor,
    violation: tl.tensor,
    outputs: tl.tensor,
    n_older: tl.int32,
    n_newer: tl.int32,
    count: tl.int32,
    n_var: tl.int32,
    n_obj: tl.int32,
    n_outputs: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """A lane copies one of a picked row's n + k + 1 + m numbers."""
    width = n_var + n_obj + 1 + n_outputs
    run, places = run_and_places(count.to(tl.int64) * width, TILE)
    inside = places // width < count
    target, column = run * count + places // width, places % width
    rows = tl.load(picks + target, inside, 0)

    here = inside & (column < n_var)
    source = pooled(older_x, newer_x, n_older, n_newer, run, rows, n_var)
    tl.store(x + target * n_var + column, tl.load(source + column, here), here)
    column -= n_var
    here = inside & (column >= 0) & (column < n_obj)
    source = pooled(older_f, newer_f, n_older, n_newer, run, rows, n_obj)
    tl.store(f + target * n_obj + column, tl.load(source + column, here), here)
    here = inside & (column == n_obj)
    source = pooled(older_violation, newer_violation, n_older, n_newer, run, rows, 1)
    tl.store(violation + target, tl.load(source, here), here)
    column -= n_obj + 1
    here = inside & (column >= 0)
    source = pooled(older_outputs, newer_outputs, n_older, n_newer, run, rows, n_outputs)
    tl.store(outputs + target * n_outputs + column, tl.load(source + column, here), here)
