"""Focused ERAL, the default: ERAL whose answers lie in the region that was asked for.

Survival is ERAL's throughout. What differs is where the weights aim, and that the answer is chosen
from an archive. See docs/algorithms.md.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeVar

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.extent import MARGIN, Extent, closed_levels, estimate_extent
from torch_eral.algorithms.focused.archive import CAPACITY, Box, Survey, best_spread, survey
from torch_eral.algorithms.focused.confinement import folded, needs_fold
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.wasfga import Scalarizing, estimate_due
from torch_eral.ops.directions import even_weights, weights_along
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Scenario, by_scenario

# The schedule, in shares of the generations.
FEW_WEIGHTS_FROM, WIDE_FROM, FINE_FROM, LAST_REVIEW = 0.2, 0.5, 0.7, 0.9
REVIEWS = 3
ARRIVAL_CHECKS = 10

SHARED_WEIGHT = 8  # individuals per weight while the population converges
CURVE_WEIGHTS = 14  # the fewest for two objectives, or parts of a hard front are lost for good
WIDE_STEP = 0.8  # wide crossover's mean step is about half this, in distances between parents
FINE_MUTATION = 10  # times the mutation index
RECENT = 20  # generations of offspring that a review sees
SETTLED = 0.25  # of its width: a region whose corners moved less has stopped moving
STAND_BACK = 0.3  # of the region's width, from the reference point to its lowest corner
FURTHER = 3  # ranges seen: a first population can lie that much further from the front
FINAL_ROUNDS = 3

Parts = TypeVar("Parts", Aim, Population)


class State(NamedTuple):
    population: Population
    aim: Aim
    stretch: Tensor  # [B]: of the crossover, in every other generation
    extent: Extent
    floor: Tensor  # [B, k]: the envelope of the populations so far
    ceiling: Tensor
    low: Tensor  # [B, k]: the region found at the last review
    width: Tensor
    archive: Population
    guards: Population
    recent: tuple[Population, ...]


@dataclass(frozen=True, kw_only=True)
class FocusedERAL(Scalarizing[State]):
    """Converges from the reservation point for a share ``p`` of the generations, then spreads
    over the region, reviewing the scenario and the weights as it goes."""

    name: ClassVar[str] = "focused-eral"
    state_type: ClassVar[type[State]] = State

    p: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("p", 0, 1)

    def stored_populations(self) -> int:
        return 3 * (CAPACITY + RECENT)

    def begin(self, search: Search, population: Population) -> State:
        floor, ceiling = search.backend.span(population.f, population.violation < torch.inf)
        nothing = population.head(0)
        state = State(
            population=population,
            aim=Aim(floor, ceiling, self._even_weights(population)),
            stretch=population.x.new_ones(len(floor)),
            extent=estimate_extent(search, population),
            floor=floor,
            ceiling=ceiling,
            low=floor,
            width=ceiling - floor,
            archive=nothing,
            guards=nothing,
            recent=(),
        )
        return self._restarted(search, state, nothing)

    def steer(self, search: Search, state: State) -> State:
        known = join(state.archive, state.guards, state.extent.extremes, *state.recent)
        extent = estimate_extent(search, state.population, state.extent)
        return self._restarted(search, state._replace(extent=extent), known)

    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        operators, front_size = search.operators, state.aim.weights.shape[1]
        # The paper's crossover leaves children too near their parents to sample the region.
        if generation % 2 == 0:
            fine = generation > search.generation_at(FINE_FROM)
            index = self.mutation_index * (FINE_MUTATION if fine else 1)
            operators = operators._replace(stretch=state.stretch, mutation_index=index)
        if search.generation_at(FEW_WEIGHTS_FROM) < generation <= search.generation_at(self.p):
            front_size = _few(state.aim)
        x = state.population.x
        return search.backend.vary(x, search.keys, generation, search.space, operators, front_size)

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        reviews = _reviews(search.start, search.generations, self.p)
        if generation < reviews[0]:
            state = _converging(search, state, offspring, generation)
        population = self._survive(search, state.population, offspring, state.aim)
        state = State(population, *state[1:-1], recent=(*state.recent[1 - RECENT :], offspring))
        if (generation - search.start) % max(1, search.generations // ARRIVAL_CHECKS) == 0:
            state = state._replace(stretch=self._stretch(search, population, generation))
        if generation in reviews:
            return self._reviewed(search, state, first=generation == reviews[0])
        return state

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        decided, population = generation >= search.generation_at(self.p), state.population
        if generation == 0:
            return population, scenario_of(search, population) * decided
        found, box = _survey(search, state), _box(search, state)
        found = survey(
            search, population, found.guards, (found.archive,), state.aim, box, final=True
        )
        best = best_spread(search, found, population.x.shape[1], FINAL_ROUNDS)
        return _per_run(found.filled > 0, best, population), found.scenario * decided

    def _restarted(self, search: Search, state: State, known: Population) -> State:
        state = _from_reservation(search, state, self._even_weights(state.population))
        population = self._survive(search, state.population, known, state.aim)
        return state._replace(population=population, stretch=torch.ones_like(state.stretch))

    def _stretch(self, search: Search, population: Population, generation: int) -> Tensor:
        """Wide crossover polishes fast, which would trap a run that has far to go in a local
        optimum. So it waits until the run meets its reservation levels, or until late."""
        reservation = search.levels.reservation
        meets = (population.f <= reservation.unsqueeze(1)).all(-1) & (population.violation == 0)
        arrived = meets.any(1) & (reservation < torch.inf).any(1)
        wide = arrived | (generation >= search.generation_at(WIDE_FROM))
        stretch = max(1.0, WIDE_STEP * (self.crossover_index + 1))
        return population.x.new_ones(len(wide)).masked_fill_(wide, stretch)

    def _reviewed(self, search: Search, state: State, first: bool) -> State:
        """Runs whose region has settled aim at its best spread; the others fan out over it."""
        state = _enveloped(search, state)
        found, even = _survey(search, state), self._even_weights(state.population)
        low, width, count = found.low, found.width, even.shape[1]
        # At first a box without designs may just have been overlooked, so it is searched too.
        held = (
            found.scenario >= int(Scenario.IN_BOX)
            if first
            else found.scenario == int(Scenario.IN_BOX)
        )
        aim = _fanned(search, _box(search, state), found, even, held & found.sparse)
        targets = best_spread(search, found, count, rounds=0 if first else 1)
        if not first:
            moved = (low - state.low).abs() + (low + width - state.low - state.width).abs()
            settled = (found.filled >= 2 * count) & ((moved / width).mean(1) < SETTLED)
            places = search.backend.rescale(targets.f, low, width).clamp_(0, 1).double()
            focused = Aim(low - STAND_BACK * width, width, weights_along(places + STAND_BACK))
            aim = _per_run(settled & ~(held & found.sparse), focused, aim)
        seen = state.ceiling - state.floor
        held &= folded(state.aim) | needs_fold(
            search.levels, state.population.f, seen, found.sparse
        )
        floor = (search.levels.aspiration - aim.reference) / aim.scale
        aim = aim._replace(floor=floor.masked_fill_(~held.unsqueeze(1), -torch.inf))
        return state._replace(
            population=self._survive(search, state.population, targets, aim),
            aim=aim,
            low=low,
            width=width,
            archive=found.archive,
            guards=found.guards,
            recent=(),
        )


@lru_cache
def _reviews(start: int, generations: int, p: float) -> tuple[int, ...]:
    step = max(0, LAST_REVIEW - p) / (REVIEWS - 1)
    return tuple(start + round((p + i * step) * generations) for i in range(REVIEWS))


def _fanned(search: Search, box: Box, found: Survey, even: Tensor, into_box: Tensor) -> Aim:
    """Even weights over the region found; for the runs ``into_box [B]``, over the box itself."""
    low, high = found.low, found.low + found.width
    corner = torch.minimum(high + MARGIN * found.width, search.levels.reservation)
    scenario = found.scenario.clamp(min=int(Scenario.UNREACHABLE))  # if nothing is feasible
    reference = by_scenario(scenario, box.reservation, box.aspiration, corner)
    reach = (reference - low).abs().maximum((reference - high).abs()).maximum(found.width)
    return _per_run(into_box, Aim(box.aspiration, box.width, even), Aim(reference, reach, even))


def _per_run(condition: Tensor, then: Parts, otherwise: Parts) -> Parts:
    """The tensors ``[B, ...]`` of ``then`` for the runs where ``condition [B]`` holds."""

    def chosen(one: Any, other: Any) -> Any:
        if one is None:
            return None
        return torch.where(condition.view(-1, *[1] * (one.dim() - 1)), one, other)

    return type(then)(*map(chosen, then, otherwise))


def _few(aim: Aim) -> int:
    _, count, n_obj = aim.weights.shape
    return min(count, max(CURVE_WEIGHTS if n_obj == 2 else n_obj + 1, count // SHARED_WEIGHT))


def _converging(search: Search, state: State, offspring: Population, generation: int) -> State:
    """The first phase's changes of aim."""
    if estimate_due(search, generation, normalize=False):
        extent = estimate_extent(search, join(state.population, offspring), state.extent)
        state = _from_reservation(search, state._replace(extent=extent), state.aim.weights)
    if generation == search.generation_at(FEW_WEIGHTS_FROM):
        # Individuals that share a weight compete in convergence rather than in direction.
        (runs, count, n_obj), few = state.aim.weights.shape, _few(state.aim)
        weights = even_weights(n_obj, few).repeat(count // few + 1, 1)[:count]
        state = _from_reservation(search, state, weights.to(state.floor.device).repeat(runs, 1, 1))
    return state


def _from_reservation(search: Search, state: State, weights: Tensor) -> State:
    state = _enveloped(search, state)
    _, reservation, box_width = _box(search, state)
    return state._replace(aim=Aim(reservation, box_width, weights))


def _survey(search: Search, state: State) -> Survey:
    others, box = (state.archive, *state.recent), _box(search, state)
    return survey(search, state.population, state.guards, others, state.aim, box)


def _enveloped(search: Search, state: State) -> State:
    low, high = search.backend.span(state.population.f, state.population.violation < torch.inf)
    return state._replace(floor=state.floor.minimum(low), ceiling=state.ceiling.maximum(high))


def _box(search: Search, state: State) -> Box:
    """The levels, drawn in to what was seen: rays from far beyond it would all miss the front."""
    seen = state.ceiling > state.floor
    size = torch.where(seen, state.ceiling - state.floor, 1.0)
    floor = torch.where(seen, state.floor - size, -torch.inf)
    ceiling = torch.where(seen, state.ceiling + MARGIN * size, torch.inf)
    aspiration, reservation = closed_levels(search.levels, state.extent)
    # A side that lies beyond keeps its length, or its objective would hardly count.
    side = torch.where(reservation > aspiration, reservation - aspiration, size)
    near = reservation.clamp(floor, ceiling) - aspiration.clamp(floor, ceiling)
    limit = reservation.clamp(floor - FURTHER * size, ceiling)
    return Box(
        aspiration.clamp(floor, ceiling).minimum(limit), limit, side.minimum(size.maximum(near))
    )
