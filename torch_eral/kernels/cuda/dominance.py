"""`ops.dominance.undominated`: a program holds a tile of points, and the rivals pass by."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel, run_and_places

RIVALS = tl.constexpr(8)


@kernel
def undominated_tiles(
    points: tl.tensor,
    valid: tl.tensor,
    rivals: tl.tensor,
    rival_valid: tl.tensor,
    out: tl.tensor,
    size: tl.int32,
    n_rivals: tl.int32,
    K: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    run, places = run_and_places(size, TILE)
    rows, inside = run * size + places, places < size
    own: tl.tuple = ()
    for i in tl.static_range(K):
        own += (tl.load(points + rows[:, None] * K + i, inside[:, None], 0.0),)
    beaten = tl.full([TILE, RIVALS], 0, tl.int32)
    for first in range(0, n_rivals, RIVALS):
        others = first + tl.arange(0, RIVALS)[None, :]
        no_worse = tl.load(rival_valid + run * n_rivals + others, others < n_rivals, 0) != 0
        better = tl.full([TILE, RIVALS], 0, tl.int1)
        for i in tl.static_range(K):
            theirs = tl.load(rivals + (run * n_rivals + others) * K + i, others < n_rivals, 0.0)
            no_worse &= theirs <= own[i]
            better |= theirs < own[i]
        beaten |= (no_worse & better).to(tl.int32)
    tl.store(out + rows, (tl.load(valid + rows, inside, 0) != 0) & (tl.max(beaten, 1) == 0), inside)
