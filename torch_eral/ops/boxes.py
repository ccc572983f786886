"""Points measured against boxes in objective space."""

from torch import Tensor

from torch_eral.ops.peeling import OFFSET_LIMIT


def excess(f: Tensor, low: Tensor, high: Tensor, unit: Tensor) -> tuple[Tensor, Tensor]:
    """How far ``f [B, M, k]`` lies below ``low`` and above ``high [B, k]`` at most: ``[B, M]``.

    Both are in multiples of ``unit [B, k]``, and neither is positive for a point in the box.
    """
    inverse = unit.reciprocal().unsqueeze(1)
    return ((low.unsqueeze(1) - f) * inverse).amax(-1), ((f - high.unsqueeze(1)) * inverse).amax(-1)


def rescale(f: Tensor, low: Tensor, width: Tensor) -> Tensor:
    """``f [B, M, k]`` as float32 places in the cube at ``low`` with sides ``width [B, k]``."""
    places = (f - low.unsqueeze(1)) * width.reciprocal().unsqueeze(1)
    return places.clamp_(-OFFSET_LIMIT, OFFSET_LIMIT).float()
