"""What an algorithm is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor

from torch_eral.arguments import real_number
from torch_eral.kernels.backend import Backend
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Levels
from torch_eral.ops.variation import Operators, Space, blend_table

State = TypeVar("State")


@dataclass(frozen=True)
class Search:
    """All that stays fixed while one set of preferences is pursued.

    That takes ``generations`` generations, which follow generation ``start``. ``keys [B, 2]``
    seed the runs, and ``precision`` is the dtype in which the ASF is computed.
    """

    backend: Backend
    space: Space
    operators: Operators
    keys: Tensor
    levels: Levels
    start: int
    generations: int
    precision: torch.dtype

    def generation_at(self, share: float) -> int:
        """The generation by which that share of the budget is spent."""
        return self.start + round(share * self.generations)


@dataclass(frozen=True, kw_only=True)
class Algorithm(ABC, Generic[State]):
    """The parameters of an algorithm. Its fields are public; its methods are not.

    A state is an immutable named tuple of tensors, such tuples and tuples of them, and has a
    ``population`` field. Checkpoints store it by field name. No step reads from the device.
    """

    name: ClassVar[str]
    state_type: ClassVar[type[Any]]

    mutation_index: float = 20.0
    mutation_probability: float | None = None  # per variable; 1/n by default

    def __post_init__(self) -> None:
        self._check_number("mutation_index", 0)
        if self.mutation_probability is not None:
            self._check_number("mutation_probability", 0, 1)

    def _check_number(self, field: str, least: float, most: float = torch.inf) -> None:
        object.__setattr__(self, field, real_number(field, getattr(self, field), least, most))

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        """Raise if the parameters do not suit these sizes."""

    def stored_populations(self) -> int:
        """The peak memory of a run, in populations."""
        return 12

    def operators(self, space: Space) -> Operators:
        probability = self.mutation_probability
        if probability is None:
            probability = 1 / len(space.lower)
        return Operators(space.lower.new_empty(0), 0.0, self.mutation_index, probability)

    @abstractmethod
    def begin(self, search: Search, population: Population) -> State:
        """The state once the initial population is evaluated."""

    def steer(self, search: Search, state: State) -> State:
        """The state from which to pursue new preferences."""
        return self.begin(search, state.population)  # type: ignore[attr-defined]

    @abstractmethod
    def propose(self, search: Search, state: State, generation: int) -> Tensor:
        """That generation's offspring, ``[B, N, n]``. The first is generation 1."""

    @abstractmethod
    def advance(
        self, search: Search, state: State, offspring: Population, generation: int
    ) -> State:
        """The state once that generation's offspring are evaluated."""

    @abstractmethod
    def conclude(self, search: Search, state: State, generation: int) -> tuple[Population, Tensor]:
        """The population ``[B, N]`` to return after that generation, and its scenarios ``[B]``."""


@dataclass(frozen=True, kw_only=True)
class Genetic(Algorithm[State]):
    """An algorithm that varies by SBX and polynomial mutation."""

    crossover_index: float = 30.0
    crossover_probability: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_number("crossover_index", 0)
        self._check_number("crossover_probability", 0, 1)

    def operators(self, space: Space) -> Operators:
        blend = blend_table(self.crossover_index).to(space.lower.device, space.lower.dtype)
        mutation = super().operators(space)
        return mutation._replace(blend=blend, crossover_probability=self.crossover_probability)
