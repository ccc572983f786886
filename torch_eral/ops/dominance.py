"""Pareto dominance between sets of points."""

import torch
from torch import Tensor

from torch_eral.ops.population import block_size


def undominated(points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor) -> Tensor:
    """Which valid ``points [B, M, k]`` no valid ``rivals [B, L, k]`` dominate: ``[B, M]`` bool."""
    columns = rivals.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()
    beaten = []
    for block in points.split(block_size(rival_valid.numel()), 1):
        no_worse = rival_valid.unsqueeze(1)
        better = torch.zeros_like(no_worse)
        for rival, own in zip(columns, block.unsqueeze(2).unbind(-1), strict=True):
            no_worse, better = no_worse & (rival <= own), better | (rival < own)
        beaten.append((no_worse & better).any(-1))
    return valid & ~torch.cat(beaten, 1)
