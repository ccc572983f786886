"""A tolerance for violations that shrinks to nothing.

Within it a design counts as feasible, so a population can move along an equality or a thin band,
where hardly any step lands on feasible ground, and is drawn onto it gradually.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import Population
from torch_eral.ops.sorting import median

TAPER = 6  # the power by which it shrinks: a high one leaves time to follow a constraint closely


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
    share = left = (period.stop - 1 - generation).double() * (1 / len(period))
    for _ in range(TAPER - 1):  # products round alike on every backend; a power does not
        share = share * left
    forgiven = (pool.violation <= (initial * share).unsqueeze(1)) & (pool.f[..., 0] < torch.inf)
    return pool.violation.masked_fill(forgiven, 0.0)
