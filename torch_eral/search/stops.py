"""What ends a search before its last generation: time, evaluations, a point, or settling."""

import math
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from copy import copy
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import OptionError, real_number, unknown_name, whole_number
from torch_eral.evaluation.simulator import Simulator
from torch_eral.problems.outputs import Values
from torch_eral.problems.problem import with_function
from torch_eral.search.deadline import interrupting
from torch_eral.search.optimizer import Optimizer
from torch_eral.search.options import read_budget
from torch_eral.search.stepping import step
from torch_eral.search.winding_up import wind_up

POINTS = ("reservation", "aspiration")
SETTLED = "settled"
# Once time is up, an evaluation counts as hanging if it has run this many times as long as the
# longest before it, and at least so many seconds; more, if there was none before it.
HANG_FACTOR, HANG_SECONDS, FIRST_HANG_SECONDS = 5, 3.0, 20.0

# Called in another thread if a hang cannot be interrupted. The command writes its output then.
when_stuck: ContextVar[Callable[[Optimizer], object]] = ContextVar("when_stuck")


def is_true(value: Any) -> bool:
    """True in Python, NumPy or torch; not a count or a list that a callback happens to return."""
    if hasattr(value, "reshape") and "bool" in str(getattr(value, "dtype", "")):
        flags = value.reshape(-1).tolist()
        if len(flags) == 1:
            return bool(flags[0])
        warnings.warn(
            f"the callback returned {len(flags)} truth values, which stop nothing: return "
            "their .all() or .any()",
            stacklevel=3,
        )
    return value is True


def planned_generations(
    n_obj: int, pop_size: int | None, generations: int | None, max_evaluations: int | None
) -> int:
    """Unless their number is given, the generations are planned to fit the evaluations."""
    size, planned = read_budget(n_obj, pop_size, generations)
    if max_evaluations is None:
        return planned
    if whole_number("max_evaluations", max_evaluations, 1) < size:
        raise OptionError(
            f"`max_evaluations` is {max_evaluations}, less than one population of {size}: raise "
            "it, lower `pop_size`, or use the loop for expensive objectives"
        )
    return min(planned, max_evaluations // size - 1) if generations is None else planned


def check_point(stop_at: str, points: Tensor) -> None:
    """``points [P, k]`` are not finite where they are open."""
    if not points.isfinite().any(1).all():
        raise OptionError(f"`stop_at` waits for the {stop_at} point to be met: give its levels")


def meets(f: Tensor, feasible: Tensor, points: Tensor) -> Tensor:
    """``[P]``: whether some feasible, minimised ``f [P, M, k]`` is as good as ``points [P, k]``."""
    points = points.unsqueeze(1)
    good = f.isfinite() & ((f <= points) | ~points.isfinite())
    return (good.all(2) & feasible).any(1)


class Stops:
    """Steps an optimizer, and keeps what the stops that were asked for need to know."""

    def __init__(
        self, max_seconds: float | None, max_evaluations: int | None, stop_at: str | None
    ) -> None:
        seconds = math.inf if max_seconds is None else real_number("max_seconds", max_seconds, 0)
        if stop_at is not None and stop_at not in (*POINTS, SETTLED):
            raise unknown_name("stop_at", stop_at, (*POINTS, SETTLED))
        self.asked = (max_seconds, max_evaluations, stop_at) != (None, None, None)
        self._deadline = time.monotonic() + seconds
        self._max_evaluations = max_evaluations or math.inf
        self._point = stop_at if stop_at in POINTS else None
        self._when_settled = stop_at == SETTLED
        self._begun: float | None = None  # when the evaluation in progress began
        self._longest: float | None = None  # seconds of the longest evaluation so far
        self.stepped = False  # whether this call has made a generation

    def watching(self, optimizer: Optimizer) -> AbstractContextManager[None]:
        """The block gets `OutOfTime` from an evaluation that hangs when time is up."""
        self._optimizer, self._fn = optimizer, optimizer.problem.fn
        self._pairs = optimizer.pairs
        if self._when_settled:
            optimizer.runs.replan(eager=True)
        elif optimizer.runs.search.generations < optimizer.planned:
            # The checkpoint is of a search that stop_at="settled" had shortened.
            optimizer.runs.replan(generations=optimizer.planned)
        if self._point is not None:
            check_point(self._point, self._points())
        if self._deadline == math.inf:
            return nullcontext()
        stuck = when_stuck.get(lambda _: None)
        return interrupting(self._deadline, self._hangs, lambda: stuck(optimizer))

    def reached(self) -> bool:
        runs = self._optimizer.runs
        if not runs.begun:
            return False
        return (
            (self.stepped and time.monotonic() >= self._deadline)
            or runs.size * (runs.generation + 2) > self._max_evaluations
            or (self._point is not None and bool(self._evidence().all()))
        )

    def step(self) -> None:
        """One generation. Only the clock and a point need to see its evaluation."""
        watched = self._deadline < math.inf or self._point is not None
        step(self._optimizer, self._evaluate if watched else None)
        self.stepped = True
        if self._when_settled:
            wind_up(self._optimizer)

    def _evaluate(self, codes: Tensor) -> Values:
        self._begun = begun = time.monotonic()
        try:
            f, outputs = self._optimizer.evaluator(codes)
        finally:
            self._begun = None
        self._longest = max(self._longest or 0, time.monotonic() - begun)
        if self._point is not None:
            feasible = f.new_ones(len(f), dtype=torch.bool)
            if outputs is not None:
                feasible = (self._optimizer.problem.outputs.as_g(outputs) <= 0).all(1)
            met = self._meets(f * self._optimizer.runs.sign, feasible)
            self._optimizer.met[self._point] = self._evidence() | met
        return f, outputs

    def _points(self) -> Tensor:
        points: Tensor = getattr(self._optimizer.runs.search.levels, self._point or "")
        return points[:: len(points) // self._pairs]

    def _meets(self, f: Tensor, feasible: Tensor) -> Tensor:
        by_pair = f.reshape(self._pairs, -1, f.shape[-1]), feasible.reshape(self._pairs, -1)
        return meets(*by_pair, self._points())

    def _evidence(self) -> Tensor:
        """``[P]``: the pairs whose point is met. New levels start from the present designs."""
        runs = self._optimizer.runs
        met, point = self._optimizer.met, self._point or ""
        if point not in met:
            met[point] = runs.sign.new_zeros(self._pairs, dtype=torch.bool)
            if runs.progress.state is not None:
                population = runs.progress.state.population
                met[point] = self._meets(population.f, population.violation == 0)
        return met[point]

    def _hangs(self) -> bool:
        since, longest, first = self._begun, self._longest, math.inf
        if since is None:
            return False
        if isinstance(self._fn, Simulator):  # which shows each design's end
            since, longest = max(since, self._fn.tally.last_finish), self._fn.longest_seconds
            first = FIRST_HANG_SECONDS
        patience = first if longest is None else max(HANG_SECONDS, HANG_FACTOR * longest)
        return time.monotonic() - since > patience


def end_after_hang(optimizer: Optimizer) -> None:
    """Warn of the hang. Cut short in the first population, a search gets what had finished."""
    text = "max_seconds ran out while an evaluation seemed to hang"
    mend = "With one design a call, timeout= ends such an evaluation alone"
    simulator = optimizer.problem.fn
    if not optimizer.runs.begun:
        if not isinstance(simulator, Simulator) or simulator.longest_seconds is None:
            raise TimeoutError(f"{text}, and none had given a value. {mend}") from None
        finished = copy(optimizer.evaluator)
        finished.problem = with_function(optimizer.problem, simulator.cut_short)
        step(optimizer, finished)
        text += "; the first population's other designs count as failed"
    warnings.warn(f"{text}. {mend}", RuntimeWarning, stacklevel=3)
