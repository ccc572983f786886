"""ERAL as published, in the paper's order. Line numbers are Algorithm 1's unless said otherwise.

González-Gallardo, Saborido, Ruiz and Luque, "Preference-Based Evolutionary Multiobjective
Optimization Through the Use of Reservation and Aspiration Points", IEEE Access 9, 2021.

The loop of lines 3 to 22 is the caller's: it calls `begin`, then `propose` and `advance` once a
generation, then `conclude`. Algorithms 2 to 4 are that same loop from another reference point,
so here they are a change of that point. Each step works on B runs at once.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.adaptation import Adaptation, Snapshot, checked_weights, take_snapshot
from torch_eral.algorithms.base import ASFAlgorithm, Search
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent
from torch_eral.algorithms.fronts import nondominated, scenario_of
from torch_eral.algorithms.parameters import real
from torch_eral.algorithms.wasfga import aim_from, estimate_due, initial_weights
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join, span
from torch_eral.ops.scenario import Scenario, classify, within

ADAPT_AFTER = 0.1  # of G_{1-p}, the generations that follow the scenario test
TRAIL = 3  # generations of offspring that an adaptation sees beside the population


class ERALState(NamedTuple):
    population: Population  # P^h, front by front
    aim: Aim  # q and W of the ASF, equation (2)
    extent: Extent  # the ideal and nadir points, which stand in for open levels
    scenario: Tensor  # [B]; 0 until generation G_p
    trail: tuple[Population, ...] = ()  # offspring kept for an adaptation that is about to come


@dataclass(frozen=True, kw_only=True)
class ERAL(ASFAlgorithm[ERALState]):
    """ERAL as published (González-Gallardo, Saborido, Ruiz and Luque, IEEE Access 9, 2021).

    In each generation, weight vectors μ take turns to pick the design with the lowest ASF,

        s(q, f, μ) = max_i μ_i (f_i - q_i) + ρ Σ_i μ_i (f_i - q_i).

    At first q is the reservation point. The population then shows whether the reservation and
    aspiration points can be reached, and q moves to the point that this scenario calls for.

    Args:
        crossover_index: SBX's distribution index. Higher keeps children nearer their parents.
        crossover_probability: That a pair of parents is crossed.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: That a variable mutates; 1/n by default.
        rho: ρ. Above 0, the ASF prefers a design to every one that it dominates.
        n_weights: N_μ, the number of weight vectors; the population size by default.
        p: The share of the generations before the scenario test.
        normalize: Whether to divide each objective by its range on the front.
        adaptation: A function from a `Snapshot` to new weights ``[B, N_μ, k]``. It is called
            once, when a tenth of the generations after the scenario test are done.

    >>> import torch_eral as te
    >>> result = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], algorithm=ERAL(p=0.5))
    >>> result[0, 0].scenario
    <Scenario.IN_BOX: 3>
    """

    name: ClassVar[str] = "eral"
    state_type: ClassVar[type[ERALState]] = ERALState
    built_in_adaptation: ClassVar[bool] = False  # true of the variants in `adaptive`

    p: float = real(0.6, 0, 1)
    normalize: bool = False
    adaptation: Adaptation | None = None

    # Algorithm 1

    def begin(self, search: Search, population: Population) -> ERALState:
        """Lines 1 and 2, given the random population P^0."""
        return self._start(search, population, estimate_extent(search, population))

    def propose(self, search: Search, state: ERALState, generation: int) -> Tensor:
        """Line 5: the offspring Q^h, by selection, crossover and mutation."""
        return search.vary(state.population.x, generation, state.aim.weights.shape[1])

    def advance(
        self, search: Search, state: ERALState, offspring: Population, generation: int
    ) -> ERALState:
        """Lines 6 to 32, given the evaluated Q^h."""
        population, aim, extent, scenario, trail = state

        # Line 3: up to G_p the reference point is q^r, whose open levels follow the nadir point.
        first_phase = generation <= search.generation_at(self.p)
        if first_phase and estimate_due(search, generation, self.normalize):
            extent = estimate_extent(search, join(population, offspring), extent)
            aim = self._from_reservation(search, extent, aim.weights)

        # Line 6: the ASF, equation (2), of Z^h = P^h + Q^h under each weight.
        # Lines 7 to 14: each weight in turn takes its best design, which makes one front.
        # Lines 15 to 20: P^{h+1} is the first fronts, and the lowest ASF values of the next.
        # These are also lines 5 to 19 of Algorithms 2 and 3, and 9 to 23 of Algorithm 4.
        population = search.survive(population, offspring, aim, self.rho)

        state = ERALState(population, aim, extent, scenario, trail)
        state = self._test_scenario(search, state, generation)
        return self._adapt_weights(search, state, offspring, generation)

    def _test_scenario(self, search: Search, state: ERALState, generation: int) -> ERALState:
        """Lines 23 to 32, at generation G_p: choose the reference point for the rest."""
        if generation != search.generation_at(self.p):
            return state
        f, levels = state.population.f, search.levels

        # Line 23: which of D^r, D^a and D^{r,a}, equations (3) to (5), are empty.
        front = nondominated(search, state.population)
        scenario = classify(f, front, levels)
        unreachable = (scenario <= int(Scenario.UNREACHABLE)).unsqueeze(1)  # or nothing feasible
        in_box = (scenario == int(Scenario.IN_BOX)).unsqueeze(1)
        aspiration, reservation = closed_levels(levels, state.extent)

        # Lines 24 to 26: with D^r empty, Algorithm 2 goes on from q^r.
        # Lines 27 to 29: with D^a not empty, Algorithm 3 goes on from q^a. So does the case that
        # the paper leaves out, where only D^r has members and the front passes beside the box.
        reference = torch.where(unreachable, reservation, aspiration)

        # Lines 30 to 32: Algorithm 4 goes on from the least values in D^{r,a} (its lines 1 to 4).
        least, _ = span(f, front & within(f, levels.aspiration, levels.reservation))
        reference = torch.where(in_box, least, reference)
        return state._replace(aim=state.aim._replace(reference=reference), scenario=scenario)

    # Algorithms 2 to 4

    def _adapt_weights(
        self, search: Search, state: ERALState, offspring: Population, generation: int
    ) -> ERALState:
        """Lines 21 to 23 of Algorithms 2 and 3, and 25 to 27 of Algorithm 4: adapt W, once."""
        if self.adaptation is None and not self.built_in_adaptation:
            return state
        tested = search.generation_at(self.p)
        due = tested + round(ADAPT_AFTER * (search.start + search.generations - tested))
        if not due - TRAIL < generation <= due:
            return state
        if generation < due:
            return state._replace(trail=(*state.trail, offspring))
        population, recent = state.population, join(*state.trail, offspring)
        snapshot = take_snapshot(search, population, recent, state.aim, state.scenario, generation)
        aim = state.aim._replace(weights=self.adapted_weights(snapshot))
        # The designs that the new weights aim at enter the population with them.
        population = search.survive(population, recent, aim, self.rho)
        return state._replace(population=population, aim=aim, trail=())

    def conclude(
        self, search: Search, state: ERALState, generation: int
    ) -> tuple[Population, Tensor]:
        """The last line of Algorithms 2 to 4. P_F, the first front, is the first N_μ rows."""
        if generation < search.generation_at(self.p):
            return state.population, state.scenario
        # A run that had nothing feasible at the test is judged by what it has now.
        late = scenario_of(search, state.population)
        return state.population, torch.where(state.scenario > 0, state.scenario, late)

    # Starting, and starting again with new levels

    def steer(self, search: Search, state: ERALState) -> ERALState:
        """Line 1 again, with the present population as P^0."""
        extent = estimate_extent(search, state.population, state.extent)
        return self._start(search, state.population, extent)

    def _start(self, search: Search, population: Population, extent: Extent) -> ERALState:
        aim = self._from_reservation(search, extent, initial_weights(population, self.n_weights))
        no_offspring, undecided = population.head(0), search.keys.new_zeros(len(search.keys))
        # Parents are selected by front, so P^0 is sorted into fronts too.
        population = search.survive(population, no_offspring, aim, self.rho)
        # If G_p is 0, the test and the adaptation are due at once.
        state = self._test_scenario(
            search, ERALState(population, aim, extent, undecided), search.start
        )
        return self._adapt_weights(search, state, no_offspring, search.start)

    def _from_reservation(self, search: Search, extent: Extent, weights: Tensor) -> Aim:
        _, reservation = closed_levels(search.levels, extent)
        return aim_from(reservation, extent, weights, self.normalize)

    # The parameters

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adaptation is not None and not callable(self.adaptation):
            raise TypeError(
                f"adaptation must be a function of a Snapshot, not {self.adaptation!r}: "
                "the built-in ones are algorithm='adapt-eral' and algorithm='adaw-eral'"
            )

    @property
    def gradient_rho(self) -> float:
        return self.rho

    def adapted_weights(self, snapshot: Snapshot) -> Tensor:
        """New weights ``[B, N_μ, k]``, each vector positive and summing to 1."""
        assert self.adaptation is not None
        present = torch.empty_like(snapshot.weights)  # the function may resize its own copy
        return checked_weights(self.adaptation(snapshot), present)
