"""A pymoo problem as an objective."""

from typing import Any

import numpy as np

EQUALITY_TOLERANCE = 1e-4


class PymooObjective:
    """A pymoo problem as a NumPy function of ``[M, n]``."""

    def __init__(self, problem: Any) -> None:
        if not all(hasattr(problem, name) for name in ("evaluate", "xl", "n_ieq_constr")):
            raise TypeError(f"from_pymoo takes an instance of a pymoo Problem, not {problem!r}")
        if getattr(problem, "vars", None) is not None:
            raise ValueError(
                "pymoo problems with mixed `vars` have no array form: "
                "use Problem.from_numpy with integer=[...]"
            )
        self.problem = problem
        self.integer = problem.vtype is not None and np.dtype(problem.vtype).kind in "biu"

    def __call__(self, x: Any) -> Any:
        x = x.astype(self.problem.vtype) if self.integer else x
        f, g, h = self.problem.evaluate(x, return_values_of=["F", "G", "H"])
        limits = [g] if self.problem.n_ieq_constr else []
        if self.problem.n_eq_constr:
            limits.append(np.abs(h) - EQUALITY_TOLERANCE)
        return (f, np.hstack(limits)) if limits else f
