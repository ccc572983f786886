"""From the command's arguments to a problem, its levels and the options of a search."""

import argparse
import os
from typing import Any, NamedTuple

from torch_eral.arguments import brief
from torch_eral.cli.inputs import read_initial_file, read_preference_file
from torch_eral.cli.scheduler import connect
from torch_eral.evaluation.record_file import as_number, is_record
from torch_eral.evaluation.simulator import Simulator
from torch_eral.loading import load_problem
from torch_eral.problems.preferences import Objectives
from torch_eral.problems.problem import Problem
from torch_eral.problems.recorded import recorded
from torch_eral.problems.variables import columns
from torch_eral.search.options import read_budget

SIMULATOR_OPTIONS = (
    *("workers", "scheduler", "timeout", "retries", "errors"),
    *("record", "retry_failed", "old_value"),
)
SEARCH_OPTIONS = (
    *("seeds", "algorithm", "pop_size", "generations"),
    *("device", "dtype", "backend", "gradient"),
)


class SearchArguments(NamedTuple):
    """The arguments of an `Optimizer`."""

    problem: Problem
    aspiration: Any
    reservation: Any
    options: dict[str, Any]


def read_request(args: argparse.Namespace) -> SearchArguments:
    if args.sheet is not None and not (args.preferences or args.initial):
        raise ValueError("--sheet names a worksheet of --preferences or --initial: give one")
    problem = read_problem(args)
    aspiration, reservation = given_levels(args, problem) or problem.levels
    options = given(args, *SEARCH_OPTIONS)
    if args.initial:
        options |= _start(args, problem)
    return SearchArguments(problem, aspiration, reservation, options)


def read_problem(args: argparse.Namespace) -> Problem:
    problem = load_problem(args.problem, n_obj=args.n_obj, n_var=args.n_var)
    if problem.fn is None:
        raise ValueError(
            f"{args.problem} has nothing to evaluate designs with: give it a [command] or a "
            "function, or run the experiments yourself with 'torch-eral suggest'"
        )
    if not (options := given(args, *SIMULATOR_OPTIONS)):
        return problem
    if not isinstance(problem.fn, Simulator):
        raise ValueError(
            f"--{next(iter(options)).replace('_', '-')} is for one design a call, and "
            f'{args.problem} takes many: use a problem file, calls="each" or vectorized=False'
        )
    if "old_value" in options:
        options["old_values"] = _old_values(dict(options.pop("old_value")), problem)
    if "workers" in options:
        if "scheduler" in options:
            raise ValueError("give --workers or --scheduler, not both: Dask has its own workers")
        options["executor"] = None
    elif "scheduler" in options:
        client = connect(options.pop("scheduler"))
        args.cleanup.callback(client.close)
        options |= {"executor": client, "workers": 1}
    problem.fn.configure(**options)
    return problem


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were given."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def given_levels(args: argparse.Namespace, objectives: Objectives) -> tuple[Any, Any] | None:
    """The aspiration and reservation points, if the command gives any."""
    names, typed = objectives.objective_names, args.aspiration or args.reservation
    if args.preferences:
        if typed:
            raise ValueError("give --preferences, or --aspiration and --reservation, but not both")
        return read_preference_file(args.preferences, names, objectives.maximize, args.sheet)
    aspiration, reservation = (
        points and [point or [None] * len(names) for point in points]
        for points in (args.aspiration, args.reservation)
    )
    return (aspiration, reservation) if typed else None


def _start(args: argparse.Namespace, problem: Problem) -> dict[str, Any]:
    """The search's argument for ``--initial``."""
    budget = getattr(args, "budget", None)
    size = budget or read_budget(problem.n_obj, args.pop_size, args.generations)[0]
    if not is_record(args.initial):
        option = "--budget" if budget else "--pop-size"
        return {"initial": read_initial_file(args.initial, problem, size, args.sheet, option)}
    if not budget:
        return {"initial": args.initial}
    own = problem.fn.options.record if isinstance(problem.fn, Simulator) else None
    if own is not None and os.path.realpath(own) == os.path.realpath(args.initial):
        return {}  # the loop starts from its own record anyway
    found = recorded(problem, args.initial)
    return {"data": (found.x, found.outputs)} if len(found.x) else {}


def _old_values(texts: dict[str, str], problem: Problem) -> dict[str, Any]:
    values: dict[str, Any] = dict(texts)
    for column in columns(problem.variables):
        if column.name in texts and column.labels is None:
            if (number := as_number(texts[column.name])) is None:
                text = brief(texts[column.name])
                raise ValueError(f"--old-value has {text} for {column.name!r}: give a number")
            values[column.name] = number
    return values
