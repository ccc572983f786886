"""The reversals of `ops.breeding.breed`, written over the children that `breed_runs` made."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.random import below, fill_bits, stream_words
from torch_eral.ops.breeding import Draw, Move
from torch_eral.ops.random import STREAMS, Stream
from torch_eral.ops.reversal import FOLLOWER_BIT, KEEP_FIRST_BIT

_MATING, _SPARSE, _MUTATION = int(Stream.MATING), int(Move.SPARSE_DIFFERENCE), int(Move.MUTATION)
_PARENT, _FIRST, _SECOND, _, _FACTOR, _VARIABLE = map(int, Draw)
_DRAWS = len(Draw)


@kernel
def reverse_runs(
    first: int,
    last: int,
    x: Any,
    scouts: Any,
    out: Any,
    children: Any,
    keys: Any,
    order: Any,
    moves: int,
    generation: int,
) -> None:
    _, size, n_var = x.shape
    words, infinity = np.empty(size * _DRAWS, np.uint32), x.dtype.type(np.inf)
    for run in range(first, last):
        n_scouts = scouts.shape[1] if out[run] else 0
        fill_bits(words, stream_words(keys, run, generation * STREAMS + _MATING))
        for row in range(size):
            draws, move = words[row * _DRAWS :], moves >> 2 * ((row + generation) & 3) & 3
            item = below(draws[_VARIABLE], n_var)
            if order[item] == 0 or move not in (_SPARSE, _MUTATION):
                continue
            if row >= size - n_scouts:
                parent = scouts[run, row + n_scouts - size]
                mate = scouts[run, below(draws[_FIRST], n_scouts)]
            else:
                parent = x[run, below(draws[_PARENT], size)]
                drawn = below(draws[_FIRST], size + n_scouts)
                mate = x[run, drawn] if drawn < size else scouts[run, drawn - size]
            start, end = item, item + 1
            while start > 0 and order[start - 1] == order[item]:
                start -= 1
            while end < n_var and order[end] == order[item]:
                end += 1

            least, neighbour = infinity, item
            for j in range(start, end):
                gap = (
                    mate[j] - mate[item] if draws[_FACTOR] & FOLLOWER_BIT else mate[item] - mate[j]
                )
                if 0 < gap < least:
                    least, neighbour = gap, j
            low, high = min(parent[item], parent[neighbour]), max(parent[item], parent[neighbour])
            after, before = infinity, -infinity
            for j in range(start, end):
                after = parent[j] if low < parent[j] < after else after
                before = parent[j] if before < parent[j] < high else before
            if after >= high:
                anyone = parent[start + below(draws[_SECOND], end - start)]
                low, high = min(parent[item], anyone), max(parent[item], anyone)
            elif draws[_FACTOR] & KEEP_FIRST_BIT:
                low = after
            else:
                high = before

            if low < high:
                for j in range(n_var):
                    value = parent[j]
                    if start <= j < end and low <= value <= high:
                        value = min(max((low + high) - value, low), high)
                    children[run, row, j] = value
