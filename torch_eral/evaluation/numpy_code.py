"""Calling NumPy code, on all designs at once or on one at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from torch import Tensor

from torch_eral.arguments import optional_module, whole_number


class NumpyObjective:
    """A NumPy function as one of a tensor ``[M, n]``."""

    def __init__(
        self,
        fn: Callable[[Any], Any],
        n_obj: int,
        n_constraints: int = 0,
        vectorized: bool = True,
        workers: int = 1,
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
