"""How far a batch of runs has come."""

from typing import Any, NamedTuple

from torch import Tensor


class Record(NamedTuple):
    """The populations' ``best`` and ``worst [B, k]`` feasible values at a ``generation []``."""

    generation: Tensor
    best: Tensor
    worst: Tensor


class Progress(NamedTuple):
    generation: int
    state: Any  # the algorithm's; None before the first tell
    designs: Tensor | None  # [B, N, n], made and not yet told
    asked: bool
    failures: Tensor  # [B]
    history: tuple[Record, ...]
