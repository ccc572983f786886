"""`ops.variation.vary`: each lane makes one variable of one child."""

import triton.language as tl

from torch_eral.kernels.cuda.launch import from_bits, kernel, run_and_places
from torch_eral.ops import random, variation
from torch_eral.ops.random import Stream

STREAMS, SLOT_STEP = tl.constexpr(random.STREAMS), tl.constexpr(random.SLOT_STEP)
FIRST_FACTOR, SECOND_FACTOR = tl.constexpr(random.FIRST_FACTOR), tl.constexpr(random.SECOND_FACTOR)
MATING, PAIRING = tl.constexpr(Stream.MATING.value), tl.constexpr(Stream.PAIRING.value)
CROSSOVER = tl.constexpr(Stream.CROSSOVER.value)
GATE, SIZE = tl.constexpr(Stream.MUTATION_GATE.value), tl.constexpr(Stream.MUTATION_SIZE.value)
CROSS_BIT, SWAP_BIT = tl.constexpr(variation.CROSS_BIT), tl.constexpr(variation.SWAP_BIT)
SPREAD_SHIFT = tl.constexpr(32 - variation.SPREAD_BITS)
NEAR_BOUND = tl.constexpr(variation.NEAR_BOUND)


@kernel
def _mix(word: tl.tensor, key: tl.tensor) -> tl.tensor:
    word = ((word ^ (word >> 16)) * FIRST_FACTOR) ^ key
    word = (word ^ (word >> 15)) * SECOND_FACTOR
    return word ^ (word >> 15)


@kernel
def random_bits(key: tl.tensor, counter: tl.tensor, slot: tl.tensor) -> tl.tensor:
    salt = counter.to(tl.uint32) * SLOT_STEP
    first = _mix(tl.load(key).to(tl.uint32) ^ salt, 0)
    second = _mix(tl.load(key + 1).to(tl.uint32) ^ salt, 0)
    return _mix(slot.to(tl.uint32) * SLOT_STEP + first, second).to(tl.int64)


@kernel
def _tournament(
    key: tl.tensor, counter: tl.tensor, slot: tl.tensor, size: tl.tensor, front_size: tl.tensor
) -> tl.tensor:
    first = ((random_bits(key, counter, slot) * size) >> 32).to(tl.int32)
    second = ((random_bits(key, counter, slot + 1) * size) >> 32).to(tl.int32)
    return tl.where(second // front_size < first // front_size, second, first)


@kernel
def confine(x: tl.tensor, low: tl.tensor, high: tl.tensor, integer: tl.tensor) -> tl.tensor:
    # Halves go to the even neighbour. Triton's own rint is missing from its interpreter.
    below = tl.floor(x)
    odd = tl.floor(below * 0.5) * 2 != below
    up = (x - below > 0.5) | ((x - below == 0.5) & odd)
    x = tl.where(integer, tl.where(up, below + 1, below), x)
    return tl.minimum(tl.maximum(x, low), high)


@kernel
def _divide(above: tl.tensor, below: tl.tensor) -> tl.tensor:
    """Correctly rounded, which ``/`` is only in float64."""
    return tl.div_rn(above, below) if above.dtype == tl.float32 else above / below


@kernel
def _mutated(
    x: tl.tensor,
    bits: tl.tensor,
    low: tl.tensor,
    high: tl.tensor,
    integer: tl.tensor,
    power: tl.tensor,
) -> tl.tensor:
    u = ((bits >> 9).to(x.dtype) + 0.5) * 2.0**-23
    down = u < 0.5
    tail = 2 * tl.where(down, u, 1 - u)
    behind = _divide(tl.where(down, high - x, x - low), high - low)
    reach = tail + (1 - tail) * tl.exp(tl.log(behind) * power)
    step = (1 - tl.exp(_divide(tl.log(reach), power))) * (high - low)
    ahead = tl.where(down, x - low, high - x)
    step = tl.where(ahead * power < (high - low) * NEAR_BOUND, (1 - tail) * ahead, step)
    step = tl.where(integer & (step < 1), 1, step)
    down = tl.where(integer, (down & (x > low)) | (x == high), down)
    return confine(tl.where(down, x - step, x + step), low, high, integer)


@kernel
def vary_tiles(
    x: tl.tensor,
    children: tl.tensor,
    keys: tl.tensor,
    lower: tl.tensor,
    upper: tl.tensor,
    integers: tl.tensor,
    blends: tl.tensor,
    size: tl.int32,
    n_var: tl.int32,
    front_size: tl.int32,
    generation: tl.int64,
    pair_threshold: tl.int64,
    mutation_threshold: tl.int64,
    power_bits: tl.int64,
    TILE: tl.constexpr,
) -> None:
    run, places = run_and_places(size * n_var, TILE)
    inside = places < size * n_var
    slot = tl.where(inside, places, 0).to(tl.int32)  # so that every load is in range
    row, column = slot // n_var, slot % n_var
    pair, key, counter = row // 2, keys + 2 * run, generation.to(tl.int64) * STREAMS
    low, high = tl.load(lower + column), tl.load(upper + column)
    integer = tl.load(integers + column) != 0

    parents = x + run * size * n_var + column
    first = tl.load(
        parents + n_var * _tournament(key, counter + MATING, 4 * pair, size, front_size)
    )
    second = tl.load(
        parents + n_var * _tournament(key, counter + MATING, 4 * pair + 2, size, front_size)
    )
    paired = random_bits(key, counter + PAIRING, pair) < pair_threshold.to(tl.int64)
    bits = random_bits(key, counter + CROSSOVER, pair * n_var + column)
    blend = tl.load(blends + (bits >> SPREAD_SHIFT))
    blend = tl.where((bits & SWAP_BIT) > 0, 1 - blend, blend)
    step = tl.where(paired & ((bits & CROSS_BIT) > 0), blend, 0.0) * (second - first)
    child = confine(tl.where(row % 2 == 0, first + step, second - step), low, high, integer)

    mutates = random_bits(key, counter + GATE, slot) < mutation_threshold.to(tl.int64)
    power = from_bits(power_bits, child.dtype)
    moved = _mutated(child, random_bits(key, counter + SIZE, slot), low, high, integer, power)
    child = tl.where(mutates & (high > low), moved, child)
    tl.store(children + run * size * n_var + places, child, inside)
