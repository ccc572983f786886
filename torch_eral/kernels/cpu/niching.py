"""`ops.niching.select_by_niche`, doing only the work that each run needs."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel, routine
from torch_eral.kernels.cpu.lanes import WIDTH, greater, if_less, load, padded, splat, store
from torch_eral.kernels.cpu.random import fill_bits, stream_words
from torch_eral.kernels.cpu.sorting import number_fronts, pick_lowest
from torch_eral.ops.niching import NEGLIGIBLE, OFF_AXIS_WEIGHT, ON_AXIS, POINT_LIMIT
from torch_eral.ops.random import STREAMS, Stream

_NICHING = int(Stream.NICHING)
u64 = np.uint64


@routine
def _update_frame(
    f: Any, rows: Any, fronts: Any, ideal: Any, worst: Any, extremes: Any, inverse: Any
) -> None:
    """Take in the admissible ``rows`` of ``f [M, k]``; ``inverse [k]`` becomes 1 / scale."""
    k = f.shape[1]
    width, cost = np.empty(k), np.empty(k)
    found, system = np.empty((k, k)), np.empty((k, k + 1))
    for i in range(k):
        low, high, top = ideal[i], worst[i], -np.inf
        for row in rows:
            value = f[u64(row), u64(i)]
            low, high = min(low, value), max(high, value)
            top = max(top, value if fronts[u64(row)] == 0 else -np.inf)
        ideal[i], worst[i] = low, high
        width[i] = top - low if top > low else high - low if high > low else 1.0
        inverse[i], cost[i] = 1.0 / width[i], np.inf
        for j in range(k):
            found[i, j] = extremes[0, j]

    for place in range(-k, len(rows)):
        if place >= 0 and fronts[rows[place]] != 0:
            continue
        # Only the two largest coordinates matter: an axis's cost weighs all but its own.
        largest, second, axis = 0.0, 0.0, 0
        for j in range(u64(k)):
            value = extremes[place + k, j] if place < 0 else f[u64(rows[place]), j]
            value = (value - ideal[j]) * inverse[j]
            value = 0.0 if value < ON_AXIS else value
            axis = int(j) if value > largest else axis
            largest, second = max(largest, value), max(second, min(largest, value))
        along, across = max(largest, second * OFF_AXIS_WEIGHT), largest * OFF_AXIS_WEIGHT
        for i in range(u64(k)):
            value = along if int(i) == axis else across
            if value < cost[i]:
                cost[i] = value
                for j in range(k):
                    found[i, j] = extremes[place + k, j] if place < 0 else f[rows[place], j]

    for i in range(k):
        for j in range(k):
            extremes[i, j], system[i, j] = found[i, j], (found[i, j] - ideal[j]) * inverse[j]
        system[i, k] = 1.0
    sound = True
    for i in range(k):
        pivot = system[i, i]
        sound &= NEGLIGIBLE < abs(pivot) < np.inf
        for j in range(k + 1):
            system[i, j] /= pivot
        for other in range(k):
            factor = system[other, i]
            for j in range(k + 1 if other != i else 0):
                system[other, j] -= factor * system[i, j]
    for i in range(k):
        sound &= NEGLIGIBLE < 1.0 / system[i, k] < np.inf
    for i in range(k):
        scale = min((1.0 / system[i, k] if sound else 1.0) * width[i], worst[i] - ideal[i])
        inverse[i] = 1.0 / (scale if scale > 0 else width[i])


@routine
def _associate(table: Any, count: int, lines: Any) -> None:
    """Put in the table's last row the line ``[N, k]`` onto which each column projects furthest."""
    real, k = table.dtype.type, u64(lines.shape[1])
    for column in range(u64(0), u64(count), u64(WIDTH)):
        first, second = load(table, 0, column), load(table, 1, column)
        best = niche = splat(real(-1))
        for line in range(u64(len(lines))):
            length = first * splat(lines[line, 0]) + second * splat(lines[line, 1])
            for i in range(u64(2), k):
                length = length + load(table, i, column) * splat(lines[line, i])
            niche = if_less(best, length, splat(real(np.int32(line))), niche)
            best = greater(best, length)
        store(table, k, column, niche)


@kernel
def niche_runs(
    first: int,
    last: int,
    f: Any,
    standing: Any,
    directions: Any,
    lines: Any,
    keys: Any,
    generation: int,
    precision: Any,
    ideal: Any,
    worst: Any,
    extremes: Any,
    picks: Any,
) -> None:
    """``lines`` are the directions in float32; ``precision`` is an array of the dtype to sort in.

    The frame is updated in place.
    """
    _, total, n_obj = f.shape
    size, k = len(directions), u64(n_obj)
    table, points = np.empty((n_obj + 1, padded(total)), lines.dtype), np.empty((total, n_obj))
    sorting = np.empty(table.shape, precision.dtype)
    rows, order, fronts = [np.empty(total, np.int64) for _ in range(3)]
    tally, filled, head, opener, following = [np.empty(total, np.int64) for _ in range(5)]
    turn, nearest, inverse = np.empty(total), np.empty(total), np.empty(n_obj)
    bits, within = np.empty(2 * total, np.uint32), np.empty(total, np.int64)

    for run in range(first, last):
        values, count = f[run], 0
        for row in range(total):
            rows[count] = row
            count += standing[run, row] == -np.inf
        if count or ideal[run, 0] < np.inf:
            number_fronts(values, rows, count, sorting, order, fronts)
            frame = ideal[run], worst[run], extremes[run]
            _update_frame(values, rows[:count], fronts, *frame, inverse)
        if count < size:
            pick_lowest(standing[run], nearest, picks[run])
            continue

        for row in range(total):
            tally[row], filled[row], head[row], nearest[row], turn[row] = 0, 0, -1, np.inf, np.inf
            opener[row] = -1
        for place in range(count):
            tally[fronts[rows[place]]] += 1
        last_front, reached = 0, tally[0]
        while reached < size:
            last_front += 1
            reached += tally[last_front]
        kept = 0
        for place in range(count):
            rows[kept] = rows[place]
            kept += fronts[rows[place]] <= last_front
        for place in range(u64(padded(kept))):
            for i in range(k):
                if place < u64(kept):
                    value = (values[u64(rows[place]), i] - ideal[run, i]) * inverse[i]
                    table[i, place] = points[place, i] = min(value, POINT_LIMIT)
                else:
                    table[i, place] = 0
        _associate(table, kept, lines)

        fill_bits(bits, stream_words(keys, run, generation * STREAMS + _NICHING))
        for place in range(u64(kept)):
            niche, row = u64(max(0, int(table[k, place]))), rows[place]
            if fronts[row] < last_front:
                filled[niche] += 1
                turn[row] = -1
                continue
            length = distance = 0.0
            for i in range(k):
                length += points[place, i] * directions[niche, i]
            for i in range(k):
                aside = points[place, i] - length * directions[niche, i]
                distance += aside * aside
            if distance < nearest[niche]:
                nearest[niche], opener[niche] = distance, row
            following[row], head[niche], within[row] = head[niche], row, bits[row]
        for line in range(size):
            members, row = 0, head[line]
            if filled[line] == 0 and opener[line] >= 0:
                within[opener[line]] = -1
            while row >= 0:  # the row in the low bits settles ties
                order[members], tally[members] = row, within[row] * total + row
                members, row = members + 1, following[row]
            for member in range(members):
                level, own, row = filled[line], tally[member], order[member]
                for other in range(u64(members)):
                    level += tally[other] < own
                turn[row] = level * 2**32 + bits[total + row]
        pick_lowest(turn, nearest, picks[run])
