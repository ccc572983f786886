"""Rays that fan out through the region of interest, and mark where the front is wanted."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.results.pooling import undominated

RAYS, GROUPS = 256, 8  # each group is spread over the whole region, for every pair of levels
MOST_PAIRS = 16  # of levels, in one round
MOST_OF_FRONT = 2048  # predicted designs by which the rays are aimed
OVERSAMPLING = 8  # directions that are tried for each ray
DENSE = 32  # designs of the predicted front that lie in the box
LEAST_WIDTH = 0.25  # of the box, as the unit of distance where a dense front is smaller
MARGIN = 0.1  # of the front's extent: how far beyond it an open reservation level is put
AUGMENTATION = 1e-3  # as in the achievement scalarising function: it breaks ties by dominance


class Rays(NamedTuple):
    """Each field is ``[..., k]``, for minimised objectives.

    A ray runs from ``origin`` along ``-step``. ``width`` is the unit of distances in its region,
    and ``reservation`` is infinite where that level is open.
    """

    origin: Tensor
    step: Tensor
    width: Tensor
    reservation: Tensor

    def progress(self, f: Tensor) -> Tensor:
        """How many steps along each ray the outcomes ``f [..., k]`` still dominate it."""
        # One objective at a time, which is far quicker than reducing a short last axis.
        parts = zip(f.unbind(-1), self.origin.unbind(-1), self.step.unbind(-1), strict=True)
        least, *others = ((origin - value) / step for value, origin, step in parts)
        for steps in others:
            least = least.minimum(steps)
        return least

    def merit(self, f: Tensor) -> Tensor:
        """`progress`, by which an outcome also ranks above those that it dominates."""
        gained = (self.origin / self.width).sum(-1) - torch.einsum("...k,...k", f, 1 / self.width)
        return self.progress(f) + AUGMENTATION * gained


def aim_rays(levels: tuple[Tensor, Tensor], f: Tensor, spread: Tensor, seed: int) -> Rays:
    """``[GROUPS, R, k]`` rays through the regions that the predicted outcomes ``f [M, k]`` imply.

    ``levels`` are `Goal.levels`, and ``spread [k]`` is how much each objective typically varies.
    """
    front = f[torch.from_numpy(undominated(f.numpy()))]
    count = min(len(levels[0]), MOST_PAIRS)
    pairs = [(seed * count + turn) % len(levels[0]) for turn in range(count)]
    each = RAYS // GROUPS // count * GROUPS
    engine = torch.quasirandom.SobolEngine(f.shape[1], scramble=True, seed=seed)
    unit = engine.draw(OVERSAMPLING * each, dtype=torch.float64).clamp(1e-6, 1 - 1e-6)
    directions = torch.nn.functional.normalize(unit.erfinv(), dim=1)
    fans = [_fan(levels[0][p], levels[1][p], front, spread, directions, each) for p in pairs]
    fields = zip(*fans, strict=True)
    return Rays(
        *(torch.cat([part.unflatten(0, (GROUPS, -1)) for part in field], 1) for field in fields)
    )


def _fan(
    aspiration: Tensor,
    reservation: Tensor,
    front: Tensor,
    spread: Tensor,
    directions: Tensor,
    count: int,
) -> Rays:
    """``count`` rays for one pair. Out of reach, they meet the front behind their origin."""
    limit = reservation.nan_to_num(torch.inf)
    acceptable = (front <= limit).all(1)
    beating = acceptable & ~(front > aspiration).any(1)
    is_beatable = bool(beating.any() and not aspiration.isnan().any())
    near = front[acceptable] if acceptable.any() else front
    extent = (near.amax(0) - near.amin(0)).maximum(spread)
    worst = reservation.where(~reservation.isnan(), near.amax(0).fmax(aspiration) + MARGIN * extent)
    best = aspiration.where(~aspiration.isnan(), near.amin(0).minimum(worst - extent))
    span = worst - best
    rays = Rays(best if is_beatable else worst, directions * span, span, limit)
    front = near[:: 1 + len(near) // MOST_OF_FRONT]
    steps, leaders = rays.progress(front.unsqueeze(1)).max(0)
    # The front is not wanted where it leaves the box by beating one level. A sparse front may have
    # no designs in the box, so it is met where the rays enter the space that it dominates.
    met, least_width = front[leaders], LEAST_WIDTH * span
    if len(leaders[~(met < aspiration).any(1)].unique()) < DENSE:
        met, least_width = rays.origin - steps.unsqueeze(1) * rays.step, span
    inside = ~(met < aspiration).any(1)
    rows = (inside if inside.any() and not is_beatable else torch.ones_like(inside)).nonzero()[:, 0]
    rows = rows[torch.arange(count, device=rows.device) % len(rows)]
    width = (met[rows].amax(0) - met[rows].amin(0)).maximum(least_width)
    return Rays(*(part.expand(count, -1) for part in (rays.origin, rays.step[rows], width, limit)))
