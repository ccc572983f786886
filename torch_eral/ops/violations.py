"""From a generation's constrained outputs to violations in which no unit matters."""

from functools import reduce
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.ops.population import Population, total_violation
from torch_eral.ops.sorting import median

# Added for outputs that are unknown, as when a design breaks a rule and is never evaluated. It then
# ranks behind those that were, or a search would converge onto the side that it knows least of.
UNKNOWN_PENALTY = 1e6


class OutputsSeen(NamedTuple):
    """All ``[B, m]``. An output's ``scale`` is its typical distance from its limit in the first
    population. ``nearest`` is its value with the least ``excess`` so far: at first NaN and inf."""

    scale: Tensor
    nearest: Tensor
    excess: Tensor


def first_seen(outputs: Tensor, limits: Limits) -> OutputsSeen:
    """The scales that the first population's ``outputs [B, N, m]`` show; 1 if they show none."""
    size = limits.excess(outputs.double()).abs().mT
    scale = median(size, (size > 0) & (size < torch.inf)).squeeze(2).nan_to_num(posinf=1.0)
    return OutputsSeen(scale, torch.full_like(scale, torch.nan), torch.full_like(scale, torch.inf))


def scaled_violations(
    f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen
) -> tuple[Tensor, OutputsSeen]:
    """The violations ``[B, N]`` of designs with raw ``f [B, N, k]`` and ``outputs [B, N, m]``.

    Each output counts in its own scale, so that none hides another. A design without objectives is
    judged by the outputs that it has.
    """
    outputs = outputs.double()
    excess = limits.excess(outputs)
    unknown = excess.isnan()
    least, row = excess.masked_fill(unknown, torch.inf).min(1)
    nearer = least < seen.excess
    nearest = torch.where(nearer, outputs.gather(1, row.unsqueeze(1)).squeeze(1), seen.nearest)
    seen = OutputsSeen(seen.scale, nearest, torch.where(nearer, least, seen.excess))

    excused = unknown & f[..., :1].isnan()
    excess.masked_fill_(excused, 0.0)
    terms = excess.clamp_(min=0) / seen.scale.unsqueeze(1)
    # Added from left to right, as the kernels do. Only the CPU's cumsum keeps to that order.
    total = terms.cumsum(-1)[..., -1] if terms.is_cpu else reduce(torch.add, terms.unbind(-1))
    return torch.where(excused.any(-1) & (total > 0), total + UNKNOWN_PENALTY, total), seen


def in_own_units(population: Population, limits: Limits) -> Population:
    """Scaled violations as a result reports them: summed in the user's units."""
    assert population.outputs is not None
    excess = limits.excess(population.outputs)
    total = total_violation(excess.masked_fill(excess.isnan(), 0.0))
    # Designs from an older checkpoint have no outputs, and their violations were never scaled.
    known = (total > 0) & (population.violation < torch.inf)
    return population._replace(violation=torch.where(known, total, population.violation))
