"""Plain generations of the default algorithm on a backend's own buffers.

In a lone run, wrapping every operation's arguments and results as tensors takes longer than the
work. The fast path calls the same kernels on arguments that it prepares once.
"""

from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from torch_eral.ops.archive import Archive
from torch_eral.ops.breeding import Move
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Levels
from torch_eral.ops.scouting import Scouts
from torch_eral.ops.tolerance import Tolerance
from torch_eral.ops.variation import Operators, Space


class Settings(NamedTuple):
    """All that stays fixed in these ``generations``, as the backend's operations take it."""

    generations: range
    aim: Aim
    rho: float
    leaders: int
    moves: tuple[Move, ...]
    tolerance: Tolerance | None
    keys: Tensor
    sign: Tensor
    space: Space
    operators: Operators
    levels: Levels
    precision: torch.dtype
    keep_skipped: bool = False


class FastPath(Protocol):
    """Gives the bits of `breed`, then `receive`, `admit`, `replace_scouts` and survival.

    Its tensors share the buffers, so they hold only until the next `tell`.
    """

    generations: range
    generation: int  # the last one done

    def __init__(
        self,
        settings: Settings,
        population: Population,
        scouts: Scouts,
        archive: Archive,
        failures: Tensor,
    ) -> None: ...

    @property
    def asked(self) -> bool:
        """Whether the next generation's designs are made."""

    def ask(self) -> Any:
        """A copy of the next generation's designs, as an array ``[B·N, n]``."""

    def tell(self, f: Any, violation: Any, outputs: Any) -> None:
        """Take arrays ``f [B·N, k]``, and if any ``violation [B, N]`` and ``outputs [B·N, m]``."""

    def designs(self) -> Tensor: ...
    def population(self) -> Population: ...
    def scouts(self) -> Population: ...
    def archive(self) -> Archive: ...
    def failures(self) -> Tensor: ...
