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

from torch_eral.algorithms.base import ASFAlgorithm, Search
from torch_eral.algorithms.extent import Extent, closed_levels, estimate_extent
from torch_eral.algorithms.fronts import scenario_of
from torch_eral.algorithms.parameters import whole
from torch_eral.algorithms.wasfga import aim_from, initial_weights
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population, join
from torch_eral.ops.scenario import Levels


class MWASFGAState(NamedTuple):
    population: Population  # front by front
    weights: Tensor  # [B, N_μ, k]
    extent: Extent


@dataclass(frozen=True, kw_only=True)
class MWASFGA(ASFAlgorithm[MWASFGAState]):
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
    state_type: ClassVar[type[MWASFGAState]] = MWASFGAState

    n_weights: int | None = whole(None, 2)

    def begin(self, search: Search, population: Population) -> MWASFGAState:
        weights = initial_weights(population, self.n_weights)
        return self._select(search, population, population.f.shape[1], weights, None)

    def steer(self, search: Search, state: MWASFGAState) -> MWASFGAState:
        return self.advance(search, state, state.population.head(0), search.start)

    def propose(self, search: Search, state: MWASFGAState, generation: int) -> Tensor:
        return search.vary(state.population.x, generation, state.weights.shape[1])

    def advance(
        self, search: Search, state: MWASFGAState, offspring: Population, generation: int
    ) -> MWASFGAState:
        parents, weights, extent = state
        return self._select(search, join(parents, offspring), parents.f.shape[1], weights, extent)

    def conclude(
        self, search: Search, state: MWASFGAState, generation: int
    ) -> tuple[Population, Tensor]:
        return state.population, scenario_of(search, state.population)

    def _select(
        self, search: Search, pool: Population, size: int, weights: Tensor, known: Extent | None
    ) -> MWASFGAState:
        levels = self._heeded(search.levels)
        # Estimated in every generation: an objective that has passed a stale utopian point no
        # longer counts in the ASF, and parts of the front are then lost.
        extent = estimate_extent(replace(search, levels=levels), pool, known)
        aspiration, reservation = closed_levels(levels, extent)
        aims = (
            aim_from(reservation, extent, weights[:, 0::2].contiguous(), normalize=True),
            aim_from(aspiration, extent, weights[:, 1::2].contiguous(), normalize=True),
        )
        return MWASFGAState(survive_by_halves(search, pool, aims, self.rho, size), weights, extent)

    def _heeded(self, levels: Levels) -> Levels:
        """The levels that guide the search."""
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
        """All open, so that the run's own estimates stand in for them."""
        unbounded = torch.full_like(levels.reservation, torch.inf)
        return levels._replace(aspiration=-unbounded, reservation=unbounded, ideal=None, nadir=None)


def survive_by_halves(
    search: Search, pool: Population, aims: tuple[Aim, Aim], rho: float, size: int
) -> Population:
    """The next population ``[B, size]``. In each front the first aim's weights pick, then the
    second's. A last front that does not fit is shared evenly between them."""
    front_size = sum(aim.weights.shape[1] for aim in aims)
    turns = [
        (aim, count)
        for room in (min(front_size, size - start) for start in range(0, size, front_size))
        for aim, count in zip(aims, ((room + 1) // 2, room // 2), strict=True)
        if count
    ]
    nothing, survivors = pool.head(0), []
    for aim, count in turns:
        picked, rows = search.backend.peel(pool, nothing, aim, rho, count, search.precision)
        survivors.append(picked)
        if len(survivors) < len(turns):
            pool = search.backend.take(pool, _other_rows(rows, pool.x.shape[1]))
    return join(*survivors)


def _other_rows(rows: Tensor, total: int) -> Tensor:
    """The indices below ``total`` that are not in ``rows [B, L]``, rising: ``[B, total - L]``."""
    taken = rows.new_zeros(len(rows), total, dtype=torch.uint8).scatter_(1, rows, 1)
    return taken.argsort(dim=1, stable=True).narrow(1, 0, total - rows.shape[1])
