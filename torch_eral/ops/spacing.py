"""How closely points lie together, for the weight adaptations.

Distances are handled as logarithms in whole numbers. A product of distances is then an exact sum,
which a removal can undo without drift and which is the same in any batch.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from torch_eral.ops.directions import INSET, weights_along
from torch_eral.ops.population import block_size, fixed_sum, from_blocks, span

STEPS_PER_LOG = 1024
TOUCHING, APART = 1e-14, 1e14  # the limits of a squared distance
FAR = 2**16  # beyond the logarithm of any distance
BLOCK_SHRINK = 16  # smaller blocks than memory allows stay in the cache


def unit_points(values: Tensor, member: Tensor) -> Tensor:
    """``values [B, M, k]`` in float32, scaled so that the rows ``member [B, M]`` span 0 to 1."""
    low, high = span(values, member)
    origin = torch.where(low < torch.inf, low, 0.0).unsqueeze(1)
    width = torch.where(high > low, high - low, 1.0).unsqueeze(1)
    return ((values - origin) / width).clamp_(-1e6, 1e6).float()


def log_distances(points: Tensor, others: Tensor) -> Tensor:
    """From ``points [B, M, k]`` to ``others [B, L, k]``: ``[B, M, L]`` int32."""
    columns = others.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()
    own = points.unsqueeze(2).unbind(-1)
    total = (own[0] - columns[0]).square_()
    for value, column in zip(own[1:], columns[1:], strict=True):
        total += (value - column).square_()
    return total.clamp_(TOUCHING, APART).log_().mul_(STEPS_PER_LOG).int()


def distance_blocks(points: Tensor, others: Tensor, valid: Tensor) -> Iterator[Tensor]:
    """`log_distances` a few rows at a time; ``FAR`` from the others not ``valid [B, L]``."""
    floor = torch.where(valid, -FAR, FAR).int().unsqueeze(1)
    for block in points.split(block_size(BLOCK_SHRINK * valid.numel(), valid.device), 1):
        yield log_distances(block, others).maximum(floor)


def nearest(points: Tensor, others: Tensor, valid: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The ``count`` least of those distances, rising, and whose they are: ``[B, M, count]``."""
    total = others.shape[1]
    index = torch.arange(total, device=points.device)
    # With the index in the low digits there are no ties for topk to settle its own way.
    found = (
        (block.long() * total + index).topk(min(count, total), largest=False).values
        for block in distance_blocks(points, others, valid)
    )
    keys = from_blocks(found, points.shape[1])
    return keys.div(total, rounding_mode="floor"), keys % total


def directions_to(offsets: Tensor) -> tuple[Tensor, Tensor]:
    """Weights ``[B, M, k]`` that aim at ``offsets [B, M, k]``, and where that is possible
    ``[B, M]``: the ASF reaches only what is wholly above or wholly below its reference point."""
    size = offsets.abs().clamp_(1e-300, 1e300)
    shares = (size / fixed_sum(size).unsqueeze(-1)).clamp_(min=min(INSET, 0.5 / size.shape[-1]))
    return weights_along(shares), (offsets >= 0).all(-1) | (offsets <= 0).all(-1)
