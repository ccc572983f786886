"""Stopping before the last generation."""

import time

import numpy as np
import pytest
import torch
from simulators import bowls, first, grid, rows_of
from support import LEVELS, arc, assert_same_result, small_problem

import torch_eral as te

SMALL = {"pop_size": 8, "backend": "torch", "device": "cpu"}


@pytest.fixture
def seen():
    return []


@pytest.fixture
def watched(seen):
    def fn(x):
        seen.append((arc(x) * torch.tensor([1, -1]), 0.45 - x[:, :1]))
        return seen[-1]

    return small_problem(fn, n_constraints=1, maximize=[False, True])


def out_of_time(monkeypatch, seconds=600):
    """Hang, with the clock past any limit."""
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e6)
    time.sleep(seconds)


def test_evaluations_are_planned_or_cut_and_never_exceeded(watched, seen, tmp_path):
    levels = [0.3, -0.2], [0.6, -0.5]
    planned = te.solve(watched, *levels, max_evaluations=47, **SMALL)
    assert planned.evaluations == sum(len(f) for f, _ in seen) == 40
    assert_same_result(planned, te.solve(watched, *levels, generations=4, **SMALL))

    options = SMALL | {"generations": 9, "checkpoint": tmp_path / "run.npz"}
    for limit, made in ((8, 8), (48, 40), (48, 0), (1000, 32)):
        seen.clear()
        result = te.solve(watched, *levels, max_evaluations=limit, **options)
        assert sum(len(f) for f, _ in seen) == made and "No verdict yet" not in str(result)
    assert_same_result(result, te.solve(watched, *levels, generations=9, **SMALL))


@pytest.mark.parametrize("stop_at", ["reservation", "aspiration"])
def test_the_search_stops_with_the_first_evidence_for_every_pair(watched, seen, stop_at, tmp_path):
    points = {
        "aspiration": [[0.55, -0.45], [None, -0.2]],
        "reservation": [[0.7, -0.6], [None, -0.4]],
    }
    options = SMALL | points | {"seeds": [0, 1], "stop_at": stop_at, "checkpoint": tmp_path / "c"}
    result = te.solve(watched, **options)
    f, g = (torch.stack(part).unflatten(1, (2, -1)).double() for part in zip(*seen, strict=True))
    (cost, life), (_, other) = points[stop_at]
    good = torch.stack(
        [(f[:, 0, :, 0] <= cost) & (f[:, 0, :, 1] >= life), f[:, 1, :, 1] >= other], 1
    )
    so_far = (good & (g[..., 0] <= 0)).any(2).cumsum(0).bool().all(1)
    assert so_far.tolist() == [False] * result.generations + [True] and result.generations > 0
    assert te.solve(watched, **options).generations == result.generations


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stop_at": "aspiration"}, "waits for the aspiration point"),
        ({"stop_at": "reserved"}, "Did you mean 'reservation'"),
        ({"max_evaluations": 7}, "less than one population of 8"),
        ({"generations": 10**12}, "generations must be at most"),
    ],
)
def test_a_stop_that_cannot_work_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        te.solve(small_problem(), None, LEVELS[1], **SMALL | options)


@pytest.mark.parametrize(
    ("value", "generations"),
    [(torch.tensor([[True]]), 1), (np.array([True]), 1), (np.True_, 1), (torch.ones(1), 3), (1, 3)],
)
def test_what_a_callback_returns(value, generations):
    result = te.solve(small_problem(), *LEVELS, generations=3, callback=lambda _: value, **SMALL)
    assert result.generations == generations


def test_several_truth_values_from_a_callback_are_pointed_out():
    with pytest.warns(UserWarning, match="2 truth values"):
        te.solve(small_problem(), *LEVELS, generations=1, callback=lambda _: np.ones(2) > 0)


class TestHangs:
    def test_the_generations_before_it_are_returned_and_resumed(self, seen, tmp_path, monkeypatch):
        def fn(x):
            seen.append(x)
            return out_of_time(monkeypatch) if len(seen) == 4 else arc(x)

        options = SMALL | {"generations": 5, "checkpoint": tmp_path / "run.npz"}
        with pytest.warns(RuntimeWarning, match="seemed to hang"):
            result = te.solve(small_problem(fn), *LEVELS, max_seconds=1000, **options)
        assert result.generations == 2
        expected = te.solve(small_problem(), *LEVELS, generations=5, **SMALL)
        assert_same_result(te.solve(small_problem(), *LEVELS, **options), expected)

    def test_a_first_population_gives_what_had_finished(self, tmp_path, monkeypatch):
        def fn(design):
            return out_of_time(monkeypatch) if design["a"] == 5 else bowls(design)

        options = SMALL | {"initial": first(8), "checkpoint": tmp_path / "run.npz"}
        with pytest.warns(RuntimeWarning, match="other designs count as failed"):
            problem = grid(fn, record=tmp_path / "all.csv")
            result = te.solve(problem, max_seconds=1000, **options)
        assert sorted(result[0].x.tolist()) == first(5)
        assert len(rows_of(tmp_path / "all.csv")) == 5 and not (tmp_path / "run.npz").exists()

    def test_nothing_before_it_is_an_error(self, monkeypatch):
        with pytest.raises(TimeoutError, match="none had given a value"):
            te.solve(grid(lambda _: out_of_time(monkeypatch)), max_seconds=1000, **SMALL)

    def test_a_slow_first_call_on_many_designs_is_waited_for(self, monkeypatch):
        problem = small_problem(lambda x: out_of_time(monkeypatch, 0.6) or arc(x))
        assert te.solve(problem, *LEVELS, max_seconds=1000, **SMALL).evaluations == 8


def stairs(x):
    """Two bowls in steps, which have no slopes to follow."""
    f = torch.stack([x.square().sum(1), (x - 0.5).square().sum(1)], 1)
    return (f * 1000).round() / 1000


@pytest.mark.parametrize("algorithm", ["focused-eral", "eral"])
def test_a_settled_search_ends_early_with_a_spread_answer(algorithm, tmp_path):
    problem, levels = te.Problem(stairs, [-2] * 4, [2] * 4, n_obj=2), ([0.15] * 2, [0.38] * 2)
    options = {"algorithm": algorithm, "stop_at": "settled", "seeds": [0, 1]}
    result = te.solve(problem, *levels, **options)
    assert result.generations < 250 and result.settled.all() and result.finished
    costs = result[0, 0].f[:, 0].sort().values
    assert costs[0] < 0.17 and costs[-1] > 0.35 and costs.diff().max() < 0.04

    options["checkpoint"], near_end = tmp_path / "run.npz", result.generations - 3
    te.solve(problem, *levels, callback=lambda search: search.generation == near_end, **options)
    assert torch.equal(te.solve(problem, *levels, **options).x, result.x)

    options |= {"stop_at": None, "max_evaluations": 50 * (result.generations + 3)}
    assert te.solve(problem, *levels, generations=400, **options).generations > result.generations


def test_a_search_that_improves_after_all_gets_its_generations_back():
    calls = []

    def late(x):
        """Flat for 40 generations, and better with each of the next 60."""
        calls.append(None)
        return torch.cat([x, 1 - x], 1) + 1 - min(max(len(calls) - 40, 0), 60) / 60

    problem = te.Problem(late, [0], [1], n_obj=2)
    result = te.solve(problem, [0.3] * 2, [0.7] * 2, stop_at="settled", algorithm="eral")
    assert result.generations > 100 and result.scenario == 3
