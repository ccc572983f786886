"""Where further rays go, and where their searches start, given the rays that are solved.

Solved rays are *anchors*. The first is the box's diagonal, and the next k are the corners of the
region: each has the best value of one objective that meets the other objectives' levels.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.algorithms.newton.programme import Rows, solve_with_bounds
from torch_eral.algorithms.newton.slopes import Cube
from torch_eral.kernels.backend import Backend
from torch_eral.ops.directions import simplex_directions
from torch_eral.ops.population import span, take_rows
from torch_eral.ops.sums import row_sum

CANDIDATES = 4  # directions for each design of the population, of which some miss the region


class Anchors(NamedTuple):
    """``codes [B, A, ·]``, ``values [B, A, M]`` and ``jacobians [B, A, M, n]``, which mean
    something where ``solved [B, A]``."""

    codes: Tensor
    values: Tensor
    jacobians: Tensor
    solved: Tensor


class Target(NamedTuple):
    """The ``aspiration`` and ``reservation`` levels, infinite where open, and the finite box that
    stands in for them: its upper ``corner`` and its ``width``. All are ``[B, k]``."""

    aspiration: Tensor
    reservation: Tensor
    corner: Tensor
    width: Tensor


def levels_to_meet(target: Target, middle: Tensor) -> Tensor:
    """``[B, k]``: the aspiration point if the diagonal's ``middle [B, k]`` meets it, else the
    reservation point."""
    beaten = (middle <= target.aspiration).all(1, keepdim=True)
    return torch.where(beaten, target.aspiration, target.reservation)


def extent(anchors: Anchors, target: Target) -> tuple[Tensor, Tensor]:
    """The lower corner and the width ``[B, k]`` of the region's part of the front."""
    n_obj = target.width.shape[1]
    f, solved = anchors.values[:, : n_obj + 1, :n_obj], anchors.solved[:, : n_obj + 1]
    (low, high), middle = span(f, solved), f[:, 0]
    unsure = ~solved.all(1, keepdim=True)
    low = torch.where(unsure, low.minimum(middle - target.width / 2), low)
    high = torch.where(unsure, high.maximum(middle + target.width / 2), high)
    if n_obj > 2:  # corners can coincide; a flat front would reach this far
        high = high.maximum(low + n_obj * (middle - low))
    levels = levels_to_meet(target, middle)
    accepted = (middle <= levels).all(1, keepdim=True)
    floor = torch.where(accepted, target.aspiration, levels)
    low = torch.where(middle >= floor, low.maximum(floor), low)
    high = torch.where(accepted, high.minimum(levels), high)
    return low, (high - low).maximum(1e-6 * target.width)


def spread(
    anchors: Anchors, low: Tensor, width: Tensor, size: int, places: Tensor | None
) -> Tensor:
    """Points ``[B, ·, k]`` that are spread over the front within the extent, as far as it is known.

    They are a population of ``size``, or those at ``places`` in an order from coarse to fine.
    """
    n_obj = low.shape[1]
    f = (anchors.values[..., :n_obj] - low.unsqueeze(1)) / width.unsqueeze(1)
    # A fan from the nearer corner of the extent wastes the fewest directions.
    from_above = row_sum(f[:, :1]) > n_obj / 2
    f = torch.where(from_above, 1 - f, f)
    depths = row_sum(f)
    in_line = places is None and n_obj == 2
    fan = _directions(n_obj, CANDIDATES * size, in_line).to(low.device)
    gaps = fan.unsqueeze(1) - (f / depths).unsqueeze(1)
    nearness = 1 / (row_sum(gaps * gaps).squeeze(3) + 1e-4)
    usable = anchors.solved.unsqueeze(1) & (depths.mT > 0)
    weights = torch.where(usable, nearness * nearness, 0.0)
    depth = row_sum(weights * depths.mT.nan_to_num(0.0)) / row_sum(weights)
    points = fan * depth.nan_to_num(1.0)

    outside = (points.amax(2) > 1.01).byte()
    order, inside = outside.argsort(dim=1, stable=True), (1 - outside).sum(1, keepdim=True)
    if places is None:
        places = torch.arange(size, device=low.device)
    rows = (2 * places + 1) * inside // (2 * size) if in_line else places.expand(len(low), -1)
    points = take_rows(points, order.gather(1, rows % len(fan)))
    return low.unsqueeze(1) + torch.where(from_above, 1 - points, points) * width.unsqueeze(1)


def interpolation(
    backend: Backend, cube: Cube, anchors: Anchors, points: Tensor, width: Tensor
) -> tuple[Tensor, Tensor]:
    """Weights ``[B, L, A]`` of nearby anchors whose mean lies on the ray through each of
    ``points [B, L, k]``, and the designs ``[B, L, ·]`` that they give.

    Variables without slopes are the nearest anchor's, and only anchors that share them count.
    """
    runs, count, n_obj = points.shape
    offsets = (anchors.values[:, None, :, :n_obj] - points.unsqueeze(2)) / width[:, None, None]
    offsets = (offsets - row_sum(offsets) / n_obj).nan_to_num(0.0)  # across the rays
    usable = anchors.solved.unsqueeze(1)
    nearness = torch.where(usable, 1 / (row_sum(offsets * offsets).squeeze(3) + 1e-3), 0.0)
    nearest = nearness.argmax(2)
    if len(cube.columns) < anchors.codes.shape[2]:
        rest = anchors.codes.index_fill(2, cube.columns, 0)
        nearness = nearness * take_rows((rest.unsqueeze(1) == rest.unsqueeze(2)).all(3), nearest)

    # The least sum of (weight / nearness)², among weights from 0 to 1 that sum to 1.
    inverse = (nearness * nearness).flatten(0, 1)
    matrix = torch.cat([torch.ones_like(offsets[..., :1]), offsets[..., 1:]], 3).flatten(0, 1).mT
    images, zeros = matrix * inverse.unsqueeze(1), torch.zeros_like(inverse)
    sums = torch.nn.functional.pad(zeros[:, :1] + 1, (0, n_obj - 1))
    gram = backend.product(images, matrix.mT)
    bounds = (sums * 0, zeros), (sums, zeros), (sums, zeros + 1)
    rows = Rows(gram, images, torch.diag_embed(inverse), *bounds, 10 + 1e4 * sums)
    weights = solve_with_bounds(backend, rows)[2].clamp(min=0).view(runs, count, -1)
    weights = (weights / row_sum(weights)).nan_to_num(0.0)
    position = backend.product(weights, cube.position(anchors.codes))
    return weights, cube.placed(take_rows(anchors.codes, nearest), position)


@lru_cache(maxsize=16)
def _directions(n_obj: int, count: int, in_line: bool) -> Tensor:
    """About ``count`` even directions: ``in_line``, or else the centre and the axes last, after
    the others in an order in which each is the furthest from those before."""
    even = simplex_directions(n_obj, count + 1).numpy()
    if in_line:
        return torch.from_numpy(even)
    known = np.vstack([np.full(n_obj, 1 / n_obj), np.eye(n_obj)])
    distances, order = np.square(even[:, None] - known).sum(2).min(1), []
    for _ in even:
        order.append(distances.argmax())
        distances = np.minimum(distances, np.square(even - even[order[-1]]).sum(1))
        distances[order[-1]] = -1
    return torch.from_numpy(even[order])
