"""The indicators, against figures worked out by hand and against pymoo and pygmo."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from pymoo.indicators.igd_plus import IGDPlus

import torch_eral as te
from torch_eral import study

LINE = torch.tensor([[i / 100, 1 - i / 100] for i in range(101)], dtype=torch.float64)
GAPPED = LINE[(LINE[:, 0] - 0.5).abs() > 0.095]
ROWS = [[0.4, 0.6], [0.5, 0.5], [0.2, 0.8], [0.9, 0.9]]
INDICATORS = (study.hypervolume, study.igd_plus, study.share_in_region)


def result_of(rows, aspiration, reservation, *, maximize=False, feasible=None):
    """A result of one run that ended with these objective vectors."""
    f = torch.as_tensor(rows, dtype=torch.float64)
    problem = te.Problem(lambda x: x, [0] * f.shape[1], [1] * f.shape[1], n_obj=f.shape[1])
    problem.maximize = (maximize, *[False] * (f.shape[1] - 1))
    result = te.solve(
        problem, aspiration, reservation, algorithm="wasfga", generations=0, backend="torch"
    )
    feasible = torch.tensor([True] * len(f) if feasible is None else feasible)[None, None]
    return replace(result, f=f[None, None], feasible=feasible, nondominated=feasible)


@pytest.mark.parametrize(
    ("aspiration", "reservation", "scenario", "volume", "share"),
    [
        ([0.1, 0.1], [0.3, 0.3], 1, 0.2 * 0.2 + 0.1 * 0.4 + 0.5 * 0.5, 0.75),  # to the nadir
        ([0.6, 0.7], [0.9, 0.9], 2, 0.1 * 0.1 + 0.1 * 0.2, 0.5),  # to the aspiration
        ([0.3, 0.3], [0.7, 0.9], 3, 0.2 * 0.1 + 0.1 * 0.3 + 0.2 * 0.4, 0.5),  # to the reservation
        (None, [0.45, None], 3, 0.2 * 0.2 + 0.05 * 0.4, 0.5),
        ([0.3, 0.3], None, 3, 0.2 * 0.2 + 0.1 * 0.4 + 0.5 * 0.5, 0.75),
        ([0.6, 0.7], None, 2, 0.1 * 0.1 + 0.1 * 0.2, 0.5),
    ],
)
def test_reference_point_and_region_follow_the_scenario(
    aspiration, reservation, scenario, volume, share
):
    result = result_of(ROWS, aspiration, reservation)
    assert study.true_scenario(result, LINE).tolist() == [scenario]
    assert study.hypervolume(result, LINE).item() == pytest.approx(volume)
    assert study.share_in_region(result, LINE).item() == share


def test_a_wrong_verdict_changes_nothing():
    result = result_of(ROWS, [0.3, 0.3], [0.7, 0.9])
    wrong = replace(result, scenario=torch.tensor([[1]]), in_region=~result.feasible)
    for indicator in INDICATORS:
        assert indicator(wrong, LINE) == indicator(result, LINE) > 0


@pytest.mark.parametrize("levels", [(0.1, 0.3), (0.6, 0.9), (0.3, 0.7)])
def test_maximising_a_negated_objective_scores_the_same(levels):
    flip = torch.tensor([-1.0, 1.0], dtype=torch.float64)
    points = [torch.full_like(flip, level) for level in levels]
    plain = result_of(ROWS, *points)
    flipped = result_of(plain.f[0, 0] * flip, *(p * flip for p in points), maximize=True)
    for indicator in INDICATORS:
        assert indicator(flipped, LINE * flip) == indicator(plain, LINE) > 0


def test_infeasible_and_failed_rows_count_only_against_the_share():
    rows = [[0.5, 0.5], [0.35, 0.35], [math.nan, math.nan], [0.5, 0.5]]
    result = result_of(rows, [0.3, 0.3], [0.7, 0.7], feasible=[True, False, False, False])
    alone = result_of(rows[:1], [0.3, 0.3], [0.7, 0.7])
    assert study.hypervolume(result, LINE).item() == pytest.approx(0.04)
    assert study.igd_plus(result, LINE) == study.igd_plus(alone, LINE)
    assert study.share_in_region(result, LINE).item() == 0.25


def test_a_run_outside_the_region_gets_the_worst_scores():
    result = result_of([[0.9, 0.9]], [0.3, 0.3], [0.7, 0.7])
    assert [indicator(result, LINE).item() for indicator in INDICATORS] == [0, math.inf, 0]


def test_in_scenario_4_the_region_is_all_that_meets_the_reservation():
    result = result_of([[0.4, 0.6], [0.2, 0.8]], [0.45, 0.45], [0.55, 0.65])
    assert study.true_scenario(result, GAPPED).tolist() == [4]
    assert study.hypervolume(result, GAPPED).item() == pytest.approx(0.15 * 0.05)
    assert study.share_in_region(result, GAPPED).item() == 0.5
    assert study.igd_plus(result, GAPPED).item() == pytest.approx(0.5)  # 0, 0.2, ..., 1 of it


def test_a_region_without_front_has_only_a_hypervolume():
    result = result_of([[0.4, 0.6]], [0.2, 0.2], [0.45, 0.45])
    assert study.hypervolume(result, GAPPED).item() == pytest.approx(0.24)
    assert study.igd_plus(result, GAPPED).isnan().all()
    assert study.share_in_region(result, GAPPED).isnan().all()


def test_a_region_of_one_point_is_measured_in_the_fronts_range():
    result = result_of([[5.03, 5.04]], [4.95, 4.95], [5.05, 5.05])
    assert study.igd_plus(result, LINE * 10).item() == pytest.approx(0.005)


def random_case(n_obj):
    """A front on a stretched sphere, rows just behind it, and a box in scenario 3."""
    scale = 10.0 ** np.arange(n_obj)
    points = np.abs(np.random.default_rng(n_obj).normal(size=(1500, n_obj)))
    front = points / np.linalg.norm(points, axis=1, keepdims=True) * scale
    return front, front[:150] * 1.02, 0.15 * scale, 0.85 * scale


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_igd_plus_agrees_with_pymoo(n_obj):
    front, rows, low, high = random_case(n_obj)
    slack = 1e-4 * (high - low)
    region, kept = (f[((f >= low - slack) & (f <= high + slack)).all(1)] for f in (front, rows))
    extent = np.ptp(region, axis=0)
    expected = IGDPlus(region / extent)(kept / extent)
    assert study.igd_plus(result_of(rows, low, high), front).item() == pytest.approx(expected)


@pytest.mark.skipif(sys.platform != "linux", reason="pygmo has wheels for Linux only")
@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_hypervolume_agrees_with_pygmo(n_obj):
    import pygmo

    front, rows, low, high = random_case(n_obj)
    expected = pygmo.hypervolume(rows[(rows < high).all(1)]).compute(high)
    assert study.hypervolume(result_of(rows, low, high), front).item() == pytest.approx(expected)


def test_dominated_rows_of_a_given_front_are_ignored():
    result = result_of(ROWS, [0.1, 0.1], [0.3, 0.3])
    for indicator in INDICATORS:
        assert indicator(result, torch.cat([LINE, LINE + 1])) == indicator(result, LINE)


def test_pooled_front_keeps_the_best_feasible_rows_of_all():
    first = result_of(
        [[3, 1], [1, 0], [9, 0]], [9, 0], None, maximize=True, feasible=[True, True, False]
    )
    second = result_of([[4, 1], [5, 2]], [9, 0], None, maximize=True)
    assert study.pooled_front([first, second]).tolist() == [[1, 0], [4, 1], [5, 2]]


def test_normalisation_is_run_by_run_over_the_chosen_algorithms():
    volumes = {"a": [[1.0, 0.0, 0.0]], "b": [[3.0, 0.0, 0.0]], "new": [[6.0, 0.0, 2.0]]}
    shares = study.normalize_hypervolume(
        {label: torch.tensor(values) for label, values in volumes.items()}, over=["a", "b"]
    )
    assert [share.tolist() for share in shares.values()] == [
        [[0.25, 0, 0]],
        [[0.75, 0, 0]],
        [[1.5, 0, 1]],
    ]
    with pytest.raises(ValueError, match="unknown algorithm 'c'"):
        study.normalize_hypervolume(shares, over=["c"])


@pytest.mark.parametrize(
    ("front", "message"),
    [
        ([[1, 2, 3]], "rows of 2"),
        ([[0, 1], [1, math.nan]], "row 1"),
        ("front.csv", "must be numbers"),
        (te.get_problem("zdt1"), "the problem that was solved"),
        (te.Problem(None, [0], [1], n_obj=2), "pooled_front"),
    ],
)
def test_a_bad_front_is_refused(front, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study.hypervolume(result_of(ROWS, [0.3, 0.3], [0.7, 0.7]), front)


def sparse(name, n_obj, size):
    problem = te.get_problem(name, n_obj=n_obj)
    problem.front = lambda _, whole=problem.front: whole(size)
    return problem


@pytest.mark.parametrize(
    ("name", "n_obj"), [("zdt3", 2), ("uf5", 2), ("wfg3", 3), ("dtlz7", 3), ("wfg2", 5)]
)
@pytest.mark.parametrize("seed", range(3))
def test_pairs_drawn_on_a_sparse_sample_hold_on_a_dense_one_with_a_margin(name, n_obj, seed):
    pairs = study.draw_pairs(sparse(name, n_obj, 300), seed=seed)
    front = te.get_problem(name, n_obj=n_obj).front(20_000).numpy()
    margin = 0.03 * np.ptp(front, axis=0)
    for p, (low, high) in enumerate(zip(*(points.numpy() for points in pairs), strict=True)):
        assert (low < high).all()
        for shift in (-margin, margin):
            met = [(front <= point + shift).all(1).any() for point in (low, high)]
            assert met == [[False, False], [True, True], [False, True]][p % 3]
        region = [front >= high, front <= low, (front >= low) & (front <= high)][p % 3]
        assert region.all(1).any()


def test_pairs_depend_on_the_seed_and_the_problem_alone():
    problem = sparse("dtlz2", 3, 500)
    pairs = torch.stack(study.draw_pairs(problem))
    assert torch.equal(torch.stack(study.draw_pairs(problem, 9))[:, :6], pairs)
    assert not torch.equal(torch.stack(study.draw_pairs(problem, seed=1)), pairs)
    with pytest.raises(ValueError, match="three scenarios"):
        study.draw_pairs(problem, 4)


def test_pairs_are_in_the_users_sense():
    problem = te.Problem(
        lambda x: torch.cat([x, x], 1),
        [0],
        [1],
        n_obj=2,
        maximize=[True, False],
        front=lambda size: torch.linspace(0, 1, size).expand(2, -1).T,
    )
    result = te.solve(problem, *study.draw_pairs(problem), algorithm="eral", generations=20)
    assert result.scenario[:, 0].tolist() == [1, 2, 3] * 2
    assert study.true_scenario(result, problem).tolist() == [1, 2, 3] * 2


@pytest.mark.parametrize("indicator", INDICATORS)
def test_plain_values_score_as_the_result_that_holds_them(indicator):
    problem, levels = te.get_problem("zdt1"), ([[0.3, 0.2], [0.1, 0.1]], [[0.9, 4], [0.8, 5]])
    result = te.solve(problem, *levels, seeds=[0, 1, 2], generations=9, pop_size=12)
    expected = indicator(result, problem)
    found = indicator(result.f.numpy(), problem, aspiration=levels[0], reservation=levels[1])
    assert torch.equal(found, expected) and expected.isfinite().all() and expected.min() > 0
    frame = result[1, 2].to_frame()
    alone = indicator(frame, problem, aspiration=levels[0][1], reservation=levels[1][1])
    assert indicator is study.share_in_region or alone == pytest.approx(expected[1, 2])
    with pytest.raises(ValueError, match=r"2 pairs of levels for values of shape \[12, 2\]"):
        indicator(result.f[0, 0], problem, aspiration=levels[0], reservation=levels[1])


def test_plain_values_without_levels_are_scored_on_the_whole_front():
    rows = np.array([*ROWS, [np.nan, 0]])
    expected = IGDPlus(LINE.numpy())(np.array(ROWS))
    assert study.igd_plus(rows, LINE).item() == pytest.approx(expected)
    assert study.igd_plus(-rows, -LINE, maximize=True).item() == pytest.approx(expected)
    assert study.hypervolume(rows, LINE).item() == pytest.approx(0.33)
    assert study.hypervolume(rows, np.array([0.6, 0.7])).item() == pytest.approx(0.03)
    assert study.igd_plus(rows[:0], LINE).item() == math.inf


def test_a_number_that_no_float_holds_is_refused():
    for arguments in (([[10**400, 0]], LINE), (ROWS, [[10**400, 0]])):
        with pytest.raises(TypeError, match="must be"):
            study.igd_plus(*arguments)
