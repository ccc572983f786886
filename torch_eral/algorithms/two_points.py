"""The two relatives of WASF-GA that share their weights between two reference points.

Saborido, Ruiz and Luque, "Global WASF-GA: an evolutionary algorithm in multiobjective optimization
to approximate the whole Pareto optimal front", Evolutionary Computation 25(2), 2017.

Saborido, Ruiz, Luque and Miettinen, "IRA-EMO: interactive method using reservation and aspiration
levels for evolutionary multiobjective optimization", EMO 2019.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search, with_sbx
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.parameters import real, whole
from torch_eral.algorithms.wasfga import aim_from, check_n_weights, estimate_due, initial_weights
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Levels
from torch_eral.ops.variation import Operators, Space


class State(NamedTuple):
    population: Population  # front by front
    upper: Aim  # the first, third, ... weight, from the reservation or the nadir point
    lower: Aim  # the others, from the aspiration or the utopian point
    extent: Extent


@dataclass(frozen=True, kw_only=True)
class MWASFGA(Algorithm[State]):
    """Modified WASF-GA, the engine of IRA-EMO (Saborido, Ruiz, Luque and Miettinen, 2019).

    Half the weight vectors pick designs by the ASF from the reservation point, and half from the
    aspiration point. The population covers the union of the two points' regions, where ERAL seeks
    their intersection. Each objective is divided by its range on the front.

    Args:
        crossover_index: SBX's distribution index. Higher keeps children nearer their parents.
        crossover_probability: That a pair of parents is crossed.
        mutation_index: Polynomial mutation's distribution index.
        mutation_probability: That a variable mutates; 1/n by default.
        rho: ρ, the ASF's augmentation coefficient.
        n_weights: N_μ, the weight vectors of both points together; the population size by default.

    >>> import torch_eral as te
    >>> result = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], algorithm=MWASFGA())
    >>> result[0, 0].scenario
    <Scenario.IN_BOX: 3>
    """

    name: ClassVar[str] = "mwasfga"
    state_type: ClassVar[type[State]] = State

    crossover_index: float = real(30.0, 0)
    crossover_probability: float = real(0.9, 0, 1)
    rho: float = real(0.001, 0, 1000)
    n_weights: int | None = whole(None, 2)

    def begin(self, search: Search, population: Population) -> State:
        return self._next(search, population, population.head(0), None)

    def steer(self, search: Search, state: State) -> State:
        return self._next(search, state.population, state.population.head(0), state.extent)

    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        x = state.population.x
        return search.vary(x, generation, self.n_weights or x.shape[1])

    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        if estimate_due(search, generation, normalize=True):
            return self._next(search, state.population, offspring, state.extent)
        return survive_by_halves(search, state, offspring, self.rho)

    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)

    def operators(self, space: Space) -> Operators:
        return with_sbx(super().operators(space), self.crossover_index, self.crossover_probability)

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        check_n_weights(self.n_weights, pop_size)

    def _next(
        self, search: Search, parents: Population, offspring: Population, known: Extent | None
    ) -> State:
        """Estimate the ideal and nadir points anew, place the reference points, and select."""
        levels = self._heeded(search.levels)
        extent = estimate_extent(replace(search, levels=levels), join(parents, offspring), known)
        aspiration, reservation = closed_levels(levels, extent)
        weights = initial_weights(parents, self.n_weights)
        upper = aim_from(reservation, extent, weights[:, 0::2].contiguous(), normalize=True)
        lower = aim_from(aspiration, extent, weights[:, 1::2].contiguous(), normalize=True)
        return survive_by_halves(search, State(parents, upper, lower, extent), offspring, self.rho)

    def _heeded(self, levels: Levels) -> Levels:
        return levels


@dataclass(frozen=True, kw_only=True)
class GWASFGA(MWASFGA):
    """Global WASF-GA (Saborido, Ruiz and Luque, 2017), which approximates the whole front.

    Half the weight vectors pick designs by the ASF from the nadir point, which suits convex
    fronts, and half from a utopian point, which suits concave ones. The run estimates both as it
    goes. Levels do not guide it: they only judge its result. It takes the arguments of `MWASFGA`.

    >>> import torch_eral as te
    >>> result = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], algorithm=GWASFGA())
    >>> bool(result.f[..., 0].min() < 0.01 and result.f[..., 0].max() > 0.9)
    True
    """

    name: ClassVar[str] = "gwasfga"

    def _heeded(self, levels: Levels) -> Levels:
        """None: an open level stands for the run's own estimate."""
        unbounded = torch.full_like(levels.reservation, torch.inf)
        return levels._replace(aspiration=-unbounded, reservation=unbounded, ideal=None, nadir=None)


def survive_by_halves(search: Search, state: State, offspring: Population, rho: float) -> State:
    """The state with its next population: in each front the upper point's weights pick first,
    then the lower point's. A last front that does not fit is shared evenly between them."""
    size, aims = state.population.x.shape[1], (state.upper, state.lower)
    front_size = sum(aim.weights.shape[1] for aim in aims)
    turns = [
        (aim, count)
        for room in (min(front_size, size - start) for start in range(0, size, front_size))
        for aim, count in zip(aims, ((room + 1) // 2, room // 2), strict=True)
        if count
    ]
    pool, nothing, survivors = join(state.population, offspring), offspring.head(0), []
    for aim, count in turns:
        picked, rows = search.backend.peel(pool, nothing, aim, rho, count, search.precision)
        survivors.append(picked)
        if len(survivors) < len(turns):
            pool = search.backend.take(pool, _other_rows(rows, pool.x.shape[1]))
    return state._replace(population=join(*survivors))


def _other_rows(rows: Tensor, total: int) -> Tensor:
    """The indices below ``total`` that are not in ``rows [B, L]``, rising: ``[B, total - L]``."""
    taken = rows.new_zeros(len(rows), total, dtype=torch.uint8).scatter_(1, rows, 1)
    return taken.argsort(dim=1, stable=True).narrow(1, 0, total - rows.shape[1])
