"""WASF-GA's selection: weights take turns to pick the best individual not yet taken."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.asf import asf_table
from torch_eral.ops.population import Population, block_size

OFFSET_LIMIT = 1e30  # keeps the ASF finite in float32, so that infinity can mean "taken"


class Aim(NamedTuple):
    """``reference [B, k]``, ``scale [B, k]`` and ``weights [B, W, k]`` in (0, 1], all float64."""

    reference: Tensor
    scale: Tensor
    weights: Tensor

    def offsets(self, f: Tensor, precision: torch.dtype) -> Tensor:
        """``f [B, M, k]`` from the reference, taken in float64 before any rounding."""
        scaled = (f - self.reference.unsqueeze(1)) * self.scale.reciprocal().unsqueeze(1)
        return scaled.clamp_(-OFFSET_LIMIT, OFFSET_LIMIT).to(precision)


def peel(pool: Population, aim: Aim, rho: float, count: int, precision: torch.dtype) -> Tensor:
    """The first ``count`` picks ``[B, count]``; pick t belongs to weight ``t % W``.

    Once no feasible row is left, picks go by violation. Ties go to the lowest index.
    """
    offsets, weights = aim.offsets(pool.f, precision), aim.weights.to(precision)
    feasible = pool.violation == 0
    barrier = torch.zeros_like(feasible, dtype=precision).masked_fill_(~feasible, torch.inf)
    picks = barrier.new_empty(count, len(barrier), 1, dtype=torch.int64)  # see `from_blocks`
    slots, done = picks.unbind(), 0
    while done < count:
        first = done % weights.shape[1]
        size = min(
            block_size(barrier.numel(), barrier.device), weights.shape[1] - first, count - done
        )
        for values in asf_table(offsets, weights.narrow(1, first, size), rho).unbind(1):
            torch.argmin(values + barrier, 1, keepdim=True, out=slots[done])
            barrier.scatter_(1, slots[done], torch.inf)
            done += 1
    by_violation = pool.violation.argsort(dim=1, stable=True).narrow(1, 0, count)
    by_asf = picks.squeeze(2).t().contiguous()
    return torch.where(feasible.gather(1, by_violation), by_asf, by_violation)


def trim_last_front(
    peeled: Population, picks: Tensor, aim: Aim, rho: float, size: int, precision: torch.dtype
) -> Population:
    """Cut whole fronts down to ``size`` rows, keeping the last front's lowest ASF values.

    ``picks [B, L]`` are the rows' indices before peeling, which settle ties.
    """
    whole = size - size % aim.weights.shape[1]
    order = picks.narrow(1, whole, picks.shape[1] - whole).argsort(1) + whole
    front = peeled.take(order)
    offsets = aim.offsets(front.f, precision)
    lowest = torch.full_like(front.violation, torch.inf, dtype=precision)
    for weights in aim.weights.to(precision).split(block_size(order.numel(), order.device), 1):
        lowest = torch.minimum(lowest, asf_table(offsets, weights, rho).amin(1))
    by_value = lowest.masked_fill(front.violation > 0, 0).argsort(dim=1, stable=True)
    ranked = by_value.gather(1, front.violation.gather(1, by_value).argsort(dim=1, stable=True))
    kept = torch.arange(whole, device=order.device).expand(len(order), whole)
    return peeled.take(torch.cat([kept, order.gather(1, ranked.narrow(1, 0, size - whole))], 1))
