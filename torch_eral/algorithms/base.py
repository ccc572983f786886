"""What an algorithm is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import torch
from torch import Tensor

from torch_eral.algorithms.parameters import check_fields, real, whole
from torch_eral.kernels.backend import Backend
from torch_eral.ops.limits import Limits
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Levels
from torch_eral.ops.variation import Operators, Space, blend_table

State = TypeVar("State")
# Maps a slice of the designs, their minimised f [L, k] and their outputs [L, m] to a scalar.
Loss = Callable[[slice, Tensor, Tensor | None], Tensor]


class Slopes(Protocol):
    """Autograd at ``codes [L, n]`` that belong to ``runs [L]``: see `search.gradients`."""

    def gradient(self, codes: Tensor, runs: Tensor, loss: Loss) -> Tensor: ...
    def jacobian(self, codes: Tensor, runs: Tensor, count: int) -> Tensor: ...
    def check(self, codes: Tensor, runs: Tensor, f: Tensor) -> None: ...


@dataclass(frozen=True, eq=False)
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
    limits: Limits | None = None  # of the constrained outputs, if there are any
    autograd: Slopes | None = None
    size: int = 0  # N
    eager: bool = False  # whether it may end as soon as it has settled, so that haste pays
    gradient_steps: int = 0  # how many of a generation's offspring may use it

    @property
    def n_obj(self) -> int:
        return self.levels.aspiration.shape[1]

    def generation_at(self, share: float) -> int:
        """The generation by which that share of the budget is spent."""
        return self.start + round(share * self.generations)

    def vary(self, x: Tensor, generation: int, front_size: int) -> Tensor:
        """Offspring of ``x [B, N, n]``, whose rows are in fronts of that size.

        Parents win a binary tournament by front; then come crossover and mutation.
        """
        return self.backend.vary(x, self.keys, generation, self.space, self.operators, front_size)

    def survive(
        self, parents: Population, offspring: Population, aim: Aim, rho: float
    ) -> Population:
        """The next population ``[B, N]``, front by front, as the aim's weights pick it."""
        return self.backend.survive(parents, offspring, aim, rho, self.precision)


@dataclass(frozen=True, kw_only=True)
class Algorithm(ABC, Generic[State]):
    """The parameters of an algorithm. Its fields are public; its methods are not.

    A state is an immutable named tuple of tensors, such tuples and tuples of them, and has a
    ``population`` field. Checkpoints store it by field name. A generation that only breeds and
    selects does not read from the device.
    """

    name: ClassVar[str]
    state_type: ClassVar[type[Any]]
    # Whether violations are measured in each output's own scale, and skipped designs by theirs.
    # As published, they are summed in the user's units, and a skipped design has failed.
    scales_constraints: ClassVar[bool] = False

    mutation_index: float = real(20.0, 0)
    mutation_probability: float | None = real(None, 0, 1)  # per variable; 1/n by default

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def gradient_rho(self) -> float | None:
        """ρ of the ASF that gradient steps descend; None if the algorithm takes no such steps.

        One that takes them has an ``aim`` in its state.
        """
        return None

    def descends(self, search: Search) -> bool:
        """Whether every generation has gradient steps: see `descent`."""
        return search.autograd is not None

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        """Raise if the parameters do not suit these sizes."""

    def stored_populations(self) -> int:
        """The peak memory of a run, in populations."""
        return 12

    def operators(self, space: Space) -> Operators:
        """The settings of variation: here polynomial mutation, without crossover."""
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
class GeneticAlgorithm(Algorithm[State]):
    """An algorithm that breeds by simulated binary crossover (SBX) as well as by mutation."""

    crossover_index: float = real(30.0, 0)
    crossover_probability: float = real(0.9, 0, 1)

    def operators(self, space: Space) -> Operators:
        blend = blend_table(self.crossover_index).to(space.lower.device, space.lower.dtype)
        mutation = super().operators(space)
        return mutation._replace(blend=blend, crossover_probability=self.crossover_probability)


@dataclass(frozen=True, kw_only=True)
class ASFAlgorithm(GeneticAlgorithm[State]):
    """One of WASF-GA's family, in which weight vectors pick the survivors by their ASF."""

    rho: float = real(0.001, 0, 1000)
    n_weights: int | None = whole(None, 1)

    def check_sizes(self, pop_size: int, n_obj: int) -> None:
        if self.n_weights is not None and self.n_weights > pop_size:
            raise ValueError(
                f"n_weights={self.n_weights} exceeds pop_size={pop_size}: lower it, or raise that"
            )
