"""Changing the levels during a search, and choosing among the answers."""

import pytest
import torch
from support import LEVELS, drive, small_problem

import torch_eral as te


def test_steering_beats_a_restart_of_the_same_length(device):
    problem, moved = te.get_problem("zdt1"), ([0.55, 0.05], [0.85, 0.35])
    optimizer = drive(te.Optimizer(problem, *LEVELS, seeds=range(5), device=device), problem)
    optimizer.set_preferences(*moved, generations=14)
    assert not optimizer.done
    steered = drive(optimizer, problem).result()
    assert (steered.generations, steered.evaluations) == (414, 50 * 415)
    assert steered.reservation.tolist() == [moved[1]]
    assert steered.in_region.all()
    restarted = te.solve(problem, *moved, seeds=range(5), generations=14, device=device)
    assert te.study.igd_plus(steered, problem).max() < te.study.igd_plus(restarted, problem).min()


@pytest.mark.parametrize("algorithm", ["focused-eral", "eral"])
def test_the_verdict_follows_the_levels(algorithm, device):
    problem, scenarios = small_problem(), []
    optimizer = te.Optimizer(problem, *LEVELS, algorithm=algorithm, generations=60, device=device)
    for levels in [LEVELS, ([0, 0], [0.2, 0.2]), ([0.7, 0.7], None), LEVELS]:
        optimizer.set_preferences(*levels)
        scenarios.append(drive(optimizer, problem).result().scenario.item())
    assert scenarios == [3, 1, 2, 3]


def test_refused_levels_change_nothing():
    problem = small_problem()
    optimizer = drive(te.Optimizer(problem, *LEVELS, generations=3), problem)
    with pytest.raises(ValueError, match="must be below"):
        optimizer.set_preferences(*reversed(LEVELS))
    with pytest.raises(ValueError, match="2 pairs for runs with 1"):
        optimizer.set_preferences(reservation=[[1, 1], [2, 2]])
    assert optimizer.done
    assert optimizer.result().aspiration.tolist() == [LEVELS[0]]


def test_representatives_are_spread_answers():
    answer = te.solve(small_problem(), *LEVELS, generations=100)[0, 0]
    few = answer.representatives(5)
    assert all(row in answer.x.tolist() for row in few.x.tolist())
    assert torch.equal(few.f[[0, -1]], answer.f[[0, -1]])
    gaps = few.f[:, 0].diff()
    assert gaps.min() > 0.6 * gaps.max()
    assert abs(answer.representatives(1).f[0, 0] - 0.45) < 0.03
    assert len(answer.representatives(1000)) == len(answer)


def test_representatives_come_from_the_region_first():
    problem = te.get_problem("dtlz2", n_obj=3)
    answer = te.solve(problem, [0.3] * 3, [0.65] * 3, algorithm="eral", generations=100)[0, 0]
    assert 5 <= answer.in_region.sum() < len(answer)
    assert answer.representatives(5).in_region.all()
