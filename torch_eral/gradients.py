"""Autograd through a problem's function, for gradient steps."""

from typing import Any

import torch
from torch import Tensor

from torch_eral.adapters import NumpyObjective
from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.descent import Loss
from torch_eral.algorithms.wasfga import Scalarizing
from torch_eral.arguments import real_number
from torch_eral.problem import Problem

_MEND = "write fn in torch operations, without detach, no_grad or NumPy, or set gradient=0"


def count_steps(gradient: float, problem: Problem, algorithm: Algorithm[Any], size: int) -> int:
    """How many of each generation's offspring are gradient steps: at least one, if any is asked."""
    if real_number("gradient", gradient, 0, 1) == 0:
        return 0
    if not isinstance(algorithm, Scalarizing):
        raise ValueError(f"{algorithm.name} takes no gradient steps: use an ERAL variant")
    if problem.fn is None or isinstance(problem.fn, NumpyObjective):
        raise ValueError(f"gradient={gradient} needs a differentiable fn in the problem: {_MEND}")
    return max(1, round(gradient * size))


def differentiate(problem: Problem, sign: Tensor, x: Tensor, loss: Loss) -> Tensor:
    """The gradient ``[B, D, n]`` of a loss at designs ``[B, D, n]``.

    No parameter's ``.grad`` is touched, and only one chunk's graph exists at a time.
    """
    rows = x.flatten(0, 1)
    if torch.is_inference_mode_enabled():
        raise ValueError("gradient steps cannot run under torch.inference_mode: use no_grad")
    gradients, done = [], 0
    for chunk in rows.split(problem.chunk_size or len(rows)):
        with torch.enable_grad():
            leaf = chunk.detach().requires_grad_()
            try:
                f, g = problem._evaluate(leaf.clone())
            except RuntimeError as error:
                if "requires grad" not in str(error):
                    raise
                raise ValueError(f"fn leaves torch and so has no gradient: {_MEND}") from error
            place = slice(done, done + len(chunk))
            total = loss(place, f * sign, g)
            found = None
            if f.requires_grad:
                (found,) = torch.autograd.grad(total, leaf, allow_unused=True)
        if found is None:
            raise ValueError(f"fn's objectives have no gradient with respect to x: {_MEND}")
        gradients.append(found)
        done += len(chunk)
    return torch.cat(gradients).view_as(x)
