"""`ops.breeding.breed`: a program makes a tile of children, ``COLUMNS`` variables at a time."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import kernel, run_and_places
from torch_eral.kernels.cuda.population import pooled
from torch_eral.kernels.cuda.variation import (
    CROSS_BIT,
    MATING,
    SIZE,
    SPREAD_SHIFT,
    STREAMS,
    SWAP_BIT,
    confine,
    random_bits,
)
from torch_eral.kernels.cuda.variation import CROSSOVER as VARIABLES
from torch_eral.ops import breeding
from torch_eral.ops.breeding import Draw, Move

CROSSOVER, SPARSE, FULL, MUTATION = (tl.constexpr(move.value) for move in Move)
PARENT, FIRST, SECOND, THIRD, FACTOR, VARIABLE = (tl.constexpr(draw.value) for draw in Draw)
DRAWS, DOWN_BIT = tl.constexpr(len(Draw)), tl.constexpr(breeding.DOWN_BIT)
LEAST_FACTOR = tl.constexpr(breeding.LEAST_FACTOR)
EXCHANGE_BIT = tl.constexpr(breeding.EXCHANGE_BIT)


@kernel
def _mutated(
    x: tl.tensor,
    bits: tl.tensor,
    steps: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
    integer: tl.tensor,
) -> tl.tensor:
    step = tl.load(steps + (bits >> SPREAD_SHIFT)) * (high - low)
    step = tl.where(integer & (step < 1), 1, step)
    down = (((bits & DOWN_BIT) > 0) & (x > low)) | (x == high)
    return confine(tl.where(down, x - step, x + step), low, high, integer)


@kernel
def breed_tiles(
    x: tl.tensor,
    scouts: tl.tensor,
    out: tl.tensor,
    children: tl.tensor,
    keys: tl.tensor,
    clock: tl.tensor,
    lower: tl.tensor,
    upper: tl.tensor,
    integers: tl.tensor,
    blends: tl.tensor,
    steps: tl.tensor,
    size: tl.int32,
    all_scouts: tl.int32,
    n_var: tl.int32,
    leaders: tl.int32,
    moves: tl.int32,
    pair_threshold: tl.int64,
    mutation_threshold: tl.int64,
    TILE: tl.constexpr,
    COLUMNS: tl.constexpr,
) -> None:
    run, places = run_and_places(size, TILE)
    inside, rows = (places < size)[:, None], tl.minimum(places, size - 1)[:, None]
    n_scouts = tl.where(tl.load(out + run) != 0, all_scouts, 0)
    key, generation = keys + 2 * run, tl.load(clock)
    counter, scouting = generation * STREAMS, rows >= size - n_scouts
    move = moves >> 2 * ((rows + generation) & 3) & 3

    first = tl.where(scouting, size, 0)
    mates = tl.where(scouting, n_scouts, size + n_scouts)
    thirds = tl.where((move == FULL) & ~scouting, leaders, mates)
    own = (random_bits(key, counter + MATING, rows * DRAWS + PARENT) * size) >> 32
    parents = pooled(
        x, scouts, size, all_scouts, run, tl.where(scouting, rows + n_scouts, own), n_var
    )
    row = first + ((random_bits(key, counter + MATING, rows * DRAWS + FIRST) * mates) >> 32)
    a_rows = pooled(x, scouts, size, all_scouts, run, row, n_var)
    row = first + ((random_bits(key, counter + MATING, rows * DRAWS + SECOND) * mates) >> 32)
    b_rows = pooled(x, scouts, size, all_scouts, run, row, n_var)
    row = first + ((random_bits(key, counter + MATING, rows * DRAWS + THIRD) * thirds) >> 32)
    c_rows = pooled(x, scouts, size, all_scouts, run, row, n_var)
    variable = random_bits(key, counter + MATING, rows * DRAWS + VARIABLE)
    sure = (variable * n_var) >> 32
    chance = random_bits(key, counter + MATING, rows * DRAWS + FACTOR)
    crossing = (move == CROSSOVER) & (chance < pair_threshold.to(tl.int64))
    u = ((chance >> 9).to(x.dtype.element_ty) + 0.5) * 2.0**-23
    factor = LEAST_FACTOR + (1 - LEAST_FACTOR) * u
    targets = children + (run * size + rows) * n_var

    changes = tl.full([TILE, COLUMNS], 0, tl.int32)
    for start in range(0, n_var, COLUMNS):
        wanted = start + tl.arange(0, COLUMNS)[None, :]
        columns = tl.minimum(wanted, n_var - 1)  # so that every load is in range
        parent, a = tl.load(parents + columns), tl.load(a_rows + columns)
        b, c = tl.load(b_rows + columns), tl.load(c_rows + columns)
        bits = random_bits(key, counter + VARIABLES, rows * n_var + columns)
        blend = tl.load(blends + (bits >> SPREAD_SHIFT))
        blend = tl.where((bits & SWAP_BIT) > 0, 1 - blend, blend)
        child = tl.where(crossing & ((bits & CROSS_BIT) > 0), parent + blend * (a - parent), parent)
        jumps = (move == SPARSE) & (columns == sure)
        child = tl.where(jumps, c + (a - b), child)
        child = tl.where(move == FULL, parent + factor * ((a - b) + (c - parent)), child)
        integer = tl.load(integers + columns) != 0
        child = confine(child, tl.load(lower + columns), tl.load(upper + columns), integer)
        changes |= (child != parent).to(tl.int32)
        tl.store(targets + columns, child, inside & (wanted < n_var))
    unchanged = inside & (tl.max(changes, 1)[:, None] == 0)
    tl.debug_barrier()

    old, is_integer = tl.load(parents + sure), tl.load(integers + sure) != 0
    length = random_bits(key, counter + SIZE, rows * n_var + sure)
    new = _mutated(old, length, steps, tl.load(lower + sure), tl.load(upper + sure), is_integer)
    # The partner of an exchange: its bits, above its column counted from the end so that ties go
    # to the first.
    best = tl.full([TILE, COLUMNS], -1, tl.int64)
    for start in range(0, n_var, COLUMNS):
        wanted = start + tl.arange(0, COLUMNS)[None, :]
        columns = tl.minimum(wanted, n_var - 1)
        slots = rows * n_var + columns
        bits = random_bits(key, counter + VARIABLES, slots)
        parent, integer = tl.load(parents + columns), tl.load(integers + columns) != 0
        low, high = tl.load(lower + columns), tl.load(upper + columns)
        mutated = _mutated(
            parent, random_bits(key, counter + SIZE, slots), steps, low, high, integer
        )
        chosen = (bits < mutation_threshold.to(tl.int64)) | (columns == sure)
        tl.store(targets + columns, mutated, unchanged & (wanted < n_var) & chosen)
        fits = integer & (parent == new) & (low <= old) & (old <= high)
        best = tl.maximum(best, tl.where(fits, bits << 31 | (n_var - 1 - columns), -1))
    found = tl.max(best, 1)[:, None]
    exchanges = unchanged & is_integer & (found >= 0) & ((variable & EXCHANGE_BIT) > 0)
    tl.debug_barrier()
    tl.store(targets + (n_var - 1 - (found & 0x7FFFFFFF)), old, exchanges)
