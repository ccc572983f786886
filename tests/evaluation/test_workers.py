"""Workers and executors: the same results, from the same folder and state."""

import importlib
import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import torch
from simulators import LEVELS, QUICK, bowls, dask_client, first, grid, rows_of, wait_until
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
    with dask_client() as client:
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


def test_an_exception_on_dask_keeps_what_was_running(client, tmp_path):
    def fn(design):
        (tmp_path / f"{design['a']}.begun").touch()
        try:
            (tmp_path / "first").mkdir()
        except FileExistsError:
            wait_until(lambda: "no licence" in (tmp_path / "all.csv").read_text())
            return bowls(design)
        wait_until(lambda: len(list(tmp_path.glob("*.begun"))) > 1)
        raise OSError("no licence")

    client.wait_for_workers(2)
    with pytest.raises(OSError, match="no licence"):
        grid(fn, executor=client, record=tmp_path / "all.csv")(first(12))
    assert 2 <= len(rows_of(tmp_path / "all.csv")) == len(list(tmp_path.glob("*.begun"))) < 12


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


@pytest.mark.parametrize("way", ["workers", "executor", "timeout"])
def test_what_the_function_logs_reaches_the_callers_handlers(way, processes, caplog):
    def fn(design):
        logging.getLogger("solver").info("meshed %d", design["a"])
        logging.getLogger("solver").debug("too fine a detail")
        return bowls(design)

    caplog.set_level(logging.INFO, "solver")
    options = {"workers": 2} if way == "workers" else {"executor": processes}
    grid(fn, **options, timeout=100 if way == "timeout" else None)(first(2))
    assert sorted(caplog.messages) == ["meshed 0", "meshed 1"]


def test_a_scripts_functions_go_to_a_pool_whatever_python_prints_at_its_start(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the cluster', end='')")
    (tmp_path / "script.py").write_text(
        "import multiprocessing, torch_eral as te\n"
        "def square(v): return v * v\n"
        "def fn(x):\n"
        "    pools = [multiprocessing.get_context(way).Pool(1) for way in ('fork', 'spawn')]\n"
        "    return [pool.apply(square, [float(x[0])]) for pool in pools]\n"
        "if __name__ == '__main__':\n"
        "    problem = te.Problem.from_numpy(fn, [0], [9], n_obj=2, vectorized=False, workers=2)\n"
        "    assert problem([3]).tolist() == [9, 9]\n"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    command = [sys.executable, tmp_path / "script.py"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True, timeout=300)


def test_a_free_worker_takes_a_design_while_another_is_still_busy(tmp_path):
    def fn(design):
        while design["a"] == 0 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        (tmp_path / str(design["a"])).touch()
        return bowls(design)

    with grid(fn, workers=2, record=tmp_path / "all.csv").fn.stream("mine") as stream:
        for a in range(4):
            assert stream.free == 2 - min(a, 1)
            stream.submit(torch.tensor([[a, 0.0]]), a)
            if a:
                wait_until((tmp_path / str(a)).exists)  # it runs without our waiting for it
                assert [key for key, _ in stream.wait()] == [a]
        (tmp_path / "go").touch()
        assert stream.wait()[0][1]["mass"].tolist() == [11] and not stream.running
    rows = [(row["a"], row["search"]) for row in rows_of(tmp_path / "all.csv")]
    assert rows == [(a, "mine") for a in "1230"]


def test_an_interruption_keeps_what_has_worked_and_blames_no_design(tmp_path):
    def fn(design):
        return bowls(design) if design["a"] else 1 / 0

    with ThreadPoolExecutor(2) as threads:
        simulator = grid(fn, executor=threads, record=tmp_path / "all.csv", errors="fail").fn
        with pytest.raises(KeyboardInterrupt), simulator.stream() as stream:
            for a in range(2):
                stream.submit(torch.tensor([[a, 0.0]]), a)
            threads.shutdown()
            raise KeyboardInterrupt
    assert [row["a"] for row in rows_of(tmp_path / "all.csv")] == ["1"]
