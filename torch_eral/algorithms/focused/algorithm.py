"""Focused ERAL, the default algorithm. docs/algorithms.md gives the reasons and the evidence."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from torch_eral.algorithms import batches
from torch_eral.algorithms.base import ASFAlgorithm, Search
from torch_eral.algorithms.descent import descend
from torch_eral.algorithms.focused import aims, noise
from torch_eral.algorithms.focused.schedule import Schedule, schedule
from torch_eral.algorithms.focused.state import Means, State
from torch_eral.algorithms.focused.survey import survey
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.newton import passes, rows
from torch_eral.algorithms.newton.layout import layout_of
from torch_eral.algorithms.newton.rays import Target
from torch_eral.algorithms.parameters import real
from torch_eral.ops.archive import CAPACITY, Tier, archived, copied, empty_archive, tiers
from torch_eral.ops.breeding import Breeders, Move, step_table
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Scenario
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.tolerance import Tolerance, typical_violation
from torch_eral.ops.variation import Operators, Space

SCOUTS = 0.5  # of the offspring, while they are out
PER_WEIGHT = 4  # designs that share a weight in the first phase, and so compete in convergence


@dataclass(frozen=True, kw_only=True)
class FocusedERAL(ASFAlgorithm[State]):
    """ERAL whose answer lies in the region that was asked for, in any units. The default.

    The population converges from the reservation point, while scouts keep its variety and cross
    infeasible ground. Newton steps take over some offspring for as long as they pay. After a share
    ``p`` of the generations the scenario is tested. Every design is offered to an archive, from
    which the verdict and the answer are taken.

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

    p: float = real(0.6, 0, 1)

    def begin(self, search: Search, population: Population) -> State:
        return self.restart(search, population, population.head(0), search.start)

    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        x, scouts, schedule = state.population.x, state.scouts, self.schedule(search)
        breeders = Breeders(x, scouts.population.x, scouts.out, self.leaders(search))
        offspring = search.backend.breed(
            breeders, search.keys, state.clock, search.space, search.operators, self.moves
        )
        if self.descends(search):
            offspring = descend(search, state, offspring, generation, self.rho)
        if generation in schedule.repeats:
            offspring = noise.with_repeats(state, offspring)
        if state.newton and state.newton.work:
            offspring = rows.propose(search, state.newton, offspring, generation)
        if state.means and generation in schedule.averaging:
            offspring = noise.with_answer(state, schedule, offspring, generation)
        return offspring

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        backend, schedule, parents = search.backend, self.schedule(search), state.population
        state, newton = noise.observe(search, state, schedule, offspring, generation), state.newton

        # Every design is evidence, but only a scout's own child may replace it. Finite differences
        # are near copies, which would crowd out the population's variety.
        archive = backend.admit(state.archive, parents, offspring, search.levels, search.precision)
        children = candidates = offspring
        if newton and newton.work:
            children, candidates = rows.without_own(search, newton, offspring, generation)
            newton = passes.advance(search, newton, offspring, state.breeders, generation)
        scouts = state.scouts
        if generation not in schedule.repeats:
            scouts = scouts._replace(population=backend.replace_scouts(scouts, children))
        if generation in schedule.first_phase:
            lenience = Tolerance(state.tolerance, state.clock, schedule.first_phase)
            population = backend.survive_leniently(
                parents, candidates, state.aim, self.rho, search.precision, lenience
            )
        else:
            population = search.survive(parents, candidates, state.aim, self.rho)
        state = state._replace(
            population=population,
            scouts=scouts,
            archive=archive,
            clock=state.clock + 1,
            newton=newton,
        )
        return self.after(search, state, generation)

    def after(self, search: Search, state: State, generation: int) -> State:
        """The state after whatever the schedule has at the end of that generation."""
        schedule = self.schedule(search)
        if generation in schedule.refits:
            state = _refitted(search, state)
        if generation == schedule.test:
            state = self._tested(search, state)
        if generation == schedule.spread:
            state = self._spread(search, state)
        if state.newton and generation in schedule.passes:
            target = Target(*search.levels[:2], *state.box[:2])
            newton = passes.begin(
                search, state.newton, target, state.breeders, generation, schedule.passes
            )
            state = state._replace(newton=newton)
        if generation + 1 in schedule.averaging[:1] and len(batches.marked(state.noisy)):
            designs = self._answer(search, state)[0]
            state = state._replace(means=Means(designs, torch.zeros_like(designs.violation)))
        return state

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        if generation == 0:
            return state.population, scenario_of(search, state.population)
        designs, scenario = self._answer(search, state)
        if state.means:
            designs = batches.where(state.noisy, state.means.designs, designs)
            scenario = torch.where(state.noisy, scenario_of(search, designs), scenario)
        return designs, scenario

    def steer(self, search: Search, state: State) -> State:
        kept = archived(state.archive, search.size)
        # The tier belongs to the old levels, and the archive given is left as it is.
        tier = tiers(kept, search.levels).amax(1)
        ranges = aims.widen_ranges(search.backend, state.breeders, state.ranges)
        state = state._replace(
            archive=copied(state.archive)._replace(tier=tier),
            ranges=ranges,
            box=aims.fitted_box(search.levels, ranges),
        )
        return self._aimed(
            search, state, join(state.scouts.population, *state.finished, kept), search.start
        )

    def restart(
        self, search: Search, population: Population, known: Population, generation: int
    ) -> State:
        """A new state after that generation, from a population and other ``known`` designs."""
        ranges = aims.widen_ranges(search.backend, population)
        box = aims.fitted_box(search.levels, ranges)
        aim = Aim(ranges.least, ranges.most, population.f)  # these two are replaced at once
        tolerance, archive = typical_violation(population), empty_archive(population)
        noisy, clock = torch.zeros_like(tolerance, dtype=torch.bool), search.keys.new_empty(1)
        scouts = Scouts(population, aim, noisy)
        state = State(population, aim, scouts, archive, ranges, box, tolerance, noisy, clock)
        return self._aimed(search, state, known, generation)

    def _aimed(self, search: Search, state: State, known: Population, generation: int) -> State:
        """Pursue the search's levels after that generation, with the ``known`` designs' help."""
        backend, levels, size = search.backend, search.levels, search.size
        box, n_scouts, nothing = state.box, int(SCOUTS * size), known.head(0)
        weights = aims.shared_weights(state.population, self.leaders(search), size)
        aim = aims.from_reservation(box, aims.drawn_in(weights))
        scout_aim = aims.from_aspiration(box, aims.shared_weights(known, n_scouts, n_scouts))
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
            newton=passes.resting(search, state.population, state.newton),
            means=None,
        )
        schedule = self.schedule(search)
        if search.generations and generation >= schedule.spread:
            return self._spread(search, state)
        if search.generations and generation >= schedule.test:
            return self._tested(search, state)
        return state

    def _tested(self, search: Search, state: State) -> State:
        """ERAL's scenario test. Scouts stay out only where no reservation point is met."""
        # The box may only have been overlooked, or be beaten by a small part of the front.
        beside = scenario_of(search, state.population) == int(Scenario.MISSES_BOX)
        aim = batches.where(beside, aims.along_diagonal(state.box, state.aim.weights), state.aim)
        out = state.scouts.out & (state.archive.tier < int(Tier.MEETS_RESERVATION))
        return state._replace(aim=aim, scouts=state.scouts._replace(out=out))

    def _spread(self, search: Search, state: State) -> State:
        """Call the scouts in, and give each design its own ray over the region found."""
        population, size = state.population, search.size
        known = join(state.scouts.population, *state.finished)
        best = join(population, known)
        scenario = scenario_of(search, best)
        weights = aims.shared_weights(population, self.n_weights or size, size)
        found = best, archived(state.archive, size)
        aim = aims.over_region(search.backend, search.levels, state.box, scenario, *found, weights)
        aim = batches.where(scenario == int(Scenario.UNDECIDED), state.aim, aim)
        population = search.survive(population, known, aim, self.rho)
        scouts = state.scouts._replace(out=state.scouts.out & False)
        return state._replace(population=population, aim=aim, scouts=scouts)

    def _answer(self, search: Search, state: State) -> tuple[Population, Tensor]:
        """N well-spread designs of each run's region, and its scenario."""
        best, sizes = join(state.population, *state.finished), (search.size, self.leaders(search))
        found = survey(search.backend, best, state.archive, search.levels, state.box.width, *sizes)
        return batches.where(found.found > 0, found.chosen, state.population), found.scenario

    def leaders(self, search: Search) -> int:
        """The number of weights in the first phase: at least the diagonal and one per objective."""
        size = search.size
        return min(self.n_weights or size, max(search.n_obj + 1, size // PER_WEIGHT))

    def schedule(self, search: Search) -> Schedule:
        layout = layout_of(search)
        return schedule(search.start, search.generations, self.p, layout.stride, layout.patient)

    def operators(self, space: Space) -> Operators:
        steps = step_table(self.mutation_index).to(space.lower.device, space.lower.dtype)
        others = self.mutation_probability or 0.0  # besides the one variable that always mutates
        return super().operators(space)._replace(mutation_probability=others, steps=steps)

    def descends(self, search: Search) -> bool:
        """Newton steps leave integers alone, so with those the gradients serve plain steps too."""
        return super().descends(search) and layout_of(search).n_var < len(search.space.lower)

    def stored_populations(self) -> int:
        return CAPACITY + super().stored_populations()

    @property
    def gradient_rho(self) -> float:
        return self.rho


def _refitted(search: Search, state: State) -> State:
    ranges = aims.widen_ranges(search.backend, state.breeders, state.ranges)
    ranges = batches.where(state.box.estimated, ranges, state.ranges)
    box = aims.fitted_box(search.levels, ranges)
    scouts = state.scouts._replace(aim=aims.from_aspiration(box, state.scouts.aim.weights))
    aim = aims.from_reservation(box, state.aim.weights)
    return state._replace(aim=aim, scouts=scouts, ranges=ranges, box=box)
