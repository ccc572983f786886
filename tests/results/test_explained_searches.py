"""What a verdict says of a real search, against answers that are known."""

import numpy as np
import pytest
import torch

import torch_eral as te

MIN = {"cost": "min", "sag": "min"}


def shelf(constraints):
    def fn(design):
        depth = design["depth"]
        return {"cost": depth, "sag": 1 / depth, "stress": 500 / depth, "reach": 2 * depth}

    variables = {"depth": te.Real(1, 5)}
    return te.Problem.from_variables(fn, variables, MIN, constraints=constraints, calls="numpy")


def test_concessions_on_a_sphere_are_within_three_percent():
    reservation = np.array([0.4, 0.5, 0.45])
    true = np.sqrt(1 - (reservation**2).sum() + reservation**2)
    result = te.solve(te.get_problem("dtlz2", n_obj=3), None, reservation, generations=200)
    found = np.array(list(result[0].concessions.values()))
    assert len(found) == 3 and (found >= true - 1e-6).all() and (found <= 1.03 * true).all()


def test_a_refusal_names_the_limit_that_holds_it_back():
    answer = te.solve(shelf({"stress": {"max": 250}}), None, [1.5, 2], generations=60)[0]
    assert answer.concessions == pytest.approx({"cost": 2}, rel=0.01)
    assert [limit.text for limit in answer.binding] == ["stress <= 250"]


def test_limits_that_conflict_are_told_from_one_that_cannot_be_met():
    def verdict(stress):
        problem = shelf({"stress": {"max": stress}, "reach": {"max": 6}})
        return te.solve(problem, generations=40, seeds=[0, 1])[0].verdict

    assert all(words in verdict(125) for words in ("never all together", "stress", "reach <= 6"))
    assert "No design met stress <= 50 (at best 10" in verdict(50)


@pytest.mark.parametrize("sign", [1, -1])
def test_what_easing_a_limit_is_worth_agrees_with_a_second_search(sign):
    def beam(design):
        width, depth = design["width"], design["depth"]
        return {
            "cost": width * depth,
            "sag": sign * 300 / (width * depth**3),
            "ratio": depth / width,
        }

    def search(ratio):
        problem = te.Problem.from_variables(
            beam,
            {"width": te.Real(0.2, 5), "depth": te.Real(1, 9)},
            {"cost": "min", "sag": "min" if sign > 0 else "max"},
            constraints={"ratio": {"max": ratio}},
            calls="numpy",
        )
        return te.solve(problem, [3, sign * 2], [6, sign * 8], generations=100)[0]

    first, eased = search(3), search(3.1)
    (limit,) = first.binding
    assert "As an estimate, easing ratio <= 3" in first.verdict
    middle, front = first.representatives(1).f[0].abs().numpy(), eased.f.abs().numpy()
    promised = 0.1 * np.array([limit.worth["cost"], limit.worth["sag"]])
    # How far the second front lies along the promised improvement; 1 if the estimate is exact.
    steps = np.linspace(0, 3, 301)
    cost, sag = (middle - steps[:, None] * promised).T
    gained = steps[np.abs(np.interp(np.log(cost), *np.log(front).T) - np.log(sag)).argmin()]
    assert gained == pytest.approx(1, abs=0.15)


def test_a_table_with_arrays_a_target_and_context_starts_another_search():
    def tank(design):
        level = design["flow"].cumsum(1)
        return {"cost": level[:, -1] * design["price"], "pH": 2 * level[:, -1] - 8, "level": level}

    def problem():
        return te.Problem.from_variables(
            tank,
            {"flow": te.Real(0, 5, size=3)},
            {"cost": "min", "pH": {"target": 7}},
            constraints={"level": {"max": 9}},
            calls="numpy",
        )

    context = {"price": [1, 2.5], "site": ["Oslo", "Rome"]}
    result = te.solve(problem(), context=context, pop_size=8, generations=5, dtype=torch.float64)
    frame = result.to_frame()
    assert np.allclose(frame["cost"], frame["level3"] * frame["price"])
    assert np.allclose(frame["pH_distance"], abs(frame["pH"] - 7)) and (frame["pH"] < 7).any()
    first = te.Optimizer(problem(), context=context, initial=frame.head(3)).ask()["flow"][:3]
    assert np.array_equal(first, frame[["flow1", "flow2", "flow3"]].head(3))


def test_an_estimate_promises_nothing_to_an_objective_that_easing_would_worsen():
    """With more stress allowed, the shelf gets thinner: it costs less, and sags more."""
    answer = te.solve(shelf({"stress": {"max": 250}}), None, [1.5, 2], generations=60)[0]
    assert answer.binding[0].worth == pytest.approx({"cost": 500 / 250**2}, rel=0.05)
