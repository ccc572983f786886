"""Gradient steps: some offspring descend the smooth ASF of their parent's own weight."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.wasfga import Aimed
from torch_eral.ops.population import fixed_sum, take_rows
from torch_eral.ops.random import Stream, index_below, random_bits, unit_interval
from torch_eral.ops.sorting import median
from torch_eral.ops.variation import confine

TEMPERATURE = 0.05  # of the parent's mean ASF term, so that units do not matter
BARRIER = 0.3  # the constraints' log-barrier, as a share of the temperature
LOG_STEPS = (-6.908, -1.204)  # steps are log-uniform from 0.001 to 0.3 of a variable's range
LEAST_INTEGER_RANGE = 10  # or rounding would undo every step of an integer with few values


def descend(search: Search, state: Aimed, offspring: Tensor, generation: int, rho: float) -> Tensor:
    """``offspring [B, N, n]`` whose first rows are made by a step, where one can be taken.

    The steps start from evenly spaced rows of the population.
    """
    aim, space, count = state.aim, search.space, search.gradient_steps
    runs, size, _ = offspring.shape
    bits = random_bits(search.keys, generation, Stream.DESCENT, count + 1)
    spaced = torch.arange(count, device=bits.device) * size // count
    rows = (index_below(bits[:, count:], size) + spaced) % size
    parents = state.population.take(rows)
    offsets = aim.offsets(parents.f, torch.float64)
    weights = take_rows(aim.weights, rows % aim.weights.shape[1])
    feasible = (parents.violation == 0).unsqueeze(-1)

    # The smooth ASF's derivative by f needs only stored values, so autograd sees a linear loss.
    terms = weights * offsets
    mean_term = fixed_sum(terms.abs()).unsqueeze(-1) / search.n_obj
    temperature = (TEMPERATURE * mean_term).clamp(min=1e-300)
    softened = ((terms - terms.amax(-1, keepdim=True)) / temperature).exp()
    slope = (softened / fixed_sum(softened).unsqueeze(-1) + rho) * weights / aim.scale.unsqueeze(1)
    unit = slope.amax(-1, keepdim=True)

    pull = torch.where(feasible, slope / unit, 0.0).flatten(0, 1)
    push = (BARRIER * temperature / unit).flatten(0, 1)

    def loss(place: slice, f: Tensor, outputs: Tensor | None) -> Tensor:
        total = (f * pull[place]).sum()
        if outputs is None or search.limits is None:
            return total
        g = search.limits.excess(outputs)
        # Feasible parents keep off the constraints; the others descend their violation.
        value = g.detach().double()
        barrier = (push[place] / value.abs()).clamp(max=1e12)
        factor = torch.where(feasible.flatten(0, 1)[place], barrier, (value > 0).double())
        return total + (g * factor).sum()

    width = space.upper - space.lower
    assert search.autograd is not None
    owners = torch.arange(runs, device=bits.device).repeat_interleave(count)
    gradient = (
        search.autograd.gradient(parents.x.flatten(0, 1), owners, loss).view_as(parents.x) * width
    )
    blocked = torch.where(gradient > 0, parents.x <= space.lower, parents.x >= space.upper)
    usable = gradient.isfinite().all(-1, keepdim=True) & parents.violation.isfinite().unsqueeze(-1)
    # Integers at their best values would spoil every long step, so half the steps hold them.
    held = (bits[:, :count, None] % 2 == 0) & space.integer & ~space.integer.all()
    gradient = gradient.masked_fill(blocked | held, 0.0)
    magnitude = gradient.abs()
    typical = median(magnitude, magnitude > 0)
    u = unit_interval(bits[:, :count], width.dtype).unsqueeze(-1)
    length = (LOG_STEPS[0] + u * (LOG_STEPS[1] - LOG_STEPS[0])).exp()
    reach = torch.where(space.integer, width.clamp(min=LEAST_INTEGER_RANGE), width)
    stepped = confine(parents.x - (gradient / typical).clamp(-1, 1) * length * reach, space)
    usable &= (typical < torch.inf) & (stepped != parents.x).any(-1, keepdim=True)
    children = torch.where(usable, stepped, offspring[:, :count])
    return torch.cat([children, offspring[:, count:]], 1)
