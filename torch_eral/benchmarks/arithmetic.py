"""Arithmetic that gives a row the same bits wherever it stands in a batch.

On the CPU, ``pow`` with a general exponent, ``matmul`` and sums over a leading axis do not. Sums
over the last axis do, provided that the layout is always the same: hence the ``contiguous`` calls
in the problems.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad


class Constant:
    """Decorates a function that lists numbers, so that they reach each device only once.

    Call it with a tensor whose device and dtype to take, then the function's own arguments.
    Whole numbers stay int64, to serve as indices.
    """

    def __init__(self, values: Callable[..., Any]) -> None:
        self._values = values
        self._tensors: dict[Hashable, Tensor] = {}

    def __call__(self, like: Tensor, *arguments: Hashable) -> Tensor:
        # Fake and traced tensors neither mix with real ones nor outlive their mode.
        if type(like) is not Tensor or torch.compiler.is_compiling():
            return self._build(like, arguments)
        key = (like.dtype, like.device, arguments)
        tensor = self._tensors.get(key)
        if tensor is None:
            # A tensor made in inference mode could not be saved for a later backward pass.
            with torch.inference_mode(False):
                tensor = self._build(like, arguments)
            if type(tensor) is Tensor:
                self._tensors[key] = tensor
        return tensor

    def _build(self, like: Tensor, arguments: tuple[Hashable, ...]) -> Tensor:
        values = first = self._values(*arguments)
        while isinstance(first, Sequence):
            first = first[0]
        dtype = torch.int64 if isinstance(first, int) else like.dtype
        return torch.tensor(values, dtype=dtype, device=like.device)


@Constant
def scalar(value: float) -> float:
    """A number as a tensor: torch takes longer to convert one than to add it to a population."""
    return value


def power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """``base ** exponent`` for base >= 0 and exponent > 0, with slope 0 at base 0."""
    if not base.requires_grad:
        return (base.log() * exponent).exp_()
    zero = base == 0
    return (base.masked_fill(zero, 1).log() * exponent).exp_().masked_fill(zero, 0)


def root(x: Tensor) -> Tensor:
    """The square root, with slope 0 at 0."""
    if not x.requires_grad:
        return x.sqrt()
    zero = x == 0
    return x.masked_fill(zero, 1).sqrt().masked_fill(zero, 0)


def fixed_product(factors: Tensor) -> Tensor:
    """``factors [M, n].prod(1)``. Off the CPU, torch's own order depends on the batch."""
    if factors.device.type == "cpu":
        return factors.prod(1)
    while (count := factors.shape[1]) > 1:
        factors = torch.mul(*pad(factors, (0, count % 2), value=1.0).chunk(2, 1))
    return factors[:, 0]


def fold(terms: Tensor) -> Tensor:
    """Sum ``[T, ...]`` over its first axis in a fixed order, by halving. Overwrites ``terms``."""
    count = terms.shape[0]
    while count > 1:
        half = (count + 1) // 2
        tail = terms[half:count]
        if terms.requires_grad:
            terms = terms[:half].clone()
        terms[: count - half].add_(tail)
        count = half
    return terms[0]
