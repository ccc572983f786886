"""The reversals of `ops.breeding.breed`, one program per child, over what `breed_tiles` made."""

import triton.language as tl

from torch_eral.kernels.cuda.breeding import (
    DRAWS,
    FACTOR,
    FIRST,
    MUTATION,
    PARENT,
    SECOND,
    SPARSE,
    VARIABLE,
)
from torch_eral.kernels.cuda.launch import kernel
from torch_eral.kernels.cuda.population import INFINITY, pooled
from torch_eral.kernels.cuda.variation import MATING, STREAMS, random_bits
from torch_eral.ops import reversal

FOLLOWER_BIT = tl.constexpr(reversal.FOLLOWER_BIT)
KEEP_FIRST_BIT = tl.constexpr(reversal.KEEP_FIRST_BIT)


@kernel
def reverse_rows(
    x: tl.tensor,
    scouts: tl.tensor,
    out: tl.tensor,
    children: tl.tensor,
    keys: tl.tensor,
    clock: tl.tensor,
    order: tl.tensor,
    size: tl.int32,
    all_scouts: tl.int32,
    n_var: tl.int32,
    moves: tl.int32,
    TILE: tl.constexpr,
) -> None:
    real: tl.constexpr = x.dtype.element_ty
    child = tl.program_id(0).to(tl.int64)
    run, row, generation = child // size, child % size, tl.load(clock)
    key, counter, slot = keys + 2 * run, generation * STREAMS + MATING, row * DRAWS
    move = moves >> 2 * ((row + generation) & 3) & 3
    item = (random_bits(key, counter, slot + VARIABLE) * n_var) >> 32
    group = tl.load(order + item)
    if (group > 0) & ((move == SPARSE) | (move == MUTATION)):
        n_scouts = tl.where(tl.load(out + run) != 0, all_scouts, 0)
        scouting = row >= size - n_scouts
        drawn = (random_bits(key, counter, slot + PARENT) * size) >> 32
        drawn = tl.where(scouting, row + n_scouts, drawn)
        parent = pooled(x, scouts, size, all_scouts, run, drawn, n_var)
        mates = tl.where(scouting, n_scouts, size + n_scouts)
        drawn = tl.where(scouting, size, 0) + (
            (random_bits(key, counter, slot + FIRST) * mates) >> 32
        )
        mate = pooled(x, scouts, size, all_scouts, run, drawn, n_var)
        choices = random_bits(key, counter, slot + FACTOR)

        least, nearest = tl.full([TILE], INFINITY, real), tl.full([TILE], 0, tl.int32)
        earlier, members = tl.full([TILE], 0, tl.int32), tl.full([TILE], 0, tl.int32)
        for first in range(0, n_var, TILE):
            columns = first + tl.arange(0, TILE)
            same = tl.load(order + columns, columns < n_var, 0) == group
            gap = tl.load(mate + columns, same, 0.0) - tl.load(mate + item)
            gap = tl.where((choices & FOLLOWER_BIT) > 0, gap, -gap)
            nearer = same & (gap > 0) & (gap < least)
            least, nearest = tl.where(nearer, gap, least), tl.where(nearer, columns, nearest)
            earlier += (same & (columns < item)).to(tl.int32)
            members += same.to(tl.int32)
        smallest = tl.min(least, 0)
        neighbour = tl.min(tl.where(least == smallest, nearest, n_var), 0)
        own = tl.load(parent + item)
        other = tl.load(parent + tl.where(smallest < INFINITY, neighbour, item))
        low, high = tl.minimum(own, other), tl.maximum(own, other)

        above, below = tl.full([TILE], INFINITY, real), tl.full([TILE], -INFINITY, real)
        for first in range(0, n_var, TILE):
            columns = first + tl.arange(0, TILE)
            same = tl.load(order + columns, columns < n_var, 0) == group
            values = tl.load(parent + columns, same, 0.0)
            above = tl.where(same & (values > low) & (values < above), values, above)
            below = tl.where(same & (values < high) & (values > below), values, below)
        after, before = tl.min(above, 0), tl.max(below, 0)
        apart, keep_first = after < high, (choices & KEEP_FIRST_BIT) > 0
        drawn = (random_bits(key, counter, slot + SECOND) * tl.sum(members, 0)) >> 32
        anyone = tl.load(parent + item - tl.sum(earlier, 0) + drawn)
        low = tl.where(apart, tl.where(keep_first, after, low), tl.minimum(own, anyone))
        high = tl.where(apart, tl.where(keep_first, high, before), tl.maximum(own, anyone))
        written = tl.where(low < high, n_var, 0)

        for first in range(0, n_var, TILE):
            columns = first + tl.arange(0, TILE)
            same = tl.load(order + columns, columns < n_var, 0) == group
            values = tl.load(parent + columns, columns < n_var, 0.0)
            mirrored = tl.minimum(tl.maximum((low + high) - values, low), high)
            values = tl.where(same & (values >= low) & (values <= high), mirrored, values)
            tl.store(children + child * n_var + columns, values, columns < written)
