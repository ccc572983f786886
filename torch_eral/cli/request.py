"""From the command's arguments to a problem, its levels and the options of a search."""

import argparse
from typing import Any, NamedTuple

from torch_eral.cli.inputs import read_initial_file, read_preference_file
from torch_eral.evaluation.simulator import Simulator
from torch_eral.loading import load_problem
from torch_eral.problems.problem import Problem
from torch_eral.search.options import read_budget

SIMULATOR_OPTIONS = ("workers", "timeout", "errors", "record")
SEARCH_OPTIONS = (
    *("seeds", "algorithm", "pop_size", "generations"),
    *("device", "dtype", "backend", "gradient"),
)


class Request(NamedTuple):
    """The arguments of an `Optimizer`."""

    problem: Problem
    aspiration: Any
    reservation: Any
    options: dict[str, Any]


def read_request(args: argparse.Namespace) -> Request:
    if (args.aspiration or args.reservation) and args.preferences:
        raise ValueError("give --preferences, or --aspiration and --reservation, but not both")
    if args.sheet is not None and not (args.preferences or args.initial):
        raise ValueError("--sheet names a worksheet of --preferences or --initial: give one")
    problem = read_problem(args)
    aspiration, reservation = _levels(args, problem)
    options = given(args, *SEARCH_OPTIONS)
    if args.initial:
        size, _ = read_budget(problem.n_obj, args.pop_size, args.generations)
        options["initial"] = read_initial_file(args.initial, problem, size, args.sheet)
    return Request(problem, aspiration, reservation, options)


def read_problem(args: argparse.Namespace) -> Problem:
    problem = load_problem(args.problem, n_obj=args.n_obj, n_var=args.n_var)
    if problem.fn is None:
        raise ValueError(
            f"{args.problem} has nothing to evaluate designs with: give it a [command] or a "
            "function, or run the experiments yourself with 'torch-eral suggest'"
        )
    if options := given(args, *SIMULATOR_OPTIONS):
        if not isinstance(problem.fn, Simulator):
            raise ValueError(
                f"--{next(iter(options))} is for one design a call, and {args.problem} takes "
                'many: use a problem file, calls="each" or vectorized=False'
            )
        problem.fn.configure(**options)
    return problem


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were given."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _levels(args: argparse.Namespace, problem: Problem) -> tuple[Any, Any]:
    if args.preferences:
        return read_preference_file(
            args.preferences, problem.objective_names, problem.maximize, args.sheet
        )
    if not (args.aspiration or args.reservation):
        return problem.levels
    aspiration, reservation = (
        points and [point or [None] * problem.n_obj for point in points]
        for points in (args.aspiration, args.reservation)
    )
    return aspiration, reservation
