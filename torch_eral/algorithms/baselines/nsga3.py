"""Constrained NSGA-III, with the levels as constraints: the paper's first baseline.

Deb and Jain, "An evolutionary many-objective optimization algorithm using reference-point-based
nondominated sorting approach", parts I and II, IEEE Transactions on Evolutionary Computation
18(4), 2014. The normalisation's safeguards follow pymoo's.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Genetic, Search
from torch_eral.algorithms.baselines.box import box_standing
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.kernels.choice import baseline_kernels
from torch_eral.ops.directions import even_weights
from torch_eral.ops.niching import Frame
from torch_eral.ops.population import Population, join, take_rows
from torch_eral.ops.random import Stream, index_below, random_bits


class State(NamedTuple):
    population: Population
    standing: Tensor  # [B, N]
    frame: Frame
    directions: Tensor  # [N, k], of unit length


@dataclass(frozen=True, kw_only=True)
class CNSGA3(Genetic[State]):
    """NSGA-III along ERAL's directions, with ``aspiration <= f <= reservation`` as constraints."""

    name: ClassVar[str] = "cnsga3"
    state_type: ClassVar[type[State]] = State

    def begin(self, search: Search, population: Population) -> State:
        runs, size, n_obj = population.f.shape
        directions = even_weights(n_obj, size).reciprocal()
        directions /= directions.square().sum(1, keepdim=True).sqrt()
        unknown = population.f.new_full((runs, n_obj), torch.inf)
        frame = Frame(unknown, -unknown, unknown.unsqueeze(1).repeat(1, n_obj, 1))
        standing = box_standing(population, search.levels)
        return State(population, standing, frame, directions.to(unknown.device))

    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        # Each row yields to a random rival of better standing, so a uniform draw is a tournament.
        standing, size = state.standing, len(state.directions)
        rivals = index_below(random_bits(search.keys, generation, Stream.NEIGHBOURHOOD, size), size)
        rows = torch.arange(size, device=rivals.device)
        winners = torch.where(standing.gather(1, rivals) < standing, rivals, rows)
        x = take_rows(state.population.x, winners)
        return search.backend.vary(x, search.keys, generation, search.space, search.operators, size)

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        pool = join(state.population, offspring)
        standing = torch.cat([state.standing, box_standing(offspring, search.levels)], 1)
        picks, frame = baseline_kernels(search.backend.name).select_by_niche(
            pool.f,
            standing,
            state.frame,
            state.directions,
            search.keys,
            generation,
            search.precision,
        )
        return State(pool.take(picks), standing.gather(1, picks), frame, state.directions)

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)
