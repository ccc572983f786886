"""`ops.tolerance.forgive`, of parents and offspring at once."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import from_bits, kernel, run_and_places
from torch_eral.kernels.cuda.population import INFINITY


@kernel
def _forgiven(f: tl.tensor, given: tl.tensor, tolerated: tl.tensor, inside: tl.tensor) -> tl.tensor:
    violation = tl.load(given, inside, 0.0)
    return tl.where((violation <= tolerated) & (tl.load(f, inside, 0.0) < INFINITY), 0.0, violation)


@kernel
def forgive_tiles(
    older_f: tl.tensor,
    older: tl.tensor,
    newer_f: tl.tensor,
    newer: tl.tensor,
    initial: tl.tensor,
    clock: tl.tensor,
    older_out: tl.tensor,
    newer_out: tl.tensor,
    size: tl.int32,
    n_obj: tl.int32,
    end: tl.int64,
    per_generation_bits: tl.int64,
    TILE: tl.constexpr,
) -> None:
    run, places = run_and_places(size, TILE)
    rows, inside = run * size + places, places < size
    share = (end - tl.load(clock)).to(tl.float64) * from_bits(per_generation_bits, tl.float64)
    tolerated = tl.load(initial + run) * share
    for_older = _forgiven(older_f + rows * n_obj, older + rows, tolerated, inside)
    tl.store(older_out + rows, for_older, inside)
    for_newer = _forgiven(newer_f + rows * n_obj, newer + rows, tolerated, inside)
    tl.store(newer_out + rows, for_newer, inside)
