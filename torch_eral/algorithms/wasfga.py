"""WASF-GA: selection by the ASF from one reference point.

Ruiz, Saborido and Luque, "A preference-based evolutionary algorithm for multiobjective
optimization: the weighting achievement scalarizing function genetic algorithm", Journal of
Global Optimization 62(1), 2015, as lines 3 to 22 of ERAL's Algorithm 1 state it.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor

from torch_eral.algorithms.base import Genetic, Search
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent, extent_width
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.arguments import whole_number
from torch_eral.ops.directions import even_weights
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join

ESTIMATES = 40  # how often in a search open levels are estimated again


class Aimed(Protocol):
    """A state whose population's row j was picked by weight ``j % W`` of its aim."""

    @property
    def population(self) -> Population: ...
    @property
    def aim(self) -> Aim: ...


AimedState = TypeVar("AimedState", bound=Aimed)


@dataclass(frozen=True, kw_only=True)
class Scalarizing(Genetic[AimedState]):
    """What WASF-GA and all ERAL variants share: variation, and survival by peeling."""

    rho: float = 0.001
    n_weights: int | None = None  # N_μ; the population size by default

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("rho", 0, 1000)
        if self.n_weights is not None:
            object.__setattr__(self, "n_weights", whole_number("n_weights", self.n_weights, 1))

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        if self.n_weights is not None and self.n_weights > pop_size:
            raise ValueError(
                f"n_weights={self.n_weights} exceeds pop_size={pop_size}: lower it, or raise that"
            )

    def propose(self, search: Search, state: AimedState, generation: int) -> Tensor:
        x, front_size = state.population.x, state.aim.weights.shape[1]
        return search.backend.vary(
            x, search.keys, generation, search.space, search.operators, front_size
        )

    def _survive(
        self, search: Search, parents: Population, offspring: Population, aim: Aim
    ) -> Population:
        return search.backend.survive(parents, offspring, aim, self.rho, search.precision)

    def _even_weights(self, population: Population) -> Tensor:
        runs, size, n_obj = population.f.shape
        weights = even_weights(n_obj, self.n_weights or size).to(population.f.device)
        return weights.expand(runs, -1, -1).contiguous()


def estimate_due(search: Search, generation: int, normalize: bool) -> bool:
    """Whether the aim depends on the extent, and it is time to estimate that again."""
    if not (search.levels.any_open or normalize):
        return False
    return (generation - search.start) % max(1, search.generations // ESTIMATES) == 0


def plain_aim(reference: Tensor, extent: Extent, weights: Tensor, normalize: bool) -> Aim:
    return Aim(
        reference, extent_width(extent) if normalize else torch.ones_like(reference), weights
    )


class State(NamedTuple):
    population: Population
    aim: Aim
    extent: Extent


@dataclass(frozen=True, kw_only=True)
class WASFGA(Scalarizing[State]):
    """ERAL's first phase alone: from the reservation point, or the aspiration if that is all."""

    name: ClassVar[str] = "wasfga"
    state_type: ClassVar[type[State]] = State

    normalize: bool = False

    def begin(self, search: Search, population: Population) -> State:
        return self._aimed(search, population, estimate_extent(search, population))

    def steer(self, search: Search, state: State) -> State:
        extent = estimate_extent(search, state.population, state.extent)
        return self._aimed(search, state.population, extent)

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        population, aim, extent = state
        if estimate_due(search, generation, self.normalize):
            extent = estimate_extent(search, join(population, offspring), extent)
            aim = self._aim(search, extent, aim.weights)
        return State(self._survive(search, population, offspring, aim), aim, extent)

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)

    def _aimed(self, search: Search, population: Population, extent: Extent) -> State:
        aim = self._aim(search, extent, self._even_weights(population))
        return State(self._survive(search, population, population.head(0), aim), aim, extent)

    def _aim(self, search: Search, extent: Extent, weights: Tensor) -> Aim:
        aspiration, reservation = closed_levels(search.levels, extent)
        given = (search.levels.reservation < torch.inf).any(1, keepdim=True)
        reference = torch.where(given, reservation, aspiration)
        return plain_aim(reference, extent, weights, self.normalize)
