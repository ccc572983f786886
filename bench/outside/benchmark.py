"""What every suite provides: a pymoo problem, and what is known of its optimal designs."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pymoo.core.problem import Problem


class Formula(Problem):
    """``formula(x [M, n])`` gives a list of objectives and a list of constraints g ≤ 0."""

    def __init__(self, formula, lower, upper):
        self.formula = formula
        lower, upper = np.array(lower, float), np.array(upper, float)
        f, g = formula((0.6 * lower + 0.4 * upper)[None])
        super().__init__(n_var=len(lower), n_obj=len(f), n_ieq_constr=len(g), xl=lower, xu=upper)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["G"] = map(np.column_stack, self.formula(x))


class Shortcut(NamedTuple):
    """``designs`` maps the unit cube ``[M, size]`` onto a set ``[M, n]`` that attains the front.

    It comes from the problem's definition, and only the reference front may use it.
    """

    size: int
    designs: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Benchmark:
    name: str
    group: str
    problem: Problem
    shortcut: Shortcut | None = None

    def evaluate(self, x):
        """Objectives ``[M, k]`` and violation ``[M]``, which is infinite for undefined values."""
        with np.errstate(all="ignore"):
            f, g = self.problem.evaluate(x, return_values_of=["F", "G"])
        outside = np.maximum(self.problem.xl - x, x - self.problem.xu)
        violation = np.hstack([g, outside]).clip(min=0).sum(1)
        return f, np.where(np.isfinite(f).all(1) & ~np.isnan(violation), violation, np.inf)

    def whole_space(self):
        lower, upper = self.problem.xl, self.problem.xu
        return Shortcut(len(lower), lambda u: (lower + u * (upper - lower)).clip(lower, upper))

    def fingerprint(self):
        """Changes with the problem's values, so that a cache does not outlive a formula."""
        space = self.whole_space()
        x = space.designs(np.random.default_rng(0).random((16, space.size)))
        values = np.column_stack(self.evaluate(x))
        return hashlib.sha256(" ".join(f"{v:.5g}" for v in values.flat).encode()).hexdigest()[:8]


def around_optimum(problem, optimum, groups):
    """The shortcut of a problem whose first k − 1 variables place a design along the front.

    ``optimum(position [M, k - 1])`` gives the values ``[M, n]`` that are best without constraints.
    Constraints push the front back, so each of the ``groups`` of variables may leave them together.
    """
    lower, upper, placing = problem.xl, problem.xu, problem.n_obj - 1

    def designs(u):
        position = lower[:placing] + u[:, :placing] * (upper - lower)[:placing]
        x = np.broadcast_to(optimum(position), (len(u), problem.n_var)).copy()
        inwards = np.where(x < (lower + upper) / 2, 0.5, -0.5) * (upper - lower)
        for group, distance in zip(groups, u[:, placing:].T, strict=True):
            x[:, group] += inwards[:, group] * distance[:, None] ** 3
        x[:, :placing] = position
        return x.clip(lower, upper)

    return Shortcut(placing + len(groups), designs)
