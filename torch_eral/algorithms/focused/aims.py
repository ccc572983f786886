"""Where the default algorithm's weights aim: first at the box, then at the region found there.

An aim is a reference point, a scale and weights. Its ASFs project along rays from that point, and
a design that dominates another always has the lower value.
"""

from typing import Any, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.extent import MARGIN, Extent, closed_levels, estimate_extent
from torch_eral.algorithms.focused.survey import Survey
from torch_eral.ops.directions import centred_weights, weights_along
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Levels, Scenario, region

Parts = TypeVar("Parts", bound=tuple[Any, ...])


class Ranges(NamedTuple):
    """The ``extent`` of the front, and the ``least`` and ``most [B, k]`` of all survivors yet."""

    extent: Extent
    least: Tensor
    most: Tensor


class Box(NamedTuple):
    """A finite stand-in for the levels: its ``reservation`` corner and its ``width [B, k]``.

    It is ``estimated [B]`` where it is not the levels' own, but depends on the values seen.
    """

    reservation: Tensor
    width: Tensor
    estimated: Tensor


def widen_ranges(search: Search, seen: Population, known: Ranges | None = None) -> Ranges:
    least, most = search.backend.span(seen.f, seen.violation < torch.inf)
    if known is None:
        return Ranges(estimate_extent(search, seen), least, most)
    extent = estimate_extent(search, seen, known.extent)
    return Ranges(extent, least.minimum(known.least), most.maximum(known.most))


def fitted_box(levels: Levels, ranges: Ranges) -> Box:
    """The box, with any side that is longer than the values seen cut down to them.

    Rays from far beyond the front would all pass it on one side.
    """
    aspiration, reservation = closed_levels(levels, ranges.extent)
    side, spread = reservation - aspiration, ranges.most - ranges.least
    side = torch.where(side > 0, side, 1.0)  # an open level may round onto the other
    width = torch.where(spread > 0, side.minimum((1 + 2 * MARGIN) * spread), side)
    top = ranges.most + MARGIN * spread
    cut = width < side
    corner = torch.where(cut, reservation.minimum(top.maximum(aspiration + width)), reservation)
    return Box(corner, width, (cut | (levels.reservation - levels.aspiration).isinf()).any(1))


def shared_weights(population: Population, distinct: int, rows: int) -> Tensor:
    """``[B, rows, k]``: that many even weights, repeated. The first is the box's diagonal."""
    runs, _, n_obj = population.f.shape
    weights = centred_weights(n_obj, distinct, rows).to(population.f.device)
    return weights.expand(runs, -1, -1).contiguous()


def from_reservation(box: Box, weights: Tensor) -> Aim:
    """At the part of the front that meets the reservation levels, or comes nearest to them."""
    return Aim(box.reservation, box.width, weights)


def from_aspiration(box: Box, weights: Tensor) -> Aim:
    """At the front in the box and far to its sides, from just below the aspiration point."""
    return Aim(box.reservation - (1 + MARGIN) * box.width, box.width, weights)


def over_region(levels: Levels, found: Survey, weights: Tensor) -> Aim:
    """Even ``weights`` over the region found, and a margin in which it may go on."""
    low, width = found.low, found.width
    least, most = region(found.scenario, levels)
    lowest = (low - MARGIN * width).maximum(least.minimum(low))
    highest = (low + (1 + MARGIN) * width).minimum(most)
    refused = (found.scenario == int(Scenario.UNREACHABLE)).unsqueeze(1)
    return Aim(torch.where(refused, lowest, highest), width, weights)


def at_designs(found: Survey, rows: int) -> Aim:
    """A ray through each chosen design, from one width below the region: ``rows`` weights."""
    reference, scale = found.low - found.width, found.width
    weights = weights_along(((found.chosen.f - reference[:, None]) / scale[:, None]).clamp_(1, 2))
    repeats = -(-rows // weights.shape[1])
    return Aim(reference, scale, weights.repeat(1, repeats, 1)[:, :rows])


def with_diagonal(aim: Aim, box: Box, population: Population) -> Aim:
    """The aim, with its first ray through the best point reached on the box's diagonal.

    The levels are met there first, so that ray goes on testing the verdict.
    """
    miss = ((population.f - box.reservation[:, None]) / box.width[:, None]).amax(-1)
    least = miss.masked_fill_(population.violation > 0, torch.inf).amin(1, keepdim=True)
    offsets = (box.reservation + least * box.width - aim.reference) / aim.scale
    on_ray = offsets.isfinite().all(1) & ((offsets > 0).all(1) | (offsets < 0).all(1))
    first = torch.where(on_ray[:, None], weights_along(offsets), aim.weights[:, 0])
    first = first.clamp_(min=torch.finfo(torch.float32).eps)
    return aim._replace(weights=torch.cat([first[:, None], aim.weights[:, 1:]], 1))


def per_run(condition: Tensor, then: Parts, otherwise: Parts) -> Parts:
    """Tensors ``[B, ...]`` in nested named tuples: ``then`` in the runs where ``condition [B]``."""

    def chosen(one: Any, other: Any) -> Any:
        if isinstance(one, Tensor):
            return torch.where(condition.view(-1, *[1] * (one.dim() - 1)), one, other)
        return type(one)(*map(chosen, one, other))

    return cast(Parts, chosen(then, otherwise))
