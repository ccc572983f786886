"""Sums along the last axis that give a row the same bits in any batch.

The CPU's ``cumsum`` adds from left to right. CUDA's chooses its order by the batch's shape, and
is refused under ``torch.use_deterministic_algorithms``, so other devices add in a fixed tree.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad


def running_sum(values: Tensor) -> Tensor:
    """``values [..., n].cumsum(-1)``."""
    if values.device.type == "cpu":
        return values.cumsum(-1)
    reach = 1
    while reach < values.shape[-1]:
        values = values + pad(values[..., :-reach], (reach, 0))
        reach *= 2
    return values


def row_sum(values: Tensor) -> Tensor:
    """The sums ``[..., 1]`` of ``values [..., n]``, for n of at least 1."""
    if values.device.type == "cpu":
        return values.cumsum(-1)[..., -1:]
    values = pad(values, (0, (1 << (values.shape[-1] - 1).bit_length()) - values.shape[-1]))
    while values.shape[-1] > 1:
        values = torch.add(*values.chunk(2, -1))
    return values
