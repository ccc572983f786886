"""Focused ERAL, the default: ERAL whose answers lie in the region that was asked for.

Survival is ERAL's throughout, so a dominated design never beats its dominator. What differs is
where the weights aim, and that the answer is chosen from an archive. See docs/algorithms.md.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.archive import Survey, best_spread, survey
from torch_eral.algorithms.base import Search
from torch_eral.algorithms.extent import MARGIN, Extent, closed_levels, estimate_extent
from torch_eral.algorithms.scenario import by_scenario, scenario_of
from torch_eral.algorithms.wasfga import Scalarizing, estimate_due
from torch_eral.ops.directions import even_weights, weights_along
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join, span, take_rows

ARCHIVE = 20  # populations
RECENT = 10  # generations of offspring that a review sees
RECENT_END = 20
FEW = 8
FEW_FROM = 0.1
REVIEWS = 6
LAST = 0.9
SETTLED = 0.25
ROUNDS, ROUNDS_END = 1, 3
WIDE, FINE = 1.0, 10
C1, C2 = (0, 1), (0, 2)
LATTICE = 1
BACK = 1.0
TB = {}


class State(NamedTuple):
    population: Population
    aim: Aim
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

    p: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("p", 0, 1)

    def stored_populations(self) -> int:
        return 4 * (ARCHIVE + RECENT)

    def begin(self, search: Search, population: Population) -> State:
        extent, nothing = estimate_extent(search, population), population.head(0)
        floor, ceiling = span(population.f, population.violation < torch.inf)
        aim = Aim(floor, ceiling, self._even_weights(population))
        state = State(population, aim, extent, floor, ceiling, floor, ceiling, nothing, nothing, ())
        return self._restarted(search, state, nothing)

    def steer(self, search: Search, state: State) -> State:
        known = join(state.archive, state.guards, state.extent.extremes, *state.recent)
        state = state._replace(extent=estimate_extent(search, state.population, state.extent))
        return self._restarted(search, state, known)

    def propose(self, search, state, generation):
        from dataclasses import replace
        from torch_eral.ops.variation import blend_table
        cyc = C2 if generation > search.generation_at(self.p) else C1
        kind = cyc[generation % len(cyc)]
        if kind:
            key = (WIDE, search.space.lower.dtype)
            if key not in TB: TB[key] = blend_table(WIDE).to(key[1])
            o = search.operators
            search = replace(search, operators=o._replace(blend=TB[key] if kind < 3 else o.blend, mutation_index=o.mutation_index * (FINE if kind >= 2 else 1)))
        return super().propose(search, state, generation)

    def advance(self, search: Search, state: State, offspring: Population, generation: int) -> State:
        aim, first_review = state.aim, search.generation_at(self.p)
        if generation < first_review and estimate_due(search, generation, False):
            state = state._replace(extent=estimate_extent(search, join(state.population, offspring), state.extent))
            state = self._from_reservation(search, state, aim.weights)
        if generation == search.generation_at(FEW_FROM) < first_review:
            runs, count, n_obj = aim.weights.shape
            few = even_weights(n_obj, min(count, max(n_obj + 1, count // FEW))).to(aim.weights.device)
            state = self._from_reservation(search, state, few.expand(runs, -1, -1).contiguous())
        population = self._survive(search, state.population, offspring, state.aim)
        reviews = [search.generation_at(self.p + max(0, LAST - self.p) * i / (REVIEWS - 1)) for i in range(REVIEWS)]
        keep = RECENT_END if generation > reviews[-1] else RECENT
        state = state._replace(population=population, recent=(*state.recent, offspring)[-keep:])
        if generation in reviews:
            return self._reviewed(search, state, reviews.index(generation))
        return state

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        population = state.population
        if generation == 0:
            scenario = scenario_of(search, population)
        else:
            found = self._survey(search, state, 1)
            chosen = found.archive.take(best_spread(search, found, population.x.shape[1], ROUNDS_END))
            any_found = found.filled > 0
            population = Population(
                *(
                    torch.where(any_found.view(-1, *[1] * (new.dim() - 1)), new, old)
                    for new, old in zip(chosen, population, strict=True)
                )
            )
            scenario = found.scenario
        return population, scenario * (generation >= search.generation_at(self.p))

    def _restarted(self, search: Search, state: State, known: Population) -> State:
        state = self._from_reservation(search, state, self._even_weights(state.population))
        return state._replace(population=self._survive(search, state.population, known, state.aim))

    def _from_reservation(self, search: Search, state: State, weights: Tensor) -> State:
        state = _enveloped(state)
        _, reservation, box_width = _box(search, state)
        return state._replace(aim=Aim(reservation, box_width, weights))

    def _survey(self, search: Search, state: State, least: int) -> Survey:
        population, others = state.population, (state.archive, *state.recent)
        capacity = ARCHIVE * population.x.shape[1]
        box_width = _box(search, state)[2]
        return survey(search, population, state.guards, others, state.aim, box_width, capacity, least)

    def _reviewed(self, search: Search, state: State, index: int) -> State:
        state, size = _enveloped(state), state.population.x.shape[1]
        found, even = self._survey(search, state, max(2, size // 4)), self._even_weights(state.population)
        aspiration, reservation, _ = _box(search, state)
        low, width, count = found.low, found.width, even.shape[1]
        reference = by_scenario(found.scenario, reservation, aspiration, low)
        reach = (reference - low).abs().maximum((reference - low - width).abs())
        aim = Aim(reference, reach.maximum(width), even)
        rows = best_spread(search, found, count, ROUNDS if index >= LATTICE else 0)
        if index >= LATTICE:
            moved = (low - state.low).abs() + (low + width - state.low - state.width).abs()
            settled = (found.filled >= 2 * count) & ((moved / width).mean(1) < SETTLED)
            targets = weights_along(take_rows(found.points, rows).double() + BACK)
            aim = Aim(
                torch.where(settled.unsqueeze(1), low - BACK * width, aim.reference),
                torch.where(settled.unsqueeze(1), width, aim.scale),
                torch.where(settled.view(-1, 1, 1), targets, even),
            )
            TB.setdefault("log", []).append(settled)
        return state._replace(
            population=self._survive(search, state.population, found.archive.take(rows), aim),
            aim=aim,
            low=low,
            width=width,
            archive=found.archive,
            guards=found.guards,
            recent=(),
        )


def _enveloped(state: State) -> State:
    low, high = span(state.population.f, state.population.violation < torch.inf)
    return state._replace(floor=state.floor.minimum(low), ceiling=state.ceiling.maximum(high))


def _box(search: Search, state: State) -> tuple[Tensor, Tensor, Tensor]:
    """The aspiration, the reservation and their distance ``[B, k]``, drawn in to what was seen.

    Rays from a level far beyond every design would all miss the front.
    """
    seen = state.ceiling > state.floor
    size = torch.where(seen, state.ceiling - state.floor, 1.0)
    floor = torch.where(seen, state.floor - size, -torch.inf)
    ceiling = torch.where(seen, state.ceiling + MARGIN * size, torch.inf)
    aspiration, reservation = (q.clamp(floor, ceiling) for q in closed_levels(search.levels, state.extent))
    return aspiration, reservation, torch.where(reservation > aspiration, reservation - aspiration, size)
