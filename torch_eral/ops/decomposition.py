"""MOEA/D-DE's operations: row j of a population is the holder of subproblem j."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.ops.directions import simplex_directions
from torch_eral.ops.population import span, take_rows
from torch_eral.ops.random import Stream, index_below, random_bits, threshold
from torch_eral.ops.variation import Operators, Space, confine, mutate


class Neighbourhoods(NamedTuple):
    """Each subproblem's ``members [N, T]``, and the ``probability`` that its child keeps to them
    for both mating and replacement, rather than to the whole population."""

    members: Tensor
    probability: float

    def draw(self, keys: Tensor, generation: int) -> tuple[Tensor, Tensor]:
        """Which children ``[B, N]`` keep to their neighbours, and the size of each one's pool."""
        size, count = self.members.shape
        bits = random_bits(keys, generation, Stream.NEIGHBOURHOOD, size)
        local = bits < threshold(self.probability)
        return local, torch.where(local, count, size)


def nearest_subproblems(n_obj: int, size: int, count: int) -> Tensor:
    """The ``count`` nearest of ``size`` directions to each, itself first: ``[size, count]``."""
    directions = simplex_directions(n_obj, size).numpy()
    members = np.empty((size, count), np.int64)
    for row, direction in zip(members, directions, strict=True):
        # Rounded, so that a lattice's equal distances tie on every machine.
        row[:] = np.square(directions - direction).sum(1).round(12).argsort(kind="stable")[:count]
    return torch.from_numpy(members)


def vary_by_difference(
    x: Tensor,
    keys: Tensor,
    generation: int,
    space: Space,
    operators: Operators,
    neighbourhoods: Neighbourhoods,
    scale_factor: float,
) -> Tensor:
    """A child ``[B, N, n]`` of each row: binomial crossover with itself plus a scaled difference
    of two distinct rows of its pool, then polynomial mutation."""
    _, size, n_var = x.shape
    local, pool = neighbourhoods.draw(keys, generation)
    one, two, forced = random_bits(keys, generation, Stream.MATING, 3, size).unbind(1)
    first = (one * pool) >> 32
    second = (first + 1 + ((two * (pool - 1)) >> 32)) % pool
    starts = torch.arange(size, device=x.device) * neighbourhoods.members.shape[1]
    plus, minus = (
        take_rows(x, torch.where(local, neighbourhoods.members.take(starts + slot * local), slot))
        for slot in (first, second)
    )
    bits = random_bits(keys, generation, Stream.CROSSOVER, size, n_var)
    crosses = bits < threshold(operators.crossover_probability)
    crosses.scatter_(2, index_below(forced, n_var).unsqueeze(-1), True)
    children = confine(torch.where(crosses, x + scale_factor * (plus - minus), x), space)
    return mutate(children, keys, generation, space, operators)


def replace_holders(
    f: Tensor,
    standing: Tensor,
    ideal: Tensor,
    weights: Tensor,
    keys: Tensor,
    generation: int,
    neighbourhoods: Neighbourhoods,
    limit: int,
) -> tuple[Tensor, Tensor]:
    """Each subproblem's new holder ``[B, N]`` in ``f [B, 2N, k]``, and the new ``ideal [B, k]``.

    The children, rows N and up, in turn go round their pool from a random place and take the
    first ``limit`` subproblems where they beat the holder: by ``standing [B, 2N]``, or, if that
    is -inf for both, by the Tchebycheff value under ``weights [N, k]``.
    """
    size, members = len(weights), neighbourhoods.members
    admissible = standing == -torch.inf
    ideal = ideal.minimum(span(f, admissible)[0])
    offsets = (f - ideal.unsqueeze(1)).masked_fill_(~admissible.unsqueeze(-1), 0.0)
    local, pool = neighbourhoods.draw(keys, generation)
    start = (random_bits(keys, generation, Stream.REPLACEMENT, size) * pool) >> 32
    everyone = torch.arange(size, device=f.device)
    slots, outside = everyone.narrow(0, 0, members.shape[1]), torch.full_like(everyone, size)

    holders = everyone.expand(len(f), size)
    held = (offsets.narrow(1, 0, size) * weights).amax(-1)
    for child in range(size):
        value = (offsets.narrow(1, size + child, 1) * weights).amax(-1)
        own, theirs = standing.narrow(1, size + child, 1), standing.gather(1, holders)
        near = outside.scatter(0, members.select(0, child), slots)
        slot = torch.where(local.narrow(1, child, 1), near, everyone)
        beats = (slot < size) & ((own < theirs) | ((own == theirs) & (value < held)))
        visit = ((slot - start.narrow(1, child, 1)) % size).masked_fill_(~beats, size)
        taken = beats & (visit <= visit.topk(min(limit, size), largest=False).values[:, -1:])
        holders, held = holders.masked_fill(taken, size + child), torch.where(taken, value, held)
    return holders, ideal
