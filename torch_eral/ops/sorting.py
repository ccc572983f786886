"""Orders and ranks in a fixed number of steps. Ties go to the lowest index."""

import torch
from torch import Tensor

from torch_eral.ops.population import block_size, take_rows


def sort_by(*keys: Tensor) -> Tensor:
    """The order ``[B, M]`` by the first of the ``keys [B, M]``, then by the second, and so on."""
    order = keys[-1].argsort(dim=1, stable=True)
    for key in reversed(keys[:-1]):
        order = order.gather(1, key.gather(1, order).argsort(dim=1, stable=True))
    return order


def place_in_group(group: Tensor, key: Tensor) -> Tensor:
    """How many rows of its own ``group [B, M]`` come before each row, by ``key [B, M]``."""
    order = sort_by(group, key)
    grouped = group.gather(1, order)
    places = torch.arange(group.shape[1], device=group.device)
    return torch.empty_like(order).scatter_(1, order, places - torch.searchsorted(grouped, grouped))


def front_numbers(f: Tensor, valid: Tensor) -> Tensor:
    """Non-dominated sorting of ``f [B, M, k]``: fronts ``[B, M]`` from 0, and M where not valid.

    A copy of a row goes one front behind it, so that copies do not crowd out other designs.
    """
    # In lexicographic order a row's dominators all precede it, so one pass settles every row.
    f = f.masked_fill(~valid.unsqueeze(-1), torch.inf)
    order = sort_by(*f.unbind(-1))
    rest = take_rows(f, order).narrow(2, 1, f.shape[2] - 1)
    columns = rest.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()
    depth = torch.zeros_like(order, dtype=torch.int32)
    slots = iter(depth.unbind(1))
    for block in rest.split(block_size(order.numel(), order.device), 1):
        covered = torch.ones_like(valid).unsqueeze(1)
        for rival, own in zip(columns, block.unsqueeze(2).unbind(-1), strict=True):
            covered = covered & (rival <= own)
        for rivals in covered.unbind(1):
            next(slots).copy_((depth * rivals).amax(1) + 1)
    fronts = torch.empty_like(order).scatter_(1, order, depth.long() - 1)
    return fronts.masked_fill_(~valid, f.shape[1])


def median(values: Tensor, member: Tensor, absent: float = torch.inf) -> Tensor:
    """The lower median ``[..., 1]`` of ``values [..., M]`` where ``member [..., M]``.

    Without members it is ``absent``, which must be no less than any value. Torch's own medians are
    refused on CUDA under ``torch.use_deterministic_algorithms``.
    """
    middle = (member.sum(-1, keepdim=True) - 1).clamp_(min=0) // 2
    return values.masked_fill(~member, absent).sort(-1).values.gather(-1, middle)
