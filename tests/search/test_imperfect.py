"""Problems and objective functions as they come from real simulators."""

import warnings

import numpy as np
import pytest
import torch
from support import LEVELS, arc, assert_same_result, drive, small_problem

import torch_eral as te
from torch_eral.algorithms.registry import ALGORITHMS

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
QUICK = {"pop_size": 16, "generations": 30}


@every_algorithm
@pytest.mark.parametrize("failure", [torch.nan, torch.inf, -torch.inf])
def test_failed_evaluations_are_counted_and_never_answers(where, algorithm, failure):
    counts = []

    def fn(x):
        f, fails = arc(x), (x[:, 0] > 0.45) & (x[:, 0] < 0.8)
        f[fails, 1] = failure
        counts.append(int(fails.sum()))
        return f

    with pytest.warns(RuntimeWarning) as caught:
        result = te.solve(small_problem(fn), *LEVELS, algorithm=algorithm, **QUICK, **where)
    assert [str(warning.message).split()[0] for warning in caught] == [str(sum(counts))]
    assert result.failures.item() == sum(counts) > 0
    answer = result[0, 0]
    assert len(answer) > 1
    assert torch.equal(answer.f, arc(answer.x))
    assert not ((answer.x[:, 0] > 0.45) & (answer.x[:, 0] < 0.8)).any()


def test_a_failed_constraint_is_a_failed_evaluation(where):
    problem = small_problem(lambda x: (arc(x), -(x[:, :1] - 0.4).sqrt()), n_constraints=1)
    with pytest.warns(RuntimeWarning, match="evaluations failed"):
        result = te.solve(problem, *LEVELS, generations=0, **where)
    assert torch.equal(result.feasible, result.x[..., 0] >= 0.4)
    assert result.f[~result.feasible].isnan().all()
    assert not (result.nondominated | result.in_region)[~result.feasible].any()


def test_an_objective_that_always_fails_is_an_early_error(where):
    problem = small_problem(lambda x: arc(x) * torch.nan)
    with pytest.raises(ValueError, match=r"all 550 evaluations failed"):
        te.solve(problem, *LEVELS, generations=10**6, **where)


@every_algorithm
def test_without_a_feasible_point_the_least_violating_are_flagged(where, algorithm):
    problem = small_problem(lambda x: (arc(x), 1 + (x[:, :1] - 0.7).abs()), n_constraints=1)
    first, again = (te.solve(problem, *LEVELS, algorithm=algorithm, **QUICK, **where) for _ in "12")
    assert_same_result(again, first)
    answer = first[0, 0]
    assert len(answer) > 0
    assert not answer.feasible.any()
    assert not first.in_region.any()
    assert answer.violation.max() == first.violation.min() < 1.01
    assert "no feasible design" in answer.verdict


@every_algorithm
def test_fixed_variables_stay_and_integers_are_whole(where, algorithm):
    seen = []

    def fn(x):
        seen.append(x.clone())
        return arc(x)

    lower, upper, integer = [0, 0.1, 2, -0.5, 0], [1, 0.1, 2, 3.7, 1], [0, 0, 1, 1, 0]
    problem = te.Problem(fn, lower, upper, n_obj=2, integer=[bool(flag) for flag in integer])
    result = te.solve(problem, reservation=[1, 4], algorithm=algorithm, **QUICK, **where)
    x = torch.cat(seen)
    assert result.f.isfinite().all()
    assert (x[:, 1] == 0.1).all()
    assert (x[:, 2] == 2).all()
    assert x[:, 3].unique().tolist() == [0, 1, 2, 3]


def test_float32_designs_stay_within_bounds_that_it_cannot_hold():
    problem = te.Problem(lambda x: x, [0.7, 0.7], [1.1, 1.1], n_obj=2, maximize=[False, True])
    x = te.solve(problem, reservation=[1, 1], dtype=torch.float32).x.double()
    assert 0.7 <= x.min() < 0.7001
    assert 1.0999 < x.max() <= 1.1


@every_algorithm
def test_maximising_the_negative_is_the_same_search(where, algorithm):
    sign, options = torch.tensor([1, -1]), {"algorithm": algorithm, **QUICK, **where}
    mirrored = small_problem(lambda x: arc(x) * sign.to(x), maximize=[False, True])
    found = te.solve(mirrored, [[0.3, -0.2], [None, -0.1]], [0.6, -0.5], **options)
    expected = te.solve(small_problem(), [[0.3, 0.2], [None, 0.1]], [0.6, 0.5], **options)
    assert torch.equal(found.x, expected.x)
    assert torch.equal(found.f.cpu(), expected.f.cpu() * sign)
    assert torch.equal(found.in_region, expected.in_region)


@pytest.mark.parametrize("algorithm", ["focused-eral", "eral", "cnsga3"])
def test_a_float64_objective_near_1e9_is_solved_as_well(algorithm, device):
    def distance(shift):
        problem = small_problem(lambda x: arc(x).double() + shift)
        levels, options = np.array(LEVELS) + shift, {"algorithm": algorithm, "device": device}
        result = te.solve(problem, *levels, seeds=range(5), generations=150, **options)
        assert (result.x.dtype, result.f.dtype) == (torch.float32, torch.float64)
        return te.study.igd_plus(result, te.get_problem("zdt1").front(2000) + shift).median()

    assert distance(1e9) < 1.15 * distance(0)


@pytest.mark.parametrize("as_array", [False, True])
def test_an_objective_may_overwrite_its_input_and_reuse_its_output(where, as_array):
    buffer = torch.empty(QUICK["pop_size"], 2, dtype=torch.float64)

    def fn(x):
        buffer.copy_(arc(x))
        x.fill_(torch.nan)
        return buffer.numpy() if as_array else buffer

    options = {"dtype": torch.float64, **QUICK, **where}
    found, expected = (te.solve(small_problem(f), *LEVELS, **options) for f in (fn, arc))
    assert_same_result(found, expected)


def test_a_result_shares_nothing_with_the_search(where):
    problem = small_problem()
    optimizer = drive(te.Optimizer(problem, *LEVELS, **QUICK, **where), problem, until=5)
    early = optimizer.result()
    for tensor in (early.x, early.f, early.violation, early.failures):
        tensor.fill_(7)
    expected = te.solve(problem, *LEVELS, **QUICK, **where)
    assert_same_result(drive(optimizer, problem).result(), expected)


def test_a_refused_tell_leaves_the_state_intact(where):
    optimizer = te.Optimizer(small_problem(None), *LEVELS, **QUICK, **where)
    with pytest.raises(ValueError, match="nothing is evaluated yet"):
        optimizer.result()
    f = torch.zeros(16, 2)
    while not optimizer.done:
        with pytest.raises(ValueError, match=r"call ask\(\) before each tell"):
            optimizer.tell(f)
        x = optimizer.ask()
        assert torch.equal(optimizer.ask(), x)
        f = arc(x.requires_grad_())
        with pytest.raises(ValueError, match=r"expected shape \[16, 2\], got \[15, 2\]"):
            optimizer.tell(f[1:])
        optimizer.tell(f)
    with pytest.raises(ValueError, match="all 30 generations are done"):
        optimizer.ask()
    assert not optimizer.result().f.requires_grad
    assert_same_result(optimizer.result(), te.solve(small_problem(), *LEVELS, **QUICK, **where))


@every_algorithm
@pytest.mark.parametrize("value", [0.0, 3e38])
def test_a_constant_objective_beside_a_huge_one(where, algorithm, value):
    problem = small_problem(lambda x: torch.stack([x[:, 0] * 0 + value, x[:, 1] * 3e38], 1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = te.solve(problem, [-1, 0], [3.1e38, 1e38], algorithm=algorithm, **QUICK, **where)
    assert result.x.isfinite().all()
    assert result[0, 0].f[:, 1].max() < 1e38


def test_initial_designs_are_topped_up(where):
    given = [[0.25, 0, 0, 0], [1, 1, 1, 1]]
    plain, started = (
        te.Optimizer(small_problem(), *LEVELS, seeds=[0, 1], initial=rows, **where).ask()
        for rows in (None, given)
    )
    plain, started = plain.view(2, 50, 4), started.view(2, 50, 4)
    assert started[:, :2].tolist() == [given, given]
    assert torch.equal(started[:, 2:], plain[:, 2:])


def test_a_results_designs_start_another_search():
    problem = te.get_problem("re21")
    first = te.solve(problem, reservation=[[1500, 0.04], [2800, 0.01]], seeds=[0, 1], **QUICK)
    second = te.Optimizer(problem, None, first.reservation, seeds=[5, 6], initial=first.x, **QUICK)
    assert torch.equal(second.ask(), first.x.flatten(0, 2))


def test_a_callback_and_a_time_limit_stop_the_search():
    seen = []

    def callback(optimizer):
        seen.append(optimizer.generation)
        return optimizer.generation == 4

    result = te.solve(small_problem(), *LEVELS, callback=callback)
    assert (seen, result.generations, result.evaluations) == ([1, 2, 3, 4], 4, 250)
    assert not result.finished and result[0, 0].scenario is not te.Scenario.UNDECIDED
    assert (
        te.solve(small_problem(), *LEVELS, generations=10**9, max_seconds=0.05).generations < 10**9
    )
