"""The designs that a search starts from."""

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
    if problem.named:
        x = check_designs("initial", x, problem.variables)
    else:
        _check_box(x, problem)
    return x if per_run else x[None, None]


def _check_box(x: Array, problem: Problem) -> None:
    low, high = problem.lower.numpy(), problem.upper.numpy()
    with np.errstate(all="ignore"):  # a bound may come back from a float32 search or tensor
        on_bound = (x == low.astype(np.float32)) | (x == high.astype(np.float32))
    outside = ~((x >= low) & (x <= high) | on_bound)
    for *row, column in np.argwhere(outside | (np.array(problem.integer) & (x != x.round()))):
        place = (*row, column)
        mend = f"within its bounds {low[column]} to {high[column]}" if outside[place] else "whole"
        raise ValueError(
            f"initial {name_row(row)} has {x[place]} for variable "
            f"{problem.variable_names[column]!r}: it must be {mend}"
        )
