"""``result[p]``: the seeds' designs together, and the verdict that they support."""

import re
from dataclasses import fields, replace

import moocore
import numpy as np
import pytest
import torch
from handmade import made_of
from support import LEVELS, small_problem

import torch_eral as te
from torch_eral.results import pooling

NEW_FIELDS = {"settled", "closing", "finished", "remark", "variables"}


@pytest.mark.parametrize("k", [2, 3, 5, 9])
@pytest.mark.parametrize("size", [1, 63, 700])
def test_the_filter_agrees_with_moocore_on_points_with_ties(k, size, monkeypatch):
    monkeypatch.setattr(pooling, "CELL", 100)
    monkeypatch.setattr(pooling, "RIVALS_AT_ONCE", 37)
    rng = np.random.default_rng(k)
    f = rng.integers(0, 60 // k, (size, k)).astype(float)
    f[:, 0] = rng.integers(0, 3, size) - f[:, 1:].sum(1)
    assert sorted(f[pooling.undominated(f)].tolist()) == sorted(
        f[moocore.is_nondominated(f)].tolist()
    )


@pytest.mark.parametrize(
    ("runs", "scenarios", "scenario", "f", "inside"),
    [
        ([[[3, 5]], [[7, 7]], [[8, 7]]], [3, 1, 1], 3, [[3, 5]], [True]),
        ([[[3, 5]], [[5, 3]], [[3, 5]]], [3, 3, 3], 3, [[3, 5], [5, 3]], [True, True]),
        ([[[3, 5]], [[1, 4]]], [3, 4], 4, [[1, 4]], [False]),
        ([[[5, 3]], [[1, 4]]], [3, 4], 3, [[1, 4], [5, 3]], [False, True]),
        ([[[1, 3]], [[2, 2]]], [4, 2], 2, [[1, 3], [2, 2]], [False, True]),
        ([[[6, 6]], [[1, 7]]], [1, 1], 3, [[1, 7], [6, 6]], [False, True]),
        ([[[3, 3]], [[4, 4]]], [3, 2], 2, [[3, 3]], [False]),
        ([[[8, 7]], [[7, 9]]], [1, 1], 1, [[7, 9], [8, 7]], [True, True]),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_verdict_is_that_of_all_designs_together(runs, scenarios, scenario, f, inside, sign):
    runs, f = ((np.array(values) * [1, sign]).tolist() for values in (runs, f))
    answer = made_of(runs, scenarios, (2, 2 * sign), (6, 6 * sign), maximize=(False, sign < 0))[0]
    assert (answer.scenario, answer.f.tolist(), answer.in_region.tolist()) == (scenario, f, inside)
    assert answer.seed is None and torch.equal(answer.x, answer.f)


def test_the_summary_leads_with_the_pooled_verdict():
    text = " ".join(str(made_of([[[3, 5]], [[7, 7]], [[8, 7]]], [3, 1, 1])).split())
    assert "Pair 0: scenario 3" in text and "runs through the box" in text
    assert "scenario 1 in 2, scenario 3 in 1 of 3 runs" in text
    assert "out of reach" not in text and "not found yet" not in text


def test_a_verdict_does_not_deny_a_design_that_meets_every_level_given():
    result = made_of([[[1, 5], [4, 3]]], [3], aspiration=(2, torch.nan))
    assert "meet every level given" in result[0].verdict and "none" not in result[0].verdict


def test_a_scenario_that_later_designs_contradict_is_not_repeated():
    answer = made_of([[[3, 5]]], [1])[0, 0]
    assert answer.scenario == 1 and not answer.settled
    assert "meet all reservation levels" in answer.verdict and "reach" not in answer.verdict


@pytest.mark.parametrize(
    ("violation", "f"), [([2, 1, 3], [[4, 4]]), ([2, 0, 0], [[4, 4]]), ([torch.inf] * 3, [])]
)
def test_infeasible_designs_only_stand_in(violation, f):
    scenarios = [0 if v else 3 for v in violation]
    result = made_of([[[3, 3]], [[4, 4]], [[5, 5]]], scenarios, violation=[[v] for v in violation])
    assert result[0].f.tolist() == f and result[0].scenario == max(scenarios)
    assert len(result[0].to_frame()) == len(f) and result[0].verdict[:30] in str(result)


def test_a_design_with_two_values_is_held_once():
    assert len(made_of([[[3, 5]], [[5, 3]]], [3, 3], x=torch.ones(1, 2, 1, 2))[0]) == 1


@pytest.mark.parametrize(
    ("settled", "expected"),
    [([1, 1, 1], True), ([1, 1, 0], True), ([0, 1, 1], False), ([1, 0, 0], False)],
)
def test_a_refusal_is_settled_if_the_nearest_run_and_most_are(settled, expected):
    settled = torch.tensor([settled]).bool()
    closing = torch.where(settled, 0.0, 0.3)
    answer = made_of([[[7, 7]], [[8, 8]], [[9, 9]]], [1] * 3, settled=settled, closing=closing)[0]
    assert answer.settled == expected == ("out of reach" in answer.verdict)
    assert expected or "closed by 30%" in answer.verdict


@pytest.fixture(scope="module")
def result():
    options = {"seeds": range(4), "pop_size": 12, "generations": 40, "algorithm": "eral"}
    return te.solve(small_problem(), [LEVELS[0], [0, 0]], [LEVELS[1], [0.1, 0.1]], **options)


def test_a_search_is_pooled_pair_by_pair(result):
    assert [answer.scenario for answer in result] == [3, 1]
    for p in (0, -1, np.int64(1), torch.tensor(1)):
        f = np.unique(moocore.filter_dominated(result.f[p].flatten(0, 1).cpu().numpy()), axis=0)
        assert np.array_equal(result[p].f.cpu(), f)
        assert torch.allclose(small_problem()(result[p].x), result[p].f)


def test_bad_indices(result):
    for index in (2, -3, (0, 4)):
        with pytest.raises(IndexError, match="2 pairs and 4 seeds"):
            result[index]
    for index in ("f", slice(None), (0, slice(None)), (0, 0, 0), 0.5):
        with pytest.raises(TypeError, match=r"as in result\[0\]"):
            result[index]


def test_programs_that_know_only_the_first_fields_still_work(result):
    answer = result[0, 1]
    known = {field.name for field in fields(answer)} - NEW_FIELDS - {"algorithm", "integer"}
    rebuilt = te.Answer(**{name: getattr(answer, name) for name in known})
    assert "runs through the box" in str(rebuilt) and len(rebuilt.to_frame()) == len(answer)
    by_run = {
        name: value[:, 2:]
        for name, value in vars(result).items()
        if name not in NEW_FIELDS and getattr(value, "shape", ())[:2] == (2, 4)
    }
    half = replace(result, seeds=(2, 3), **by_run)
    assert half.settled.shape == (2, 2) and torch.equal(half[1, 1].f, result[1, 3].f)


def test_nothing_is_made_on_the_default_device(result, tmp_path):
    problem = small_problem()

    def everything():
        fresh = te.solve(problem, *LEVELS, pop_size=6, generations=20, device="cpu")
        result.save(tmp_path / "r.npz")
        loaded = replace(te.Result.load(tmp_path / "r.npz"), settled=None, closing=None)
        result[0].to_csv(tmp_path / "r.csv")
        titles = [
            axes.get_title("left") for axes in result.plot().axes + result.plot_progress().axes
        ]
        few = result[1].representatives(3), result[0, 0].representatives(1)
        return [*map(str, (result, fresh, loaded, *few)), result.to_frame().to_csv(), *titles]

    expected = everything()
    with torch.device("meta"):
        assert everything() == expected


def test_representatives_keep_the_verdict_of_all_the_designs():
    answer = made_of([[[6.5, 12.0], [7.0, 7.0], [12.0, 6.5]]], [1])[0]
    ends = answer.representatives(2)
    assert ends.f.tolist() == [[6.5, 12], [12, 6.5]]
    assert re.search(r"misses \S+ by 1 and \S+ by 1\.", answer.verdict)
    assert ends.verdict == ends.representatives(1).verdict == answer.verdict


def test_a_verdict_denies_nothing_that_an_open_aspiration_lets_the_search_drop():
    words = made_of([[[2.5, 5], [4, 3]]], [3], aspiration=(2, torch.nan))[0].verdict
    assert "misses the aspiration for" in words and "by 0.5" in words and "none" not in words
