"""On the CPU, `auto` does not wait for its first kernels, and outlives a broken numba."""

import math
import os
import pickle
import subprocess
import sys

import pytest
import torch
from support import LEVELS, assert_same_result

import torch_eral as te
from torch_eral.kernels.cpu import background, compiling, guard
from torch_eral.kernels.cpu.backend import NumbaBackend

OPTIONS = {"pop_size": 12, "generations": 40, "seeds": [0, 1], "device": "cpu"}

FIRST_AND_SECOND = """
import torch
from torch_eral.kernels.choice import choose_backend
from torch_eral.kernels.cpu.boxes import span_runs

for _ in range(2):
    backend = choose_backend("auto", torch.device("cpu"))
    least, _ = backend.span(torch.ones(1, 2, 1).double(), torch.ones(1, 2) > 0)
    print(least.item(), len(span_runs.signatures), len(span_runs.stats.cache_hits))
"""


def test_a_first_search_goes_ahead_and_a_second_gets_what_another_process_compiled(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", FIRST_AND_SECOND]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert (done.stdout, done.stderr) == ("1.0 0 0\n1.0 1 1\n", "")


@pytest.mark.parametrize("algorithm", ["focused-eral", "eral", "cnsga3", "cmoead-de"])
def test_a_search_has_the_same_bits_whenever_its_kernels_arrive(monkeypatch, algorithm):
    problem, options = te.get_problem("zdt1"), OPTIONS | {"algorithm": algorithm}
    expected = te.solve(problem, *LEVELS, backend="numba", **options)
    attempts, backend = [], NumbaBackend()

    class Intermittent:
        def __getattr__(self, operation):
            attempts.append(operation)
            if compiling.impatient.get() and len(attempts) % 7 < 4:
                raise compiling.PendingError
            return getattr(backend, operation)

    monkeypatch.setattr(guard, "RETRY_SECONDS", -math.inf)
    monkeypatch.setattr(guard.NumbaGuard, "_first", True)
    optimizer = te.Optimizer(problem, *LEVELS, **options)
    optimizer.runs.search.backend.kernels = Intermittent()
    while not optimizer.done:
        optimizer.tell(problem(optimizer.ask()))
    assert len(attempts) > 20
    assert_same_result(optimizer.result(), expected)


def test_a_numba_that_cannot_compile_gives_torch_and_one_warning(monkeypatch):
    problem = te.get_problem("zdt1")
    expected = te.solve(problem, *LEVELS, backend="torch", **OPTIONS)
    monkeypatch.setattr(guard.NumbaGuard, "_first", False)
    broken = compiling.kernel(lambda *arguments: arguments.no_such_part)
    monkeypatch.setattr("torch_eral.kernels.cpu.calls.breed_runs", broken)
    with pytest.warns(RuntimeWarning, match="cannot compile the kernels") as caught:
        assert_same_result(te.solve(problem, *LEVELS, **OPTIONS), expected)
    assert len(caught) == 1
    with pytest.raises(compiling.CompileError, match="no_such_part"):
        te.solve(problem, *LEVELS, backend="numba", **OPTIONS)


def test_without_another_python_the_job_stays_here(monkeypatch):
    monkeypatch.setattr(background, "_compilers", {})
    monkeypatch.setattr(sys, "executable", "no-such-python")
    assert not background.submit(("module", "kernel", ()))


def test_a_wait_can_be_seen():
    with background.waiting():
        assert background.is_waiting()
    assert not background.is_waiting()


def test_a_guard_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(guard.NumbaGuard()))
    assert copy.hand_out(torch.ones(1, 2, 3)).shape == (2, 3)
