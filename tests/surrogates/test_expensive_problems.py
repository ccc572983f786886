"""The loop for expensive objectives on targets, limits, rules, arrays and skipped designs."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.surrogates import ExpensiveOptimizer, solve_expensive

DATA = Path(__file__).parents[1] / "data"
MIN = {"a": "min", "b": "min"}
SQUARE = {"u": te.Real(0, 1), "v": te.Real(0, 1)}


def test_an_output_over_decades_is_brought_between_its_levels():
    def fn(x):
        return np.stack([x[:, 0], 10 ** (-x[:, 0] + 9 * ((x[:, 1:] - 0.3) ** 2).sum(1))], 1)

    problem = te.Problem.from_numpy(fn, [0] * 3, [1] * 3, n_obj=2)
    assert solve_expensive(problem, [0.3, 0.2], [0.7, 0.5], budget=40)[0].in_region.sum() >= 12


def test_an_equality_is_met_within_its_tolerance():
    def fn(x):
        return x, None, 1e4 * (x.square().sum(1, keepdim=True) - 0.8)

    problem = te.Problem(fn, [0, 0], [1, 1], n_obj=2, n_equalities=1, tolerance=5)
    with torch.inference_mode():
        result = solve_expensive(problem, budget=30, dtype=torch.float64)
    assert len(result[0]) >= 10 and result[0].outputs["h1"].abs().max() <= 5
    assert result.outputs["h1"].min() < -1000  # the sign is kept


def brew(design):
    flow = design["flow"]
    return {"cost": flow.sum(1) + design["dose"], "pH": 3 + 8 * design["dose"], "level": 10 * flow}


def brewing(fn=brew):
    return te.Problem.from_variables(
        fn,
        {"flow": te.Real(0, 1, size=2), "dose": te.Real(0, 1)},
        {"cost": "min", "pH": {"target": 7}},
        constraints={"level": {"min": 2, "max": 9}},
        rules=["flow1 >= flow2 + 0.1"],
        calls="numpy",
    )


def test_a_target_an_array_of_limits_and_a_rule_across_a_checkpoint(tmp_path):
    options = {"reservation": {"pH": 0.5}, "checkpoint": tmp_path / "run.npz"}
    solve_expensive(brewing(), budget=12, **options)
    result = solve_expensive(brewing(), budget=28, **options)
    x, answer = result.x[0, 0], result[0]
    assert len(x) == 28 and (x[:, 0] >= x[:, 1] + 0.1 - 1e-12).all()
    assert torch.equal(result.outputs["pH"][0, 0], 3 + 8 * x[:, 2])
    assert torch.equal(result.outputs["level"][0, 0], 10 * x[:, :2])
    best = answer.x[answer.in_region]
    assert len(best) >= 6 and best[:, :2].sum(1).median() < 0.53


def test_the_data_of_one_loop_start_another_with_their_signs():
    problem = brewing(None)
    first = ExpensiveOptimizer(problem, budget=6)
    first.tell(brew(first.ask()))
    second = ExpensiveOptimizer(problem, budget=6, data=first.data)
    assert torch.equal(second.result().output_values, first.result().output_values)


def test_a_version_3_file_goes_on():
    optimizer = ExpensiveOptimizer.load(DATA / "evaluations_v3.npz", brewing(None))
    result = optimizer.result()
    assert optimizer.evaluations == 3 and len(optimizer.ask()["dose"]) == 2
    assert torch.equal(result.outputs["level"], 10 * result.x[..., :2])


@pytest.mark.parametrize("shapes", [{"level": [10**9]}, {"level": [-2]}, {"level": "2"}, [2]])
def test_a_file_with_impossible_shapes_is_refused(tmp_path, shapes):
    arrays = dict(np.load(DATA / "evaluations_v3.npz"))
    header = json.dumps(json.loads(arrays["header.json"].tobytes()) | {"shapes": shapes})
    arrays["header.json"] = np.frombuffer(header.encode(), np.uint8)
    np.savez(tmp_path / "run.npz", **arrays)
    with pytest.raises(ValueError, match="damaged"):
        ExpensiveOptimizer.load(tmp_path / "run.npz", brewing(None))


def test_rules_on_few_designs_end_the_loop_when_all_are_tried():
    seen = []

    def fn(design):
        seen.append((design["metal"], design["u"], design["v"]))
        return {"a": design["u"], "b": design["v"]}

    problem = te.Problem.from_variables(
        fn,
        {"metal": te.Choice(["tin", "lead"]), "u": te.Integer(0, 7), "v": te.Integer(0, 7)},
        MIN,
        rules=["u + v == 7", "if metal == lead then u <= 3"],
        calls="each",
    )
    solve_expensive(problem, budget=50)
    wanted = [("lead", u, 7 - u) for u in range(4)] + [("tin", u, 7 - u) for u in range(8)]
    assert sorted(seen) == wanted


@pytest.mark.filterwarnings("error")
def test_skipped_designs_lead_to_a_small_feasible_region():
    def fn(x):
        g = (x - 0.6).square().sum(1, keepdim=True) - 0.05**2
        return x.masked_fill(g > 0, math.nan), g

    result = solve_expensive(te.Problem(fn, [0, 0], [1, 1], n_obj=2, n_constraints=1), budget=35)
    assert not result.feasible[0, 0, :10].any() and result.feasible.sum() >= 8
    assert result.failures.item() == 0


def test_a_yes_or_no_output_is_learnt_and_not_called_noisy():
    def fn(design):
        return {"a": design["u"], "b": design["v"], "fits": design["u"] + design["v"] > 0.8}

    constraints = {"fits": {"equals": True}}
    problem = te.Problem.from_variables(fn, SQUARE, MIN, constraints=constraints, calls="numpy")
    result = solve_expensive(problem, budget=30)
    assert (result[0].f.sum(1) < 1).sum() >= 4 and "noisy" not in str(result)


def test_initial_designs_come_first_and_only_once(tmp_path):
    seen = []
    problem = te.Problem.from_variables(
        lambda d: seen.append(d) or {"a": d["u"], "b": d["v"]},
        SQUARE,
        MIN,
        rules="u + v >= 0.5",
        calls="each",
    )
    initial = [{"u": 0.5, "v": 0.25}, {"v": 1.0, "u": 0.0}, {"u": 0.5, "v": 0.25}]
    for budget in (1, 4):
        solve_expensive(problem, budget=budget, initial=initial, checkpoint=tmp_path / "run.npz")
    assert seen[:2] == initial[:2] and len({str(design) for design in seen}) == len(seen) == 4
    with pytest.raises(ValueError, match=r"initial row 0 .* breaks the rule"):
        solve_expensive(problem, budget=4, initial=[[0.1, 0.1]])


def test_a_function_may_change_folder_and_use_autograd(tmp_path, monkeypatch):
    def fn(x):
        monkeypatch.chdir(tmp_path / "case")
        point = x.clone().requires_grad_()
        return torch.autograd.grad(point.square().sum(), point)[0]

    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path)
    result = solve_expensive(te.Problem(fn, [0, 0], [1, 1], n_obj=2), budget=3, checkpoint="a.npz")
    assert torch.equal(result.f, 2 * result.x) and (tmp_path / "a.npz").exists()


@pytest.mark.filterwarnings("ignore:data's x is outside")
@pytest.mark.parametrize(
    ("most", "words"),
    [
        (1, "No design met mass <= 1 (at best 2)."),
        (3, "Each limit was met by some design, but never all together."),
    ],
)
def test_with_nothing_feasible_the_verdict_tells_which_limits_were_ever_met(most, words):
    limits = {"mass": {"max": most}, "grip": {"min": 5}}
    problem = te.Problem.from_variables(None, SQUARE, MIN, constraints=limits)
    u = [0.1, 0.9, -5]  # the last is outside the bounds
    data = {"u": u, "v": u, "a": u, "b": u, "mass": [2, 6, 0], "grip": [3, 6, -50]}
    optimizer = ExpensiveOptimizer(problem, budget=5, data=data, noisy=False)
    assert words in optimizer.result()[0].verdict
