"""Autograd through a problem's function, for Newton steps and gradient steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import Any

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Loss
from torch_eral.arguments import real_number
from torch_eral.evaluation.modules import evaluating
from torch_eral.ops.population import span
from torch_eral.problems.problem import Problem, takes_tensors, user_function
from torch_eral.problems.variables import Choice, Permutation, Subset, Variable
from torch_eral.search.evaluator import Evaluator

_MEND = "write fn in torch operations, without detach, no_grad or NumPy, or set gradient=0"


def count_steps(gradient: float, problem: Problem, algorithm: Algorithm[Any], size: int) -> int:
    """How many of each generation's offspring may use gradients: at least one, if any is asked."""
    if real_number("gradient", gradient, 0, 1) == 0:
        return 0
    if algorithm.gradient_rho is None:
        raise ValueError(f"{algorithm.name} takes no gradient steps: use an ERAL variant")
    if problem.fn is None or not takes_tensors(problem):
        raise ValueError(f"gradient={gradient} needs a differentiable fn in the problem: {_MEND}")
    return max(1, round(gradient * size))


class Autograd:
    """Slopes by the codes of B runs of ``size`` N. ``sign [k]`` is -1 for maximised objectives.

    No parameter's ``.grad`` is touched. A graph holds at most one chunk or one generation's rows,
    and goes backwards only once, as a compiled module requires.
    """

    def __init__(self, evaluator: Evaluator, sign: Tensor, runs: int, size: int) -> None:
        self._evaluator, self._sign = evaluator, sign
        self._most_rows = evaluator.problem.chunk_size or runs * size

    def gradient(self, codes: Tensor, runs: Tensor, loss: Loss) -> Tensor:
        """The gradient ``[L, n]`` of a loss at ``codes [L, n]``, which belong to ``runs [L]``."""
        if torch.is_inference_mode_enabled():
            raise ValueError("gradient steps cannot run under torch.inference_mode: use no_grad")
        gradients = []
        # Eval mode must outlast the forward pass: checkpointed layers run again in the backward.
        with torch.enable_grad(), evaluating(user_function(self._evaluator.problem)):
            for start in range(0, len(codes), self._most_rows):
                place = slice(start, start + self._most_rows)
                leaf = codes[place].detach().requires_grad_()
                with _staying_in_torch():
                    f, outputs = self._evaluator(leaf.clone(), runs[place])
                gradients.append(_gradient(loss(place, f * self._sign, outputs), leaf))
        return torch.cat(gradients)

    def jacobian(self, codes: Tensor, runs: Tensor, count: int) -> Tensor:
        """``[L, count, n]`` in float64: the slopes of the minimised objectives, then the outputs.

        Each design is evaluated once for each value, so that one backward pass gives them all.
        """
        wanted = torch.arange(len(codes) * count, device=codes.device).unsqueeze(1) % count

        def loss(place: slice, f: Tensor, outputs: Tensor | None) -> Tensor:
            values = f if outputs is None else torch.cat([f, outputs], 1)
            return values.gather(1, wanted[place]).sum()

        copies = codes.repeat_interleave(count, 0), runs.repeat_interleave(count)
        return self.gradient(*copies, loss).view(len(codes), count, -1).double()

    def check(self, codes: Tensor, runs: Tensor, f: Tensor) -> None:
        """Refuse an objective whose ``f [L, k]`` vary, yet have no slope. Reads from the device."""
        problem, sloped = self._evaluator.problem, self.jacobian(codes, runs, f.shape[1]) != 0
        # An objective may rightly depend on nothing but a choice that has no slope.
        if problem.named and any(map(_is_unordered, problem.variables.values())):
            return
        best, worst = span(f.unsqueeze(0), f.isfinite().all(1).unsqueeze(0))
        flat = (worst[0] > best[0]) & ~sloped.any(2).any(0)
        for name in compress(problem.objective_names, flat.tolist()):
            raise ValueError(
                f"objective {name!r} has no gradient: its values differ, but its slope is 0 at all "
                f"{len(f)} designs tried. Make it continuous and {_MEND}"
            )


def _is_unordered(variable: Variable) -> bool:
    return isinstance(variable, Permutation | Subset) or (
        isinstance(variable, Choice) and not variable.ordered
    )


@contextmanager
def _staying_in_torch() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "requires grad" not in str(error):
            raise
        raise ValueError(f"fn leaves torch and so has no gradient: {_MEND}") from error


def _gradient(total: Tensor, leaf: Tensor) -> Tensor:
    found = None
    if total.requires_grad:
        (found,) = torch.autograd.grad(total, leaf, allow_unused=True)
    if found is None:
        raise ValueError(f"fn's objectives have no gradient with respect to x: {_MEND}")
    return found
