"""Keeping the default's designs in the box, without taking worsened ones for optimal.

Where an objective can beat its aspiration level at no cost, a design gets into the box by being
worse than it need be. From three objectives on, no finite sample dominates all such strays.
"""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.ops.peeling import Aim
from torch_eral.ops.scenario import Levels

NARROW = 0.1  # of the range seen: a narrow side is shorter than this,
LOPSIDED = 3  # and this many times shorter than another
MANY = 5  # objectives: from here on, nearly every design leaves the box by one side or another
REACHING = 0.15  # of the population: with fewer near an aspiration level, it may be free to beat
NEAR = 0.2  # of the range seen, or one side of the box if that is longer
STRAY = 0.01  # a design that gains less than this for what it gives up to be in the box


def folded(aim: Aim) -> Tensor:
    """The runs ``[B]`` that are held in their box."""
    floor = torch.full_like(aim.scale, -torch.inf) if aim.floor is None else aim.floor
    return (floor > -torch.inf).any(1)


def needs_fold(levels: Levels, f: Tensor, seen: Tensor, sparse: Tensor) -> Tensor:
    """The runs ``[B]`` whose ASF alone would not stay in the box. The fold breeds strays.

    That is so with many objectives, if the population ``f [B, N, k]`` nears the box in each; and
    if the box is ``sparse [B]`` and has a side that is narrow for the ranges ``seen [B, k]``.
    """
    _, size, n_obj = f.shape
    sides = levels.reservation - levels.aspiration
    near = sides.clamp(NEAR * seen, seen)
    reaching = (f >= (levels.aspiration - near).unsqueeze(1)).sum(1).amin(1)
    scattered = (reaching >= REACHING * size) & (n_obj >= MANY)
    shares = (sides / seen).clamp_(max=1)
    shortest, longest = shares.amin(1), shares.amax(1)
    return scattered | (sparse & (shortest < NARROW) & (LOPSIDED * shortest < longest))


def without_strays(
    search: Search, f: Tensor, front: Tensor, survivor: Tensor, witnesses: int, aim: Aim
) -> Tensor:
    """The rows ``front [B, M]`` of ``f [B, M, k]``, less the strays in the box.

    A ``survivor [M]`` of selection is none. Another row is one if no survivor is in the box, or
    if one of the first ``witnesses`` rows nearly dominates it from beside the box.
    """
    backend, levels = search.backend, search.levels
    below, above = backend.excess(f, levels.aspiration, levels.reservation, aim.scale)
    acceptable = front & (above <= 0)
    inside, beside = acceptable & (below <= 0), acceptable & (below > 0)
    low, high = backend.span(f, acceptable)
    tilted = backend.rescale(
        f, aim.reference, torch.where(high > low, high - low, aim.scale), STRAY
    )
    # Across a narrow side, real trade-offs are as slight as a stray's.
    doubted = inside & ~(survivor | folded(aim).unsqueeze(1))
    cleared = backend.undominated(tilted, doubted, tilted[:, :witnesses], beside[:, :witnesses])
    if aim.floor is not None:  # before the first review, the weights may have overlooked the box
        empty = ~(inside & survivor).any(1, keepdim=True)
        front = front & ~(inside & empty)
    return front & (cleared | ~doubted)
