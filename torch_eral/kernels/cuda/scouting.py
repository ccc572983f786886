"""`ops.scouting.replace_scouts`: each lane picks a scout or its child."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import from_bits, kernel, run_and_places
from torch_eral.kernels.cuda.peeling import asf, offsets
from torch_eral.ops import scouting

SCOUT_RHO = tl.constexpr(scouting.SCOUT_RHO)
TOLERANCE_POWER = tl.constexpr(scouting.TOLERANCE_POWER)


@kernel
def scout_tiles(
    f: tl.tensor,
    violation: tl.tensor,
    new_f: tl.tensor,
    new_violation: tl.tensor,
    reference: tl.tensor,
    scale: tl.tensor,
    weights: tl.tensor,
    tolerance: tl.tensor,
    clock: tl.tensor,
    picks: tl.tensor,
    count: tl.int32,
    size: tl.int32,
    end: tl.int64,
    per_generation_bits: tl.int64,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """``picks [B, S]`` are rows of the scouts and the offspring, laid end to end."""
    run, places = run_and_places(count, TILE)
    rows = tl.minimum(places, count - 1)
    holder, child = run * count + rows, run * size + size - count + rows
    left = (end - tl.load(clock)).to(tl.float64) * from_bits(per_generation_bits, tl.float64)
    share = left
    for _ in tl.static_range(TOLERANCE_POWER - 1):
        share *= left
    tolerated = tl.load(tolerance + run) * share

    aim, rho = (reference + run * K, scale + run * K), tl.full([], SCOUT_RHO, tl.float64)
    value = asf(offsets(new_f + child * K, aim, K, tl.float64), weights + holder * K, rho, K)
    held_value = asf(offsets(f + holder * K, aim, K, tl.float64), weights + holder * K, rho, K)
    excess, held_excess = tl.load(new_violation + child), tl.load(violation + holder)
    excess = tl.where(excess > tolerated, excess, 0.0)
    held_excess = tl.where(held_excess > tolerated, held_excess, 0.0)
    wins = tl.where(excess == held_excess, value <= held_value, excess < held_excess)
    tl.store(picks + holder, tl.where(wins, size + rows, rows), places < count)
