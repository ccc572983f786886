"""Designs that the user gives a search: those to start from, and those that were really made."""

import os
from typing import Any

import numpy as np
import torch

from torch_eral.arguments import brief
from torch_eral.evaluation.record_file import is_record
from torch_eral.io.labels import labelled
from torch_eral.problems.context import Context, without_context
from torch_eral.problems.designs import Array, check_designs, name_row, read_designs
from torch_eral.problems.preferences import Preferences
from torch_eral.problems.problem import Problem
from torch_eral.problems.recorded import starting_designs


def read_initial(
    initial: Any,
    problem: Problem,
    context: Context | None,
    preferences: Preferences,
    seeds: int,
    size: int,
) -> Array:
    """Checked designs ``[R, n]`` or ``[P, S, R, n]``, or a record's best, as ``[P, S, R, n]``.

    P and S may be 1, for designs that all pairs or all seeds share.
    """
    pairs, initial = len(preferences.reservation), without_context(context, initial)
    if not isinstance(initial, str | os.PathLike):
        x = read_designs("initial", initial, problem)
    elif is_record(initial):
        x = starting_designs(initial, problem, size, preferences.reservation)
    else:
        raise ValueError(
            f"initial is {brief(initial)}, which is no record of evaluations: read another "
            "table into a data frame first"
        )
    if x.ndim == 1 and labelled(initial, problem.variable_names) is not None:
        x = x[None]
    per_run = x.ndim == 4 and x.shape[0] in (1, pairs) and x.shape[1] in (1, seeds)
    if not (x.ndim == 2 or per_run) or x.shape[-1] != problem.n_var:
        shapes = f"[rows, {problem.n_var}] or [{pairs}, {seeds}, rows, {problem.n_var}]"
        raise ValueError(f"initial has shape {list(x.shape)}: give {shapes}")
    if x.shape[-2] > size:
        raise ValueError(
            f"initial has {x.shape[-2]} rows, more than pop_size={size}: drop some, or raise that"
        )
    x = _checked("initial", x, problem)
    if rules := problem.outputs.rules:
        x = rules.undo_rounding(torch.from_numpy(x)).numpy()
        rules.check("initial", x)
    return x if per_run else x[None, None]


def read_made(made: Any, problem: Problem, context: Context | None, rows: int) -> Array:
    """Checked designs ``[rows, n]`` that were made in place of those asked for."""
    x = read_designs("x", without_context(context, made), problem)
    if x.shape != (rows, problem.n_var):
        raise ValueError(
            f"x has shape {list(x.shape)}: give {[rows, problem.n_var]}, with a row for each "
            "design that was asked for, in that order"
        )
    return _checked("x", x, problem)


def _checked(argument: str, x: Array, problem: Problem) -> Array:
    if problem.named:
        return check_designs(argument, x, problem.variables)
    low, high = problem.lower.numpy(), problem.upper.numpy()
    with np.errstate(all="ignore"):  # a bound may come back from a float32 search or tensor
        on_bound = (x == low.astype(np.float32)) | (x == high.astype(np.float32))
    outside = ~((x >= low) & (x <= high) | on_bound)
    for *row, column in np.argwhere(outside | (np.array(problem.integer) & (x != x.round()))):
        place = (*row, column)
        mend = f"within its bounds {low[column]} to {high[column]}" if outside[place] else "whole"
        raise ValueError(
            f"{argument} {name_row(row)} has {x[place]} for variable "
            f"{problem.variable_names[column]!r}: it must be {mend}"
        )
    return x
