"""Evaluated designs, as algorithms see them: minimised, finite, with failures marked."""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

CHUNK_ELEMENTS = 2**22  # the most that an all-pairs operation holds at once


class Population(NamedTuple):
    """``x [B, M, n]``, ``f [B, M, k]`` and ``violation [B, M]``, the last two in float64.

    Violation is 0 where feasible. It is infinite for a failed evaluation or an empty row,
    whose ``f`` is finite but means nothing.
    """

    x: Tensor
    f: Tensor
    violation: Tensor

    def take(self, index: Tensor) -> "Population":
        """The rows ``index [B, L]`` of each run."""
        return Population(
            take_rows(self.x, index), take_rows(self.f, index), self.violation.gather(1, index)
        )

    def head(self, count: int) -> "Population":
        """The first rows of each run."""
        return Population(*(part[:, :count].contiguous() for part in self))


def join(*populations: Population) -> Population:
    return Population(*(torch.cat(parts, 1) for parts in zip(*populations, strict=True)))


def take_rows(values: Tensor, index: Tensor) -> Tensor:
    """``values [B, M, d]`` at ``index [B, L]``: ``[B, L, d]``."""
    runs, rows, width = values.shape
    flat = index + torch.arange(runs, device=index.device).unsqueeze(1) * rows
    return (
        values.reshape(-1, width).index_select(0, flat.view(-1)).view(runs, index.shape[1], width)
    )


def block_size(elements_per_row: int) -> int:
    """How many rows of an all-pairs tensor to hold at once."""
    return max(1, CHUNK_ELEMENTS // max(1, elements_per_row))


def from_blocks(blocks: Iterable[Tensor], rows: int) -> Tensor:
    """Results ``[B, m, ...]``, computed one by one, as ``[B, rows, ...]``.

    Kept in a list, they would pin the freed blocks between them, and the heap would grow to B·N².
    """
    whole, start = None, 0
    for block in blocks:
        if whole is None:
            whole = block.new_empty(len(block), rows, *block.shape[2:])
        whole.narrow(1, start, block.shape[1]).copy_(block)
        start += block.shape[1]
    assert whole is not None
    return whole


def total_violation(g: Tensor) -> Tensor:
    """How far ``g [..., c]`` is from feasible: ``[...]`` float64, NaN if any entry is."""
    return g.double().clamp(min=0).sum(-1)


def clean(
    f: Tensor, g: Tensor | None, sign: Tensor, failures: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Raw ``f [B, M, k]`` and ``g [B, M, c]`` as a population's ``f`` and ``violation``.

    ``sign [k]`` is -1 for maximised objectives. Also returns the counts ``failures [B]`` with
    this batch's added. The results never share memory with the input.
    """
    f = f * sign
    worked = (f.abs() < torch.inf).all(-1)
    violation = torch.zeros_like(worked, dtype=f.dtype)
    if g is not None:
        violation = total_violation(g)
        worked &= violation < torch.inf
    failed = ~worked
    f.masked_fill_(failed.unsqueeze(-1), 0.0)
    return f, violation.masked_fill_(failed, torch.inf), failures + failed.sum(1)


def span(f: Tensor, member: Tensor) -> tuple[Tensor, Tensor]:
    """Least and greatest of ``f [B, M, k]`` where ``member [B, M]``: ``[B, k]``, inf and -inf
    for a run without members."""
    inside = member.unsqueeze(-1)
    return torch.where(inside, f, torch.inf).amin(1), torch.where(inside, f, -torch.inf).amax(1)
