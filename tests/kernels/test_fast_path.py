"""The default's plain generations on the CPU's own buffers: no program can tell them apart."""

import copy
import itertools
import multiprocessing
import pickle
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import torch
from support import LEVELS, assert_same_result
from twins import readable, share_every_launch, without_newton_steps

import torch_eral as te
from torch_eral.algorithms import FocusedERAL
from torch_eral.kernels.cpu import fast_path
from torch_eral.kernels.cpu.backend import NumbaBackend
from torch_eral.ops.archive import archived
from torch_eral.search import optimizer as asking
from torch_eral.search import runs, stepping
from torch_eral.search.stepping import step

pytestmark = pytest.mark.filterwarnings("ignore:.*evaluations failed")

SIZE = 10
OPTIONS = {"pop_size": SIZE, "generations": 50, "seeds": [0, 1], "device": "cpu"}
ONE_RUN_LAGS = np.repeat([[-0.2], [1.0]], SIZE, 0)  # only the first meets the reservation point
ON_FAST_PATH = [6, 34]  # generations with plain ones on both sides, in each phase


@pytest.fixture(autouse=True)
def _plain_generations(request, monkeypatch):
    if "newton" not in request.node.name:
        without_newton_steps(monkeypatch)


def arc(x):
    g = 1 + x[:, 1] + x[:, 2]
    return np.stack([x[:, 0], g - np.sqrt(g * x[:, 0])], 1)


def failing(x):
    return np.where(x[:, 1:2] > 0.7, np.nan, np.where(x[:, 2:] > 0.9, -np.inf, arc(x)))


def constrained(x):
    return failing(x), np.stack([0.4 - x[:, 0], np.where(x[:, 0] > 0.9, np.nan, -1)], 1)


def banded(x):
    return arc(x), abs(x[:, :1] - x[:, 1:2] - 0.4) - 0.01


def numpy_problem(fn=arc, **options):
    return te.Problem.from_numpy(fn, [0] * 3, [1] * 3, n_obj=2, **options)


def torch_problem(fn=arc, dtype=torch.float32, **options):
    def on_tensors(x):
        output = fn(x.numpy())
        if isinstance(output, tuple):
            return tuple(torch.from_numpy(part).to(dtype) for part in output)
        return torch.from_numpy(output).to(dtype)

    return te.Problem(on_tensors, [0] * 3, [1] * 3, n_obj=2, **options)


def started(problem, until=None, **options):
    return go_on(te.Optimizer(problem, *LEVELS, **OPTIONS | options), until)


def go_on(optimizer, until=None):
    while not optimizer.done and optimizer.generation != until:
        step(optimizer)
    return optimizer


def assert_same_search(found, expected):
    """The whole state and history too, of which a result shows only a part."""
    ours, theirs = (
        (p.state._replace(archive=readable(p.state.archive, SIZE)), p.failures, p.history)
        for p in (found.runs.progress, expected.runs.progress)
    )
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0, equal_nan=True)
    assert_same_result(found.result(), expected.result())


@pytest.fixture
def with_and_without(monkeypatch):
    """Calls a function twice: with the fast path, which it must take, and without."""

    def both(search):
        told, tell = [], fast_path.NumbaFastPath.tell
        with monkeypatch.context() as patch:
            patch.setattr(fast_path.NumbaFastPath, "tell", lambda *given: told.append(tell(*given)))
            found = search()
        assert told
        with monkeypatch.context() as patch:
            patch.setattr(NumbaBackend, "fast_path", lambda *_: None)
            return found, search()

    return both


CASES = {
    "numpy": (numpy_problem(), {}),
    "numpy, float32 designs": (numpy_problem(), {"dtype": torch.float32}),
    "numpy, float32 values": (numpy_problem(lambda x: arc(x).astype("f4")), {"dtype": "float64"}),
    "numpy, whole values": (numpy_problem(lambda x: (9 * arc(x)).astype(int)), {}),
    "numpy, by columns": (numpy_problem(lambda x: np.asfortranarray(arc(x))), {}),
    "numpy, failures": (numpy_problem(failing), {}),
    "numpy, constraints": (numpy_problem(constrained, n_constraints=2), {}),
    "numpy, integers": (numpy_problem(integer=[False, True, False]), {}),
    "torch": (torch_problem(), {}),
    "torch, chunks": (torch_problem(chunk_size=7), {}),
    "torch, float64 values": (torch_problem(dtype=torch.float64), {"dtype": torch.float32}),
    "torch, float64 designs": (torch_problem(), {"dtype": torch.float64}),
    "torch, half values": (torch_problem(dtype=torch.bfloat16), {}),
    "torch, constraints": (torch_problem(constrained, n_constraints=2), {}),
    "no first phase": (numpy_problem(), {"algorithm": FocusedERAL(p=0)}),
    "no second phase": (numpy_problem(), {"algorithm": FocusedERAL(p=1)}),
    "a thin band": (numpy_problem(banded, n_constraints=1), {}),
    "scouts that stay out in one run": (numpy_problem(lambda x: arc(x) + ONE_RUN_LAGS), {}),
    "few weights": (numpy_problem(), {"algorithm": FocusedERAL(n_weights=3, rho=0.1)}),
    "more mutation": (numpy_problem(), {"algorithm": FocusedERAL(mutation_probability=0.5)}),
    "a ring that goes round": (numpy_problem(), {"generations": 400}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_search_has_the_same_bits(with_and_without, case):
    problem, options = CASES[case]
    assert_same_search(*with_and_without(lambda: started(problem, **options)))


@pytest.mark.parametrize("case", ["numpy", "torch, constraints"])
def test_a_search_has_the_same_bits_between_newton_steps(with_and_without, case):
    found, expected = with_and_without(lambda: started(CASES[case][0]))
    assert_same_search(found, expected)


def test_outputs_stay_with_their_designs():
    optimizer = started(numpy_problem(banded, n_constraints=1), ON_FAST_PATH[1])
    assert optimizer.runs.fast_path is not None
    state = optimizer.runs.progress.state
    for rows in (state.population, state.scouts.population, archived(state.archive, SIZE)):
        x, _, _, outputs = rows.map(lambda part, rows=rows: part[rows.violation < torch.inf])
        assert len(x) and np.array_equal(banded(x.double().numpy())[1], outputs.numpy())


@pytest.mark.parametrize("make", [numpy_problem, torch_problem])
def test_maximised_objectives(with_and_without, make):
    problem = make(lambda x: arc(x) * [1, -1], maximize=[False, True])
    levels = [0.3, -0.2], [0.6, -0.5]
    found, expected = with_and_without(lambda: go_on(te.Optimizer(problem, *levels, **OPTIONS)))
    assert_same_search(found, expected)
    assert found.result().in_region.any()


def test_values_that_turn_to_float64_on_the_fast_path(with_and_without):
    def search():
        optimizer = te.Optimizer(torch_problem(), *LEVELS, **OPTIONS)
        while not optimizer.done:
            f = torch.from_numpy(arc(optimizer.ask().double().numpy()))
            optimizer.tell(f if optimizer.generation % 7 == 6 else f.float())
        return optimizer

    assert_same_search(*with_and_without(search))


def test_runs_shared_among_threads(monkeypatch, with_and_without):
    share_every_launch(monkeypatch)
    problem = numpy_problem(constrained, n_constraints=2)
    assert_same_search(*with_and_without(lambda: started(problem, 12, seeds=range(5))))


@pytest.mark.parametrize("every", [1, 3])
def test_results_taken_on_the_way_stay_as_they_were(with_and_without, every):
    def search():
        taken = []

        def take(optimizer):
            if optimizer.generation % every == 0:
                taken.append(optimizer.result())

        return [te.solve(numpy_problem(failing), *LEVELS, callback=take, **OPTIONS), *taken]

    found, expected = with_and_without(search)
    for pair in zip(found, expected, strict=True):
        assert_same_result(*pair)
    assert_same_result(found[0], started(numpy_problem(failing)).result())


def test_a_checkpoint_of_any_generation_resumes_to_the_same_bits(tmp_path):
    problem, path = numpy_problem(failing), tmp_path / "run.npz"
    expected, optimizer = started(problem, generations=30), started(problem, 0, generations=30)
    for generation in range(1, 30):
        go_on(optimizer, generation)
        if generation % 3 == 0:
            optimizer.ask()
        optimizer.save(path)
        assert_same_search(go_on(te.Optimizer.load(path, problem)), expected)
    assert_same_search(go_on(optimizer), expected)


@pytest.mark.parametrize("every", [1, 7])
def test_steering_from_a_callback(with_and_without, every):
    def steer(optimizer):
        if optimizer.generation <= 21 and optimizer.generation % every == 0:
            shift = optimizer.generation / 100
            optimizer.set_preferences([0.1 + shift, 0.1], [0.5 + shift, 0.6], generations=40)

    def search():
        return te.solve(numpy_problem(), *LEVELS, callback=steer, **OPTIONS)

    assert_same_result(*with_and_without(search))


def test_a_function_that_takes_a_result_while_it_is_called(with_and_without):
    def search():
        def fn(x):
            if optimizer.generation % 5 == 1:
                optimizer.result()
            return arc(x)

        optimizer = te.Optimizer(numpy_problem(fn), *LEVELS, **OPTIONS)
        return go_on(optimizer)

    assert_same_search(*with_and_without(search))


@contextmanager
def interrupt_at(line):
    """Interrupts before that many lines of the loop and the fast path have run; gives the count."""
    files, lines = (
        {module.__file__ for module in (fast_path, runs, asking, stepping)},
        itertools.count(),
    )

    def trace(frame, event, _):
        if frame.f_code.co_filename not in files:
            return None
        if event == "line" and next(lines) == line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    with torch.enable_grad(), suppress(KeyboardInterrupt):  # the first undoes a torn no_grad
        sys.settrace(trace)
        try:
            yield lines
        finally:
            sys.settrace(before)


@pytest.mark.parametrize(
    ("case", "generation"),
    [("numpy, failures", 8), ("numpy, failures", 29), ("torch, constraints", 6)],
)
def test_an_interrupt_before_any_line_loses_nothing(case, generation):
    """A fast path ends in generation 29, and even generations add to the history."""
    problem, _ = CASES[case]
    expected, earlier = started(problem, generation + 4), started(problem, generation - 2)
    for line in itertools.count():
        optimizer = go_on(copy.deepcopy(earlier), generation - 1)
        assert optimizer.runs.fast_path is not None
        with interrupt_at(line) as lines:
            step(optimizer)
        assert optimizer.generation in (generation - 1, generation)
        assert_same_search(go_on(optimizer, generation + 4), expected)
        if next(lines) <= line:
            break
    assert line > 20


@pytest.mark.parametrize("generation", ON_FAST_PATH)
@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_is_independent(generation, asked, clone):
    original = started(numpy_problem(), generation)
    assert original.runs.fast_path is not None
    if asked:
        original.ask()
    diverted, faithful = clone(original), clone(original)
    while not diverted.done:
        diverted.tell(arc(diverted.ask().numpy()) - 0.05)
    assert_same_search(go_on(original), started(numpy_problem()))
    assert_same_search(go_on(faithful), original)


def finished_on_other_values(optimizer):
    while not optimizer.done:
        optimizer.tell(arc(optimizer.ask().numpy()) - 0.05)
    return optimizer.result().f.tolist()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_worker_that_is_sent_a_search_leaves_the_parents_alone():
    with multiprocessing.get_context("fork").Pool(1, torch.set_num_threads, [1]) as pool:
        for generation in ON_FAST_PATH:
            parent, twin = (started(numpy_problem(), generation) for _ in range(2))
            assert parent.runs.fast_path is not None
            found = pool.apply_async(finished_on_other_values, [parent]).get(timeout=300)
            assert found == finished_on_other_values(twin)
            assert_same_search(go_on(parent), started(numpy_problem()))


SPOILS = {
    "transposed": lambda f: f.T,
    "flat": np.ravel,
    "one row": lambda f: f[:1],
    "one column": lambda f: f[:, :1],
    "an extra axis": lambda f: f[None],
    "nothing": lambda f: None,
    "text": lambda f: np.full(f.shape, "high"),
    "complex": lambda f: f + 1j,
    "constraints": lambda f: (f, f),
}


@pytest.mark.parametrize("spoil", SPOILS)
def test_a_wrong_output_in_a_later_generation_gets_the_usual_error(with_and_without, spoil):
    def search():
        calls = itertools.count()
        problem = numpy_problem(lambda x: SPOILS[spoil](arc(x)) if next(calls) == 7 else arc(x))
        with pytest.raises((TypeError, ValueError)) as caught:
            te.solve(problem, *LEVELS, **OPTIONS)
        assert caught.value.optimizer.generation == 6
        assert_same_search(go_on(caught.value.optimizer), started(numpy_problem()))
        return caught.type, str(caught.value)

    found, expected = with_and_without(search)
    assert found == expected


def test_constraints_that_go_missing_in_a_later_generation_are_an_error():
    calls = itertools.count()
    problem = numpy_problem(lambda x: (constrained, arc)[next(calls) == 7](x), n_constraints=2)
    with pytest.raises(ValueError, match="constraint"):
        started(problem)


def test_masked_values_in_a_later_generation(with_and_without):
    problem = numpy_problem(lambda x: np.ma.masked_greater(arc(x), 1.5))
    assert_same_search(*with_and_without(lambda: started(problem)))


@pytest.mark.parametrize("make", [numpy_problem, lambda fn: torch_problem(fn, torch.float64)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_a_function_may_overwrite_its_argument_and_reuse_its_output(make, dtype):
    output, given = np.empty((2 * SIZE, 2)), []

    def untidy(x):
        output[:] = arc(x)
        given.append(x)
        for designs in given[-3:]:
            designs[:] = np.nan
        return output

    assert_same_search(started(make(untidy), dtype=dtype), started(make(arc), dtype=dtype))
