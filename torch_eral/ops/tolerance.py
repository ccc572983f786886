"""A tolerance for violations that shrinks evenly to nothing.

Within it a design counts as feasible, so a population can move along an equality or a thin band,
where hardly any step lands on feasible ground, and is drawn onto it gradually.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import Population
from torch_eral.ops.sorting import median


class Tolerance(NamedTuple):
    """``initial [B]``, which is used up by the end of the ``period``, in ``generation [1]``."""

    initial: Tensor
    generation: Tensor
    period: range


def typical_violation(population: Population) -> Tensor:
    """The median violation ``[B]`` of the infeasible designs that have objectives, or else 0."""
    violation = population.violation
    infeasible = (violation > 0) & population.has_objectives()
    return median(violation, infeasible).squeeze(1).nan_to_num(posinf=0.0)


def forgive(pool: Population, tolerance: Tolerance) -> Tensor:
    """The pool's violations ``[B, M]``: 0 within the tolerance, unless the design was skipped."""
    initial, generation, period = tolerance
    share = (period.stop - 1 - generation).double() * (1 / len(period))
    forgiven = (pool.violation <= (initial * share).unsqueeze(1)) & (pool.f[..., 0] < torch.inf)
    return pool.violation.masked_fill(forgiven, 0.0)
