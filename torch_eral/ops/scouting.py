"""Scouts: designs that each compete only with their own child, and so keep their variety."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population

SCOUT_RHO = 0.1  # a large augmentation rewards any gain, not only one in the worst objective
TOLERANCE_POWER = 6  # leaves time to follow a constraint closely before it binds


class Scouts(NamedTuple):
    """A ``population [B, S]``, an ``aim`` with a weight for each, and the violation
    ``tolerance [B]`` that they start with."""

    population: Population
    aim: Aim
    tolerance: Tensor


def tolerated_share(generation: Tensor, period: range) -> Tensor:
    """The share ``[1]`` of the tolerance that is left: from 1 to 0 over the scouts' ``period``."""
    left = (period.stop - 1 - generation).double() * (1 / len(period))
    share = left
    for _ in range(TOLERANCE_POWER - 1):  # products round alike on every backend; a power does not
        share = share * left
    return share


def replace_scouts(
    scouts: Scouts, offspring: Population, generation: Tensor, period: range
) -> Population:
    """Each scout, or its child among the last S ``offspring`` if that is no worse.

    Violations are compared first, unless they are within the tolerance; then the ASF.
    """
    holders, aim, tolerance = scouts
    count = holders.x.shape[1]
    children = Population(*(part[:, -count:] for part in offspring))
    tolerated = (tolerance * tolerated_share(generation, period)).unsqueeze(1)

    def standing(rows: Population) -> tuple[Tensor, Tensor]:
        terms = (aim.weights * aim.offsets(rows.f, torch.float64)).unbind(-1)
        largest = total = terms[0]
        for term in terms[1:]:
            largest, total = largest.maximum(term), total + term
        return torch.where(
            rows.violation > tolerated, rows.violation, 0
        ), largest + total * SCOUT_RHO

    (excess, value), (held_excess, held_value) = standing(children), standing(holders)
    wins = torch.where(excess == held_excess, value <= held_value, excess < held_excess)
    return Population(
        torch.where(wins.unsqueeze(-1), children.x, holders.x),
        torch.where(wins.unsqueeze(-1), children.f, holders.f),
        torch.where(wins, children.violation, holders.violation),
    )
