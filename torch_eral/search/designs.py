"""Designs that the user gives a search: those to start from, and those that were really made."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from torch_eral.io.labels import labelled
from torch_eral.problems.designs import Array, check_designs, name_row, read_designs
from torch_eral.problems.problem import Problem


def read_initial(initial: Any, problem: Problem, pairs: int, seeds: int, size: int) -> Array:
    """Checked designs ``[R, n]`` or ``[P, S, R, n]`` as a float64 array ``[P, S, R, n]``.

    P and S may be 1, for designs that all pairs or all seeds share.
    """
    x = read_designs("initial", initial, problem)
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
    if problem.outputs.rules:
        problem.outputs.rules.check("initial", x)
    return x if per_run else x[None, None]


def read_made(made: Any, problem: Problem, rows: int, spare: Collection[str]) -> Array:
    """Checked designs ``[rows, n]`` that were made in place of those asked for.

    Entries with a ``spare`` name, such as the context's, are passed over.
    """
    if spare and (named := labelled(made)) is not None:
        made = {name: named[name] for name in named if name not in spare}
    elif spare and isinstance(made, list) and all(isinstance(row, Mapping) for row in made):
        made = [{name: row[name] for name in row if name not in spare} for row in made]
    x = read_designs("x", made, problem)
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
