"""Wierzbicki's achievement scalarising function (ASF), exact and smooth."""

from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import real_number
from torch_eral.ops.population import fixed_sum


def asf(f: Tensor, reference: Any, weights: Any, *, rho: float = 0.001) -> Tensor:
    """``max_i μ_i (f_i - q_i) + ρ Σ_i μ_i (f_i - q_i)``, for minimised objectives.

    ``f``, ``reference`` (q) and ``weights`` (μ) are ``[..., k]`` and broadcast; the result is
    ``[...]``, in at least float32. Lower is better. A negative weight turns a maximised
    objective round.

    >>> asf(torch.tensor([3.0, 1.0]), [1, 0], [0.5, 0.25], rho=0)
    tensor(1.)
    """
    terms = _terms(f, reference, weights)
    return terms.amax(-1) + real_number("rho", rho, 0) * fixed_sum(terms)


def smooth_asf(
    f: Tensor, reference: Any, weights: Any, *, rho: float = 0.001, temperature: float = 0.01
) -> Tensor:
    """`asf` with the maximum replaced by ``T log Σ_i exp(· / T)``, to serve as a loss.

    It exceeds `asf` by at most ``T log k``, where T is the temperature. Shapes are as there.

    >>> smooth_asf(torch.zeros(2), [0, 0], [1, 1], temperature=1.0)
    tensor(0.6931)
    """
    if real_number("temperature", temperature, 0) == 0:
        raise ValueError("temperature must be above 0: asf is the exact form")
    terms = _terms(f, reference, weights)
    smooth_maximum = temperature * (terms / temperature).logsumexp(-1)
    return smooth_maximum + real_number("rho", rho, 0) * fixed_sum(terms)


def _terms(f: Tensor, reference: Any, weights: Any) -> Tensor:
    if not isinstance(f, Tensor) or not f.is_floating_point() or f.dim() == 0:
        raise TypeError(f"f must be a floating-point tensor [..., k], not {f!r:.80}")
    f = f.to(torch.promote_types(f.dtype, torch.float32))  # half precision would overflow
    return _beside(f, "weights", weights) * (f - _beside(f, "reference", reference))


def _beside(f: Tensor, name: str, value: Any) -> Tensor:
    """``value [..., k]`` on the device of ``f``."""
    dtype = None if isinstance(value, Tensor) else f.dtype
    try:
        tensor = torch.as_tensor(value, dtype=dtype, device=f.device)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers, with none open, not {value!r:.80}") from error
    if tensor.shape[-1:] != f.shape[-1:]:
        raise ValueError(
            f"{name} has shape {list(tensor.shape)}: its last axis must hold "
            f"the {f.shape[-1]} objectives of f"
        )
    return tensor


def asf_table(offsets: Tensor, weights: Tensor, rho: float) -> Tensor:
    """The ASF ``[B, W, M]`` of ``offsets [B, M, k]`` under ``weights [B, W, k]``.

    Terms are added in the objectives' order, which kernels follow to get the same bits.
    """
    columns = offsets.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()
    factors = weights.unsqueeze(2).unbind(-1)
    largest = factors[0] * columns[0]
    total = largest.clone()
    for factor, column in zip(factors[1:], columns[1:], strict=True):
        term = factor * column
        torch.maximum(largest, term, out=largest)
        total += term
    return largest.add_(total.mul_(rho))
