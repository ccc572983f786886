"""`ops.variation.vary` in one pass."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.mutation import mutate_run
from torch_eral.kernels.cpu.random import fill_bits, stream_words
from torch_eral.ops.random import STREAMS, Stream
from torch_eral.ops.variation import CROSS_BIT, SPREAD_BITS, SWAP_BIT

_MATING, _PAIRING, _CROSSOVER = int(Stream.MATING), int(Stream.PAIRING), int(Stream.CROSSOVER)
u32, u64 = np.uint32, np.uint64  # numba widens every product; unsigned indices skip a sign test


@kernel
def vary_runs(
    first: int,
    last: int,
    x: Any,
    children: Any,
    keys: Any,
    generation: int,
    space: Any,
    blend: Any,
    pair_threshold: int,
    power: Any,
    mutation_threshold: int,
    front_size: int,
) -> None:
    lower, upper, integer = space
    _, size, n_var = x.shape
    pairs, counter = (size + 1) // 2, generation * STREAMS
    mating, pairing = np.empty(4 * pairs, u32), np.empty(pairs, u32)
    crossing, slots = np.empty(pairs * n_var, u32), np.empty(size * n_var, u32)
    # By the two low bits of a draw, a variable moves by shift + factor * blend: no branches.
    shift, factor = np.empty(4, x.dtype), np.empty(4, x.dtype)
    for bits in range(4):
        shift[bits] = 1 if bits & CROSS_BIT and bits & SWAP_BIT else 0
        factor[bits] = (-1 if bits & SWAP_BIT else 1) if bits & CROSS_BIT else 0
    any_integer = False
    for i in range(n_var):
        any_integer |= integer[i]

    for run in range(first, last):
        fill_bits(mating, stream_words(keys, run, counter + _MATING))
        fill_bits(pairing, stream_words(keys, run, counter + _PAIRING))
        fill_bits(crossing, stream_words(keys, run, counter + _CROSSOVER))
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
        mutate_run(children, keys, run, counter, space, power, mutation_threshold, slots)
