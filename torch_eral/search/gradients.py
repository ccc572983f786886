"""Autograd through a problem's function, for gradient steps."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.descent import Loss
from torch_eral.arguments import real_number
from torch_eral.evaluation.modules import evaluating
from torch_eral.ops.population import span
from torch_eral.problems.problem import Problem, evaluate, takes_tensors, user_function
from torch_eral.problems.variables import columns

Decode = Callable[[Tensor], Tensor]
_MEND = "write fn in torch operations, without detach, no_grad or NumPy, or set gradient=0"


def count_steps(gradient: float, problem: Problem, algorithm: Algorithm[Any], size: int) -> int:
    """How many of each generation's offspring are gradient steps: at least one, if any is asked."""
    if real_number("gradient", gradient, 0, 1) == 0:
        return 0
    if algorithm.gradient_rho is None:
        raise ValueError(f"{algorithm.name} takes no gradient steps: use an ERAL variant")
    if problem.fn is None or not takes_tensors(problem):
        raise ValueError(f"gradient={gradient} needs a differentiable fn in the problem: {_MEND}")
    return max(1, round(gradient * size))


def differentiate(
    problem: Problem, decode: Decode, sign: Tensor, x: Tensor, loss: Loss, check: bool
) -> Tensor:
    """The gradient ``[B, D, n]`` of a loss at coded designs ``[B, D, n]``.

    No parameter's ``.grad`` is touched, and only one chunk's graph exists at a time. ``check``
    also tests each objective's own gradient, which reads from the device.
    """
    if torch.is_inference_mode_enabled():
        raise ValueError("gradient steps cannot run under torch.inference_mode: use no_grad")
    rows, size = x.flatten(0, 1), problem.chunk_size or x.shape[0] * x.shape[1]
    gradients, values, sloped = [], [], []
    # Eval mode must outlast the forward pass: checkpointed layers run again in the backward one.
    with torch.enable_grad(), evaluating(user_function(problem)):
        for start in range(0, len(rows), size):
            place = slice(start, start + size)
            leaf = rows[place].detach().requires_grad_()
            f, g = _traced(problem, decode(leaf.clone()))
            if check:
                values.append(f.detach().clone())
                own = [_gradient(column.sum(), leaf, keep_graph=True) for column in f.unbind(1)]
                sloped.append((torch.stack(own, 1) != 0).any(-1))
            gradients.append(_gradient(loss(place, f * sign, g), leaf))
    # An objective may rightly depend on nothing but a choice that has no slope.
    if check and not (problem.named and any(c.labels for c in columns(problem.variables))):
        _check_slopes(problem, torch.cat(values), torch.cat(sloped))
    return torch.cat(gradients).view_as(x)


def _traced(problem: Problem, x: Tensor) -> tuple[Tensor, Tensor | None]:
    try:
        return evaluate(problem, x)
    except RuntimeError as error:
        if "requires grad" not in str(error):
            raise
        raise ValueError(f"fn leaves torch and so has no gradient: {_MEND}") from error


def _gradient(total: Tensor, leaf: Tensor, keep_graph: bool = False) -> Tensor:
    found = None
    if total.requires_grad:
        (found,) = torch.autograd.grad(total, leaf, retain_graph=keep_graph, allow_unused=True)
    if found is None:
        raise ValueError(f"fn's objectives have no gradient with respect to x: {_MEND}")
    return found


def _check_slopes(problem: Problem, f: Tensor, sloped: Tensor) -> None:
    """Refuse an objective of ``f [M, k]`` that varies, yet is nowhere ``sloped [M, k]``."""
    best, worst = span(f.unsqueeze(0), f.isfinite().all(1).unsqueeze(0))
    flat = (worst[0] > best[0]) & ~sloped.any(0)
    for name in compress(problem.objective_names, flat.tolist()):
        raise ValueError(
            f"objective {name!r} has no gradient: its values differ, but its slope is 0 at all "
            f"{len(f)} designs tried. Make it continuous and {_MEND}"
        )
