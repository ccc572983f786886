"""Constrained MOEA/D-DE, with the levels as constraints: the paper's second baseline.

Li and Zhang, "Multiobjective optimization problems with complicated Pareto sets, MOEA/D and
NSGA-II", IEEE Transactions on Evolutionary Computation 13(2), 2009.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search
from torch_eral.algorithms.baselines.box import box_standing
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.parameters import real, whole
from torch_eral.ops.decomposition import Neighbourhoods, nearest_subproblems
from torch_eral.ops.directions import even_weights
from torch_eral.ops.population import Population, join
from torch_eral.ops.variation import Operators, Space

FEWEST_NEIGHBOURS = 2  # a difference needs two rows


class MOEADState(NamedTuple):
    population: Population
    standing: Tensor  # [B, N], from `box_standing`
    ideal: Tensor  # [B, k], of the feasible designs seen inside the box
    weights: Tensor  # [N, k]
    neighbours: Tensor  # [N, T]


@dataclass(frozen=True, kw_only=True)
class CMOEADDE(Algorithm[MOEADState]):
    """MOEA/D-DE (Li and Zhang, 2009) with ``aspiration <= f <= reservation`` as constraints.

    Each of ERAL's weights is a Tchebycheff subproblem that holds one design. Children come from
    differential evolution, and replace the designs that they beat. This is a baseline.

    Args:
        neighbourhood: The size of a subproblem's neighbourhood, as a share of the population.
        neighbour_probability: That a child's mates and rivals come only from there.
        crossover_rate: CR, the probability that a variable takes the differential step.
        scale_factor: F, the length of that step in differences between two mates.
        max_replacements: The most designs that one child replaces.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: That a variable mutates; 1/n by default.

    >>> import torch_eral as te
    >>> te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], algorithm=CMOEADDE()).algorithm
    'cmoead-de'
    """

    name: ClassVar[str] = "cmoead-de"
    state_type: ClassVar[type[MOEADState]] = MOEADState

    neighbourhood: float = real(0.1, 0, 1)
    neighbour_probability: float = real(0.9, 0, 1)
    crossover_rate: float = real(0.5, 0, 1)
    scale_factor: float = real(0.5, 0, 2)
    max_replacements: int = whole(2, 1)

    def operators(self, space: Space) -> Operators:
        return super().operators(space)._replace(crossover_probability=self.crossover_rate)

    def begin(self, search: Search, population: Population) -> MOEADState:
        (runs, size, n_obj), device = population.f.shape, population.f.device
        count = max(FEWEST_NEIGHBOURS, round(self.neighbourhood * size))
        return MOEADState(
            population,
            box_standing(population, search.levels),
            population.f.new_full((runs, n_obj), torch.inf),
            even_weights(n_obj, size).to(device),
            nearest_subproblems(n_obj, size, count).to(device),
        )

    def propose(self, search: Search, state: MOEADState, generation: int) -> Tensor:
        return search.backend.vary_by_difference(
            state.population.x,
            search.keys,
            generation,
            search.space,
            search.operators,
            Neighbourhoods(state.neighbours, self.neighbour_probability),
            self.scale_factor,
        )

    def advance(
        self, search: Search, state: MOEADState, offspring: Population, generation: int
    ) -> MOEADState:
        pool = join(state.population, offspring)
        standing = torch.cat([state.standing, box_standing(offspring, search.levels)], 1)
        holders, ideal = search.backend.replace_holders(
            pool.f,
            standing,
            state.ideal,
            state.weights,
            search.keys,
            generation,
            Neighbourhoods(state.neighbours, self.neighbour_probability),
            self.max_replacements,
        )
        return state._replace(
            population=pool.take(holders), standing=standing.gather(1, holders), ideal=ideal
        )

    def conclude(
        self, search: Search, state: MOEADState, generation: int
    ) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)
