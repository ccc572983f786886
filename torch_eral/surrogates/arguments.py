"""Checks of the arguments that models and the expensive loop share."""

import math
import numbers
from typing import Any

from torch_eral.arguments import brief, plain
from torch_eral.problems.problem import Problem


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a Problem, such as Problem(None, lower, upper, n_obj=2), "
            f"not {brief(problem)}"
        )


def read_kappa(kappa: Any, count: int) -> list[float]:
    values = plain(kappa)
    entries = list(map(plain, values)) if isinstance(values, list | tuple) else [values] * count
    if any(isinstance(entry, bool) or not isinstance(entry, numbers.Real) for entry in entries):
        raise TypeError(f"kappa must be a number or a list of numbers, not {brief(kappa)}")
    if len(entries) != count or not all(map(math.isfinite, entries)):
        raise ValueError(f"kappa is {brief(kappa)}: give one finite number, or {count} of them")
    return [float(entry) for entry in entries]
