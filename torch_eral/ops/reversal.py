"""Reversing a stretch of a permutation, so that an item joins the neighbour that it has in a mate.

This is inver-over (Tao and Michalewicz, 1998). A permutation is coded as one key for each item,
and is the order of those keys. So a stretch is reversed by mirroring the keys between its ends.
"""

import torch
from torch import Tensor

from torch_eral.ops.random import index_below

FOLLOWER_BIT = 1  # join the item that follows in the mate, not the one that precedes
KEEP_FIRST_BIT = 2  # of the two items, the earlier stays in place, not the later


def reversed_stretch(
    parent: Tensor, mate: Tensor, order: Tensor, item: Tensor, choices: Tensor, spare: Tensor
) -> tuple[Tensor, Tensor]:
    """``parent [B, N, n]`` with a stretch reversed, in the permutation whose key is at ``item``.

    ``order [n]`` is the space's. ``item``, and the random bits ``choices`` and ``spare``, are
    ``[B, N, 1]``. If the two items are neighbours already, the stretch leads to a random one.
    Also returns where there was a stretch to reverse, ``[B, N, 1]``.
    """
    group = order.take(item)
    same = (order == group) & (group > 0)
    gap = mate - mate.gather(2, item)
    gap = torch.where((choices & FOLLOWER_BIT) > 0, gap, -gap)
    least, nearest = torch.where(same & (gap > 0), gap, torch.inf).min(2, keepdim=True)
    own, other = parent.gather(2, item), parent.gather(2, nearest.where(least < torch.inf, item))

    low, high = own.minimum(other), own.maximum(other)
    after = torch.where(same & (parent > low), parent, torch.inf).amin(2, keepdim=True)
    before = torch.where(same & (parent < high), parent, -torch.inf).amax(2, keepdim=True)
    apart, keep_first = after < high, (choices & KEEP_FIRST_BIT) > 0
    low, high = torch.where(keep_first, after, low), torch.where(keep_first, high, before)

    first_key = same.byte().argmax(2, keepdim=True)
    anyone = parent.gather(2, first_key + index_below(spare, same.sum(2, keepdim=True)))
    low, high = low.where(apart, own.minimum(anyone)), high.where(apart, own.maximum(anyone))
    mirrored = ((low + high) - parent).clamp(low, high)
    inside = same & (parent >= low) & (parent <= high)
    return torch.where(inside, mirrored, parent), (group > 0) & (low < high)
