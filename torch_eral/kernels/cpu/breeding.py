"""`ops.breeding.breed`, computing for each child only the move that it takes."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.lanes import (
    WIDTH,
    greater,
    if_less,
    less_bits,
    lesser,
    load,
    new_table,
    padded,
    rounded,
    splat,
    store,
)
from torch_eral.kernels.cpu.random import below, fill_bits, mix, stream_words
from torch_eral.ops.breeding import DOWN_BIT, EXCHANGE_BIT, LEAST_FACTOR, Draw, Move
from torch_eral.ops.random import SLOT_STEP, STREAMS, Stream
from torch_eral.ops.variation import CROSS_BIT, SPREAD_BITS, SWAP_BIT

_MATING, _VARIABLES, _SIZES = int(Stream.MATING), int(Stream.CROSSOVER), int(Stream.MUTATION_SIZE)
_CROSSOVER, _SPARSE, _FULL, _MUTATION = map(int, Move)
_PARENT, _FIRST, _SECOND, _THIRD, _FACTOR, _VARIABLE = map(int, Draw)
_DRAWS = len(Draw)
u32, u64 = np.uint32, np.uint64  # numba widens every product; unsigned indices skip a sign test


@kernel
def breed_runs(
    first: int,
    last: int,
    x: Any,
    scouts: Any,
    out: Any,
    children: Any,
    keys: Any,
    lower: Any,
    upper: Any,
    integer: Any,
    blend: Any,
    steps: Any,
    leaders: int,
    moves: int,
    pair_threshold: int,
    mutation_threshold: int,
    generation: int,
) -> None:
    real, counter = x.dtype.type, generation * STREAMS
    size, n = x.shape[1], u64(x.shape[2])
    draws, bits = np.empty(size * _DRAWS, u32), np.empty(size * x.shape[2], u32)
    # Rows lie end to end, and a row's last vector reaches into the next. So there is room to
    # spare at the end, and children are made in order, each over its predecessor's surplus.
    elements, room = u64(size) * n, (size + scouts.shape[1]) * x.shape[2] + WIDTH
    pool, made, shares = new_table(1, room, x), new_table(1, room, x), new_table(1, room, x)
    bounds = new_table(3, x.shape[2], x)  # lower, upper, and 1 for an integer
    for j in range(padded(x.shape[2])):
        known = min(j, x.shape[2] - 1)
        bounds[0, j], bounds[1, j], bounds[2, j] = lower[known], upper[known], integer[known]
    for slot in range(room):  # surplus lanes are dropped, but stray bits would slow them down
        pool[0, slot] = shares[0, slot] = 0
    zero = splat(real(0))
    # By the two low bits of a draw, SBX moves a variable by shift + slope * blend: no branches.
    shift, slope = np.empty(4, x.dtype), np.empty(4, x.dtype)
    for low_bits in range(4):
        shift[low_bits] = 1 if low_bits & CROSS_BIT and low_bits & SWAP_BIT else 0
        slope[low_bits] = (-1 if low_bits & SWAP_BIT else 1) if low_bits & CROSS_BIT else 0

    for run in range(u64(first), u64(last)):
        n_scouts = scouts.shape[1] if out[run] else 0
        for slot in range(elements):
            pool[0, slot] = x.flat[run * elements + slot]
        for slot in range(u64(n_scouts) * n):
            pool[0, elements + slot] = scouts.flat[run * u64(n_scouts) * n + slot]
        fill_bits(draws, stream_words(keys, run, counter + _MATING))
        fill_bits(bits, stream_words(keys, run, counter + _VARIABLES))
        words = stream_words(keys, run, counter + _SIZES)
        # What each variable takes of a move: SBX's share of the way, or 1 for a sparse jump.
        for index in range(size):
            move, start = moves >> 2 * ((index + generation) & 3) & 3, u64(index) * n
            if move == _CROSSOVER:
                for slot in range(start, start + n):
                    kind, spread = bits[slot] & u32(3), bits[slot] >> u32(32 - SPREAD_BITS)
                    shares[0, slot] = shift[kind] + slope[kind] * blend[spread]
            elif move == _SPARSE:
                for slot in range(start, start + n):
                    shares[0, slot] = 0
                shares[0, start + u64(below(draws[u64(index * _DRAWS + _VARIABLE)], n))] = 1

        for index in range(size):
            own, start = u64(index * _DRAWS), u64(index) * n
            move, chance = moves >> 2 * ((index + generation) & 3) & 3, draws[own + u64(_FACTOR)]
            if move == _CROSSOVER and chance >= pair_threshold:
                move = _MUTATION
            p = u64(below(draws[own + u64(_PARENT)], u64(size)))
            offset, choices = u64(0), u64(size + n_scouts)
            third = u64(leaders) if move == _FULL else choices
            if index >= size - n_scouts:
                p, offset = u64(index + n_scouts), u64(size)
                choices = third = u64(n_scouts)
            p *= n
            a = (offset + u64(below(draws[own + u64(_FIRST)], choices))) * n
            b = (offset + u64(below(draws[own + u64(_SECOND)], choices))) * n
            c = (offset + u64(below(draws[own + u64(_THIRD)], third))) * n
            u = (real(u32(chance >> u32(9))) + real(0.5)) * real(2.0**-23)
            factor = splat(real(LEAST_FACTOR) + real(1 - LEAST_FACTOR) * u)

            changed = 0
            for j in range(u64(0), n, u64(WIDTH)):
                child = parent = load(pool, 0, p + j)
                if move != _MUTATION:
                    mate = load(pool, 0, a + j)
                    difference, base = mate - load(pool, 0, b + j), load(pool, 0, c + j)
                    if move == _CROSSOVER:
                        child = parent + load(shares, 0, start + j) * (mate - parent)
                    elif move == _SPARSE:
                        child = if_less(zero, load(shares, 0, start + j), base + difference, parent)
                    else:
                        child = parent + factor * (difference + (base - parent))
                    child = if_less(zero, load(bounds, 2, j), rounded(child), child)
                    child = lesser(greater(child, load(bounds, 0, j)), load(bounds, 1, j))
                    differing = less_bits(child, parent) | less_bits(parent, child)
                    changed |= differing & ((1 << min(WIDTH, int(np.int64(n - j)))) - 1)
                store(made, 0, start + j, child)
            if changed:
                continue

            sure = u64(below(draws[own + u64(_VARIABLE)], n))
            begin, end = (u64(0), n) if mutation_threshold else (sure, sure + u64(1))
            for j in range(begin, end):
                if j == sure or bits[start + j] < mutation_threshold:
                    draw = mix(u32(u32(start + j) * u32(SLOT_STEP) + words[0]), words[1])
                    value, low, high = pool[0, p + j], lower[j], upper[j]
                    step = steps[draw >> u32(32 - SPREAD_BITS)] * (high - low)
                    step = real(1) if integer[j] and step < 1 else step
                    down = ((draw & DOWN_BIT) > 0) & (value > low) | (value == high)
                    value = value - step if down else value + step
                    value = np.rint(value) if integer[j] else value
                    value = value if value > low else low
                    made[0, start + j] = value if value < high else high
            if integer[sure] and draws[own + u64(_VARIABLE)] & EXCHANGE_BIT:
                old, new, highest, partner = pool[0, p + sure], made[0, start + sure], -1, sure
                for j in range(n):
                    fits = integer[j] & (pool[0, p + j] == new) & (lower[j] <= old)
                    if fits & (old <= upper[j]) & (bits[start + j] > highest):
                        highest, partner = bits[start + j], u64(j)
                if highest >= 0:
                    made[0, start + partner] = old
        for slot in range(elements):
            children.flat[run * elements + slot] = made[0, slot]
