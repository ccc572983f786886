"""Operations on every tensor in nested named tuples, along their common first axis."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from torch_eral.ops.population import block_size

Parts = TypeVar("Parts", bound=tuple[Any, ...])


def mapped(change: Callable[..., Tensor], parts: Parts, *others: Parts) -> Parts:
    """``change`` applied to each tensor, followed by the same tensor of the ``others``."""

    def changed(one: Any, *rest: Any) -> Any:
        if one is None:
            return None
        return change(one, *rest) if isinstance(one, Tensor) else mapped(change, one, *rest)

    return type(parts)(*map(changed, parts, *others))


def where(condition: Tensor, then: Parts, otherwise: Parts) -> Parts:
    """``then`` in the rows where ``condition [B]``."""

    def chosen(one: Tensor, other: Tensor) -> Tensor:
        if one is other:
            return one
        return torch.where(condition.view(-1, *[1] * (one.dim() - 1)), one, other)

    return mapped(chosen, then, otherwise)


def take(parts: Parts, rows: Tensor) -> Parts:
    """The ``rows [L]``, which are distinct and ascending."""
    count = rows.shape[0]
    return mapped(lambda t: t if t.shape[0] == count else t.index_select(0, rows), parts)


def put(parts: Parts, rows: Tensor, new: Parts, original: Parts) -> Parts:
    """``parts`` with those ``rows [L]``, distinct and ascending, replaced.

    The ``original`` tensors are left as they are. So the first block copies them, and later
    blocks write to that copy.
    """

    def written(tensor: Tensor, part: Tensor, kept: Tensor) -> Tensor:
        if tensor.shape[0] == rows.shape[0]:
            return part
        return (tensor.index_copy if tensor is kept else tensor.index_copy_)(0, rows, part)

    return mapped(written, parts, new, original)


def repeated(parts: Parts, times: int) -> Parts:
    """Each row that many times in a row."""
    return mapped(lambda tensor: tensor.repeat_interleave(times, 0), parts)


def marked(mask: Tensor) -> Tensor:
    """The rows where ``mask [B]``. Reads from the device."""
    return mask.nonzero().squeeze(1)


def distinct(numbers: Tensor) -> list[int]:
    """The values among ``numbers [B]``, in order. Reads from the device."""
    return sorted(set(numbers.tolist()))


def blocks(rows: Tensor, elements_per_row: int) -> Iterator[Tensor]:
    """``rows [L]`` in parts that are small enough to work on at once. None is empty."""
    return iter(rows.split(block_size(elements_per_row, rows.device)) if len(rows) else ())
