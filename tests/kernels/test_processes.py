"""The CPU kernels in other threads, processes and installations."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from support import LEVELS, small_problem

import torch_eral as te
from torch_eral.kernels.cpu import threads

PACKAGE = Path(te.__file__).parent


def solved(seed):
    options = {"pop_size": 20, "generations": 20, "device": "cpu", "backend": "numba"}
    return te.solve(small_problem(), *LEVELS, seeds=range(seed, seed + 6), **options).x.tolist()


@pytest.fixture
def threaded(monkeypatch):
    """Every launch is shared out among threads, however small."""
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.NANOSECONDS_PER_THREAD", 1)
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.crowded", lambda: False)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_searches_in_several_threads_at_once(threaded):
    expected = [solved(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solved, range(4))) == expected


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_searches_in_workers_after_one_in_the_parent(threaded, method):
    expected = [solved(seed) for seed in range(2)]
    with multiprocessing.get_context(method).Pool(1, torch.set_num_threads, [1]) as pool:
        assert pool.map_async(solved, range(2)).get(timeout=300) == expected


@pytest.mark.skipif(threads._OPENMP is None, reason="torch has no OpenMP team to join")
def test_the_team_is_left_out_while_a_member_keeps_it_waiting(two_threads, monkeypatch):
    monkeypatch.setattr(threads, "_crowded_until", 0.0)
    threads.run_together(lambda member: time.sleep(0.1 * member), 2)
    assert threads.crowded()


@pytest.mark.skipif(threads._OPENMP is None, reason="torch has no OpenMP team to join")
def test_running_alone_leaves_torchs_setting_as_it_was(two_threads):
    assert threads.run_alone(torch.get_num_threads) == 1
    with pytest.raises(ZeroDivisionError):
        threads.run_alone(lambda: 1 / 0)
    assert torch.get_num_threads() == 2


def run_python(code, folder, **environment):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.skipif(sys.platform != "linux", reason="places the user's cache by XDG_CACHE_HOME")
def test_a_read_only_install_caches_elsewhere_or_compiles_each_time(tmp_path):
    """A file in the place of a folder stops root from writing too."""
    shutil.copytree(PACKAGE, tmp_path / "torch_eral", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "torch_eral/kernels/cpu/__pycache__").touch()
    (tmp_path / "blocked").touch()
    code = (
        "import torch; from torch_eral.kernels.cpu.backend import NumbaBackend as B;"
        "print(B().span(torch.ones(1, 2, 1).double(), torch.ones(1, 2) > 0)[0].item())"
    )
    runs = [
        run_python(code, tmp_path, XDG_CACHE_HOME=str(tmp_path / cache))
        for cache in ("blocked", "cache", "cache")
    ]
    assert [run.stdout for run in runs] == ["1.0\n"] * 3
    assert "set NUMBA_CACHE_DIR" in runs[0].stderr
    assert "compiling the CPU kernels" in runs[1].stderr
    assert "compiling" not in runs[2].stderr


def test_without_numba_auto_takes_torch(monkeypatch):
    assert te.Optimizer(small_problem(), *LEVELS, device="cpu").backend == "numba"
    monkeypatch.setitem(sys.modules, "torch_eral.kernels.cpu.backend", None)
    assert te.Optimizer(small_problem(), *LEVELS, device="cpu").backend == "torch"
    with pytest.raises(ValueError, match="needs numba"):
        te.Optimizer(small_problem(), *LEVELS, device="cpu", backend="numba")
