"""Evaluating a problem's designs: rules first, then its function, chunk by chunk."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from torch_eral.evaluation.autograd import lacked_autograd
from torch_eral.evaluation.simulator import Simulator
from torch_eral.problems.calls import call
from torch_eral.problems.context import Context
from torch_eral.problems.outputs import Outputs, Values
from torch_eral.problems.returned import (
    SIGNED,
    read_told,
    read_values,
    split_output,
    warn_of_comparison,
)

Returned = TypeVar("Returned")


class Evaluable(Protocol):
    """What evaluating needs to know of a problem."""

    fn: Callable[[Tensor], Any] | None
    outputs: Outputs
    chunk_size: int | None
    autograd: bool


def evaluate(
    problem: Evaluable, x: Tensor, context: Context | None = None, dtype: torch.dtype | None = None
) -> Values:
    """Checked ``f [M, k]`` and signed ``outputs [M, m]`` or None, of designs ``[M, n]``.

    The function gets them in ``dtype``, and may overwrite them. It never gets one that breaks a
    rule: such a row is NaN, but for the rules' columns.
    """
    outputs, dtype = problem.outputs, dtype or x.dtype
    if not outputs.rules:
        return _evaluated(problem, x if dtype == x.dtype else x.to(dtype), context)
    allowed = outputs.allowed(x)
    if len(allowed):
        values = _evaluated(problem, x[allowed].to(dtype), context and context.take(allowed))
    else:
        values = outputs.unknown(x[:0].to(dtype))
    return outputs.with_rules(x, *values, allowed)


def _evaluated(problem: Evaluable, x: Tensor, context: Context | None) -> Values:
    fn, most = problem.fn, problem.chunk_size
    if fn is None:
        raise ValueError("this problem has fn=None: give it a function, or use ask and tell")
    if most is not None and len(x) > most:
        objectives, columns = [], []
        for start in range(0, len(x), most):
            rows = slice(start, start + most)
            f, outputs = _evaluated(problem, x[rows].clone(), context and context.take(rows))
            # Copied at once, since fn may reuse its output buffer for the next chunk.
            objectives.append(f.clone())
            columns += [] if outputs is None else [outputs.clone()]
        # Chunks that failed whole, before an array had shown its size, have too few columns.
        width = problem.outputs.n_own
        columns = [
            c if c.shape[1] == width else c.new_full((len(c), width), torch.nan) for c in columns
        ]
        return torch.cat(objectives), torch.cat(columns) if columns else None
    return _returned(problem, call(fn, x, context, problem.autograd), x)


def with_autograd_if_needed(problem: Evaluable, attempt: Callable[[], Returned]) -> Returned:
    """``attempt()``, which evaluates the problem; again, if the function lacked autograd."""
    try:
        return attempt()
    except Exception as error:
        if problem.autograd or not lacked_autograd(error):
            raise
    problem.autograd = True
    return attempt()


def as_returned(problem: Evaluable, f: Tensor, outputs: Tensor | None) -> Any:
    """``f [..., k]`` and signed ``outputs [M, m]`` as ``problem(x)`` gives them."""
    if outputs is None:
        return f
    if not problem.outputs.plain:  # g has lost the signs, which tell(*problem(x)) needs
        vars(f)[SIGNED] = outputs.detach()
    g = problem.outputs.as_g(outputs)
    return (f, g.reshape(*f.shape[:-1], g.shape[1])) if g.shape[1] else f


def read_output(problem: Evaluable, output: object, x: Tensor) -> Values:
    """What the function returned for designs ``x [M, n]``, as `evaluate` gives it."""
    return problem.outputs.with_rules(x, *_returned(problem, output, x))


def _returned(problem: Evaluable, output: object, x: Tensor) -> Values:
    outputs = problem.outputs
    if isinstance(problem.fn, Simulator):  # whose True and False are floats by now
        for constraint in outputs.constraints:
            if constraint.name in problem.fn.tally.comparisons:
                warn_of_comparison(constraint)
    return read_values(outputs, *split_output(output, outputs), len(x), x.device)


def checked_outputs(
    problem: Evaluable, f: object, g: object, x: Tensor, h: object = None
) -> Values:
    """What was told of designs ``x [M, n]``, as `evaluate` gives it."""
    return problem.outputs.with_rules(x, *read_told(problem.outputs, f, g, h, len(x), x.device))
