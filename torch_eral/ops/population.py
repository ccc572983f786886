"""Evaluated designs, as algorithms see them: minimised, with failures marked."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.sums import row_sum

CHUNK_ELEMENTS = 2**22  # the most that an all-pairs operation holds at once on the CPU
CARD_SHARE = 16  # on a GPU, that many such blocks in float64 would fill its memory


class Population(NamedTuple):
    """``x [B, M, n]``, and in float64 ``f [B, M, k]``, ``violation [B, M]`` and the constrained
    ``outputs [B, M, m]``, signed and in the user's units. Without any, these may be None.

    Violation is 0 where feasible. It is infinite for a failed evaluation or an empty row,
    whose ``f`` is finite but means nothing. A *skipped* design broke a constraint, and its
    objectives were not computed: its violation is finite, and its ``f`` is infinite.
    """

    x: Tensor
    f: Tensor
    violation: Tensor
    outputs: Tensor | None = None

    def map(self, change: Callable[..., Tensor], *others: "Population") -> "Population":
        """``change`` applied to each field, followed by that field of the ``others``."""
        x, f, violation, outputs = zip(self, *others, strict=True)
        changed = None if self.outputs is None else change(*outputs)
        return Population(change(*x), change(*f), change(*violation), changed)

    def take(self, index: Tensor) -> "Population":
        """The rows ``index [B, L]`` of each run."""
        return self.map(
            lambda part: take_rows(part, index) if part.dim() == 3 else part.gather(1, index)
        )

    def head(self, count: int) -> "Population":
        """The first rows of each run."""
        return self.map(lambda part: part[:, :count].contiguous())

    def has_objectives(self) -> Tensor:
        """The rows ``[B, M]`` that neither failed nor were skipped."""
        return self.violation.maximum(self.f[..., 0]) < torch.inf


def join(first: Population, *others: Population) -> Population:
    return first.map(lambda *parts: torch.cat(parts, 1), *others)


def take_rows(values: Tensor, index: Tensor) -> Tensor:
    """``values [B, M, d]`` at ``index [B, L]``: ``[B, L, d]``."""
    runs, rows, width = values.shape
    flat = index + torch.arange(runs, device=index.device).unsqueeze(1) * rows
    taken = values.reshape(runs * rows, width).index_select(0, flat.view(-1))
    return taken.view(runs, index.shape[1], width)


def block_size(elements_per_row: int, device: torch.device | None = None) -> int:
    """How many rows of an all-pairs tensor to hold at once.

    Small blocks suit a CPU's cache. On a GPU each block costs launches, so they are large.
    """
    elements = CHUNK_ELEMENTS
    if device is not None and device.type == "cuda":
        elements = torch.cuda.get_device_properties(device).total_memory // (8 * CARD_SHARE)
    return max(1, elements // max(1, elements_per_row))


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


def fixed_sum(values: Tensor) -> Tensor:
    """``values.sum(-1)`` with the same bits in any batch, which CUDA's own sum does not promise."""
    if values.device.type == "cpu" or values.shape[-1] == 0:
        return values.sum(-1)
    return row_sum(values).squeeze(-1)


def total_violation(g: Tensor) -> Tensor:
    """How far ``g [..., c]`` is from feasible: ``[...]`` float64, NaN if any entry is."""
    return fixed_sum(g.double().clamp(min=0))


def mark_failures(
    f: Tensor, violation: Tensor | None, sign: Tensor, failures: Tensor, keep_skipped: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Raw ``f [B, M, k]`` and ``violation [B, M]`` as a population holds them.

    ``sign [k]`` is -1 for maximised objectives. A skipped design counts as failed, unless
    ``keep_skipped``. Also returns the counts ``failures [B]`` with this batch's added. The results
    never share memory with the input.
    """
    f = f * sign
    finite = (f.abs() < torch.inf).all(-1)
    if violation is None:
        violation = torch.zeros_like(finite, dtype=f.dtype)
    elif keep_skipped:
        f.masked_fill_(~finite.unsqueeze(-1), torch.inf)
        finite |= violation > 0
    failed = ~(finite & (violation < torch.inf))
    f.masked_fill_(failed.unsqueeze(-1), 0.0)
    return f, violation.masked_fill(failed, torch.inf), failures + failed.sum(1)


def span(f: Tensor, member: Tensor) -> tuple[Tensor, Tensor]:
    """Least and greatest of ``f [B, M, k]`` where ``member [B, M]``: ``[B, k]``, inf and -inf
    for a run without members."""
    inside = member.unsqueeze(-1)
    return torch.where(inside, f, torch.inf).amin(1), torch.where(inside, f, -torch.inf).amax(1)
