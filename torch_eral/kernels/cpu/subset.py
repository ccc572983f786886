"""`ops.subset.recentre`: lanes run over points to tie them, then over a centre's candidates."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel, routine
from torch_eral.kernels.cpu.lanes import (
    WIDTH,
    greater,
    if_less,
    lesser,
    load,
    padded,
    root,
    splat,
    store,
)
from torch_eral.ops.subset import CANDIDATES, MEMBERS, ROUNDER

u64, f32 = np.uint64, np.float32


@routine
def _rounded(squared: Any) -> Any:
    return root(lesser(squared, splat(f32(1)))) + splat(f32(ROUNDER)) - splat(f32(ROUNDER))


@kernel
def recentre_runs(
    first: int, last: int, points: Any, filled: Any, chosen: Any, loss: Any, worst: Any, gain: Any
) -> None:
    """``chosen`` is updated in place."""
    _, size, n_obj = points.shape
    k, width = u64(n_obj), chosen.shape[1]
    columns, centres = np.empty((n_obj, padded(size)), f32), np.empty((width, n_obj), f32)
    distance, owner = np.empty((2, padded(size)), f32), np.empty((2, padded(size)), f32)
    members = np.empty((width + 1, MEMBERS + 1), np.int64)  # 2·row + side; last, their number
    options, reach = np.empty((n_obj, CANDIDATES), f32), np.empty((MEMBERS + 1, CANDIDATES), f32)
    zero, infinity = splat(f32(0)), splat(f32(np.inf))

    for run in range(u64(first), u64(last)):
        count = filled[run]
        for i in range(k):
            for row in range(padded(count)):
                columns[i, u64(row)] = points[run, u64(row), i] if row < count else 0
            for j in range(u64(width)):
                centres[j, i] = points[run, u64(chosen[run, j]), i]
        for column in range(0, count, WIDTH):
            least = following = infinity
            nearest = second = splat(f32(width))
            for j in range(u64(width)):
                squared, label = zero, splat(f32(np.int32(j)))
                for i in range(k):
                    excess = greater(splat(centres[j, i]) - load(columns, i, column), zero)
                    squared = squared + excess * excess
                second = if_less(
                    squared, following, if_less(squared, least, nearest, label), second
                )
                nearest = if_less(squared, least, label, nearest)
                following, least = (
                    lesser(greater(squared, least), following),
                    lesser(squared, least),
                )
            store(distance, 0, column, _rounded(least))
            store(distance, 1, column, _rounded(following))
            store(owner, 0, column, nearest)
            store(owner, 1, column, second)

        for j in range(u64(width + 1)):
            members[j, MEMBERS] = 0
        for side in range(2):
            for row in range(count):
                own = u64(np.uint32(owner[side, u64(row)]))
                if members[own, MEMBERS] < MEMBERS:
                    members[own, u64(members[own, MEMBERS])] = 2 * row + side
                    members[own, MEMBERS] += 1

        for j in range(u64(width)):
            tied = members[j, MEMBERS]
            offered = min(tied + 1, CANDIDATES)
            for option in range(padded(offered)):
                row = members[j, u64(option - 1)] >> 1 if 0 < option < offered else chosen[run, j]
                for i in range(k):
                    options[i, u64(option)] = points[run, u64(row), i]
            for column in range(0, offered, WIDTH):
                total = zero
                for m in range(u64(tied)):
                    member, squared = u64(members[j, m] >> 1), zero
                    for i in range(k):
                        excess = load(options, i, column) - splat(points[run, member, i])
                        excess = greater(excess, zero)
                        squared = squared + excess * excess
                    rounded = _rounded(squared)
                    store(reach, m, column, rounded)
                    other = distance[u64(~members[j, m] & 1), member]
                    total = total + lesser(rounded, splat(other))
                store(reach, MEMBERS, column, total)
            best = 0
            for option in range(1, offered):
                if reach[MEMBERS, u64(option)] < reach[MEMBERS, u64(best)]:
                    best = option
            if best:
                chosen[run, j] = members[j, u64(best - 1)] >> 1
                for m in range(u64(tied)):
                    tie = members[j, m]
                    distance[u64(tie & 1), u64(tie >> 1)] = reach[m, u64(best)]

        for j in range(u64(width)):
            lost = gained = furthest = f32(0)
            far = u64(chosen[run, j])
            for m in range(u64(members[j, MEMBERS])):
                member, side = u64(members[j, m] >> 1), members[j, m] & 1
                own, other = distance[u64(side), member], distance[u64(1 - side), member]
                lost += other - own if other > own else f32(0)
                if own <= other and own > furthest:
                    furthest, far = own, member
            for m in range(u64(members[j, MEMBERS])):
                member, summed = u64(members[j, m] >> 1), f32(0)
                for i in range(k):
                    gap = points[run, far, i] - points[run, member, i]
                    gap = gap if gap > 0 else f32(0)
                    summed += gap * gap
                saved = distance[0, member]
                saved = distance[1, member] if distance[1, member] < saved else saved
                saved -= np.sqrt(summed if summed < 1 else f32(1)) + f32(ROUNDER) - f32(ROUNDER)
                gained += saved if saved > 0 else f32(0)
            loss[run, j], worst[run, j], gain[run, j] = lost, far, gained
