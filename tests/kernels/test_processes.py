"""The CPU kernels in other threads and processes, and without numba."""

import copy
import multiprocessing
import pickle
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from support import LEVELS, assert_same_result, drive, small_problem
from torch.utils._pytree import tree_leaves
from twins import share_every_launch

import torch_eral as te
from torch_eral.kernels.cpu import threads
from torch_eral.kernels.cpu.backend import NumbaBackend


def solved(seed):
    options = {"pop_size": 20, "generations": 20, "device": "cpu", "backend": "numba"}
    return te.solve(small_problem(), *LEVELS, seeds=range(seed, seed + 6), **options).x.tolist()


@pytest.fixture
def threaded(monkeypatch):
    share_every_launch(monkeypatch)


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


def generations_done(optimizer):
    return optimizer.generation


def halfway():
    options = {"algorithm": "eral", "pop_size": 40, "generations": 12, "seeds": range(8)}
    optimizer = te.Optimizer(small_problem(), *LEVELS, device="cpu", backend="numba", **options)
    return drive(optimizer, small_problem(), until=5)


def sent_to_a_worker(optimizer):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(generations_done, (optimizer,)) == 5
    return optimizer


def shared(optimizer):
    for part in tree_leaves((optimizer.runs.progress, vars(optimizer.runs.search))):
        if isinstance(part, torch.Tensor):
            part.share_memory_()
    return optimizer


def pickled(optimizer):
    return pickle.loads(pickle.dumps(optimizer))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize("move", [sent_to_a_worker, shared, copy.deepcopy, pickled])
def test_a_search_goes_on_after_its_tensors_have_moved(move):
    expected = drive(halfway(), small_problem()).result()
    assert_same_result(drive(move(halfway()), small_problem()).result(), expected)


@pytest.mark.parametrize("move", [torch.Tensor.share_memory_, copy.deepcopy, pickled])
def test_kernels_read_a_tensor_where_it_now_is(move):
    f, member = torch.ones(1, 2, 1, dtype=torch.float64), torch.ones(1, 2, dtype=torch.bool)
    NumbaBackend().span(f, member)
    assert NumbaBackend().span(move(f).fill_(7), member)[0].item() == 7


@pytest.mark.parametrize("backend", ["auto", "numba"])
def test_with_numbas_compiler_switched_off_torch_solves(monkeypatch, backend):
    options = {"algorithm": "cnsga3", "pop_size": 8, "generations": 3, "device": "cpu"}
    expected = te.solve(small_problem(), *LEVELS, backend="torch", **options)
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.warns(RuntimeWarning, match="NUMBA_DISABLE_JIT is set, so the slower"):
        found = te.solve(small_problem(), *LEVELS, backend=backend, **options)
    assert torch.equal(found.x, expected.x)


def test_without_numba_auto_takes_torch(monkeypatch):
    assert te.Optimizer(small_problem(), *LEVELS, device="cpu").backend == "numba"
    monkeypatch.setitem(sys.modules, "torch_eral.kernels.cpu.backend", None)
    with pytest.warns(RuntimeWarning, match="numba cannot be imported"):
        assert te.Optimizer(small_problem(), *LEVELS, device="cpu").backend == "torch"
    with pytest.raises(ValueError, match="needs numba"):
        te.Optimizer(small_problem(), *LEVELS, device="cpu", backend="numba")
