"""Which limit is in the way, and what to give up."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from handmade import made_of

import torch_eral as te
from torch_eral.results.concessions import concessions, rounded_away
from torch_eral.results.data import Output

NAN, OPEN = math.nan, (math.nan, math.nan)


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def with_outputs(result, columns, values, **by_run):
    """``values [S, N, m]`` and each of ``by_run [S, m, ...]`` are those of the one pair."""
    more = {name: tensor([value]) for name, value in by_run.items()}
    return replace(result, output_columns=tuple(columns), output_values=tensor([values]), **more)


def infeasible(columns, values, **by_run):
    runs = len(values)
    result = made_of([[[3, 3]]] * runs, [0] * runs, violation=[[1 + s] for s in range(runs)])
    return with_outputs(result, columns, [[row] for row in values], **by_run)


@pytest.mark.parametrize("sign", [1, -1])
def test_concessions_are_the_best_of_all_seeds_in_the_users_sense(sign):
    runs = np.array([[[5, 9], [7, 7], [9.5, 6]], [[6, 8.25], [6.5, 8], [11, 5]]]) * [1, sign]
    result = made_of(runs.tolist(), [1, 1], OPEN, (6, 6 * sign), maximize=(False, sign < 0))
    assert result[0].concessions == {"f": 9.5, "g": 8.25 * sign}
    assert result[0, 0].concessions == {"f": 9.5, "g": 9 * sign}
    expected = f"Accept 9.5 in place of 6 for f, or {8.25 * sign} in place of {6 * sign} for g."
    assert expected in result[0].verdict
    few = result[0].representatives(2)
    assert few.f.abs().tolist() == [[6, 8.25], [9.5, 6]]
    assert result[0].representatives(1).concessions == result[0].concessions


@pytest.mark.parametrize(
    ("run", "scenario", "reservation", "violation", "expected"),
    [
        ([[7, 8], [8, 7]], 1, (6, 6), 0, {}),
        ([[7, 8], [9, 6]], 1, (6, 6), 0, {"f": 9}),
        ([[7, 8], [9, 6]], 1, (6, NAN), 0, {"f": 7}),
        ([[5, 5], [9, 4]], 3, (6, 6), 0, {}),
        ([[5, 5], [9, 4]], 1, (6, 6), 0, {}),  # the algorithm's own test is out of date
        ([[7, 5], [9, 4]], 0, (6, 6), 1, {}),
    ],
)
def test_only_a_feasible_design_that_misses_one_level_backs_a_concession(
    run, scenario, reservation, violation, expected
):
    answer = made_of([run], [scenario], OPEN, reservation, violation)[0, 0]
    assert answer.concessions == expected and ("Accept" in answer.verdict) == bool(expected)


def test_a_printed_concession_is_safe_short_and_near():
    rng = np.random.default_rng(0)
    levels = rng.normal(size=2000) * 10.0 ** rng.integers(-12, 12, 2000)
    values = levels * (1 + rng.normal(size=2000) * 10.0 ** rng.integers(-14, 2, 2000))
    for level, value in zip(levels.tolist(), values.tolist(), strict=True):
        if value != level:
            assert 0 <= (rounded_away(value, level) - value) / (value - level) <= 0.02
    assert rounded_away(0.1, 0) == 0.1 and rounded_away(float(np.float32(0.1)), 0) == 0.101


def test_taking_a_printed_concession_ends_the_refusal():
    f = np.abs(np.random.default_rng(1).normal(size=(1, 400, 5)))
    f = (f / np.linalg.norm(f, axis=2, keepdims=True) * [1, -1, 1, -1, 1]).tolist()
    names, reservation = tuple("abcde"), [0.4, -0.4, 0.4, -0.4, 0.4]
    shape = {"objective_names": names, "maximize": (False, True, False, True, False)}
    shape |= {"variable_names": tuple("vwxyz"), "integer": (False,) * 5}
    answer = made_of(f, [1], [NAN] * 5, reservation, **shape)[0]
    printed = re.findall(r"(\S+) in place of \S+ for (\w)", answer.verdict)
    assert len(answer.concessions) == 5 and len(printed) == 3
    for entry in concessions(answer):
        moved = [
            entry.rounded if n == entry.name else r for n, r in zip(names, reservation, strict=True)
        ]
        assert made_of(f, [1], [NAN] * 5, moved, **shape)[0].scenario == 3
    assert {(c.text, c.name) for c in concessions(answer)} >= set(printed)


def test_a_limit_that_no_design_met_is_named_with_the_nearest_value_of_any_seed():
    columns = [Output("stress", upper=50), Output("reach", 2, 30), Output("life", lower=9)]
    result = infeasible(
        columns, [[120, 10, 8], [130, 9, 8]], nearest_outputs=[[110, 10, 8], [100, 9, 12]]
    )
    assert "No design met stress <= 50 (at best 100)." in result[0].verdict
    assert "The least violating one also breaks life >= 9 (at 8)." in result[0].verdict
    assert "stress <= 50 (at best 110) or life >= 9 (at best 8)" in result[0, 0].verdict
    assert "reach" not in result[0].verdict


def test_limits_that_were_each_met_are_told_apart_only_on_evidence():
    columns = [Output("stress", upper=125), Output("reach", upper=6)]
    known = infeasible(columns, [[125.00001, 8]], nearest_outputs=[[100, 2]])[0].verdict
    assert "never all together. The least violating one breaks reach <= 6 (at 8)," in known
    assert ", and presses against stress <= 125." in known
    for unknown in ({}, {"nearest_outputs": [[NAN, 2]]}):
        words = infeasible(columns, [[125, 8]], **unknown)[0].verdict
        assert "breaks reach <= 6" in words and "together" not in words and "No design" not in words


def test_a_limit_never_met_is_named_though_the_least_violating_design_was_skipped():
    columns = [Output("stress", upper=100), Output("depth <= 2.5", upper=0, kind="rule")]
    known = {"nearest_outputs": [[200, -1]], "output_scales": [[100, 1]]}
    words = infeasible(columns, [[NAN, 1e-9]], **known)[0].verdict
    assert "No design met stress <= 100 (at best 200)" in words
    assert "presses against depth <= 2.5" in words


def test_of_equally_violating_designs_only_a_limit_that_all_press_against_is_named():
    result = made_of([[[3, 9], [5, 9], [7, 9]]], [0], violation=0.5, bounds=((3, 8), (0, 9)))
    answer = with_outputs(result, [Output("fits", 1, 1, 0.5, kind="bool")], [[[0], [0], [0]]])[0]
    assert len(answer) == 3 and [entry.text for entry in answer.binding] == ["b <= 9"]


def test_a_run_that_has_lost_its_acceptable_designs_still_has_a_verdict():
    answer = made_of([[[7, 5], [9, 4]]], [3], (2, NAN))[0, 0]
    assert "the search found designs that meet all reservation levels" in answer.verdict


def test_a_limit_that_cuts_off_the_front_is_named_but_not_one_far_below_a_long_tail():
    result = made_of([[[3, 5], [4, 4], [5, 3]]], [3])
    columns = [Output("stress", upper=250), Output("life", lower=10)]
    answer = with_outputs(result, columns, [[[248, 1e3], [180, 1e6], [120, 1e9]]])[0]
    assert [entry.text for entry in answer.binding] == ["stress <= 250"]


def test_each_kind_of_limit_is_worded_as_it_was_given():
    columns = [
        Output("fits", 1, 1, 0.5, kind="bool"),
        Output("a + b <= 4", upper=0, kind="rule"),
        Output("balance", 7, 7, 1e-9),
    ]
    words = infeasible(columns, [[0, 2, 7.0000012]])[0].verdict
    assert "breaks a + b <= 4, fits == True and balance == 7 (at 7.0000012)." in words


def test_forty_constraints_give_the_worst_few_whatever_their_units():
    units = [10.0 ** (-i % 7) for i in range(40)]
    columns = [
        Output(f"{'stress in a flange, ' * 5}load{i}", upper=unit) for i, unit in enumerate(units)
    ]
    values = [[unit * (2 + i) for i, unit in enumerate(units)]]
    words = infeasible(columns, values, nearest_outputs=values)[0].verdict
    assert re.findall(r"load(\d+)", words) == ["39", "38", "37"] and "37 more" in words
    assert len(words) < 520


def test_an_answer_names_what_its_designs_in_the_region_press_against():
    result = made_of([[[3, 5], [4, 4], [5, 3], [9, 1]]], [3], bounds=((3, 9), (-1000, 1000)))
    columns = [Output("g", upper=0), Output("heat", 300, 310), Output("h", 0, 0), Output("far", 7)]
    values = [[[-1e-9, 309.5, 0, 8], [-2e-9, 305, 0, 8], [0, 300, 0, 8], [-1, 305, 0, 7]]]
    multipliers = [[[2.0, 0.5], [NAN, NAN], [1, 1], [0, 0]]]
    scales = [[10, 50, 1, 1]]
    answer = with_outputs(result, columns, values, output_scales=scales, multipliers=multipliers)[0]
    assert [(entry.text, entry.share, entry.worth) for entry in answer.binding] == [
        ("g <= 0", 1, {"f": 2, "g": 0.5}),
        ("heat >= 300", 1 / 3, {}),
        ("a >= 3", 1 / 3, {}),
    ]
    assert "press against g <= 0, heat >= 300 (33% of them) and a >= 3 (33%)" in answer.verdict
    assert "estimate, easing g <= 0 by 0.1 would improve f by 0.2 and g by 0.05." in answer.verdict


def test_only_bounds_that_can_be_eased_are_named():
    variables = {
        "height": te.Real(20, 62, step=5),
        "rate": te.Real(1e-9, 1, log=True),
        "sheet": te.Choice([0.5, 2, 1]),
        "wood": te.Choice(["pine", "oak"]),
        "lid": te.Integer(0, 1),
        "fixed": te.Real(3, 3),
        "mix": te.Shares(["oil", "wax", "water"], upper=[0.4, 1, 1]),
        "order": te.Permutation(3),
        "depots": te.Subset(2, count=1),
        "flow": te.Real(0, 5, size=2),
    }
    problem = te.Problem.from_variables(None, variables, {"f": "min", "g": "min"})
    x = tensor([[[[60, 1e-7, 2, 1, 1, 3, 0.4, 0, 0.6, 2, 0, 1, 0, 1, 2, 5]]]])
    kinds = {name: getattr(problem, name) for name in ("variables", "variable_names", "integer")}
    answer = made_of([[[3, 3]]], [3], x=x, **kinds)[0]
    assert [entry.text for entry in answer.binding] == [
        "height <= 60",
        "sheet <= 2",
        "oil <= 0.4",
        "flow2 <= 5",
    ]


def test_a_prediction_says_so_and_counts_the_designs_outside_the_data():
    result = made_of([[[3, 5], [4, 4]], [[5, 3], [6, 6]]], [3, 3])
    assert "predict" not in str(result)
    assert replace(result, predicted=True)[0].verdict.startswith("This is a model's prediction:")
    outside = torch.tensor([[[True, False], [True, True]]])
    answer = replace(result, predicted=True, outside_data=outside)[0]
    assert "2 of the 3 designs lie outside its training data" in answer.verdict
    assert answer.representatives(2).outside_data.tolist() == [True, True]
