"""Scouts: designs that each compete only with their own child, and ignore the constraints.

So they keep their variety, and cross infeasible ground that would stop the population.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population

SCOUT_RHO = 0.1  # a large augmentation rewards any gain, not only one in the worst objective


class Scouts(NamedTuple):
    """A ``population [B, S]``, an ``aim`` with a weight for each, and the runs in which they
    are ``out [B]`` to breed."""

    population: Population
    aim: Aim
    out: Tensor


def replace_scouts(scouts: Scouts, offspring: Population) -> Population:
    """Each scout, or its child among the last S ``offspring`` if that has no higher an ASF.

    The ASF of a failed or skipped design is infinite, and between two such the violation decides.
    Scouts that are not out stay as they are.
    """
    holders, aim, out = scouts
    children = offspring.map(lambda part: part[:, -holders.x.shape[1] :])

    def value(rows: Population) -> Tensor:
        terms = (aim.weights * aim.offsets(rows.f, torch.float64)).unbind(-1)
        largest = total = terms[0]
        for term in terms[1:]:
            largest, total = largest.maximum(term), total + term
        return torch.where(rows.has_objectives(), largest + total * SCOUT_RHO, torch.inf)

    new, held = value(children), value(holders)
    no_worse = (new <= held) & ((new < torch.inf) | (children.violation <= holders.violation))
    wins = out.unsqueeze(1) & no_worse

    def winner(child: Tensor, holder: Tensor) -> Tensor:
        return torch.where(wins.unsqueeze(-1) if child.dim() == 3 else wins, child, holder)

    return children.map(winner, holders)
