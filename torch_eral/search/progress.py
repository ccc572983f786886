"""How far a batch of runs has come."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.population import Population
from torch_eral.results.settling import Yardstick, misses


class Record(NamedTuple):
    """One point of the history: the populations at a ``generation []``."""

    generation: Tensor
    best: Tensor  # [B, k], of the feasible designs
    worst: Tensor
    gaps: Tensor | None = None  # [B, 3]: see `results.settling`; None if they were not measured


class Progress(NamedTuple):
    generation: int
    state: Any  # the algorithm's; None before the first tell
    designs: Tensor | None  # [B, N, n], made and not yet told
    asked: bool
    failures: Tensor  # [B]
    history: tuple[Record, ...]
    yardstick: Yardstick | None = None  # for the gaps; made with the first record


def record(population: Population, generation: int, yardstick: Yardstick) -> Record:
    """All of a record is least values, so one reduction gives it in few operations on CUDA."""
    f, violation = population.f, population.violation.unsqueeze(2)
    table = torch.cat([violation, misses(f, yardstick), f, -f], 2)
    table[..., 1:].masked_fill_(violation > 0, torch.inf)
    gaps, best, negated_worst = table.amin(1).split_with_sizes([3, f.shape[2], f.shape[2]], 1)
    return Record(torch.tensor(generation, device="cpu"), best, -negated_worst, gaps)
