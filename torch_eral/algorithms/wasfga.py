"""WASF-GA: selection by the achievement scalarising function (ASF) from one reference point.

Ruiz, Saborido and Luque, "A preference-based evolutionary algorithm for multiobjective
optimization: the weighting achievement scalarizing function genetic algorithm", Journal of
Global Optimization 62(1), 2015. It is lines 3 to 22 of ERAL's Algorithm 1: see `eral.py`.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import torch
from torch import Tensor

from torch_eral.algorithms.base import ASFAlgorithm, Search
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent, extent_width
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.ops.directions import even_weights
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join

ESTIMATES = 40  # how often in a search the ideal and nadir points are estimated again


class WASFGAState(NamedTuple):
    population: Population
    aim: Aim
    extent: Extent


@dataclass(frozen=True, kw_only=True)
class WASFGA(ASFAlgorithm[WASFGAState]):
    """WASF-GA, which is ERAL's first phase alone.

    Weight vectors take turns to pick the design of lowest ASF from one reference point: the
    reservation point, or the aspiration point if only that is given. The population spreads over
    the part of the front that dominates this point, or that the point dominates.

    Args:
        crossover_index: SBX's distribution index. Higher keeps children nearer their parents.
        crossover_probability: That a pair of parents is crossed.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: That a variable mutates; 1/n by default.
        rho: ρ, the ASF's augmentation coefficient.
        n_weights: N_μ, the number of weight vectors; the population size by default.
        normalize: Whether to divide each objective by its range on the front.

    >>> import torch_eral as te
    >>> te.solve(te.get_problem("zdt1"), reservation=[0.6, 0.5], algorithm=WASFGA()).algorithm
    'wasfga'
    """

    name: ClassVar[str] = "wasfga"
    state_type: ClassVar[type[WASFGAState]] = WASFGAState

    normalize: bool = False

    def begin(self, search: Search, population: Population) -> WASFGAState:
        return self._start(search, population, estimate_extent(search, population))

    def steer(self, search: Search, state: WASFGAState) -> WASFGAState:
        extent = estimate_extent(search, state.population, state.extent)
        return self._start(search, state.population, extent)

    def propose(self, search: Search, state: WASFGAState, generation: int) -> Tensor:
        return search.vary(state.population.x, generation, state.aim.weights.shape[1])

    def advance(
        self, search: Search, state: WASFGAState, offspring: Population, generation: int
    ) -> WASFGAState:
        population, aim, extent = state
        if estimate_due(search, generation, self.normalize):
            extent = estimate_extent(search, join(population, offspring), extent)
            aim = self._aim(search, extent, aim.weights)
        return WASFGAState(search.survive(population, offspring, aim, self.rho), aim, extent)

    def conclude(
        self, search: Search, state: WASFGAState, generation: int
    ) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)

    @property
    def gradient_rho(self) -> float:
        return self.rho

    def _start(self, search: Search, population: Population, extent: Extent) -> WASFGAState:
        aim = self._aim(search, extent, initial_weights(population, self.n_weights))
        return WASFGAState(
            search.survive(population, population.head(0), aim, self.rho), aim, extent
        )

    def _aim(self, search: Search, extent: Extent, weights: Tensor) -> Aim:
        aspiration, reservation = closed_levels(search.levels, extent)
        given = (search.levels.reservation < torch.inf).any(1, keepdim=True)
        reference = torch.where(given, reservation, aspiration)
        return aim_from(reference, extent, weights, self.normalize)


def initial_weights(population: Population, n_weights: int | None = None) -> Tensor:
    """The paper's set W for each run, ``[B, N_μ, k]``: the inverses of even directions."""
    runs, size, n_obj = population.f.shape
    weights = even_weights(n_obj, n_weights or size).to(population.f.device)
    return weights.expand(runs, -1, -1).contiguous()


def aim_from(reference: Tensor, extent: Extent, weights: Tensor, normalize: bool) -> Aim:
    """The ASFs from ``reference [B, k]``, in the objectives' own units or in their ranges."""
    scale = extent_width(extent) if normalize else torch.ones_like(reference)
    return Aim(reference, scale, weights)


def estimate_due(search: Search, generation: int, normalize: bool) -> bool:
    """Whether the ASF depends on the ideal and nadir points, and it is time to estimate them."""
    if not (search.levels.any_open or normalize):
        return False
    return (generation - search.start) % max(1, search.generations // ESTIMATES) == 0


class Aimed(Protocol):
    """A state whose population's row j was picked by weight ``j % W`` of its aim."""

    @property
    def population(self) -> Population: ...
    @property
    def aim(self) -> Aim: ...
