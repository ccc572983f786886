"""Handing the default algorithm's plain generations to a backend's `Cycle`, and back."""

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.focused.state import State
from torch_eral.kernels.cycle import Course, Cycle
from torch_eral.ops.tolerance import Tolerance


def enter(
    algorithm: FocusedERAL,
    search: Search,
    state: State,
    generation: int,
    sign: Tensor,
    failures: Tensor,
) -> Cycle | None:
    """A faster way through the plain generations after that one, if there is one."""
    make_cycle = search.backend.cycle
    if make_cycle is None or not state.is_plain or algorithm.descends(search):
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
    course = Course(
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
    return make_cycle(course, state.population, state.scouts, state.archive, failures)


def leave(algorithm: FocusedERAL, search: Search, state: State, cycle: Cycle) -> State:
    """The state that a cycle has reached from ``state``."""
    state = state._replace(
        population=cycle.population(),
        scouts=state.scouts._replace(population=cycle.scouts()),
        archive=cycle.archive(),
        clock=torch.full_like(state.clock, cycle.generation + 1),
    )
    ended = cycle.generation == cycle.generations[-1]
    return algorithm.after(search, state, cycle.generation) if ended else state
