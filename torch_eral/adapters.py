"""Calling code that is not a plain tensor function: modules, NumPy and pymoo."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_eral.arguments import optional_module, whole_number

EQUALITY_TOLERANCE = 1e-4


def module_tensor(module: nn.Module) -> Tensor | None:
    """The module's first floating-point parameter or buffer, which gives its device and dtype."""
    return next(
        (t for t in chain(module.parameters(), module.buffers()) if t.is_floating_point()), None
    )


def call_module(module: nn.Module, x: Tensor) -> Any:
    """One forward pass on ``[M, n]`` in eval mode, leaving modes and buffers as they were."""
    if (own := module_tensor(module)) is not None:
        x = x.to(own.device, own.dtype)
    with evaluating(module), torch.set_grad_enabled(torch.is_grad_enabled() and x.requires_grad):
        return module(x)


@contextmanager
def evaluating(fn: object) -> Iterator[None]:
    """If ``fn`` is a module, put it in eval mode, and afterwards restore its modes and buffers."""
    parts = list(fn.modules()) if isinstance(fn, nn.Module) else []
    # Frozen TorchScript has no mode.
    modes = [(part, getattr(part, "training", False)) for part in parts]
    buffers = [
        (part._buffers, name, buffer)
        for part in parts
        for name, buffer in part._buffers.items()
        if buffer is not None
    ]
    try:
        for part, _ in modes:
            _set_mode(part, False)
        # Some layers, such as quantisation observers, write their buffers in eval mode too.
        copies: dict[int, Tensor] = {}
        for slots, name, buffer in buffers:
            slots[name] = copies.setdefault(id(buffer), buffer.clone())
        yield
    finally:
        for slots, name, buffer in buffers:
            slots[name] = buffer
        for part, training in modes:  # parents come first
            _set_mode(part, training)


def _set_mode(module: nn.Module, training: bool) -> None:
    """By ``train()`` rather than the flag, since layers may do and undo work in it."""
    if getattr(module, "training", training) != training:
        try:
            module.train(training)
        except NotImplementedError:  # torch.export fixed the mode in the graph
            module.training = training


class NumpyObjective:
    """A NumPy function as one of a tensor ``[M, n]``."""

    def __init__(
        self,
        fn: Callable[[Any], Any],
        n_obj: int,
        n_constraints: int,
        vectorized: bool,
        workers: int,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {fn!r}")
        self.fn, self.vectorized = fn, vectorized
        self.n_obj, self.n_constraints = n_obj, n_constraints
        self.workers = whole_number("workers", workers, 1)
        if self.workers > 1:
            if vectorized:
                raise ValueError(f"workers={workers} shares out single rows: set vectorized=False")
            optional_module("joblib", "workers")

    def __call__(self, x: Tensor) -> Any:
        designs = x.detach().cpu().double().numpy()
        if self.vectorized:
            return self.fn(designs)
        evaluate_row = _copying(self.fn)
        if self.workers > 1:
            joblib = optional_module("joblib", "workers")
            outputs = joblib.Parallel(self.workers)(map(joblib.delayed(evaluate_row), designs))
        else:
            outputs = map(evaluate_row, designs)
        return self._stacked(outputs, len(x))

    def as_completed(self, x: Tensor) -> Iterator[tuple[int, Any]]:
        """Each row's number and its output ``[1, k]`` or ``([1, k], [1, c])``, as workers finish.

        A row's exception waits for the other rows, so that it costs none of their work.
        """
        joblib, evaluate_row = optional_module("joblib", "workers"), _copying(self.fn)

        def attempt(row: int, design: Any) -> tuple[int, Any, str | None]:
            import traceback

            try:
                return row, evaluate_row(design), None
            except Exception as error:
                return row, error, traceback.format_exc()

        pool = joblib.Parallel(self.workers, batch_size=1, return_as="generator_unordered")
        designs, failures = x.detach().cpu().double().numpy(), []
        for row, output, trace in pool(joblib.delayed(attempt)(*job) for job in enumerate(designs)):
            if trace is None:
                yield row, self._stacked([output], 1)
            else:
                failures.append((output, trace))
        if failures:
            raise failures[0][0] from RuntimeError(f"in a worker:\n{failures[0][1]}")

    def _stacked(self, outputs: Iterable[Any], count: int) -> Any:
        f, g = np.empty((count, self.n_obj)), np.empty((count, self.n_constraints))
        for row, output in enumerate(outputs):
            if self.n_constraints:
                if not isinstance(output, tuple | list) or len(output) != 2:
                    raise ValueError(
                        f"n_constraints is {self.n_constraints}: "
                        f"fn must return (f, g) for a design, not {output!r:.80}"
                    )
                output, limits = output
                g[row] = _row("constraints g", limits, "n_constraints", self.n_constraints)
            f[row] = _row("objectives f", output, "n_obj", self.n_obj)
        return (f, g) if self.n_constraints else f


def _copying(fn: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Workers send results in batches, by when fn may have reused its output buffer."""

    # A closure travels by value, so that workers need not import this package and torch.
    def evaluate_row(design: Any) -> Any:
        import copy

        return copy.deepcopy(fn(design.copy()))

    return evaluate_row


def _row(what: str, values: Any, argument: str, count: int) -> Any:
    expected = f"{what} of one design: expected shape [{count}]"
    mend = f"return that many numbers (NaN for a failure), or correct {argument}={count}"
    try:
        row = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{expected}, got {values!r:.80}; {mend}. (f, g) needs n_constraints"
        ) from error
    if row.shape != (count,):
        raise ValueError(f"{expected}, got {list(row.shape)}; {mend}")
    return row


class PymooObjective:
    """A pymoo problem as a NumPy function of ``[M, n]``."""

    def __init__(self, problem: Any) -> None:
        if not all(hasattr(problem, name) for name in ("evaluate", "xl", "n_ieq_constr")):
            raise TypeError(f"from_pymoo takes an instance of a pymoo Problem, not {problem!r}")
        if getattr(problem, "vars", None) is not None:
            raise ValueError(
                "pymoo problems with mixed `vars` have no array form: "
                "use Problem.from_numpy with integer=[...]"
            )
        self.problem = problem
        self.integer = problem.vtype is not None and np.dtype(problem.vtype).kind in "biu"

    def __call__(self, x: Any) -> Any:
        x = x.astype(self.problem.vtype) if self.integer else x
        f, g, h = self.problem.evaluate(x, return_values_of=["F", "G", "H"])
        limits = [g] if self.problem.n_ieq_constr else []
        if self.problem.n_eq_constr:
            limits.append(np.abs(h) - EQUALITY_TOLERANCE)
        return (f, np.hstack(limits)) if limits else f
