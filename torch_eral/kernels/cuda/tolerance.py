"""`ops.tolerance.forgive`, of parents and offspring at once."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import from_bits, kernel, run_and_places
from torch_eral.ops import tolerance

TAPER = tl.constexpr(tolerance.TAPER)


@kernel
def forgive_tiles(
    older: tl.tensor,
    newer: tl.tensor,
    initial: tl.tensor,
    clock: tl.tensor,
    older_out: tl.tensor,
    newer_out: tl.tensor,
    size: tl.int32,
    end: tl.int64,
    per_generation_bits: tl.int64,
    TILE: tl.constexpr,
) -> None:
    run, places = run_and_places(size, TILE)
    rows, inside = run * size + places, places < size
    left = (end - tl.load(clock)).to(tl.float64) * from_bits(per_generation_bits, tl.float64)
    share = left
    for _ in tl.static_range(TAPER - 1):
        share *= left
    tolerated = tl.load(initial + run) * share
    violation = tl.load(older + rows, inside, 0.0)
    tl.store(older_out + rows, tl.where(violation > tolerated, violation, 0.0), inside)
    violation = tl.load(newer + rows, inside, 0.0)
    tl.store(newer_out + rows, tl.where(violation > tolerated, violation, 0.0), inside)
