"""Pareto dominance between sets of points."""

import torch
from torch import Tensor

from torch_eral.ops.population import block_size, from_blocks


def undominated(points: Tensor, valid: Tensor, rivals: Tensor, rival_valid: Tensor) -> Tensor:
    """Which valid ``points [B, M, k]`` no valid ``rivals [B, L, k]`` dominate: ``[B, M]`` bool."""
    columns = rivals.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()

    def beaten(block: Tensor) -> Tensor:
        no_worse = rival_valid.unsqueeze(1)
        better = torch.zeros_like(no_worse)
        for rival, own in zip(columns, block.unsqueeze(2).unbind(-1), strict=True):
            no_worse, better = no_worse & (rival <= own), better | (rival < own)
        return (no_worse & better).any(-1)

    blocks = points.split(block_size(rival_valid.numel(), rival_valid.device), 1)
    return valid & ~from_blocks(map(beaten, blocks), points.shape[1])
