"""Where the default algorithm's weights aim.

An aim is a reference point, a scale and weights. Its ASFs project along rays from that point, and
a design that dominates another always has the lower value.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.extent import MARGIN
from torch_eral.kernels.backend import Backend
from torch_eral.ops.directions import INSET, centred_weights, weights_along
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Levels, Scenario, region


class Ranges(NamedTuple):
    """The ``least`` and ``most [B, k]`` of all survivors so far.

    They never shrink: the best designs found early may be just one end of the front.
    """

    least: Tensor
    most: Tensor


class Box(NamedTuple):
    """A finite stand-in for the levels: its ``reservation`` corner and its ``width [B, k]``.

    It is ``estimated [B]`` where it is not the levels' own, but depends on the values seen.
    """

    reservation: Tensor
    width: Tensor
    estimated: Tensor


def widen_ranges(backend: Backend, seen: Population, known: Ranges | None = None) -> Ranges:
    least, most = backend.span(seen.f, seen.has_objectives())
    if known is None:
        return Ranges(least, most)
    return Ranges(least.minimum(known.least), most.maximum(known.most))


def fitted_box(levels: Levels, ranges: Ranges) -> Box:
    """The box, with any side that is open, or longer than the ranges, cut down to them.

    Rays from far beyond the front would all pass it on one side. A problem's own ideal and nadir
    points come before the ranges.
    """
    aspiration, reservation, _, ideal, nadir = levels
    least, most = (ends.nan_to_num(0.0, 0.0, 0.0) for ends in ranges)  # if all have failed
    least = least if ideal is None else ideal
    most = most if nadir is None else nadir
    spread = torch.where(most > least, most - least, 1.0)
    side = reservation - aspiration
    cut = (side > (1 + 2 * MARGIN) * spread) & ((most > least) | side.isinf())
    width = torch.where(cut, (1 + 2 * MARGIN) * spread, side)
    top = (most + MARGIN * spread).maximum(aspiration + width)
    return Box(torch.where(cut, reservation.minimum(top), reservation), width, cut.any(1))


def shared_weights(population: Population, distinct: int, rows: int) -> Tensor:
    """``[B, rows, k]``: that many even weights, repeated. The first is the box's diagonal."""
    runs, _, n_obj = population.f.shape
    weights = centred_weights(n_obj, distinct, rows).to(population.f.device)
    return weights.expand(runs, -1, -1).contiguous()


def drawn_in(weights: Tensor) -> Tensor:
    """Weights ``[..., k]`` whose rays from the reservation point stay in the box to its middle.

    Even rays lie mostly on the faces of their cone, and the more so the more objectives there are.
    There an objective is free to run to its best, and the population loses its variety in it.
    """
    n_obj = weights.shape[-1]
    return weights_along((2 * weights_along(weights) + 1 - 2 / n_obj) / n_obj)


def from_reservation(box: Box, weights: Tensor) -> Aim:
    """At the part of the front that meets the reservation levels, or comes nearest to them."""
    return Aim(box.reservation, box.width, weights)


def from_aspiration(box: Box, weights: Tensor) -> Aim:
    """At the front in the box and far to its sides, from just below the aspiration point."""
    return Aim(box.reservation - (1 + MARGIN) * box.width, box.width, weights)


def along_diagonal(box: Box, weights: Tensor) -> Aim:
    """Every other ray at the one point of the front that lies in the box or below, if any does.

    The others keep new designs coming, which push the first phase's out of the archive.
    """
    weights = weights.clone()
    weights[:, ::2] = 1 / weights.shape[2]
    return from_reservation(box, weights)


def over_region(
    backend: Backend,
    levels: Levels,
    box: Box,
    scenario: Tensor,
    best: Population,
    archive: Population,
    weights: Tensor,
) -> Aim:
    """Even ``weights`` over the part of each ``scenario``'s region where designs were found.

    In a refusal they reach just past the region's corners, where the concessions are. That region
    has no upper end, so only the ``best`` designs tell its extent, and not the ``archive``.
    """
    least, most = region(scenario, levels)
    refused = scenario.unsqueeze(1) == int(Scenario.UNREACHABLE)
    f, feasible = torch.cat([best.f, archive.f], 1), best.violation == 0
    front = backend.undominated(best.f, feasible, best.f, feasible)
    valid = torch.cat([front, (archive.violation == 0) & ~refused], 1)
    inside = torch.maximum(*backend.excess(f, least, most, box.width)) <= 0
    low, high = backend.span(f, valid & inside)
    width = torch.where(high > low, high - low, box.width)
    corner = torch.where(high > low, (high + MARGIN * width).minimum(most), box.reservation)
    start = torch.where(least > -torch.inf, least, low.minimum(corner) - MARGIN * width)
    # The outermost rays lean inwards by INSET of their length.
    return Aim(torch.where(refused, start - INSET * width, corner), width, weights)
