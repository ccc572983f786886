"""A run's bits belong to its seed: not to its batch, the threads, or a save and load."""

import random

import numpy as np
import pytest
import torch
from support import assert_same_result, drive

import torch_eral as te
from torch_eral.algorithms.registry import ALGORITHMS

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
SPHERE = te.get_problem("dtlz2", n_obj=3, n_var=6)
ASPIRATION = [[0.1, 0.1, 0.1], [0.3, 0.3, 0.3], [0.7, 0.7, 0.7], [0.2, None, 0.4]]
RESERVATION = [[0.3, 0.3, 0.3], [0.8, 0.8, 0.8], [0.9, 0.9, 0.9], [0.6, 0.9, None]]
SIZES = {"pop_size": 13, "generations": 25}


def rough(x):
    f = SPHERE.fn(x)
    return f.masked_fill(x[:, 4:5] > 0.95, torch.nan), x[:, :1] - x[:, 1:2] - 0.4


ROUGH = te.Problem(rough, [0] * 6, [1] * 6, n_obj=3, n_constraints=1, integer=[False] * 5 + [True])
pytestmark = pytest.mark.filterwarnings("ignore:.*evaluations failed")


@every_algorithm
@pytest.mark.parametrize(("problem", "dtype"), [(SPHERE, torch.float32), (ROUGH, torch.float64)])
def test_a_run_is_the_same_alone_and_in_a_batch(where, algorithm, problem, dtype):
    options = {"algorithm": algorithm, "dtype": dtype, **SIZES, **where}
    batch = te.solve(problem, ASPIRATION, RESERVATION, seeds=[3, 2**40, 7], **options)
    assert batch.x.dtype == batch.f.dtype == dtype
    assert not torch.equal(batch.x[:, 0], batch.x[:, 1])
    for p, s in [(0, 1), (1, 2), (2, 0), (3, 1)]:
        alone = te.solve(problem, ASPIRATION[p], RESERVATION[p], seeds=batch.seeds[s], **options)
        assert torch.equal(alone.x[0, 0], batch.x[p, s])
        assert alone.scenario[0, 0] == batch.scenario[p, s]


@every_algorithm
def test_threads_change_nothing(algorithm, monkeypatch):
    def solve():
        options = {"algorithm": algorithm, "device": "cpu", **SIZES}
        return te.solve(ROUGH, ASPIRATION, RESERVATION, seeds=range(3), **options)

    expected, threads = solve(), torch.get_num_threads()
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.NANOSECONDS_PER_THREAD", 1)
    monkeypatch.setattr("torch_eral.kernels.cpu.launch.crowded", lambda: False)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 3)
    torch.set_num_threads(3)
    try:
        assert_same_result(solve(), expected)
    finally:
        torch.set_num_threads(threads)


@every_algorithm
def test_saving_and_loading_at_every_step_changes_nothing(where, algorithm, tmp_path):
    call = (ROUGH, ASPIRATION, RESERVATION)
    options = {"algorithm": algorithm, "seeds": [1, 2], "pop_size": 9, "generations": 12, **where}
    optimizer, path = te.Optimizer(*call, **options), tmp_path / "run.npz"

    def reloaded():
        optimizer.save(path)
        return te.Optimizer.load(path, ROUGH, where["device"])

    while not optimizer.done:
        optimizer = reloaded()
        x = optimizer.ask()
        optimizer = reloaded()
        optimizer.tell(*ROUGH(x))
        optimizer.result()
    assert_same_result(reloaded().result(), te.solve(*call, **options))


@every_algorithm
def test_steering_survives_a_save(algorithm, tmp_path, device):
    options = {"algorithm": algorithm, "device": device, **SIZES}
    optimizer = drive(te.Optimizer(SPHERE, ASPIRATION, RESERVATION, **options), SPHERE, until=20)
    optimizer.set_preferences(ASPIRATION[::-1], RESERVATION[::-1], generations=10)
    drive(optimizer, SPHERE, until=23).save(tmp_path / "run.npz")
    resumed = drive(te.Optimizer.load(tmp_path / "run.npz", SPHERE, device), SPHERE)
    assert resumed.generation == 30
    assert_same_result(resumed.result(), drive(optimizer, SPHERE).result())


@every_algorithm
def test_global_random_state_is_untouched(where, algorithm):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    before = states()
    te.solve(SPHERE, ASPIRATION, RESERVATION, algorithm=algorithm, **SIZES, **where)
    assert states() == before


@every_algorithm
@pytest.mark.parametrize(("n_obj", "pop_size", "generations"), [(2, 4, 0), (2, 5, 1), (11, 4, 3)])
def test_the_smallest_searches(where, algorithm, n_obj, pop_size, generations):
    result = te.solve(
        te.get_problem("dtlz1", n_obj=n_obj),
        reservation=[50] * n_obj,
        algorithm=algorithm,
        pop_size=pop_size,
        generations=generations,
        **where,
    )
    assert result.f.shape == (1, 1, pop_size, n_obj)
    assert result.f.isfinite().all()
    assert result.evaluations == pop_size * (generations + 1)
    assert len(result[0, 0]) > 0
