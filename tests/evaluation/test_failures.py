"""One design a call: exceptions, crashes, hangs and bad returns."""

import math
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest
import torch
from simulators import (
    LEVELS,
    QUICK,
    bowls,
    first,
    grid,
    hang_with_descendants,
    is_alive,
    rows_of,
    started,
    wait_until,
)

import torch_eral as te
from torch_eral.evaluation.simulator import reporting, session
from torch_eral.problems.evaluating import evaluate


def troubled(trouble):
    return lambda design: trouble() if design["a"] == 2 else bowls(design)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_keeps_its_type_and_names_the_design(workers):
    with pytest.raises(KeyError, match="stress") as caught:
        grid(troubled(lambda: {}["stress"]), workers=workers)(first(4))
    assert caught.value.design == {"a": 2, "b": 0}
    assert "at the design a=2, b=0" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("trouble", "kind", "message"),
    [
        (lambda: sys.exit("bad mesh"), RuntimeError, "SystemExit: bad mesh"),
        (lambda: os._exit(3), RuntimeError, "exit status 3"),
        (lambda: {"cost": 1, "mas": 2}, ValueError, "no 'mass'. Is 'mas' meant"),
        (lambda: {"cost": 1, "mass": "2"}, TypeError, "'mass' of one design must be a number"),
    ],
)
def test_trouble_in_a_worker_keeps_its_message_and_the_other_evaluations(trouble, kind, message):
    simulator, kept = grid(troubled(trouble), workers=2).fn, []
    with pytest.raises(kind, match=message) as caught, simulator.stream() as stream:
        for design in ([2, 0], [1, 0], [0, 0]):
            stream.submit(torch.tensor([design]).double(), design[0])
        assert (stream.free, stream.running) == (0, 3)
        while stream.running:
            kept += [(key, outputs["cost"].tolist()) for key, outputs in stream.wait()]
    assert (1, [1]) in kept and caught.value.design["a"] == 2


def test_exceptions_that_do_not_survive_pickling():
    def diverge():
        class Diverged(Exception):
            def __init__(self, step, residual):
                super().__init__(f"diverged at step {step}")

        raise Diverged(7, 1e9)

    def hold_a_lock():
        raise ValueError("no licence", threading.Lock())

    for trouble, message in ((diverge, "Diverged: diverged at step 7"), (hold_a_lock, "licence")):
        with pytest.raises(RuntimeError, match=message):
            grid(troubled(trouble), workers=2)(first(3))


def test_every_cause_fails_one_evaluation_and_one_warning_counts_them(tmp_path):
    def fn(design):
        match design["a"]:
            case 0:
                raise OSError("no licence")
            case 1:
                os.kill(os.getpid(), signal.SIGKILL)
            case 2:
                return None
            case 3:
                return math.nan
            case 4:
                return "converged"
        return bowls(design)

    problem = grid(fn, errors="fail", timeout=100, record=tmp_path / "all.csv")
    with pytest.warns(RuntimeWarning) as caught:
        f = problem(first(7))
    assert f.isnan().all(1).tolist() == [True] * 5 + [False] * 2
    (text,) = (str(warning.message) for warning in caught)
    counts = "NaN or infinity: 2, exception: 1, crashed worker: 1, bad output: 1"
    assert text.startswith(f"5 of 7 evaluations failed ({counts})")
    assert "at a=0, b=0: OSError: no licence" in text
    rows = rows_of(tmp_path / "all.csv")
    statuses = ["error", "crash", "no value", "no value", "bad output", "ok", "ok"]
    assert [row["status"] for row in rows] == statuses and "SIGKILL" in rows[1]["message"]


@pytest.mark.parametrize(("trouble", "errors"), [(lambda: 1 / 0, "fail"), (lambda: None, "raise")])
def test_a_search_goes_on_and_warns_once(trouble, errors):
    problem = grid(troubled(trouble), errors=errors)
    with pytest.warns(RuntimeWarning, match="evaluations failed") as caught:
        result = te.solve(problem, *LEVELS, **QUICK, initial=first(4))
    assert len(caught) == 1 and str(caught[0].message).startswith(f"{int(result.failures)} of 32 ")
    assert 2 not in result[0].x[:, 0]


def test_a_timeout_ends_that_evaluations_processes_and_no_others(tmp_path):
    def fn(design):
        if design["a"] == 0:
            hang_with_descendants(tmp_path)
        return bowls(design) | {"pid": os.getpid()}

    problem = grid(fn, workers=2, timeout=4, errors="fail", record=tmp_path / "all.csv")
    with pytest.warns(RuntimeWarning, match="time-out: 1"), session(problem.fn):
        assert problem(first(4)).isnan().all(1).tolist() == [True, False, False, False]
        others = {int(row["pid"]) for row in rows_of(tmp_path / "all.csv") if row["pid"]}
        assert all(map(is_alive, others))
        assert len(started(tmp_path)) == 3 and not any(map(is_alive, started(tmp_path)))
    assert not any(map(is_alive, others))


@pytest.mark.parametrize("left_to_other_threads", [[], [signal.SIGTERM]])
def test_a_timeout_asks_first_so_that_licences_are_returned(tmp_path, left_to_other_threads):
    solver = "trap 'sleep 0.2; touch solver; exit' TERM; sleep 600 & wait"

    def fn(_):
        try:
            with subprocess.Popen(["sh", "-c", solver], cwd=tmp_path):
                signal.pthread_sigmask(signal.SIG_BLOCK, left_to_other_threads)
            time.sleep(600)
        finally:
            (tmp_path / "function").touch()

    with pytest.raises(TimeoutError):
        grid(fn, timeout=2)(first(1))
    assert sorted(os.listdir(tmp_path)) == ["function", "solver"]


def test_retries_repeat_a_crash_but_no_exception(tmp_path):
    def fn(design):
        with (tmp_path / str(design["a"])).open("a") as file:
            attempt = file.tell()
            file.write("x")
        if design["a"] == 2:
            raise ValueError("it would diverge again")
        return bowls(design) if design["a"] == 0 and attempt else os._exit(1)

    with pytest.warns(RuntimeWarning, match="2 of 3 evaluations failed"):
        assert grid(fn, retries=1, errors="fail")(first(3))[0].tolist() == [0, 11]
    assert [(tmp_path / a).read_text() for a in "012"] == ["xx", "xx", "x"]


class Metres(float):
    units = "m"


@pytest.mark.parametrize("named", [False, True])
def test_a_value_keeps_its_meaning_on_the_way_to_a_float(named):
    def problem(output):
        if named:
            return grid(lambda _: dict(zip(["cost", "mass"], output, strict=True)))
        return te.Problem.from_numpy(lambda _: output, [0, 0], [1, 1], n_obj=2, vectorized=False)

    with pytest.warns(RuntimeWarning, match="1 of 1 evaluations failed"):
        assert problem(np.ma.masked_equal([1, -9999], -9999))([0, 0]).isnan().all()
    with pytest.raises(TypeError, match="is complex"):
        problem(np.array([1, 2j]))([0, 0])
    with pytest.raises(TypeError, match="has the unit m"):
        problem([1, Metres(2)])([0, 0])


def test_a_comparison_is_noticed_and_equalities_keep_their_sign():
    def fn(x):
        return [x[0], 1], [x[0] < 2], [x[0] - 3]

    sizes = {"n_obj": 2, "n_constraints": 1, "n_equalities": 1}
    problem = te.Problem.from_numpy(fn, [0], [5], vectorized=False, **sizes)
    with pytest.warns(RuntimeWarning, match="'g1' is True or False"):
        assert evaluate(problem, torch.ones(1, 1).double())[1].tolist() == [[1, -2]]


@pytest.mark.parametrize("restarting", [False, True])
def test_ctrl_c_leaves_no_process(tmp_path, restarting, request):
    """polars, for one, has the system restart a wait that Ctrl-C has interrupted."""
    signal.siginterrupt(signal.SIGINT, not restarting)
    request.addfinalizer(lambda: signal.siginterrupt(signal.SIGINT, True))
    begun = time.monotonic()

    def interrupt():
        wait_until(lambda: len(started(tmp_path)) == 6)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    before = set(psutil.Process().children())
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        te.solve(grid(lambda _: hang_with_descendants(tmp_path), workers=2), *LEVELS, **QUICK)
    assert time.monotonic() - begun < 300  # the evaluations hang for 600 s
    assert not any(map(is_alive, started(tmp_path)))
    assert set(psutil.Process().children()) <= before


def test_a_second_try_in_one_session_runs_only_what_had_not_finished():
    calls, progress = [], []

    def fn(design):
        calls.append(design["a"])
        return 1 / 0 if len(calls) == 3 else bowls(design)

    problem = grid(fn)
    with session(problem.fn), reporting(problem.fn, lambda *count: progress.append(count)):
        with pytest.raises(ZeroDivisionError):
            problem(first(4))
        assert torch.equal(problem(first(4)), grid()(first(4)))
    assert calls == [0, 1, 2, 2, 3] and progress == [(1, 4), (2, 4), (3, 4), (4, 4)]


@pytest.mark.parametrize(
    "output",
    [
        ([1, 2], [-np.inf]),
        {"mass": 2, "g1": -np.inf, "cost": np.array([1.0]), "note": "x"},
        (pd.Series({"mass": 2, "cost": 1}), -np.inf),
    ],
)
def test_the_forms_of_one_rows_output(output):
    names = {"n_obj": 2, "n_constraints": 1, "objective_names": ["cost", "mass"]}
    f, g = te.Problem.from_numpy(lambda x: output, [0], [1], vectorized=False, **names)([[0.5]])
    assert f.tolist() == [[1, 2]] and g.tolist() == [[-np.inf]]


@pytest.mark.parametrize(
    "fn",
    [
        lambda x: [x[0] ** 2, x[1]],
        lambda x: (x[0], x[1]),
        lambda x: np.array([x.sum(), x.prod()]),
        lambda x: [math.sin(x[0]), 1],
        lambda x: [x[0], 1] if x[1] > 0 else [0, 0],
    ],
)
def test_a_forgotten_vectorized_false_is_named(fn):
    with pytest.raises(ValueError, match="pass vectorized=False"):
        te.solve(te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2), *LEVELS, **QUICK)


def test_a_vectorised_functions_own_error_is_left_alone():
    with pytest.raises(IndexError):
        te.Problem.from_numpy(lambda x: x[:, [0, 5]], [0, 0], [1, 1], n_obj=2)([[0, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "fial"}, "Did you mean 'fail'"),
        ({"timeout": 0}, "above 0 seconds"),
        ({"executor": 4}, "must be a concurrent.futures.Executor"),
        ({"executor": object(), "workers": 2}, "not both"),
        ({"record": True}, "path of a CSV file"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        grid(**options)
