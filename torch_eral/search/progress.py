"""How far a batch of runs has come."""

from typing import Any, NamedTuple

from torch import Tensor

from torch_eral.ops.history import Yardstick
from torch_eral.ops.violations import OutputsSeen


class HistoryPoint(NamedTuple):
    """One point of the history: the populations at a ``generation []``."""

    generation: Tensor
    best: Tensor  # [B, k], of the feasible designs
    worst: Tensor
    gaps: Tensor | None = None  # [B, 3]: see `results.settling`; None if they were not measured


class Progress(NamedTuple):
    generation: int
    state: Any  # the algorithm's; None before the first tell
    designs: Tensor | None  # [B, N, n], made and not yet told
    asked: bool
    failures: Tensor  # [B]
    history: tuple[HistoryPoint, ...]
    yardstick: Yardstick | None = None  # for the gaps; made with the history's first point
    seen: OutputsSeen | None = None  # None without constrained outputs
