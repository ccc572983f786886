"""Points measured against boxes in objective space."""

import torch
from torch import Tensor

from torch_eral.ops.peeling import OFFSET_LIMIT


def excess(f: Tensor, low: Tensor, high: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """How far ``f [B, M, k]`` lies below ``low`` and above ``high [B, k]`` at most: ``[B, M]``.

    Both are in multiples of ``unit [B, k]``, and neither is positive for a point in the box.
    """
    inverse = unit.reciprocal().unsqueeze(1)
    return ((low.unsqueeze(1) - f) * inverse).amax(-1), ((f - high.unsqueeze(1)) * inverse).amax(-1)


def rescale(f: Tensor, low: Tensor, width: Tensor, tilt: float) -> Tensor:
    """``f [B, M, k]`` as float32 places in the cube at ``low`` with sides ``width [B, k]``.

    ``tilt`` adds that share of a point's sum to each coordinate, which widens dominance.
    """
    places = (f - low.unsqueeze(1)) * width.reciprocal().unsqueeze(1)
    places.clamp_(-OFFSET_LIMIT, OFFSET_LIMIT)
    total = sum(places.unbind(-1), torch.zeros_like(places.select(-1, 0)))
    return (places + (total * tilt).unsqueeze(-1)).float()
