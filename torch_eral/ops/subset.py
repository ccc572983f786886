"""Choosing a few centres among many points so that their IGD+ to all the points is low.

IGD+ (Ishibuchi et al., 2015) is the mean distance from a point to its nearest centre, counting
only the objectives in which the centre is worse. This is a local search in the manner of
k-medoids. Each point is tied to its two nearest centres, so moving one touches few points.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import block_size, take_rows

MEMBERS = 128  # points tied to one centre, at most
CANDIDATES = 32  # places a centre may take: its own, and those of its first members
# Adding and removing this rounds a distance to 17 bits. Sums over the members are then exact in
# float32, so every backend makes the same choices whatever order it adds them in.
ROUNDER = 64.0


class Recentred(NamedTuple):
    """All ``[B, W]``: each centre's row, the ``loss`` if it went, the row it serves ``worst``,
    and the ``gain`` from another centre there."""

    chosen: Tensor
    loss: Tensor
    worst: Tensor
    gain: Tensor


def squared_excess(centres: Tensor, points: Tensor) -> Tensor:
    """``[B, W, T]`` for ``centres [B, W, k]`` and ``points [B, T, k]``, summed in order."""
    total = centres.new_zeros(len(centres), centres.shape[1], points.shape[1])
    for own, other in zip(
        centres.unsqueeze(2).unbind(-1), points.unsqueeze(1).unbind(-1), strict=True
    ):
        excess = (own - other.contiguous()).clamp_(min=0)
        total += excess.mul_(excess)
    return total


def rounded_distance(squared: Tensor) -> Tensor:
    # By way of float64, since torch's float32 root is not correctly rounded on every CPU.
    return squared.clamp(max=1).double().sqrt_().float().add_(ROUNDER).sub_(ROUNDER)


def nearest_two(points: Tensor, centres: Tensor) -> tuple[Tensor, Tensor]:
    """Owners and distances ``[B, 2T]``: each point's nearest centre, then each one's second.

    Ties go to the lowest index. A lone centre's second is W, at distance 1.
    """
    # Filled in place for the reason that `from_blocks` gives.
    distances = points.new_empty(len(points), 2, points.shape[1])
    owners = torch.empty_like(distances, dtype=torch.int64)
    size = block_size(len(centres) * centres.shape[1], centres.device)
    parts = zip(points.split(size, 1), owners.split(size, 2), distances.split(size, 2), strict=True)
    for block, owner, distance in parts:
        table = squared_excess(centres, block)
        least, first = table.min(1, keepdim=True)
        following, second = table.scatter_(1, first, torch.inf).min(1, keepdim=True)
        owner.copy_(torch.cat([first, second + (centres.shape[1] == 1)], 1))
        distance.copy_(torch.cat([least, following], 1))
    return owners.flatten(1), rounded_distance(distances.flatten(1))


def member_table(owners: Tensor, filled: Tensor, width: int) -> Tensor:
    """Each centre's first ties ``[B, W, MEMBERS]``, as places in ``owners [B, 2T]``; else -1."""
    runs, ties = owners.shape
    real = torch.arange(ties, device=owners.device) % (ties // 2) < filled.unsqueeze(1)
    owners, order = owners.masked_fill(~real, width).sort(dim=1, stable=True)
    rank = torch.arange(ties, device=owners.device) - torch.searchsorted(owners, owners)
    places = (owners * MEMBERS + rank).masked_fill_(rank >= MEMBERS, width * MEMBERS)
    table = owners.new_full((runs, width * MEMBERS + 1), -1)
    table.scatter_(1, places.clamp_(max=width * MEMBERS), order)
    return table.narrow(1, 0, width * MEMBERS).view(runs, width, MEMBERS)


def recentre(points: Tensor, filled: Tensor, chosen: Tensor) -> Recentred:
    """Move the centres ``chosen [B, W]`` in turn, each to where it serves its members best.

    The first ``filled [B]`` rows of the float32 ``points [B, T, k]`` count. A centre stays
    unless a candidate is strictly better; among equals the first wins.
    """
    size = points.shape[1]
    owners, distances = nearest_two(points, take_rows(points, chosen))
    distances = torch.nn.functional.pad(distances, (0, 1))  # where empty members write
    members, moved = member_table(owners, filled, chosen.shape[1]), chosen.clone()
    centres = moved.split(1, 1)

    def ties_of(tie: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The members' rows, their own places, and their distances to their other centres."""
        empty = tie < 0
        other = distances.gather(1, (tie + size) % (2 * size)).masked_fill_(empty, 0)
        return tie.clamp(min=0) % size, tie.masked_fill(empty, 2 * size), other

    def reach(sources: Tensor, rows: Tensor) -> Tensor:
        return rounded_distance(squared_excess(take_rows(points, sources), take_rows(points, rows)))

    for j, tie in enumerate(members.unbind(1)):
        rows, places, other = ties_of(tie)
        options = torch.where(tie < 0, centres[j], rows).narrow(1, 0, CANDIDATES - 1)
        options = torch.cat([centres[j], options], 1)
        table = reach(options, rows)
        best = table.minimum(other.unsqueeze(1)).sum(-1).argmin(1, keepdim=True)
        centres[j].copy_(options.gather(1, best))
        distances.scatter_(1, places, take_rows(table, best).squeeze(1))

    sums = distances.new_empty(chosen.shape)
    found = Recentred(moved, sums, torch.empty_like(chosen), sums.clone())
    for j, (centre, tie) in enumerate(zip(centres, members.unbind(1), strict=True)):
        rows, places, other = ties_of(tie)
        own = distances.gather(1, places)
        furthest, member = own.masked_fill((own > other) | (tie < 0), 0).max(1, keepdim=True)
        worst = torch.where(furthest > 0, rows.gather(1, member), centre)
        gain = (own.minimum(other) - reach(worst, rows).squeeze(1)).clamp_(min=0)
        loss = (other - own).clamp_(min=0)
        found.loss.select(1, j).copy_(loss.sum(1))
        found.worst.narrow(1, j, 1).copy_(worst)
        found.gain.select(1, j).copy_(gain.sum(1))
    return found


def relocate(found: Recentred, count: int) -> Tensor:
    """Centres ``[B, W]`` with up to ``count`` of the least useful sent where they gain more."""
    loss, idle = (part.narrow(1, 0, count) for part in found.loss.sort(dim=1, stable=True))
    gain, busy = (part.narrow(1, 0, count) for part in (-found.gain).sort(dim=1, stable=True))
    rows = torch.where(-gain > loss, found.worst.gather(1, busy), found.chosen.gather(1, idle))
    return found.chosen.scatter(1, idle, rows)
