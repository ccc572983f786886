"""From a generation's constrained outputs to the violations by which its designs are ranked."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.ops.population import Population, total_violation


class OutputsSeen(NamedTuple):
    """All ``[B, m]``. An output's ``scale`` is its typical distance from its limit in the first
    population. ``nearest`` is its value with the least ``excess`` so far, or NaN."""

    scale: Tensor
    nearest: Tensor
    excess: Tensor


def measure_violations(
    f: Tensor, outputs: Tensor, limits: Limits, seen: OutputsSeen | None, scaled: bool
) -> tuple[Tensor, OutputsSeen]:
    """The violations ``[B, N]`` of designs with ``f [B, N, k]`` and ``outputs [B, N, m]``.

    If ``scaled``, each output counts in its own scale, so that none hides another, and a design
    without objectives is judged by the outputs that it has.
    """
    excess = limits.excess(outputs.double() if scaled else outputs).double()
    unknown = excess.isnan()
    least, row = excess.masked_fill(unknown, torch.inf).min(1, keepdim=True)
    least, nearest = least.squeeze(1), outputs.gather(1, row).squeeze(1).double()
    if seen is None:
        seen = OutputsSeen(_typical_size(excess), nearest, least)
    else:
        nearest = torch.where(least < seen.excess, nearest, seen.nearest)
        seen = OutputsSeen(seen.scale, nearest, least.minimum(seen.excess))
    if scaled:
        excess = excess.masked_fill_(unknown & f[..., :1].isnan(), 0.0) / seen.scale.unsqueeze(1)
    return total_violation(excess), seen


def in_own_units(population: Population, limits: Limits) -> Population:
    """Scaled violations as a result reports them: summed in the user's units."""
    assert population.outputs is not None
    excess = limits.excess(population.outputs)
    total = total_violation(excess.masked_fill(excess.isnan(), 0.0))
    # Designs from an older checkpoint have no outputs, and their violations were never scaled.
    known = (total > 0) & (population.violation < torch.inf)
    return population._replace(violation=torch.where(known, total, population.violation))


def _typical_size(excess: Tensor) -> Tensor:
    """The median ``[B, m]`` of the sizes of ``excess [B, N, m]`` that are finite and not 0."""
    size = excess.abs().nan_to_num(0.0, 0.0)
    ordered = size.sort(dim=1, descending=True).values
    median = ordered.gather(1, (size > 0).sum(1, keepdim=True) // 2).squeeze(1)
    return torch.where(median > 0, median, 1.0)
