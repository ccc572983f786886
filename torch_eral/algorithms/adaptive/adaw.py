"""AdaW-ERAL: weights are added where an archive shows room, then cut back by crowding.

Li and Yao, "What weights work for you? Adapting weights for any Pareto front shape in
decomposition-based evolutionary multiobjective optimisation", Evolutionary Computation 28(2), 2020.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_eral.algorithms.adaptation import Snapshot
from torch_eral.algorithms.eral import ERAL
from torch_eral.ops.asf import asf, asf_table
from torch_eral.ops.directions import weights_along
from torch_eral.ops.population import block_size, fixed_sum, from_blocks, take_rows
from torch_eral.ops.sorting import median, place_in_group
from torch_eral.ops.spacing import (
    FAR,
    directions_to,
    distance_blocks,
    log_distances,
    nearest,
    unit_points,
)

URGENT = 2**32  # more than any crowding, so that `thin` orders by urgency first
RADIUS_STRIDE = 4  # a median needs no more than every fourth row


@dataclass(frozen=True, kw_only=True)
class AdaWERAL(ERAL):
    """ERAL that once adapts its weights by AdaW (Li and Yao, 2020).

    Weights are added for non-dominated points that have no solution near them, and as many are
    removed where solutions crowd. This evens out the spread on a disconnected front. It takes the
    arguments of `ERAL` but ``adaptation``.

    >>> import torch_eral as te
    >>> te.solve(te.get_problem("zdt3"), [0, -0.8], [0.9, 1], algorithm=AdaWERAL()).algorithm
    'adaw-eral'
    """

    name: ClassVar[str] = "adaw-eral"
    built_in_adaptation: ClassVar[bool] = True
    adaptation: ClassVar[None] = None  # type: ignore[misc]  # so not a parameter

    def adapted_weights(self, snapshot: Snapshot) -> Tensor:
        weights, offsets = snapshot.weights, snapshot.offsets
        front_size = weights.shape[1]
        aimed, reachable = directions_to(offsets)
        member = snapshot.nondominated & reachable
        points = unit_points(snapshot.f, member)
        archive = thin(points, member, torch.zeros_like(member), 2 * snapshot.pop_size)
        stored, member = take_rows(points, archive), member.gather(1, archive)
        aimed = take_rows(aimed, archive)

        # As in MOEA/D, a weight's solution is its best, whether or not another weight shares it.
        feasible = snapshot.feasible.narrow(1, 0, snapshot.pop_size)
        best, value = _best_rows(
            offsets.narrow(1, 0, snapshot.pop_size), feasible, weights, self.rho
        )
        solutions, solved = take_rows(points, best), feasible.gather(1, best)
        niche = median(nearest(stored, stored, member, 2)[0].select(2, 1), member, FAR)
        undeveloped = nearest(stored, solutions, solved, 1)[0].squeeze(2) > niche
        promising = _beats_neighbours(
            take_rows(offsets, archive), aimed, take_rows(offsets, best), weights, solved, self.rho
        )

        # Of the weights that share a solution, all but the best-aimed one go first.
        # Values compare across weights once each direction sums to 1.
        sharing = place_in_group(best, value * fixed_sum(weights.reciprocal()))
        present = torch.cat([torch.ones_like(solved), member & undeveloped & promising], 1)
        urgency = torch.cat([sharing + ~solved, torch.zeros_like(archive)], 1)
        kept = thin(torch.cat([solutions, stored], 1), present, urgency, front_size)
        return take_rows(torch.cat([weights, aimed], 1), kept)


def thin(points: Tensor, present: Tensor, urgency: Tensor, count: int) -> Tensor:
    """Cut the rows ``present [B, M]`` of ``points [B, M, k]`` down to ``count``, one at a time.

    The highest ``urgency [B, M]`` goes first, then the most crowded: ``1 - Π min(d / r, 1)`` over
    the rows without urgency. Returns ``[B, min(count, M)]`` rows, the absent ones last.
    """
    total = points.shape[1]
    if total > count:
        crowd = present & (urgency == 0)
        radius = _radius(points, crowd, count)
        blocks = distance_blocks(points, points, crowd)
        crowding = ((radius.unsqueeze(1) - block).clamp_(min=0).sum(-1) for block in blocks)
        score, present = from_blocks(crowding, points.shape[1]) + urgency * URGENT, present.clone()
        columns = points.mT.contiguous().mT  # transposed in memory once, not in each step
        for _ in range(total - count):
            excess = present.sum(1, keepdim=True) > count
            row = score.masked_fill(~present, -1).argmax(1, keepdim=True)
            present.scatter_(1, row, present.gather(1, row) & ~excess)
            relief = radius - log_distances(take_rows(points, row), columns).squeeze(1)
            score -= relief.clamp_(min=0) * (excess & crowd.gather(1, row))
    return (~present).byte().argsort(dim=1, stable=True).narrow(1, 0, min(count, total))


def _radius(points: Tensor, crowd: Tensor, count: int) -> Tensor:
    """The median log distance ``[B, 1]`` to the k-th neighbour that is expected to stay.

    The k-th of all would leave no crowding to tell rows apart long before the last removal.
    """
    _, total, n_obj = points.shape
    rows = torch.arange(0, total, RADIUS_STRIDE, device=points.device)
    most = math.ceil(n_obj * total / count)
    distances = nearest(points.index_select(1, rows), points, crowd, most + 1)[0]
    order = (n_obj * crowd.sum(1, keepdim=True) + count - 1) // count
    order = order.clamp_(max=distances.shape[2] - 1).unsqueeze(1).expand(-1, len(rows), 1)
    return median(distances.gather(2, order).squeeze(2), crowd.index_select(1, rows), FAR).int()


def _best_rows(
    offsets: Tensor, feasible: Tensor, weights: Tensor, rho: float
) -> tuple[Tensor, Tensor]:
    """Each weight's best feasible row of ``offsets [B, N, k]`` and its ASF value, ``[B, W]``."""
    values = offsets.new_empty(weights.shape[:2], dtype=torch.result_type(offsets, weights))
    rows, size = (
        torch.empty_like(values, dtype=torch.int64),
        block_size(feasible.numel(), feasible.device),
    )
    for block, row, value in zip(*(t.split(size, 1) for t in (weights, rows, values)), strict=True):
        table = asf_table(offsets, block, rho).masked_fill_(~feasible.unsqueeze(1), torch.inf)
        row.copy_(table.argmin(-1))
        value.copy_(table.amin(-1))
    return rows, values


def _beats_neighbours(
    offsets: Tensor, aimed: Tensor, solutions: Tensor, weights: Tensor, solved: Tensor, rho: float
) -> Tensor:
    """Which ``offsets [B, A, k]`` are better, under their own weights ``aimed [B, A, k]``, than
    the ``solutions [B, W, k]`` of the nearest tenth of the ``weights [B, W, k]``: ``[B, A]``."""
    directions = weights_along(aimed).float(), weights_along(weights).float()
    rivals = nearest(*directions, torch.ones_like(solved), math.ceil(weights.shape[1] / 10))[1]
    origin = offsets.new_zeros(offsets.shape[2])
    own = asf(offsets, origin, aimed, rho=rho)
    beats = torch.ones_like(own, dtype=torch.bool)
    for rows in rivals.unbind(-1):
        value = asf(take_rows(solutions, rows), origin, aimed, rho=rho)
        beats &= (own < value) | ~solved.gather(1, rows)
    return beats
