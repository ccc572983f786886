"""``torch-eral solve``: the search, and what is kept of it however it ends."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from torch_eral.cli.folder import OutputFolder
from torch_eral.cli.inputs import Variable, read_initial_file, read_preference_file
from torch_eral.cli.messages import say
from torch_eral.loading import load_problem
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search.optimizer import Optimizer
from torch_eral.search.options import read_budget
from torch_eral.search.solve import solve

PASSED_ON = (
    *("seeds", "algorithm", "pop_size", "generations", "device", "dtype", "backend"),
    *("gradient", "checkpoint", "max_seconds"),
)


def search(args: argparse.Namespace, folder: OutputFolder | None) -> None:
    problem = load_problem(args.problem, n_obj=args.n_obj, n_var=args.n_var)
    size, generations = read_budget(problem.n_obj, args.pop_size, args.generations)
    levels = tuple(
        points and [point or [None] * problem.n_obj for point in points]
        for points in (args.aspiration, args.reservation)
    )
    if args.preferences:
        levels = read_preference_file(args.preferences, problem.objective_names, problem.maximize)
    options: dict[str, Any] = {
        name: getattr(args, name) for name in PASSED_ON if getattr(args, name) is not None
    }
    if args.initial:
        options["initial"] = read_initial_file(args.initial, _variables(problem), size)
    bar = not args.quiet and sys.stderr.isatty()
    if not (args.quiet or bar):
        options["callback"] = _progress_lines(generations)

    try:
        result = solve(problem, *levels, progress=bar, **options)
    except BaseException as error:
        if (partial := _salvage(error)) is not None:
            _deliver(partial, generations, args, folder)
        raise
    _deliver(result, generations, args, folder)


def _variables(problem: Problem) -> list[Variable]:
    bounds = problem.lower.tolist(), problem.upper.tolist()
    return list(map(Variable, problem.variable_names, *bounds, problem.integer))


def _progress_lines(total: int) -> Callable[[Optimizer], None]:
    """For logs, where a bar would be clutter: the first generation, then every tenth of them."""
    shown = -1

    def show(optimizer: Optimizer) -> None:
        nonlocal shown
        if (tenth := 10 * optimizer.generation // total) > shown:
            shown = tenth
            say(f"generation {optimizer.generation} of {total} ({optimizer.backend})")

    return show


def _salvage(error: BaseException) -> Result | None:
    optimizer: Optimizer | None = getattr(error, "optimizer", None)
    try:
        return None if optimizer is None else optimizer.result()
    except ValueError:  # no evaluation has worked yet
        return None


def _deliver(
    result: Result, planned: int, args: argparse.Namespace, folder: OutputFolder | None
) -> None:
    text, finished = str(result), result.generations >= planned
    if not finished:
        text += f"\n\nUnfinished: stopped after {result.generations} of {planned} generations."
        if args.checkpoint:
            text += f" The same command goes on from {args.checkpoint}."
    # The files come first: printing fails if the reader of a pipe has left.
    try:
        written = None if folder is None else folder.write(result, text, finished)
    finally:
        print(text, flush=True)
    if written:
        print(f"\nWrote {', '.join(written)} to {args.out}", flush=True)
    elif not args.quiet:
        say("\nAdd --out DIR to keep the designs.")
