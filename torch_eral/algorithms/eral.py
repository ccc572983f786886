"""ERAL as published: Algorithms 1 to 4, and the fourth scenario that they leave out.

González-Gallardo, Saborido, Ruiz and Luque, "Preference-Based Evolutionary Multiobjective
Optimization Through the Use of Reservation and Aspiration Points", IEEE Access 9, 2021.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.adaptation import Adaptation, Snapshot, checked_weights
from torch_eral.algorithms.base import Search
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent
from torch_eral.algorithms.fronts import nondominated, scenario_of
from torch_eral.algorithms.wasfga import Scalarizing, estimate_due, plain_aim
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join, span
from torch_eral.ops.scenario import Scenario, classify, within

ADAPT_AFTER = 0.1  # of the second phase
TRAIL = 3  # generations of offspring that an adaptation sees beside the population


class State(NamedTuple):
    population: Population
    aim: Aim
    extent: Extent
    scenario: Tensor  # [B]
    trail: tuple[Population, ...] = ()  # offspring kept for an adaptation that is about to come


@dataclass(frozen=True, kw_only=True)
class Adapting(Scalarizing[State]):
    """The paper's three variants of `ERAL`, which differ only in how they adapt the weights."""

    state_type: ClassVar[type[State]] = State

    p: float = 0.6
    normalize: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("p", 0, 1)

    def begin(self, search: Search, population: Population) -> State:
        return self._first_phase(search, population, estimate_extent(search, population))

    def steer(self, search: Search, state: State) -> State:
        extent = estimate_extent(search, state.population, state.extent)
        return self._first_phase(search, state.population, extent)

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        population, aim, extent, scenario, trail = state
        first_phase = generation <= search.generation_at(self.p)
        if first_phase and estimate_due(search, generation, self.normalize):
            extent = estimate_extent(search, join(population, offspring), extent)
            aim = self._reservation_aim(search, extent, aim.weights)
        population = self._survive(search, population, offspring, aim)
        state = self._tested(search, State(population, aim, extent, scenario, trail), generation)
        return self._adapted(search, state, offspring, generation)

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        if generation < search.generation_at(self.p):
            return state.population, state.scenario
        # A run that had nothing feasible at the test is judged by what it has now.
        late = scenario_of(search, state.population)
        return state.population, torch.where(state.scenario > 0, state.scenario, late)

    def _first_phase(self, search: Search, population: Population, extent: Extent) -> State:
        aim = self._reservation_aim(search, extent, self._even_weights(population))
        population = self._survive(search, population, population.head(0), aim)
        undecided = search.keys.new_zeros(len(search.keys))
        state = self._tested(search, State(population, aim, extent, undecided), search.start)
        return self._adapted(search, state, population.head(0), search.start)

    def _reservation_aim(self, search: Search, extent: Extent, weights: Tensor) -> Aim:
        return plain_aim(closed_levels(search.levels, extent)[1], extent, weights, self.normalize)

    def _tested(self, search: Search, state: State, generation: int) -> State:
        """Lines 23 to 32 of Algorithm 1, if it is their turn."""
        if generation != search.generation_at(self.p):
            return state
        f, levels = state.population.f, search.levels
        front = nondominated(search, state.population)
        scenario = classify(f, front, levels)
        aspiration, reservation = closed_levels(levels, state.extent)
        best_inside, _ = span(f, front & within(f, levels.aspiration, levels.reservation))
        column = scenario.unsqueeze(1)
        reference = torch.where(column == int(Scenario.IN_BOX), best_inside, aspiration)
        reference = torch.where(column <= int(Scenario.UNREACHABLE), reservation, reference)
        return state._replace(aim=state.aim._replace(reference=reference), scenario=scenario)

    def _adapted(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        """Lines 21 to 23 of Algorithms 2 and 3, if it is their turn."""
        if not self._adapts():
            return state
        tested = search.generation_at(self.p)
        due = tested + round(ADAPT_AFTER * (search.start + search.generations - tested))
        if not due - TRAIL < generation <= due:
            return state
        if generation < due:
            return state._replace(trail=(*state.trail, offspring))
        recent = join(*state.trail, offspring)
        weights = self._adapted_weights(_snapshot(search, state, recent, generation))
        aim = state.aim._replace(weights=weights)
        # The designs that the new weights aim at enter the population with them.
        population = self._survive(search, state.population, recent, aim)
        return state._replace(population=population, aim=aim, trail=())

    def _adapts(self) -> bool:
        return True

    @abstractmethod
    def _adapted_weights(self, snapshot: Snapshot) -> Tensor:
        """New weights ``[B, W, k]``, each vector positive and summing to 1."""


def _snapshot(search: Search, state: State, recent: Population, generation: int) -> Snapshot:
    seen = join(state.population, recent)
    return Snapshot(
        weights=state.aim.weights.clone(),
        reference=state.aim.reference.clone(),
        scale=state.aim.scale.clone(),
        f=seen.f,
        feasible=seen.violation == 0,
        nondominated=nondominated(search, seen),
        scenario=state.scenario.clone(),
        aspiration=search.levels.aspiration.clone(),
        reservation=search.levels.reservation.clone(),
        pop_size=state.population.f.shape[1],
        generation=generation,
    )


@dataclass(frozen=True, kw_only=True)
class ERAL(Adapting):
    """WASF-GA from the reservation point for a share ``p`` of the generations, then from the
    point that the scenario calls for. ``normalize`` divides each objective by its range.

    ``adaptation`` maps a `Snapshot` to new weights ``[B, W, k]``. It is called once, when a
    tenth of the second phase is done.
    """

    name: ClassVar[str] = "eral"

    adaptation: Adaptation | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adaptation is not None and not callable(self.adaptation):
            raise TypeError(
                f"adaptation must be a function of a Snapshot, not {self.adaptation!r}: "
                "the built-in ones are algorithm='adapt-eral' and algorithm='adaw-eral'"
            )

    def _adapts(self) -> bool:
        return self.adaptation is not None

    def _adapted_weights(self, snapshot: Snapshot) -> Tensor:
        assert self.adaptation is not None
        present = torch.empty_like(snapshot.weights)  # the function may resize its own copy
        return checked_weights(self.adaptation(snapshot), present)
