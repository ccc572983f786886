"""`ops.decomposition.vary_by_difference` and `replace_holders`."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.mutation import mutate_run
from torch_eral.kernels.cpu.random import below, fill_bits, stream_words
from torch_eral.ops.random import STREAMS, Stream

_MATING, _CROSSOVER = int(Stream.MATING), int(Stream.CROSSOVER)
_NEIGHBOURHOOD, _REPLACEMENT = int(Stream.NEIGHBOURHOOD), int(Stream.REPLACEMENT)
u32, u64 = np.uint32, np.uint64


@kernel
def difference_runs(
    first: int,
    last: int,
    x: Any,
    children: Any,
    keys: Any,
    generation: int,
    lower: Any,
    upper: Any,
    integer: Any,
    members: Any,
    local_threshold: int,
    scale_factor: Any,
    crossover_threshold: int,
    power: Any,
    mutation_threshold: int,
) -> None:
    _, size, n_var = x.shape
    counter = generation * STREAMS
    gates, mating = np.empty(size, u32), np.empty(3 * size, u32)
    crossing = np.empty(size * n_var + 1, u32)
    factors = np.empty(2, x.dtype)  # looked up, since a branch on a coin toss is mispredicted
    factors[0], factors[1] = 0, scale_factor

    for run in range(first, last):
        fill_bits(gates, stream_words(keys, run, counter + _NEIGHBOURHOOD))
        fill_bits(mating, stream_words(keys, run, counter + _MATING))
        fill_bits(crossing, stream_words(keys, run, counter + _CROSSOVER))
        b = u64(run)
        for row in range(size):
            local = gates[row] < local_threshold
            pool = members.shape[1] if local else size
            one = below(mating[row], pool)
            two = one + 1 + below(mating[size + row], pool - 1)
            two -= pool if two >= pool else 0
            plus = u64(members[row, one] if local else one)
            minus = u64(members[row, two] if local else two)
            child, start = u64(row), u64(row * n_var)
            forced = u64(below(mating[2 * size + row], n_var))
            for j in range(u64(n_var)):
                factor = factors[u64((crossing[start + j] < crossover_threshold) | (j == forced))]
                value = x[b, child, j] + factor * (x[b, plus, j] - x[b, minus, j])
                value = np.rint(value) if integer[j] else value
                value = value if value > lower[j] else lower[j]
                children[b, child, j] = value if value < upper[j] else upper[j]
        space = lower, upper, integer
        mutate_run(children, keys, run, counter, space, power, mutation_threshold, crossing)


@kernel
def replace_runs(
    first: int,
    last: int,
    f: Any,
    standing: Any,
    weights: Any,
    members: Any,
    keys: Any,
    generation: int,
    local_threshold: int,
    limit: int,
    ideal: Any,
    holders: Any,
) -> None:
    """``ideal`` is updated in place."""
    size, k, counter = len(weights), u64(weights.shape[1]), generation * STREAMS
    gates, starts = np.empty(size, u32), np.empty(size, u32)
    held, theirs, offset = np.empty(size), np.empty(size), np.empty(weights.shape[1])

    for run in range(first, last):
        b = u64(run)
        for i in range(k):
            low = ideal[b, i]
            for row in range(u64(2 * size)):
                low = min(low, f[b, row, i] if standing[b, row] == -np.inf else np.inf)
            ideal[b, i] = low
        for row in range(u64(size)):
            value = 0.0
            for i in range(k):
                value = max(value, (f[b, row, i] - ideal[b, i]) * weights[row, i])
            holders[b, row], held[row], theirs[row] = row, value, standing[b, row]

        fill_bits(gates, stream_words(keys, run, counter + _NEIGHBOURHOOD))
        fill_bits(starts, stream_words(keys, run, counter + _REPLACEMENT))
        for child in range(size):
            local, own = gates[child] < local_threshold, standing[b, size + child]
            pool = members.shape[1] if local else size
            slot, left = below(starts[child], pool), limit
            for i in range(k):
                offset[i] = f[b, u64(size + child), i] - ideal[b, i]
            for _ in range(pool):
                rival = u64(members[u64(child), u64(slot)] if local else slot)
                slot = slot + 1 if slot + 1 < pool else 0
                value, beats = 0.0, own < theirs[rival]
                if own == -np.inf:
                    for i in range(k):
                        term = offset[i] * weights[rival, i]
                        value = value if value > term else term
                    beats |= value < held[rival]
                if beats:
                    holders[b, rival], held[rival], theirs[rival] = size + child, value, own
                    left -= 1
                    if left == 0:
                        break
