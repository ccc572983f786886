"""`solve_expensive`: the loop over an expensive optimizer, which keeps every evaluation."""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, limits, whole_number
from torch_eral.evaluation.modules import keeping_statistics
from torch_eral.evaluation.simulator import Simulator, session
from torch_eral.io.files import FilePath, check_writable
from torch_eral.problems.problem import (
    Problem,
    evaluate,
    read_output,
    user_function,
    with_autograd_if_needed,
)
from torch_eral.results.result import Result
from torch_eral.search.stops import is_true
from torch_eral.surrogates.arguments import check_problem
from torch_eral.surrogates.domain import Domain
from torch_eral.surrogates.evaluations import failed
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
    initial: Any = None,
    kappa: Any = -1.0,
    seed: int = 0,
    dtype: torch.dtype | str | None = None,
    progress: bool | None = None,
    callback: Callable[[ExpensiveOptimizer], object] | None = None,
    checkpoint: FilePath | None = None,
    noisy: bool | None = None,
) -> Result:
    """Spend a few hundred true evaluations between the levels, guided by Gaussian processes.

    Args:
        problem: Its function gets one design ``[1, n]`` a call, or ``chunk_size`` if that is set.
        aspiration, reservation: As for `solve`. P pairs share the budget and the evaluations.
        budget: The most true evaluations to make, failed ones included and ``data`` aside.
            At most 5,000, unless a callback ends the loop.
        batch_size: How many designs are chosen from each fit.
        start_size: The designs before the first fit: ``data``, topped up from a Sobol sequence.
            By default 2n + 2, and at least 10.
        data: Evaluations you already have, ``(x [M, n], f [M, k])`` or ``(x, f, g [M, c])``,
            or one frame with a column for each variable and output. Labels are matched by name.
            A design outside the bounds informs the models, but is never an answer.
        initial: Designs to evaluate first, as for `solve`. They count against the budget.
        kappa: How the models' uncertainty counts, for all objectives or for each: -1 as they give
            it, lower to explore more, 0 not at all, and above 0 against a design.
        dtype: That of the designs; by default as for `solve`. The models use float64 on the CPU.
        progress: Whether to show a bar; by default on a terminal.
        callback: Gets the optimizer after each batch, and returns True to stop.
        checkpoint: A file to save to after every evaluation, and to continue from. The levels
            and the budget may differ from those it was begun with.
        noisy: Whether a design gives different values each time. Noisy values are judged by the
            model's mean. By default the evaluations decide, and if they look noisy, one design is
            repeated to make sure.

    An exception that ends the loop, Ctrl-C included, gets the attribute ``optimizer``:
    ``error.optimizer.result()`` holds every evaluation that had come back.

    >>> line = Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
    >>> solve_expensive(line, [0.2, 0.2], [0.7, 0.7], budget=14)[0, 0].scenario.name
    'IN_BOX'
    """
    from tqdm import tqdm

    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the optimizer, not {brief(callback)}")
    check_problem(problem)
    if callback is None and Domain(problem.variables).size > limits.MOST_EVALUATIONS:
        whole_number("budget", budget, 1, limits.MOST_EVALUATIONS)  # nothing else ends the loop
    optimizer = ExpensiveOptimizer(
        problem,
        aspiration,
        reservation,
        budget=budget,
        batch_size=batch_size,
        start_size=start_size,
        data=data,
        initial=initial,
        kappa=kappa,
        seed=seed,
        dtype=dtype,
        noisy=noisy,
    )
    if problem.fn is None:
        raise ValueError("solve_expensive needs a function: with fn=None, use ExpensiveOptimizer")
    campaign = optimizer.campaign
    optimizer.warned = isinstance(problem.fn, Simulator)  # it warns itself, and names the causes
    if checkpoint is not None and (checkpoint := check_writable(checkpoint)).exists():
        campaign.resume(checkpoint)
    saved, begun_at = campaign.ledger, optimizer.evaluations

    def save() -> None:
        nonlocal saved
        if checkpoint is not None and campaign.ledger is not saved:
            optimizer.save(checkpoint)
            saved = campaign.ledger

    hidden = None if progress is None else not progress
    bar = tqdm(total=campaign.budget, initial=begun_at, unit="eval", disable=hidden)
    try:
        try:
            with session(problem.fn), keeping_statistics(user_function(problem)):
                while not optimizer.done:
                    for x, f, g in _as_completed(problem, campaign.ask()):
                        campaign.tell(x, f, g)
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
    if isinstance(problem.fn, Simulator):
        for row, output in problem.fn.as_completed(designs):
            x = designs[row : row + 1]
            yield x, *read_output(problem, output, x)
        return
    for x in designs.split(problem.chunk_size or 1):
        with torch.no_grad():
            values = with_autograd_if_needed(problem, lambda x=x: evaluate(problem, x.clone()))  # type: ignore[misc]
        yield x, *values


def _check_failures(optimizer: ExpensiveOptimizer, made: int) -> None:
    failures = failed(optimizer.campaign.problem, optimizer.campaign.ledger.known)
    if failures.all() and (made >= GIVE_UP_AT or optimizer.done):
        raise ValueError(
            f"all {len(failures)} evaluations failed (NaN or infinity): check the function and "
            "the bounds, or give designs that work as data="
        )
