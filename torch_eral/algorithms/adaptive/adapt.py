"""Adapt-ERAL, with a reconstruction of its weight adjustment.

The adjustment is that of Luque, González-Gallardo, Saborido and Ruiz, Swarm and Evolutionary
Computation 54, 2020, rebuilt from its abstract and after MOEA/D-AWA, not from its text.
A solution's scattering is the product of the distances to its k nearest neighbours.
"""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_eral.algorithms.adaptation import Snapshot
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.parameters import real
from torch_eral.ops.population import take_rows
from torch_eral.ops.spacing import FAR, directions_to, log_distances, nearest, unit_points

REMOVALS_PER_SEARCH = 16  # spare neighbours found for each point, to search again only so often
NEVER = 2**50  # beyond any scattering, which is a sum of log distances held as integers


@dataclass(frozen=True, kw_only=True)
class AdaptERAL(ERAL):
    """ERAL that once redirects some of its weights from crowded places to sparse ones.

    This evens out the spread on a disconnected front. It takes the arguments of `ERAL` but
    ``adaptation``, and one more.

    Args:
        share: N_a / N_μ, the share of the weights that are redirected.

    >>> import torch_eral as te
    >>> te.solve(te.get_problem("zdt3"), [0, -0.8], [0.9, 1], algorithm=AdaptERAL()).algorithm
    'adapt-eral'
    """

    name: ClassVar[str] = "adapt-eral"
    built_in_adaptation: ClassVar[bool] = True
    adaptation: ClassVar[None] = None  # type: ignore[misc]  # so not a parameter

    share: float = real(0.5, 0, 1)

    def adapted_weights(self, snapshot: Snapshot) -> Tensor:
        front_size = snapshot.weights.shape[1]
        count = min(round(self.share * front_size), front_size - 1)
        aimed, reachable = directions_to(snapshot.offsets)
        candidates = snapshot.nondominated & reachable
        points = unit_points(snapshot.f, candidates)
        holders = points.narrow(1, 0, front_size)
        useful = snapshot.nondominated.narrow(1, 0, front_size)
        kept, freed = least_scattered(holders, useful, count)

        weights, n_obj = snapshot.weights.clone(), points.shape[2]
        candidates.narrow(1, 0, front_size).logical_and_(~kept)
        gaps = nearest(points, holders, kept, n_obj)[0]
        gaps = torch.nn.functional.pad(gaps, (0, n_obj - gaps.shape[2]), value=FAR)
        for slot in freed.unbind():
            row = gaps.sum(-1).masked_fill_(~candidates, -NEVER).argmax(1, keepdim=True)
            found = candidates.gather(1, row).unsqueeze(-1)
            weight = torch.where(found, take_rows(aimed, row), take_rows(weights, slot))
            weights.scatter_(1, slot.unsqueeze(-1).expand_as(weight), weight)
            candidates.scatter_(1, row, False)
            # The chosen point is now a neighbour too: insert it into each sorted list of distances.
            distance = log_distances(take_rows(points, row), points).mT
            gaps = gaps.minimum(
                torch.cat([distance, gaps.narrow(2, 0, n_obj - 1)], 2).maximum(distance)
            )
        return weights


def least_scattered(points: Tensor, useful: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Remove ``count`` of ``points [B, W, k]`` one at a time, first those not ``useful [B, W]``.

    Returns which useful rows are left, ``[B, W]``, and the removed rows ``[count, B, 1]``.
    """
    wanted = points.shape[2] + 1  # a point is its own nearest neighbour
    # Filled in place for the reason that `from_blocks` gives.
    present, removed = (
        torch.ones_like(useful),
        useful.new_empty(count, len(useful), 1, dtype=torch.int64),
    )
    for step in range(count):
        kept = present & useful
        if step % REMOVALS_PER_SEARCH == 0:
            distances, rows = nearest(points, points, kept, wanted + REMOVALS_PER_SEARCH)
        alive = kept.gather(1, rows.flatten(1)).view_as(rows)
        scattering = (distances * (alive & (alive.cumsum(-1) <= wanted))).sum(-1)
        scattering = scattering.masked_fill_(~useful, -NEVER).masked_fill_(~present, NEVER)
        removed[step] = scattering.argmin(1, keepdim=True)
        present.scatter_(1, removed[step], False)
    return present & useful, removed
