"""Taking an optimizer one generation further with its problem's own function."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.problems.evaluating import read_output, with_autograd_if_needed
from torch_eral.problems.outputs import Values
from torch_eral.search.optimizer import Optimizer


def step(optimizer: Optimizer, evaluate: Callable[[Tensor], Values] | None = None) -> None:
    """One generation with the problem's own function, or with another ``evaluate`` of codes."""
    with_autograd_if_needed(optimizer.problem, lambda: _step(optimizer, evaluate))


def fail_generation(optimizer: Optimizer) -> None:
    """One generation in which every evaluation counts as failed."""
    x, outputs = optimizer.evaluator.coding.decode(optimizer.runs.ask()), optimizer.problem.outputs
    values = outputs.with_rules(x, *outputs.unknown(x.to(optimizer.runs.search.precision)))
    optimizer._take(*values)  # noqa: SLF001


def _step(optimizer: Optimizer, evaluate: Callable[[Tensor], Values] | None) -> None:
    runs, problem = optimizer.runs, optimizer.problem
    fast_path, fn = runs.fast_path, problem.fn
    plain = evaluate is None and problem.chunk_size is None and optimizer.evaluator.context is None
    if fast_path is None or not (plain and isinstance(fn, NumpyObjective)) or problem.autograd:
        with torch.no_grad():
            optimizer._take(*(evaluate or optimizer.evaluator)(runs.ask()))  # noqa: SLF001
        return
    # NumPy code needs no trip through torch, if what it returns needs no conversion or error.
    x = fast_path.ask().astype(np.float64, copy=False)
    if torch.is_grad_enabled():  # it may call a torch model itself
        with torch.no_grad():
            output = fn.on_array(x)
    else:
        output = fn.on_array(x)
    if (
        type(output) is np.ndarray
        and output.shape == (len(x), problem.n_obj)
        and output.dtype == np.float64
        and runs.search.precision == torch.float64
        and not problem.outputs.constraints
        and runs.fast_path is fast_path
    ):
        runs.tell_arrays(output, None)
    else:
        optimizer._take(*read_output(problem, output, torch.from_numpy(x)))  # noqa: SLF001
