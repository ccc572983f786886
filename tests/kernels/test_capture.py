"""A plain generation of the default can be replayed, as a CUDA graph would replay it.

A graph repeats the recorded operations and launches on the same memory, and runs no Python. So
every number that Python passed is frozen, and a value read from the device would be too.
"""

import math
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import pytest
import torch
from support import drive
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only
from twins import DEVICE, readable, without_newton_steps

import torch_eral as te
from torch_eral.algorithms import FocusedERAL
from torch_eral.kernels.choice import choose_backend

pytestmark = pytest.mark.skipif(not find_spec("triton"), reason="no Triton")

SIZE, GENERATIONS = 14, 100
LENIENT, STRICT = 1, 62  # a generation of each phase, which more plain ones follow


class Recording(TorchDispatchMode):
    """Keeps every tensor that was used, so that a replay finds each where it was."""

    def __init__(self, start):
        super().__init__()
        self.steps, self._start = [], start

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        call = partial(func, *args, **(kwargs or {}))
        outputs = call()
        assert not {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & {*func.tags}
        if not func.is_view:
            self.steps.append(lambda: overwrite(outputs, call()))
        return outputs

    def start(self, *launch):
        self.steps.append(partial(self._start, *launch))
        with _disable_current_modes():  # the interpreter's own copies are no part of it
            self.steps[-1]()

    def replay(self):
        for step in self.steps:
            step()


def tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if leaf is not None]


def same(found, expected):
    return torch.equal(found.nan_to_num(), expected.nan_to_num())


def overwrite(targets, values):
    for target, value in zip(tensors(targets), tensors(values), strict=True):
        target.copy_(value)


def objective(x):
    f = torch.stack([x[:, 0], x[:, 0] - 1 - x[:, 1] - x[:, 2]], 1)
    return f.masked_fill(x[:, 1:2] > 0.9, math.nan), (x[:, :1] - 0.5).abs() - 0.1


def comparable(state, failures):
    return state._replace(archive=readable(state.archive, SIZE)), failures


def replays_match(monkeypatch, algorithm, backend, generation, replays):
    """Whether the recording of that generation, then each replay, has ordinary stepping's bits."""
    from torch_eral.kernels.cuda import launch

    without_newton_steps(monkeypatch)
    options = {"n_obj": 2, "n_constraints": 1, "maximize": [False, True]}
    problem = te.Problem(objective, [0] * 3, [1] * 3, **options)
    options = {"pop_size": SIZE, "generations": GENERATIONS, "seeds": [0, 1], "device": DEVICE}
    ordinary = te.Optimizer(problem, [0.3, -0.4], [0.7, -0.8], backend="torch", **options)
    ordinary.tell(*problem(ordinary.ask()))
    runs = drive(ordinary, problem, until=generation - 1).runs
    seen = runs.progress.seen
    search = replace(runs.search, backend=choose_backend(backend, DEVICE))
    inputs = state, failures = tree_map_only(
        torch.Tensor, torch.clone, (runs.progress.state, runs.progress.failures)
    )

    with monkeypatch.context() as patch, Recording(launch.start) as recording:
        patch.setattr(launch, "start", recording.start)
        x = algorithm.propose(search, state, generation)
        f, g = objective(search.backend.hand_out(x))
        by_run = (part.unflatten(0, (-1, SIZE)) for part in (f, g))
        violation, _ = search.backend.measure_violations(*by_run, search.limits, seen, True)
        offspring, counted = search.backend.receive(x, f, violation, g, runs.sign, failures, True)
        outputs = algorithm.advance(search, state, offspring, generation), counted

    for later in range(replays + 1):
        if later:
            overwrite(inputs, outputs)
            recording.replay()
        progress = drive(ordinary, problem, until=generation + later).runs.progress
        found, expected = comparable(*outputs), comparable(progress.state, progress.failures)
        yield all(map(same, tensors(found), tensors(expected)))


@pytest.mark.parametrize("backend", ["triton", "torch"])
@pytest.mark.parametrize("generation", [LENIENT, STRICT])
def test_a_recorded_generation_replays_as_the_following_ones(monkeypatch, backend, generation):
    assert list(replays_match(monkeypatch, FocusedERAL(), backend, generation, 3)) == [True] * 4


def frozen(state, generation):
    return state._replace(clock=torch.full_like(state.clock, generation))


class FrozenDraws(FocusedERAL):
    def propose(self, search, state, generation):
        return super().propose(search, frozen(state, generation), generation)


class FrozenTolerance(FocusedERAL):
    def advance(self, search, state, offspring, generation):
        after = super().advance(search, frozen(state, generation), offspring, generation)
        return after._replace(clock=state.clock + 1)


# Only near the end of the first phase does the tolerance shrink by much of itself in a few steps.
@pytest.mark.parametrize(("planted", "generation"), [(FrozenDraws, LENIENT), (FrozenTolerance, 51)])
def test_a_planted_frozen_generation_is_caught(monkeypatch, planted, generation):
    matches = replays_match(monkeypatch, planted(), "triton", generation, 6)
    assert next(matches)
    assert not all(matches)


def test_a_planted_read_is_caught(monkeypatch):
    class Reading(FocusedERAL):
        def propose(self, search, state, generation):
            return super().propose(search, state, int(state.clock))

    with pytest.raises(AssertionError, match="data_dependent_output"):
        next(replays_match(monkeypatch, Reading(), "triton", LENIENT, 0))
