"""The loop for expensive objectives with a record, and with several workers."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import torch_eral as te
from torch_eral.surrogates import loop, solve_expensive

LEVELS = ([0.2, 0.2], [0.7, 0.7])


def bowl(x):
    return np.array([x[0], 1 - x[0]]) + 3 * (x[1] - 0.3) ** 2


def problem_of(fn, **options):
    return te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2, vectorized=False, **options)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


@pytest.mark.parametrize("parallel", [False, True])
def test_other_rows_are_free_and_a_rerun_pays_for_nothing(tmp_path, threads, parallel):
    calls = []
    problem = problem_of(
        lambda x: calls.append(x) or bowl(x),
        record=tmp_path / "record.csv",
        executor=threads if parallel else None,
    )
    te.solve(problem, pop_size=8, generations=1, backend="torch")
    free = len(calls)
    for budget, paid in ((5, 5), (5, 5), (7, 7)):
        result = solve_expensive(problem, *LEVELS, budget=budget)
        assert len(calls) == result.x.shape[2] == free + paid and result.evaluations == paid
    assert np.abs(np.array(calls[free:])[:, 1] - 0.3).max() < 0.1  # no start was needed
    solve_expensive(problem, [0, 0], budget=2)  # other levels are another search
    assert len(calls) == free + 9


def test_a_record_and_a_checkpoint_count_each_evaluation_once(tmp_path):
    calls = []
    problem = problem_of(lambda x: calls.append(x) or bowl(x), record=tmp_path / "record.csv")
    solve_expensive(problem, *LEVELS, budget=3, checkpoint=tmp_path / "run.npz")
    solve_expensive(problem, *LEVELS, budget=5)
    result = solve_expensive(problem, *LEVELS, budget=6, checkpoint=tmp_path / "run.npz")
    assert result.evaluations == len(calls) == result.x.shape[2] == 6


def test_a_rerun_that_its_callback_ended_pays_for_nothing(tmp_path):
    calls = []
    problem = problem_of(lambda x: calls.append(x) or bowl(x), record=tmp_path / "record.csv")
    for _ in range(2):
        solve_expensive(problem, *LEVELS, budget=40, callback=lambda o: o.evaluations >= 10)
    assert len(calls) == 10


def test_of_a_long_record_the_best_rows_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "MOST_FROM_RECORD", 20)
    problem = problem_of(bowl, record=tmp_path / "record.csv")
    x = np.random.default_rng(0).random((200, 2))
    x[77] = 0.5, 0.3
    problem(x)
    result = solve_expensive(problem, [0.5, 0.5], [0.7, 0.7], budget=1)
    assert result.x.shape[2] == 21 and result.scenario.item() == te.Scenario.BEATABLE


def test_one_slow_design_holds_up_no_other_worker(threads):
    calls, all_begun = [], threading.Event()

    def fn(x):
        calls.append(x)
        if len(calls) == 20:
            all_begun.set()
        if x is calls[0]:
            assert all_begun.wait(120)
        return bowl(x)

    result = solve_expensive(problem_of(fn, executor=threads), *LEVELS, budget=20)
    assert len(result.x[0, 0].unique(dim=0)) == len(calls) == 20
    assert result.in_region.sum() >= 5


def test_a_stop_keeps_what_is_running(threads):
    calls = []
    problem = problem_of(lambda x: calls.append(x) or bowl(x), executor=threads)
    result = solve_expensive(problem, *LEVELS, budget=20, callback=lambda optimizer: True)
    assert result.evaluations == len(calls) == 3


def test_a_single_worker_makes_the_run_of_a_plain_function():
    each = solve_expensive(problem_of(bowl), *LEVELS, budget=14)
    plain = te.Problem.from_numpy(lambda x: bowl(x.T).T, [0, 0], [1, 1], n_obj=2)
    assert each.x.tolist() == solve_expensive(plain, *LEVELS, budget=14).x.tolist()
