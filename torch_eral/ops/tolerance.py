"""A tolerance for violations that shrinks to nothing.

Within it a design counts as feasible, so a population can move along an equality or a thin band,
where hardly any step lands on feasible ground, and is drawn onto it gradually.
"""

from typing import NamedTuple

import torch
from torch import Tensor

TAPER = 6  # the power by which it shrinks: a high one leaves time to follow a constraint closely


class Tolerance(NamedTuple):
    """``initial [B]``, which is used up by the end of the ``period``, in ``generation [1]``."""

    initial: Tensor
    generation: Tensor
    period: range


def typical_violation(violation: Tensor) -> Tensor:
    """The median ``[B]`` of the infeasible designs' ``violation [B, M]``; 0 if there is none."""
    infeasible = (violation > 0) & (violation < torch.inf)
    return violation.masked_fill(~infeasible, torch.nan).nanmedian(1).values.nan_to_num_(0.0)


def forgive(violation: Tensor, tolerance: Tolerance) -> Tensor:
    """``violation [B, M]``, and 0 where it is within the tolerance."""
    initial, generation, period = tolerance
    share = left = (period.stop - 1 - generation).double() * (1 / len(period))
    for _ in range(TAPER - 1):  # products round alike on every backend; a power does not
        share = share * left
    return torch.where(violation > (initial * share).unsqueeze(1), violation, 0.0)
