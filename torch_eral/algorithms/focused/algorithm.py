"""Focused ERAL, the default algorithm. docs/algorithms.md gives the reasons and the evidence."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Front, Search, with_sbx
from torch_eral.algorithms.focused import aims
from torch_eral.algorithms.focused.aims import Box, Ranges
from torch_eral.algorithms.focused.noise import differs
from torch_eral.algorithms.focused.survey import Selection, Survey, sample_size, survey
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.newton.rays import Target
from torch_eral.algorithms.newton.tracing import Newton, Tracer
from torch_eral.algorithms.parameters import real, whole
from torch_eral.algorithms.wasfga import check_n_weights
from torch_eral.kernels.cycle import Course, Cycle
from torch_eral.ops.archive import CAPACITY, Archive, Tier, archived, copied, empty_archive, tiers
from torch_eral.ops.breeding import Breeders, Move, step_table
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join, take_rows
from torch_eral.ops.scenario import Scenario
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.tolerance import Tolerance, typical_violation
from torch_eral.ops.variation import Operators, Space

SCOUTS = 0.5  # of the offspring, while they are out
PER_WEIGHT = 4  # designs that share a weight until the review, and so compete in convergence
REFITS = 6  # how often in the first phase an open or too wide box is fitted again
import os

PASSES = eval(os.environ.get("PASSES", "0.02, 0.3, 0.6, 0.85"))


class State(NamedTuple):
    population: Population
    aim: Aim
    scouts: Scouts
    archive: Archive
    ranges: Ranges
    box: Box
    tolerance: Tensor  # [B]: the violation that is forgiven at first
    noisy: Tensor  # [B] bool
    # [1]: the next generation. On the device, so that a captured CUDA graph can be replayed.
    clock: Tensor
    newton: Newton | None = None  # None without smooth variables


class Schedule(NamedTuple):
    """The first phase, and the generations that end with more than selection."""

    first_phase: range
    refits: frozenset[int]
    test: int
    review: int
    repeat: int  # evaluates some designs again, to see whether the function is noisy
    passes: tuple[int, ...]  # of Newton steps


@lru_cache
def _schedule(start: int, generations: int, p: float, stride: int) -> Schedule:
    test, review = (start + round(share * generations) for share in (p, (1 + p) / 2))
    refits = {start + round(i * (test - start) / (REFITS + 1)) for i in range(1, REFITS + 1)}
    return Schedule(
        range(start + 1, test + 1),
        frozenset(refits - {test}),
        test,
        review,
        review + 1,
        tuple(start + max(1, round(share * generations / stride)) * stride for share in PASSES),
    )


def _breeding(state: State) -> Population:
    return join(state.population, state.scouts.population)


@dataclass(frozen=True, kw_only=True)
class FocusedERAL(Algorithm[State]):
    """ERAL whose answer lies in the region that was asked for, in any units. The default.

    For a share ``p`` of the generations the population converges from the reservation point, while
    scouts keep its variety and cross infeasible ground. Then the scenario is tested, and halfway
    through the rest the population is spread over the region found. Every design is offered to an
    archive, from which the verdict and the answer are taken.

    Args:
        p: The share of the generations in the first phase.
        rho: ρ, the augmentation coefficient of the population's ASF.
        n_weights: The most weight vectors in use; the population size by default.
        crossover_index: SBX's distribution index. Higher keeps children nearer their parents.
        crossover_probability: That a child whose turn it is to be crossed, is.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: A mutation changes one variable, and each other with this
            probability. By default it changes no other.

    >>> import torch_eral as te
    >>> problem, algorithm = te.get_problem("zdt1"), FocusedERAL(p=0.5)
    >>> te.solve(problem, [0.3, 0.2], [0.6, 0.5], algorithm=algorithm)[0].scenario
    <Scenario.IN_BOX: 3>
    """

    name: ClassVar[str] = "focused-eral"
    state_type: ClassVar[type[State]] = State
    scales_constraints: ClassVar[bool] = True
    moves: ClassVar[tuple[Move, ...]] = tuple(Move)

    crossover_index: float = real(30.0, 0)
    crossover_probability: float = real(0.9, 0, 1)
    rho: float = real(0.001, 0, 1000)
    n_weights: int | None = whole(None, 1)
    p: float = real(0.6, 0, 1)

    def begin(self, search: Search, population: Population) -> State:
        return self._first_state(search, population, population.head(0), search.start)

    def steer(self, search: Search, state: State) -> State:
        size = state.population.x.shape[1]
        known = join(state.scouts.population, archived(state.archive, size))
        # The tier belongs to the old levels, and the archive given is left as it is.
        tier = tiers(archived(state.archive, size), search.levels).amax(1)
        ranges = aims.widen_ranges(search.backend, _breeding(state), state.ranges)
        state = state._replace(
            archive=copied(state.archive)._replace(tier=tier),
            ranges=ranges,
            box=aims.fitted_box(search.levels, ranges),
        )
        return self._aimed_afresh(search, state, known, search.start)

    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        x, scouts = state.population.x, state.scouts
        leaders = self._leaders(*state.population.f.shape[1:])
        breeders = Breeders(x, scouts.population.x, scouts.out, leaders)
        offspring = search.backend.breed(
            breeders, search.keys, state.clock, search.space, search.operators, self.moves
        )
        if generation == self._schedule(search).repeat:
            repeated = x.shape[1] // PER_WEIGHT
            offspring[:, :repeated] = x[:, :repeated]
        if state.newton and state.newton.work:
            offspring = self._tracer(search).propose(state.newton, offspring, generation)
        return offspring

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        backend, schedule = search.backend, self._schedule(search)
        parents, aim, scouts, archive, ranges, box, tolerance, noisy, clock, newton = state
        if generation == schedule.repeat:
            repeated = offspring.head(offspring.x.shape[1] // PER_WEIGHT)
            noisy = noisy | differs(parents, repeated, box.width, tolerance, search.precision)

        archive = backend.admit(archive, parents, offspring, search.levels, search.precision)
        if newton and newton.work:
            tracer = self._tracer(search)
            taken = tracer.rows_taken(newton, generation)
            newton = tracer.advance(newton, offspring, _breeding(state), generation)
            offspring = offspring._replace(
                violation=offspring.violation.masked_fill(taken, torch.inf),
                f=offspring.f.masked_fill(taken.unsqueeze(2), 0.0),
            )
        if generation <= schedule.review:
            scouts = scouts._replace(population=backend.replace_scouts(scouts, offspring))
        if generation in schedule.first_phase:
            lenience = Tolerance(tolerance, clock, schedule.first_phase)
            population = backend.survive_leniently(
                parents, offspring, aim, self.rho, search.precision, lenience
            )
        else:
            population = search.survive(parents, offspring, aim, self.rho)
        state = State(
            population, aim, scouts, archive, ranges, box, tolerance, noisy, clock + 1, newton
        )
        return self._re_aimed(search, state, generation)

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        population = state.population
        if generation == 0:
            return population, scenario_of(search, population)
        found = self._survey(search, state, population.x.shape[1], final=True)
        return aims.per_run(found.found > 0, found.chosen, population), found.scenario

    def takes_newton_steps(self, search: Search) -> bool:
        return len(search.space.smooth) > 0

    def front(self, state: State) -> Front | None:
        return state.newton and state.newton.front

    def noisy(self, state: State) -> Tensor:
        return state.noisy

    def cycle(
        self, search: Search, state: State, generation: int, sign: Tensor, failures: Tensor
    ) -> Cycle | None:
        schedule, end = self._schedule(search), search.start + search.generations
        make_cycle = search.backend.cycle
        if (
            make_cycle is None
            or generation >= end
            or generation + 1 == schedule.repeat
            or (state.newton and state.newton.work)
        ):
            return None
        refits = schedule.refits if state.box.estimated.any() else ()  # else they change nothing
        events = (*refits, *schedule.passes, schedule.test, schedule.review, end)
        last = min(event for event in events if event > generation)
        lenience = Tolerance(state.tolerance, state.clock, schedule.first_phase)
        course = Course(
            generations=range(generation + 1, last + 1),
            aim=state.aim,
            rho=self.rho,
            leaders=self._leaders(*state.population.f.shape[1:]),
            moves=self.moves,
            tolerance=lenience if last in schedule.first_phase else None,
            keys=search.keys,
            sign=sign,
            space=search.space,
            operators=search.operators,
            levels=search.levels,
            precision=search.precision,
            keep_skipped=True,
        )
        return make_cycle(course, state.population, state.scouts, state.archive, failures)

    def after_cycle(self, search: Search, state: State, cycle: Cycle) -> State:
        state = state._replace(
            population=cycle.population(),
            scouts=state.scouts._replace(population=cycle.scouts()),
            archive=cycle.archive(),
            clock=torch.full_like(state.clock, cycle.generation + 1),
        )
        ended = cycle.generation == cycle.generations[-1]
        return self._re_aimed(search, state, cycle.generation) if ended else state

    def from_version_1(self, search: Search, tensors: Mapping[str, Tensor], at: int) -> State:
        """The first release kept other things, so its designs start a new state."""
        population, *known = (
            Population(*(tensors.get(name[:-1] + part) for part in Population._fields))
            for name in sorted(tensors, key=lambda name: name != "state.population.x")
            if name.endswith(".x")
        )
        return self._first_state(search, population, join(*known), at)

    def operators(self, space: Space) -> Operators:
        steps = step_table(self.mutation_index).to(space.lower.device, space.lower.dtype)
        mutation = Operators(
            steps, 0.0, self.mutation_index, self.mutation_probability or 0.0, steps
        )
        return with_sbx(mutation, self.crossover_index, self.crossover_probability)

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        check_n_weights(self.n_weights, pop_size)

    def stored_populations(self) -> int:
        return CAPACITY + super().stored_populations()

    @property
    def gradient_rho(self) -> float:
        return self.rho

    def _first_state(
        self, search: Search, population: Population, known: Population, generation: int
    ) -> State:
        ranges = aims.widen_ranges(search.backend, population)
        box = aims.fitted_box(search.levels, ranges)
        aim = Aim(ranges.least, ranges.most, population.f)  # these two are replaced at once
        tolerance, archive = typical_violation(population), empty_archive(population)
        noisy, clock = torch.zeros_like(tolerance, dtype=torch.bool), search.keys.new_empty(1)
        scouts = Scouts(population, aim, noisy)
        state = State(population, aim, scouts, archive, ranges, box, tolerance, noisy, clock)
        if self.takes_newton_steps(search):
            state = state._replace(newton=Newton(self._tracer(search).empty_front(population)))
        return self._aimed_afresh(search, state, known, generation)

    def _aimed_afresh(
        self, search: Search, state: State, known: Population, generation: int
    ) -> State:
        """Pursue the search's levels after that generation, with the ``known`` designs' help."""
        backend, levels, (_, size, n_obj) = search.backend, search.levels, state.population.f.shape
        box, n_scouts = state.box, int(SCOUTS * size)
        weights = aims.shared_weights(state.population, self._leaders(size, n_obj), size)
        aim = aims.from_reservation(box, aims.drawn_in(weights))
        scout_aim = aims.from_aspiration(box, aims.shared_weights(known, n_scouts, n_scouts))
        nothing = known.head(0)
        scouts = backend.peel(
            state.scouts.population, nothing, scout_aim, self.rho, n_scouts, search.precision
        )[0]

        pool = join(state.population, known)
        best_first = tiers(pool, levels).argsort(dim=1, descending=True, stable=True)
        evidence = backend.take(pool, best_first[:, :size])
        state = state._replace(
            population=search.survive(state.population, known, aim, self.rho),
            aim=aim,
            scouts=Scouts(scouts, scout_aim, torch.ones_like(state.noisy)),
            archive=backend.admit(state.archive, nothing, evidence, levels, search.precision),
            clock=torch.full_like(state.clock, generation + 1),
        )
        schedule = self._schedule(search)
        if search.generations and generation >= schedule.review:
            return self._reviewed(search, state)
        if search.generations and generation >= schedule.test:
            return self._tested(search, state)
        return state

    def _re_aimed(self, search: Search, state: State, generation: int) -> State:
        """The state after whatever the schedule has at the end of that generation."""
        schedule = self._schedule(search)
        if generation == schedule.test:
            state = self._tested(search, state)
        if generation == schedule.review:
            state = self._reviewed(search, state)
        elif generation in schedule.refits:
            state = self._refitted(search, state)
        if state.newton and generation in schedule.passes:
            target = Target(*search.levels[:2], *state.box[:2])
            scouts = state.scouts.population.x
            scout = scouts[:, schedule.passes.index(generation) % scouts.shape[1]]
            state = state._replace(
                newton=self._tracer(search).open(
                    state.newton, target, _breeding(state), scout, generation
                )
            )
        return state

    def _refitted(self, search: Search, state: State) -> State:
        ranges = aims.widen_ranges(search.backend, _breeding(state), state.ranges)
        ranges = aims.per_run(state.box.estimated, ranges, state.ranges)
        box = aims.fitted_box(search.levels, ranges)
        scouts = state.scouts._replace(aim=aims.from_aspiration(box, state.scouts.aim.weights))
        aim = aims.from_reservation(box, state.aim.weights)
        return state._replace(aim=aim, scouts=scouts, ranges=ranges, box=box)

    def _tested(self, search: Search, state: State) -> State:
        """ERAL's scenario test. Scouts stay out only where no reservation point is met."""
        scenario, aim = scenario_of(search, state.population), state.aim
        # The box may only have been overlooked, or be beaten by a small part of the front.
        beside = scenario == int(Scenario.MISSES_BOX)
        aim = aims.per_run(beside, aims.along_diagonal(state.box, aim.weights), aim)
        out = state.scouts.out & (state.archive.tier < int(Tier.MEETS_RESERVATION))
        return state._replace(aim=aim, scouts=state.scouts._replace(out=out))

    def _reviewed(self, search: Search, state: State) -> State:
        """Call the scouts in, and aim at the region found."""
        population, size = state.population, state.population.x.shape[1]
        count = self.n_weights or size
        found = self._survey(search, state, count, final=False)
        aim = aims.over_region(search.levels, found, aims.shared_weights(population, count, size))
        # Where even rays mostly miss the region, they go through its designs instead.
        aim = aims.per_run(found.found < sample_size(size), aims.at_designs(found, size), aim)
        aim = aims.per_run(found.found > 0, aim, state.aim)

        nothing_found = (found.found == 0).unsqueeze(1)
        violation = found.chosen.violation.masked_fill(nothing_found, torch.inf)
        chosen = found.chosen._replace(violation=violation)
        return state._replace(
            population=search.survive(population, chosen, aim, self.rho),
            aim=aim,
            scouts=state.scouts._replace(out=torch.zeros_like(state.scouts.out)),
        )

    def _survey(self, search: Search, state: State, count: int, final: bool) -> Survey:
        levels, population = search.levels, state.population
        request = Selection(search.size, count, self._leaders(*population.f.shape[1:]), final)
        if state.newton:
            population = join(population, state.newton.front.designs)
        return survey(search.backend, population, state.archive, levels, state.box.width, request)

    def _leaders(self, size: int, n_obj: int) -> int:
        """The number of weights in the first phase: at least the diagonal and one per objective."""
        return min(self.n_weights or size, max(n_obj + 1, size // PER_WEIGHT))

    def _schedule(self, search: Search) -> Schedule:
        return _schedule(search.start, search.generations, self.p, self._tracer(search).round)

    def _tracer(self, search: Search) -> Tracer:
        return search.__dict__.setdefault(
            "tracer", Tracer(search, search.size, search.levels.aspiration.shape[1])
        )
