"""The one loop: a batch of runs goes from generation to generation, whatever the algorithm."""

import warnings
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.algorithms.base import Algorithm, Search, Slopes
from torch_eral.algorithms.descent import descend
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.focused.fast_path import enter_fast_path, leave_fast_path
from torch_eral.algorithms.focused.state import State
from torch_eral.algorithms.newton.state import Front
from torch_eral.kernels.fast_path import FastPath
from torch_eral.ops.history import Yardstick
from torch_eral.ops.population import Population
from torch_eral.ops.violations import in_own_units
from torch_eral.results.settling import make_yardstick
from torch_eral.search.evaluator import Evaluator
from torch_eral.search.gradients import Autograd
from torch_eral.search.progress import HistoryPoint, Progress

HISTORY_POINTS = 40  # points of history per set of preferences, so that memory stays flat
NOISY = (
    "the function is noisy: the same design got different values. A search keeps the lucky ones, "
    "so it ends by evaluating its answer again, if it has the generations. To come closer to the "
    "front, fix the function's random seed or average several evaluations"
)


class Runs:
    """B runs on coded designs. Names, kinds of variable and checks are `Optimizer`'s business.

    ``sign [k]`` is -1 for maximised objectives, and ``first_designs`` are ``[B, N, n]``.

    Plain generations go through the backend's `FastPath`, if it has one. Reading `progress` leaves
    the fast path, which costs a few generations' time; the other attributes are cheap.
    """

    def __init__(
        self,
        algorithm: Algorithm[Any],
        search: Search,
        sign: Tensor,
        first_designs: Tensor,
        *,
        gradient_steps: int,
        evaluate: Evaluator,
    ) -> None:
        search = replace(search, size=first_designs.shape[1])
        if gradient_steps:
            autograd = Autograd(evaluate, sign, *first_designs.shape[:2])
            search = replace(search, autograd=autograd, gradient_steps=gradient_steps)
        self.algorithm, self.search, self.sign = algorithm, search, sign
        self._summarised: tuple[Any, ...] = (None, None, None)  # a front, a yardstick, a summary
        runs, self.size, _ = first_designs.shape
        self._progress = Progress(0, None, first_designs, False, search.keys.new_zeros(runs), ())
        self.fast_path: FastPath | None = None
        self.warned = self.warned_of_noise = False

    def __getstate__(self) -> dict[str, Any]:
        # Sending tensors to another process shares their memory, and an archive is written to.
        return vars(self) | {"_progress": deepcopy(self.progress), "fast_path": None}

    @property
    def progress(self) -> Progress:
        if (fast_path := self.fast_path) is not None:
            assert isinstance(self.algorithm, FocusedERAL)
            self.progress = self._progress._replace(
                generation=fast_path.generation,
                state=leave_fast_path(self.algorithm, self.search, self._progress.state, fast_path),
                designs=fast_path.designs() if fast_path.asked else None,
                asked=fast_path.asked,
                failures=fast_path.failures(),
            )
        return self._progress

    @progress.setter
    def progress(self, progress: Progress) -> None:
        self._progress, self.fast_path = progress, None

    @property
    def generation(self) -> int:
        return self._progress.generation if self.fast_path is None else self.fast_path.generation

    @property
    def last_generation(self) -> int:
        return self.search.start + self.search.generations

    @property
    def begun(self) -> bool:
        """Whether the initial population is evaluated."""
        return self._progress.state is not None

    @property
    def done(self) -> bool:
        return self.fast_path is None and self.generation >= self.last_generation and self.begun

    @property
    def asked(self) -> Tensor | None:
        """The designs ``[B, N, n]`` that wait for their values."""
        if (fast_path := self.fast_path) is not None:
            return fast_path.designs() if fast_path.asked else None
        return self._progress.designs if self._progress.asked else None

    def ask(self) -> Tensor:
        """A copy of the designs to evaluate, ``[B·N, n]``."""
        if (fast_path := self.fast_path) is not None:
            return torch.from_numpy(fast_path.ask())
        designs = self.progress.designs
        if designs is None:
            designs = self._offspring()
        self.progress = self.progress._replace(designs=designs, asked=True)
        return self.search.backend.hand_out(designs)

    def tell(self, f: Tensor, outputs: Tensor | None, x: Tensor | None = None) -> None:
        """Take checked ``f [B·N, k]`` in the user's sense, and signed ``outputs [B·N, m]``.

        ``x [B·N, n]`` are the codes that were evaluated, if they are not those asked for.
        Everything is computed aside and assigned at once, so an interrupt tears nothing.
        """
        search, violation, seen = self.search, None, self._progress.seen
        if outputs is not None:
            assert search.limits is not None
            by_run, signed = (torch.unflatten(v.detach(), 0, (-1, self.size)) for v in (f, outputs))
            violation, seen = search.backend.measure_violations(
                by_run, signed, search.limits, seen, self.algorithm.scales_constraints
            )
        if f.dtype == torch.float64 != search.precision:
            search = replace(search, precision=f.dtype)
        elif self.fast_path is not None and x is None:
            self._progress = self._progress._replace(seen=seen)
            told = (None if v is None else v.numpy(force=True) for v in (f, violation, outputs))
            self.tell_arrays(*told)
            return
        generation, state, asked, _, failures, history, yardstick, _ = self.progress
        assert asked is not None
        x = asked if x is None else x.reshape(asked.shape).clone()
        offspring, failures = search.backend.receive(
            x, f, violation, outputs, self.sign, failures, self.algorithm.scales_constraints
        )
        if state is None:
            if search.autograd is not None:
                _check_slopes(search.autograd, offspring.head(search.gradient_steps))
            state = self.algorithm.begin(search, offspring)
        else:
            generation += 1
            state = self.algorithm.advance(search, state, offspring, generation)
        if self._is_in_history(generation):
            yardstick = yardstick or _first_yardstick(search, offspring)
            history += (self._history_point(state, state.population, generation, yardstick),)
        self.search = search
        self.progress = Progress(generation, state, None, False, failures, history, yardstick, seen)
        self._enter_fast_path()

    def tell_arrays(self, f: Any, violation: Any = None, outputs: Any = None) -> None:
        """`tell` on the fast path, as `FastPath.tell` takes it."""
        fast_path = self.fast_path
        assert fast_path is not None
        try:
            fast_path.tell(f, violation, outputs)
            self._keep_up(fast_path)
        except BaseException:
            self._keep_up(fast_path)  # an interrupt may have come after the generation counted
            raise

    def _keep_up(self, fast_path: FastPath) -> None:
        """At the fast path's end go on to the next, and keep the history. Safe to repeat."""
        generation = fast_path.generation
        if self.fast_path is fast_path and generation + 1 not in fast_path.generations:
            self.progress = self.progress
        if self._is_in_history(generation):
            _, state, _, _, _, history, yardstick, _ = self._progress
            if int(history[-1].generation) < generation and yardstick is not None:
                population = (
                    fast_path.population() if self.fast_path is fast_path else state.population
                )
                history += (self._history_point(state, population, generation, yardstick),)
                self._progress = self._progress._replace(history=history)
        if self.fast_path is None:
            self._enter_fast_path()

    def _enter_fast_path(self) -> None:
        generation, state, _, _, failures, _, yardstick, _ = self._progress
        algorithm, search = self.algorithm, self.search
        if isinstance(algorithm, FocusedERAL) and yardstick is not None:
            self.fast_path = enter_fast_path(
                algorithm, search, state, generation, self.sign, failures
            )

    def _history_point(
        self, state: Any, population: Population, generation: int, yardstick: Yardstick
    ) -> HistoryPoint:
        """The population, and what Newton steps have found, which seldom changes."""
        best, worst, gaps = self.search.backend.summarise(population, yardstick)
        if (front := _front_of(state)) is not None:
            if self._summarised[0] is not front.designs or self._summarised[1] is not yardstick:
                summary = self.search.backend.summarise(front.designs, yardstick)
                self._summarised = front.designs, yardstick, summary
            own = self._summarised[2]
            best, worst, gaps = best.minimum(own[0]), worst.maximum(own[1]), gaps.minimum(own[2])
        return HistoryPoint(torch.from_numpy(np.array(generation, np.int64)), best, worst, gaps)

    def steer(self, search: Search) -> None:
        """Pursue that search's levels from here on."""
        progress = self.progress
        if progress.state is not None:
            progress = progress._replace(state=self.algorithm.steer(search, progress.state))
        if progress.yardstick is not None:
            yardstick = make_yardstick(search.levels, progress.yardstick.unit)
            progress = progress._replace(yardstick=yardstick)
        self.search, self.progress = search, progress

    def replan(self, **plan: Any) -> None:
        """Change the search's ``generations``, or whether it is ``eager``, as it goes."""
        self.progress = self.progress  # which leaves the fast path, since that follows the old plan
        self.search = replace(self.search, **plan)

    def conclude(self) -> tuple[Population, Tensor]:
        """The populations ``[B, N]`` to return now, and their scenarios ``[B]``."""
        generation, state = self.progress[:2]
        if state is None:
            raise ValueError("nothing is evaluated yet: call ask() and tell() first")
        failed, evaluated = self.count_failures()
        if failed and not self.warned:
            self.warned = True
            warnings.warn(
                f"{failed} of {evaluated} evaluations failed (NaN or infinity); "
                "they are left out of the answers",
                RuntimeWarning,
                stacklevel=3,
            )
        if self.noisy and not self.warned_of_noise:
            self.warned_of_noise = True
            warnings.warn(NOISY, RuntimeWarning, stacklevel=3)
        population, scenario = self.algorithm.conclude(self.search, state, generation)
        if self.algorithm.scales_constraints and self.search.limits is not None:
            population = in_own_units(population, self.search.limits)
        return population, scenario

    @property
    def converged(self) -> Tensor:
        """``[B]`` bool: the runs whose front Newton steps have made exact."""
        if (front := self._front) is None:
            return torch.zeros_like(self._progress.failures, dtype=torch.bool)
        return front.exact & front.confirmed

    @property
    def multipliers(self) -> Tensor | None:
        """``[B, m, k]``: what each objective gains, all at once, in the middle of the answer, for
        each unit by which an output's limit is eased. NaN or None where that is unknown."""
        front = self._front
        return None if front is None or self.search.limits is None else front.gains

    @property
    def gradient_evaluations(self) -> int:
        """The forward and backward passes of one design, in the run that took the most."""
        search, front = self.search, self._front
        if search.autograd is None or not self.begun:
            return 0
        checked, descents = search.n_obj, self.generation * self.algorithm.descends(search)
        newton = 0 if front is None else int(front.slopes_taken.max())
        return search.gradient_steps * (checked + descents) + newton

    @property
    def _front(self) -> Front | None:
        return _front_of(self._progress.state)

    @property
    def output_scales(self) -> Tensor | None:
        """``[B, m]``: see `OutputsSeen`."""
        return None if (seen := self._progress.seen) is None else seen.scale

    @property
    def nearest_outputs(self) -> Tensor | None:
        """``[B, m]``: see `OutputsSeen`."""
        return None if (seen := self._progress.seen) is None else seen.nearest

    @property
    def noisy(self) -> bool:
        """Whether one design was seen to get different values. Reads from the device."""
        state = self._progress.state
        return isinstance(state, State) and bool(state.noisy.any())

    @property
    def remark(self) -> str:
        """What every verdict should add. Reads from the device."""
        if not self.noisy:
            return ""
        state = self.progress.state
        repeats = state.means.counts[state.noisy].amax(1).min() if state.means else 0
        if repeats < 2:
            return "The function is noisy, so these values may be lucky ones."
        return (
            "The function is noisy, so these values are means of new evaluations: up to "
            f"{int(repeats)} for the designs that decide the verdict."
        )

    def count_failures(self) -> tuple[int, int]:
        """Failed and all evaluations; an error if they are the same. Reads from the device."""
        failures = self._progress.failures if self.fast_path is None else self.fast_path.failures()
        failed, evaluated = int(failures.sum()), len(failures) * self.size * (self.generation + 1)
        if failed == evaluated:
            raise ValueError(
                f"all {evaluated} evaluations failed (NaN or infinity): check the function and "
                "the bounds, or give designs that work as initial="
            )
        return failed, evaluated

    def _is_in_history(self, generation: int) -> bool:
        start, generations = self.search.start, self.search.generations
        stride = -(-generations // HISTORY_POINTS) or 1
        return (generation - start) % stride == 0 or generation == start + generations

    def _offspring(self) -> Tensor:
        algorithm, search, state = self.algorithm, self.search, self.progress.state
        generation = self.progress.generation + 1
        x = algorithm.propose(search, state, generation)
        if algorithm.descends(search) and not isinstance(algorithm, FocusedERAL):
            x = descend(search, state, x, generation, algorithm.gradient_rho or 0.0)
        return x


def _front_of(state: Any) -> Front | None:
    return state.newton.front if isinstance(state, State) and state.newton else None


def _first_yardstick(search: Search, population: Population) -> Yardstick:
    least, most = search.backend.span(population.f, population.has_objectives())
    return make_yardstick(search.levels, most - least)


def _check_slopes(autograd: Slopes, designs: Population) -> None:
    runs, count = designs.violation.shape
    owners = torch.arange(runs, device=designs.f.device).repeat_interleave(count)
    f = designs.f.masked_fill(~designs.has_objectives().unsqueeze(2), torch.nan)
    autograd.check(designs.x.flatten(0, 1), owners, f.flatten(0, 1))
