"""`solve_expensive`: the loop over an expensive optimizer, which keeps every evaluation."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.io.archives import FilePath, check_writable
from torch_eral.problems.outputs import split_output
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search.solve import is_true
from torch_eral.surrogates.expensive import ExpensiveOptimizer

GIVE_UP_AT = 30  # the true evaluations of one call, of which at least one must work


def solve_expensive(
    problem: Problem,
    aspiration: Any = None,
    reservation: Any = None,
    *,
    budget: int,
    batch_size: int = 10,
    start_size: int | None = None,
    data: Any = None,
    kappa: Any = -1.0,
    seed: int = 0,
    dtype: torch.dtype | str | None = None,
    progress: bool | None = None,
    callback: Callable[[ExpensiveOptimizer], object] | None = None,
    checkpoint: FilePath | None = None,
) -> Result:
    """Spend a few hundred true evaluations between the levels, guided by Gaussian processes.

    Args:
        problem: Its function gets one design ``[1, n]`` a call, or ``chunk_size`` if that is set.
        aspiration, reservation: As for `solve`. P pairs share the budget and the evaluations.
        budget: The most true evaluations to make, failed ones included and ``data`` aside.
        batch_size: How many designs are chosen from each fit.
        start_size: The designs before the first fit: ``data``, topped up from a Sobol sequence.
            By default 2n + 2, and at least 10.
        data: Evaluations you already have, ``(x [M, n], f [M, k])`` or ``(x, f, g [M, c])``.
        kappa: As for `from_botorch`, for the objectives. Below 0 explores.
        dtype: That of the designs; by default as for `solve`. The models use float64 on the CPU.
        progress: Whether to show a bar; by default on a terminal.
        callback: Gets the optimizer after each batch, and returns True to stop.
        checkpoint: A file to save to after every evaluation, and to continue from. The levels
            and the budget may differ from those it was begun with.

    An exception that ends the loop, Ctrl-C included, gets the attribute ``optimizer``:
    ``error.optimizer.result()`` holds every evaluation that had come back.
    """
    from tqdm import tqdm

    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the optimizer, not {callback!r}")
    optimizer = ExpensiveOptimizer(
        problem,
        aspiration,
        reservation,
        budget=budget,
        batch_size=batch_size,
        start_size=start_size,
        data=data,
        kappa=kappa,
        seed=seed,
        dtype=dtype,
    )
    if problem.fn is None:
        raise ValueError("solve_expensive needs a function: with fn=None, use ExpensiveOptimizer")
    if checkpoint is not None and check_writable(checkpoint).exists():
        optimizer._resume(checkpoint)
    saved, begun_at = optimizer._ledger, optimizer.evaluations

    def save() -> None:
        nonlocal saved
        if checkpoint is not None and optimizer._ledger is not saved:
            optimizer.save(checkpoint)
            saved = optimizer._ledger

    hidden = None if progress is None else not progress
    bar = tqdm(total=optimizer._budget, initial=begun_at, unit="eval", disable=hidden)
    try:
        try:
            while not optimizer.done:
                for x, f, g in _as_completed(problem, optimizer.ask()):
                    optimizer.tell(f, g, x=x)
                    save()
                    bar.update(len(x))
                _check_failures(optimizer, optimizer.evaluations - begun_at)
                if callback is not None and is_true(callback(optimizer)):
                    break
        finally:
            save()
            bar.close()
        return optimizer.result()
    except BaseException as error:
        error.__dict__["optimizer"] = optimizer
        if optimizer.evaluations and hasattr(error, "add_note"):
            error.add_note(
                f"torch_eral: {optimizer.evaluations} true evaluations are kept in this "
                "exception's .optimizer; its result() and data return them"
            )
        raise


def _as_completed(problem: Problem, designs: Tensor) -> Iterator[tuple[Tensor, Any, Any]]:
    """``x``, ``f`` and ``g`` of a few of ``designs [Q, n]`` at a time, as soon as they exist."""
    if isinstance(problem.fn, NumpyObjective) and problem.fn.workers > 1:
        for row, output in problem.fn.as_completed(designs):
            yield designs[row : row + 1], *split_output(output, problem.n_obj)
        return
    for x in designs.split(problem.chunk_size or 1):
        with torch.no_grad():
            f, g = problem._evaluate(x.clone())
        yield x, f, g


def _check_failures(optimizer: ExpensiveOptimizer, made: int) -> None:
    worked = optimizer._ledger.known.worked
    if not worked.any() and (made >= GIVE_UP_AT or optimizer.done):
        raise ValueError(
            f"all {len(worked)} evaluations failed (NaN or infinity): check the function and "
            "the bounds, or give designs that work as data="
        )
