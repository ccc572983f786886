"""Constrained NSGA-III, with the levels as constraints: the paper's first baseline.

Deb and Jain, "An evolutionary many-objective optimization algorithm using reference-point-based
nondominated sorting approach", parts I and II, IEEE Transactions on Evolutionary Computation
18(4), 2014. The normalisation's safeguards follow pymoo's.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import GeneticAlgorithm, Search
from torch_eral.algorithms.baselines.box import box_standing
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.ops.directions import even_weights
from torch_eral.ops.niching import Frame
from torch_eral.ops.population import Population, join, take_rows
from torch_eral.ops.random import Stream, index_below, random_bits


class NSGA3State(NamedTuple):
    population: Population
    standing: Tensor  # [B, N], from `box_standing`
    frame: Frame
    directions: Tensor  # [N, k], of unit length


@dataclass(frozen=True, kw_only=True)
class CNSGA3(GeneticAlgorithm[NSGA3State]):
    """NSGA-III (Deb and Jain, 2014) with ``aspiration <= f <= reservation`` as constraints.

    Designs survive by non-dominated sorting, and then by how few others share their nearest
    reference direction. The directions are ERAL's. This is a baseline, for comparison.

    Args:
        crossover_index: SBX's distribution index. Higher keeps children nearer their parents.
        crossover_probability: That a pair of parents is crossed.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: That a variable mutates; 1/n by default.

    >>> import torch_eral as te
    >>> te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], algorithm=CNSGA3()).algorithm
    'cnsga3'
    """

    name: ClassVar[str] = "cnsga3"
    state_type: ClassVar[type[NSGA3State]] = NSGA3State

    def begin(self, search: Search, population: Population) -> NSGA3State:
        runs, size, n_obj = population.f.shape
        directions = even_weights(n_obj, size).reciprocal()
        directions /= directions.square().sum(1, keepdim=True).sqrt()
        unknown = population.f.new_full((runs, n_obj), torch.inf)
        frame = Frame(unknown, -unknown, unknown.unsqueeze(1).repeat(1, n_obj, 1))
        standing = box_standing(population, search.levels)
        return NSGA3State(population, standing, frame, directions.to(unknown.device))

    def propose(self, search: Search, state: NSGA3State, generation: int) -> Tensor:
        # Binary tournaments: each row meets a random rival, and parents are drawn from the winners.
        standing, size = state.standing, len(state.directions)
        rivals = index_below(random_bits(search.keys, generation, Stream.NEIGHBOURHOOD, size), size)
        rows = torch.arange(size, device=rivals.device)
        winners = torch.where(standing.gather(1, rivals) < standing, rivals, rows)
        return search.vary(take_rows(state.population.x, winners), generation, size)

    def advance(
        self, search: Search, state: NSGA3State, offspring: Population, generation: int
    ) -> NSGA3State:
        pool = join(state.population, offspring)
        standing = torch.cat([state.standing, box_standing(offspring, search.levels)], 1)
        picks, frame = search.backend.select_by_niche(
            pool.f,
            standing,
            state.frame,
            state.directions,
            search.keys,
            generation,
            search.precision,
        )
        return NSGA3State(pool.take(picks), standing.gather(1, picks), frame, state.directions)

    def conclude(
        self, search: Search, state: NSGA3State, generation: int
    ) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)
