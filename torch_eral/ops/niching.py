"""NSGA-III's survival: whole fronts, then the last front's rows in the emptiest niches.

Sums run in the objectives' order, which the kernel follows to get the same bits.
"""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import block_size, from_blocks, span, take_rows
from torch_eral.ops.random import Stream, random_bits
from torch_eral.ops.sorting import front_numbers, place_in_group

ON_AXIS = 1e-3  # of the front's range: nearer an axis than this, only convergence counts
OFF_AXIS_WEIGHT = 1e6
NEGLIGIBLE = 1e-6  # a smaller pivot or intercept means that the extremes span no hyperplane
POINT_LIMIT = 1e30  # keeps projections finite in float32


class Frame(NamedTuple):
    """The ``ideal`` and ``worst [B, k]`` admissible values seen, and the ``extremes [B, k, k]``
    nearest each axis. All are infinite until a run has an admissible row."""

    ideal: Tensor
    worst: Tensor
    extremes: Tensor


def select_by_niche(
    f: Tensor,
    standing: Tensor,
    frame: Frame,
    directions: Tensor,
    keys: Tensor,
    generation: int,
    precision: torch.dtype,
) -> tuple[Tensor, Frame]:
    """The N survivors ``[B, N]`` of ``f [B, M, k]``, in order of index, and the new frame.

    ``standing [B, M]`` is -inf for admissible rows and orders the others. ``directions [N, k]``
    have unit length.
    """
    size, total = len(directions), f.shape[1]
    admissible = standing == -torch.inf
    fronts = front_numbers(f.to(precision), admissible)
    frame, points = _normalise(f, admissible, fronts == 0, frame)
    niche, distance = _associate(points, directions)
    last = fronts.sort(1).values.narrow(1, size - 1, 1)
    safe, contested = fronts < last, fronts == last

    # Filling the emptiest niche again and again takes rows by the count at which each would enter.
    count = torch.zeros_like(niche).scatter_add_(1, niche, safe.long()).gather(1, niche)
    group = niche.masked_fill(~contested, size)
    within, between = random_bits(keys, generation, Stream.NICHING, 2, total).unbind(1)
    opener = (count == 0) & (place_in_group(group, distance) == 0)
    level = count + place_in_group(group, within.masked_fill(opener, -1))
    turn = (level * 2**32 + between).double().masked_fill_(~contested, torch.inf)
    turn = torch.where(last < total, turn.masked_fill_(safe, -1), standing)
    return turn.argsort(dim=1, stable=True).narrow(1, 0, size).sort(1).values, frame


def _normalise(f: Tensor, admissible: Tensor, front: Tensor, frame: Frame) -> tuple[Frame, Tensor]:
    """The new frame, and ``f`` from the ideal point in units of the hyperplane's intercepts."""
    low, high = span(f, admissible)
    ideal, worst = frame.ideal.minimum(low), frame.worst.maximum(high)
    seen, width = worst - ideal, span(f, front)[1] - ideal
    width = torch.where(width > 0, width, torch.where(seen > 0, seen, 1.0))
    origin = torch.where(ideal < torch.inf, ideal, 0.0).unsqueeze(1)

    candidates = torch.cat([frame.extremes, f.masked_fill(~front.unsqueeze(-1), torch.inf)], 1)
    scaled = (candidates - origin) * width.reciprocal().unsqueeze(1)
    snapped = scaled.masked_fill(scaled < ON_AXIS, 0.0)
    axes = torch.eye(f.shape[2], dtype=torch.bool, device=f.device).unbind()
    costs = [torch.where(axis, snapped, snapped * OFF_AXIS_WEIGHT).amax(-1) for axis in axes]
    nearest = torch.stack(costs, 1).argmin(-1)

    scale = (_intercepts(take_rows(scaled, nearest)) * width).minimum(seen)
    scale = torch.where(scale > 0, scale, width)
    points = ((f - origin) * scale.reciprocal().unsqueeze(1)).clamp_(0, POINT_LIMIT)
    return Frame(ideal, worst, take_rows(candidates, nearest)), points


def _intercepts(extremes: Tensor) -> Tensor:
    """Where the hyperplane through ``extremes [B, k, k]`` cuts the axes: ``[B, k]``, else ones.

    Gauss-Jordan by hand, since a library's solver may round differently in another batch.
    """
    n_obj = extremes.shape[1]
    system = torch.cat([extremes, torch.ones_like(extremes.narrow(2, 0, 1))], 2)
    margins = []
    for i in range(n_obj):
        pivot = system.narrow(1, i, 1).narrow(2, i, 1)
        margins.append(pivot.abs().squeeze(2))
        row = system.narrow(1, i, 1) / pivot
        system = system - system.narrow(2, i, 1) * row
        system.narrow(1, i, 1).copy_(row)
    intercepts = system.select(2, n_obj).reciprocal()
    margin = torch.cat([*margins, intercepts], 1)
    sound = ((margin > NEGLIGIBLE) & (margin < torch.inf)).all(1, keepdim=True)
    return torch.where(sound, intercepts, 1.0)


def _associate(points: Tensor, directions: Tensor) -> tuple[Tensor, Tensor]:
    """Each point's nearest direction ``[B, M]``, and its squared distance from that line."""
    lines = directions.float()  # ample for choosing a niche, and twice as fast
    blocks = points.float().split(block_size(len(points) * len(lines), lines.device), 1)
    nearest = (_dot(block.unsqueeze(2), lines).argmax(-1) for block in blocks)
    niche = from_blocks(nearest, points.shape[1])
    line = directions.index_select(0, niche.flatten()).view_as(points)
    aside = points - _dot(points, line).unsqueeze(-1) * line
    return niche, _dot(aside, aside)


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return reduce(torch.add, map(torch.mul, left.unbind(-1), right.unbind(-1)))
