"""The archive: a ring of the latest designs that nothing near at hand had dominated.

Every evaluated design is offered to it. Only designs of the best tier seen so far get in, so the
evidence that a level can be met is only ever displaced by more such evidence.
"""

from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import Population, block_size, from_blocks, take_rows
from torch_eral.ops.scenario import Levels

CAPACITY = 24  # populations
FULL_OUTPUTS = 50  # with more constrained outputs than this, a ring has a third of the capacity


class Tier(IntEnum):
    """What a design achieves. Each tier includes the one before it."""

    INFEASIBLE = 0
    FEASIBLE = 1
    MEETS_RESERVATION = 2
    MEETS_ASPIRATION = 3


class Archive(NamedTuple):
    """``x [B, A, n]`` and ``f [B, A, k]``, of which a run has filled ``admitted [B]`` rows, going
    round; the best ``tier [B]`` seen; and the rows' ``outputs [B, A, m]``, as in a population.

    The rows are too large to copy in each generation, so `admit` writes to them in place.
    The N rows that it writes to are never read, which leaves the previous archive whole.
    """

    x: Tensor
    f: Tensor
    admitted: Tensor
    tier: Tensor
    outputs: Tensor | None = None


def empty_archive(population: Population) -> Archive:
    runs, size, _ = population.x.shape
    many = population.outputs is not None and population.outputs.shape[2] > FULL_OUTPUTS
    rows = (CAPACITY // 3 if many else CAPACITY) * size
    x, f, _, outputs = population.map(lambda part: part.new_zeros(runs, rows, *part.shape[2:]))
    count, tier = (x.new_zeros(runs, dtype=torch.int64) for _ in range(2))
    return Archive(x, f, count, tier, outputs)


def copied(archive: Archive) -> Archive:
    """An archive to which `admit` can write without changing this one."""
    outputs = None if archive.outputs is None else archive.outputs.clone()
    return archive._replace(x=archive.x.clone(), f=archive.f.clone(), outputs=outputs)


def archived(archive: Archive, size: int) -> Population:
    """The archive of populations of that size as ``[B, A]``, with its unread rows marked empty."""
    rows, count = archive.x.shape[1], archive.admitted.unsqueeze(1)
    age = (count - 1 - torch.arange(rows, device=count.device)) % rows
    empty = age >= count.clamp(max=rows - size)
    violation = torch.zeros_like(empty, dtype=torch.float64).masked_fill_(empty, torch.inf)
    return Population(archive.x, archive.f, violation, archive.outputs)


def tiers(population: Population, levels: Levels) -> Tensor:
    """Each design's `Tier`, ``[B, M]``."""
    feasible = population.violation == 0
    acceptable = feasible & (population.f <= levels.reservation.unsqueeze(1)).all(-1)
    hoped_for = acceptable & (population.f <= levels.aspiration.unsqueeze(1)).all(-1)
    return feasible.long() + acceptable + hoped_for


def admit(archive: Archive, parents: Population, offspring: Population, levels: Levels) -> Archive:
    """Add those ``offspring [B, N]`` of the best tier that bring something new.

    A child brings nothing if a feasible parent, or one of the last N archived designs, is as good
    in every objective.
    """
    (_, size, _), capacity = offspring.x.shape, archive.x.shape[1]
    own = tiers(offspring, levels)
    tier = archive.tier.maximum(own.amax(1))
    count, places = archive.admitted.unsqueeze(1), torch.arange(size, device=own.device)
    rivals = torch.cat([parents.f, take_rows(archive.f, (count - 1 - places) % capacity)], 1)
    valid = torch.cat([parents.violation == 0, places < count], 1).unsqueeze(1)
    columns = rivals.permute(2, 0, 1).contiguous().unsqueeze(2).unbind()

    def matched(block: Tensor) -> Tensor:
        as_good = valid
        for rival, child in zip(columns, block.unsqueeze(2).unbind(-1), strict=True):
            as_good = as_good & (rival <= child)
        return as_good.any(-1)

    blocks = offspring.f.split(block_size(valid.numel(), valid.device), 1)
    admitted = (own == tier.unsqueeze(1)) & (own > 0) & ~from_blocks(map(matched, blocks), size)
    # Shapes are fixed, so all N are written: the admitted first, and the others beyond the count.
    order = (~admitted).byte().argsort(dim=1, stable=True)
    slots = ((count + places) % capacity).unsqueeze(-1)
    rings = archive.x, archive.f, archive.outputs
    for ring, values in zip(rings, (offspring.x, offspring.f, offspring.outputs), strict=True):
        if ring is not None and values is not None:
            ring.scatter_(1, slots.expand_as(values), take_rows(values, order))
    return archive._replace(admitted=archive.admitted + admitted.sum(1), tier=tier)
