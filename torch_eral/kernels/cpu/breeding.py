"""`ops.breeding.breed`, computing for each child only the move that it takes."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.random import fill_bits, mix, stream_words
from torch_eral.ops.breeding import DOWN_BIT, LEAST_FACTOR, SPARSE_SHARE, Draw, Move
from torch_eral.ops.random import SLOT_STEP, STREAMS, Stream, threshold
from torch_eral.ops.variation import CROSS_BIT, SPREAD_BITS, SWAP_BIT

_MATING, _VARIABLES, _SIZES = int(Stream.MATING), int(Stream.CROSSOVER), int(Stream.MUTATION_SIZE)
_CROSSOVER, _SPARSE, _FULL, _MUTATION = map(int, Move)
_PARENT, _FIRST, _SECOND, _THIRD, _FACTOR, _VARIABLE = map(int, Draw)
_DRAWS, _SPARSE_THRESHOLD = len(Draw), threshold(SPARSE_SHARE)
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
    pool = np.empty((size + scouts.shape[1], x.shape[2]), x.dtype)
    # By the two low bits of a draw, SBX moves a variable by shift + slope * blend: no branches.
    shift, slope = np.empty(4, x.dtype), np.empty(4, x.dtype)
    for low_bits in range(4):
        shift[low_bits] = 1 if low_bits & CROSS_BIT and low_bits & SWAP_BIT else 0
        slope[low_bits] = (-1 if low_bits & SWAP_BIT else 1) if low_bits & CROSS_BIT else 0
    any_integer = False
    for j in range(n):
        any_integer |= integer[j]

    for run in range(u64(first), u64(last)):
        source, target = x[run].reshape(-1), pool.reshape(-1)
        for slot in range(u64(len(source))):
            target[slot] = source[slot]
        n_scouts = scouts.shape[1] if out[run] else 0
        source, start = scouts[run].reshape(-1), u64(len(source))
        for slot in range(u64(n_scouts) * n):
            target[start + slot] = source[slot]
        fill_bits(draws, stream_words(keys, run, counter + _MATING))
        fill_bits(bits, stream_words(keys, run, counter + _VARIABLES))
        words = stream_words(keys, run, counter + _SIZES)

        for index in range(size):
            row, own, start = u64(index), u64(index * _DRAWS), u64(index) * n
            move = moves >> 2 * ((index + generation) & 3) & 3
            p = u64(draws[own + u64(_PARENT)]) * u64(size) >> u64(32)
            offset, choices = u64(0), u64(size + n_scouts)
            third = u64(leaders) if move == _FULL else choices
            if index >= size - n_scouts:
                p, offset = u64(index + n_scouts), u64(size)
                choices = third = u64(n_scouts)
            a = offset + (u64(draws[own + u64(_FIRST)]) * choices >> u64(32))
            b = offset + (u64(draws[own + u64(_SECOND)]) * choices >> u64(32))
            c = offset + (u64(draws[own + u64(_THIRD)]) * third >> u64(32))
            sure = u64(draws[own + u64(_VARIABLE)]) * n >> u64(32)
            chance = draws[own + u64(_FACTOR)]

            if move == _CROSSOVER and chance < pair_threshold:
                for j in range(n):
                    draw = bits[start + j]
                    kind = draw & u32(3)
                    share = shift[kind] + slope[kind] * blend[draw >> u32(32 - SPREAD_BITS)]
                    children[run, row, j] = pool[p, j] + share * (pool[a, j] - pool[p, j])
            elif move == _SPARSE:
                for j in range(n):
                    kept, moved = pool[p, j], pool[c, j] + (pool[a, j] - pool[b, j])
                    jumps = (bits[start + j] < _SPARSE_THRESHOLD) | (j == sure)
                    children[run, row, j] = moved if jumps else kept
            elif move == _FULL:
                u = (real(u32(chance >> u32(9))) + real(0.5)) * real(2.0**-23)
                factor = real(LEAST_FACTOR) + real(1 - LEAST_FACTOR) * u
                for j in range(n):
                    pull = (pool[a, j] - pool[b, j]) + (pool[c, j] - pool[p, j])
                    children[run, row, j] = pool[p, j] + factor * pull
            else:
                move = _MUTATION
                for j in range(n):
                    children[run, row, j] = pool[p, j]

            changed = False
            for j in range(n if move != _MUTATION else u64(0)):
                value, low, high = children[run, row, j], lower[j], upper[j]
                if any_integer and integer[j]:
                    value = np.rint(value)
                value = value if value > low else low
                value = value if value < high else high
                children[run, row, j] = value
                changed |= value != pool[p, j]
            if changed:
                continue

            begin, end = (u64(0), n) if mutation_threshold else (sure, sure + u64(1))
            for j in range(begin, end):
                if j == sure or bits[start + j] < mutation_threshold:
                    draw = mix(u32(u32(start + j) * u32(SLOT_STEP) + words[0]), words[1])
                    value, low, high = pool[p, j], lower[j], upper[j]
                    step = steps[draw >> u32(32 - SPREAD_BITS)] * (high - low)
                    step = real(1) if integer[j] and step < 1 else step
                    down = ((draw & DOWN_BIT) > 0) & (value > low) | (value == high)
                    value = value - step if down else value + step
                    value = np.rint(value) if integer[j] else value
                    value = value if value > low else low
                    children[run, row, j] = value if value < high else high
