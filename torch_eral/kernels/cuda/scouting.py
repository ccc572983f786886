"""`ops.scouting.replace_scouts`: each lane picks a scout or its child."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel, run_and_places
from torch_eral.kernels.cuda.peeling import asf, offsets
from torch_eral.kernels.cuda.population import INFINITY
from torch_eral.ops import scouting

SCOUT_RHO = tl.constexpr(scouting.SCOUT_RHO)


@kernel
def scout_tiles(
    f: tl.tensor,
    violation: tl.tensor,
    new_f: tl.tensor,
    new_violation: tl.tensor,
    reference: tl.tensor,
    scale: tl.tensor,
    weights: tl.tensor,
    out: tl.tensor,
    picks: tl.tensor,
    count: tl.int32,
    size: tl.int32,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    """``picks [B, S]`` are rows of the scouts and the offspring, laid end to end."""
    run, places = run_and_places(count, TILE)
    rows = tl.minimum(places, count - 1)
    holder, child = run * count + rows, run * size + size - count + rows
    aim, rho = (reference + run * K, scale + run * K), tl.full([], SCOUT_RHO, tl.float64)
    value = asf(offsets(new_f + child * K, aim, K, tl.float64), weights + holder * K, rho, K)
    held_value = asf(offsets(f + holder * K, aim, K, tl.float64), weights + holder * K, rho, K)
    new, held = tl.load(new_violation + child), tl.load(violation + holder)
    valued = (new < INFINITY) & (tl.load(new_f + child * K) < INFINITY)
    held_valued = (held < INFINITY) & (tl.load(f + holder * K) < INFINITY)
    wins = tl.where(held_valued, valued & (value <= held_value), valued | (new <= held))
    wins &= tl.load(out + run + 0 * rows) != 0
    tl.store(picks + holder, tl.where(wins, size + rows, rows), places < count)
