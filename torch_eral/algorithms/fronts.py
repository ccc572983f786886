"""A population's non-dominated rows, and the scenario that they show."""

from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import classify


def nondominated(search: Search, population: Population) -> Tensor:
    """The feasible rows ``[B, M]`` that no other feasible row dominates."""
    feasible = population.violation == 0
    return search.backend.undominated(population.f, feasible, population.f, feasible)


def scenario_of(search: Search, population: Population) -> Tensor:
    """Scenarios ``[B]`` by a population alone."""
    return classify(population.f, nondominated(search, population), search.levels)
