"""`ops.variation.vary` in one pass."""

import math
from typing import Any

import numpy as np

from torch_eral.kernels.cpu.launch import kernel, routine
from torch_eral.ops.random import FIRST_FACTOR, SECOND_FACTOR, SLOT_STEP, STREAMS, Stream
from torch_eral.ops.variation import CROSS_BIT, SPREAD_BITS, SWAP_BIT

_MATING, _PAIRING, _CROSSOVER = int(Stream.MATING), int(Stream.PAIRING), int(Stream.CROSSOVER)
_GATE, _SIZE = int(Stream.MUTATION_GATE), int(Stream.MUTATION_SIZE)
u32, u64 = np.uint32, np.uint64  # numba widens every product; unsigned indices skip a sign test


@routine
def _mix(word: Any, key: Any) -> Any:
    word = u32(u32(word ^ (word >> u32(16))) * u32(FIRST_FACTOR))
    word = u32(word ^ key)
    word = u32(u32(word ^ (word >> u32(15))) * u32(SECOND_FACTOR))
    return u32(word ^ (word >> u32(15)))


@routine
def _words(keys: Any, run: int, counter: int) -> Any:
    salt = counter * SLOT_STEP
    return _mix(u32(keys[run, 0] ^ salt), u32(0)), _mix(u32(keys[run, 1] ^ salt), u32(0))


@routine
def _fill(bits: Any, words: Any) -> None:
    word = words[0]
    for slot in range(len(bits)):
        bits[slot] = _mix(word, words[1])
        word = u32(word + u32(SLOT_STEP))


@kernel
def vary_runs(
    first: int,
    last: int,
    x: Any,
    children: Any,
    keys: Any,
    generation: int,
    lower: Any,
    upper: Any,
    integer: Any,
    blend: Any,
    pair_threshold: int,
    power: Any,
    mutation_threshold: int,
    front_size: int,
) -> None:
    real = x.dtype.type
    _, size, n_var = x.shape
    pairs, counter = (size + 1) // 2, generation * STREAMS
    mating, pairing = np.empty(4 * pairs, u32), np.empty(pairs, u32)
    crossing, gates = np.empty(pairs * n_var, u32), np.empty(size * n_var, u32)
    mutated = np.empty(size * n_var + 1, u32)
    # By the two low bits of a draw, a variable moves by shift + factor * blend: no branches.
    shift, factor = np.empty(4, x.dtype), np.empty(4, x.dtype)
    for bits in range(4):
        shift[bits] = 1 if bits & CROSS_BIT and bits & SWAP_BIT else 0
        factor[bits] = (-1 if bits & SWAP_BIT else 1) if bits & CROSS_BIT else 0
    any_integer = False
    for i in range(n_var):
        any_integer |= integer[i]

    for run in range(first, last):
        _fill(mating, _words(keys, run, counter + _MATING))
        _fill(pairing, _words(keys, run, counter + _PAIRING))
        _fill(crossing, _words(keys, run, counter + _CROSSOVER))
        _fill(gates, _words(keys, run, counter + _GATE))
        for slot in range(4 * pairs):
            mating[slot] = (u64(mating[slot]) * u64(size)) >> u64(32)
        if front_size < size:
            for slot in range(0, 4 * pairs, 2):
                if mating[slot + 1] // front_size < mating[slot] // front_size:
                    mating[slot] = mating[slot + 1]

        b = u64(run)
        for pair in range(pairs):
            mother, father = mating[4 * pair], mating[4 * pair + 2]
            low_bits = u32(3 if pairing[pair] < pair_threshold else 0)
            # With an odd size the last pair has one row, where the first child overwrites.
            one, two, start = u64(2 * pair), u64(min(2 * pair + 1, size - 1)), u64(pair * n_var)
            for j in range(u64(n_var)):
                draw = crossing[start + j]
                kind = draw & low_bits
                share = shift[kind] + factor[kind] * blend[draw >> u32(32 - SPREAD_BITS)]
                left, right, low, high = x[b, mother, j], x[b, father, j], lower[j], upper[j]
                step = share * (right - left)
                left, right = left + step, right - step
                left, right = left if left > low else low, right if right > low else low
                children[b, two, j] = right if right < high else high
                children[b, one, j] = left if left < high else high
        if any_integer:
            for row in range(size):
                for i in range(n_var):
                    if integer[i]:
                        children[run, row, i] = np.rint(children[run, row, i])

        count = u64(0)
        for slot in range(size * n_var):
            mutated[count] = slot
            count += u64(gates[slot] < mutation_threshold)
        words = _words(keys, run, counter + _SIZE)
        for m in range(count):
            place = mutated[m]
            child = u32(place // u32(n_var))
            j = u32(place - child * u32(n_var))
            value, low, high = children[b, child, j], lower[j], upper[j]
            if low == high:
                continue
            draw = _mix(u32(place * u32(SLOT_STEP) + words[0]), words[1])
            u = (real(u32(draw >> u32(9))) + real(0.5)) * real(2.0**-23)
            down = u < real(0.5)
            tail = real(2) * (u if down else real(1) - u)
            behind = (high - value if down else value - low) / (high - low)
            reach = tail + (real(1) - tail) * math.pow(behind, power)
            step = (real(1) - math.pow(reach, real(1) / power)) * (high - low)
            if integer[j]:
                step = step if step > 1 else real(1)
                down = (down and value > low) or value == high
            value = value - step if down else value + step
            value = np.rint(value) if integer[j] else value
            value = value if value > low else low
            children[b, child, j] = value if value < high else high
