"""Handing the default algorithm's plain generations to a backend's `FastPath`, and back."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.focused.state import State
from torch_eral.kernels.fast_path import FastPath, Settings
from torch_eral.ops.tolerance import Tolerance


def enter_fast_path(
    algorithm: FocusedERAL,
    search: Search,
    state: State,
    generation: int,
    sign: Tensor,
    failures: Tensor,
) -> FastPath | None:
    """A faster way through the plain generations after that one, if there is one."""
    make = search.backend.fast_path
    if make is None or not state.is_plain or algorithm.descends(search):
        return None
    schedule, end = algorithm.schedule(search), search.start + search.generations
    if generation >= end or generation + 1 in schedule.repeats:
        return None
    events = [schedule.test, schedule.spread, end, *(g - 1 for g in schedule.repeats)]
    events += schedule.passes if state.newton else ()
    # Refits change nothing in other runs, and each stop costs a few generations' time.
    events += schedule.refits if state.box.estimated.any() else ()
    events += [schedule.averaging.start - 1] if state.noisy.any() else []
    last = min(event for event in events if event > generation)
    lenience = Tolerance(state.tolerance, state.clock, schedule.first_phase)
    settings = Settings(
        generations=range(generation + 1, last + 1),
        aim=state.aim,
        rho=algorithm.rho,
        leaders=algorithm.leaders(search),
        moves=algorithm.moves,
        tolerance=lenience if last in schedule.first_phase else None,
        keys=search.keys,
        sign=sign,
        space=search.space,
        operators=search.operators,
        levels=search.levels,
        precision=search.precision,
        keep_skipped=True,
    )
    return make(settings, state.population, state.scouts, state.archive, failures)


def leave_fast_path(
    algorithm: FocusedERAL, search: Search, state: State, fast_path: FastPath
) -> State:
    """The state that a fast path has reached from ``state``."""
    state = state._replace(
        population=fast_path.population(),
        scouts=state.scouts._replace(population=fast_path.scouts()),
        archive=fast_path.archive(),
        clock=torch.full_like(state.clock, fast_path.generation + 1),
    )
    ended = fast_path.generation == fast_path.generations[-1]
    return algorithm.after(search, state, fast_path.generation) if ended else state
