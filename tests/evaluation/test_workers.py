"""Workers and executors: the same results, from the same folder and state."""

import importlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch
from distributed import Client, LocalCluster
from simulators import LEVELS, QUICK, bowls, first, grid
from support import assert_same_result

import torch_eral as te

MODEL = """
import functools, os, threading
SCALE, TABLE, MISSING, LOCK = 1, {"offset": 0}, object(), threading.Lock()

class Settings:
    shift = 0

@functools.cache
def cached(_):
    return TABLE["offset"]

def fn(design, marker=MISSING):
    import worker_config
    assert marker is MISSING
    here = float(open("number").read()) + float(os.environ["WORKER_NUMBER"])
    cost = SCALE + cached(os.urandom(8)) + Settings.shift + worker_config.FACTOR[0]
    return {"cost": cost, "mass": here}

def locking(design):
    with LOCK:
        return {"cost": 1, "mass": 2}
"""


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1}}
    with (
        LocalCluster(n_workers=2, silence_logs=50, **options, **scheduler) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture
def model(tmp_path, monkeypatch):
    (tmp_path / "worker_model.py").write_text(MODEL)
    (tmp_path / "worker_config.py").write_text("FACTOR = [0]")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")
    yield importlib.import_module("worker_model"), importlib.import_module("worker_config")
    del sys.modules["worker_model"], sys.modules["worker_config"]


def test_the_same_bits_everywhere(client, processes):
    def fn(design):
        return None if design["b"] == 3 else bowls(design)

    def solved(**options):
        with pytest.warns(RuntimeWarning, match="evaluations failed"):
            problem = grid(fn, **options)
            return te.solve(problem, *LEVELS, seeds=[0, 1], initial=[[1, 3]], **QUICK)

    expected = solved()
    with ThreadPoolExecutor(3) as threads:
        for executor in (threads, processes, client):
            assert_same_result(solved(executor=executor), expected)
    with joblib.parallel_config("threading", n_jobs=1):
        assert_same_result(solved(workers=3), expected)


def test_dask_repeats_what_a_killed_worker_was_running(client, tmp_path):
    def fn(design):
        if design["a"] == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return bowls(design)

    options = QUICK | {"initial": first(6)}
    result = te.solve(grid(fn, executor=client), *LEVELS, **options)
    assert (tmp_path / "killed").exists()
    assert_same_result(result, te.solve(grid(), *LEVELS, **options))


def test_a_design_that_kills_every_dask_worker_fails_alone(client):
    problem = grid(lambda d: os._exit(1) if d["a"] == 0 else bowls(d), executor=client)
    problem.fn.configure(errors="fail")
    with pytest.warns(RuntimeWarning, match=r"1 of 8 evaluations failed \(crashed worker"):
        f = problem(first(8))
    assert torch.equal(f[1:], grid()(first(8))[1:])


def test_a_timeout_on_an_executor_spares_its_workers(client):
    client.wait_for_workers(2)
    before = client.run(os.getpid)
    problem = grid(lambda d: time.sleep(600) if d["a"] else bowls(d), executor=client, timeout=2)
    with pytest.raises(TimeoutError, match="timeout of 2 s") as caught:
        problem(first(2))
    assert caught.value.design["a"] == 1 and client.run(os.getpid) == before


def test_a_broken_executor_fails_no_design(processes, tmp_path):
    record = tmp_path / "all.csv"
    with pytest.raises(RuntimeError, match=r"executor is broken .* use workers="):
        grid(lambda _: os._exit(1), executor=processes, errors="fail", record=record)(first(3))
    assert len(record.read_text().splitlines()) == 1


@pytest.mark.parametrize("way", ["workers", "executor"])
def test_workers_see_the_callers_folder_and_state(way, model, processes, tmp_path, monkeypatch):
    model, config = model
    problem = grid(model.fn, **({"workers": 2} if way == "workers" else {"executor": processes}))
    for number in (1, 2):
        (tmp_path / str(number)).mkdir()
        monkeypatch.chdir(tmp_path / str(number))
        Path("number").write_text(str(number))
        monkeypatch.setenv("WORKER_NUMBER", str(10 * number))
        model.SCALE, model.TABLE["offset"] = number, 10 * number
        model.Settings.shift, config.FACTOR[0] = 100 * number, 1000 * number
        assert problem(first(3)).tolist() == [[1111 * number, 11 * number]] * 3


def test_what_workers_cannot_see_is_named(model):
    with pytest.warns(RuntimeWarning, match=r"cannot see the present value of worker_model\.LOCK,"):
        assert grid(model[0].locking, workers=2)(first(1)).tolist() == [[1, 2]]
    Path("worker_model.py").write_text("raise ImportError('no solver here')")
    with pytest.raises(RuntimeError, match=r"cannot load fn \(ImportError: no solver here"):
        grid(model[0].fn, workers=2, errors="fail")(first(1))


def test_a_function_that_does_not_pickle_needs_threads():
    lock = threading.Lock()

    def fn(design):
        with lock:
            return bowls(design)

    with pytest.raises(TypeError, match="cannot be sent to another process"):
        grid(fn, workers=2)(first(2))
    with ThreadPoolExecutor(2) as threads:
        assert torch.equal(grid(fn, executor=threads)(first(2)), grid()(first(2)))


def test_large_arrays_arrive_writable_and_prints_reach_standard_output(capfd):
    scratch = np.zeros(300_000)

    def fn(x):
        scratch[:] = x[0]
        print("from a worker")
        return scratch[:2]

    problem = te.Problem.from_numpy(fn, [0], [1], n_obj=2, vectorized=False, workers=2)
    assert problem([[0.5]]).tolist() == [[0.5, 0.5]]
    assert capfd.readouterr().out == "from a worker\n"
