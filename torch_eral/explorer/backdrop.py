"""The grey designs behind the present ones: an even sample of the front found so far."""

import torch
from torch import Tensor

from torch_eral.ops.dominance import undominated
from torch_eral.ops.thinning import thin

MOST_POINTS = 600


def unbeaten(points: Tensor, rivals: Tensor, sign: Tensor) -> Tensor:
    """Those of ``points [M, k]`` that no ``rivals [L, k]`` dominate; ``sign [k]`` minimises."""
    if not (len(points) and len(rivals)):
        return points
    own, other = ((values * sign).unsqueeze(0) for values in (points, rivals))
    every = (torch.ones(1, len(values), dtype=torch.bool) for values in (points, rivals))
    return points[undominated(own, next(every), other, next(every))[0]]


def merged(backdrop: Tensor, found: Tensor, sign: Tensor) -> Tensor:
    """The front of two sets ``[M, k]`` and ``[L, k]``, each a front itself, thinned."""
    points = torch.cat([unbeaten(backdrop, found, sign), unbeaten(found, backdrop, sign)])
    if not len(points):
        return points
    low, high = points.aminmax(dim=0)
    unit = ((points - low) / (high - low)).nan_to_num(0).float().unsqueeze(0)
    rows, count = thin(unit, torch.ones(1, len(points), dtype=torch.bool), MOST_POINTS)
    return points[rows[0, : int(count)]]
