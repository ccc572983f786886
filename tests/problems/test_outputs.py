"""Limits, equalities, targets and arrays, and values that would lose their meaning as floats."""

import numpy as np
import pytest
import torch
from support import assert_same_result, drive

import torch_eral as te
from torch_eral.problems.evaluating import evaluate

MIN = {"cost": "min", "sag": "min"}
SMALL = {"pop_size": 12, "generations": 8}
CPU = torch.device("cpu")


def shelf(design):
    depth = design["depth"]
    return {
        "cost": depth,
        "sag": 1 / depth,
        "stress": 500 / depth,
        "strong": depth >= 2,
        "levels": np.multiply.outer(depth, [1, 2, 3]),
    }


def shelves(constraints=(), objectives=MIN, fn=shelf, calls="numpy", **options):
    variables = {"depth": te.Real(1, 5)}
    return te.Problem.from_variables(
        fn, variables, objectives, constraints=constraints, calls=calls, **options
    )


def circle(x):
    return -x[:, :2], x[:, :1] - 0.99, (x**2).sum(1, keepdims=True) - 1


def test_outputs_stay_signed_and_a_call_gives_the_excess_of_each_side():
    problem = shelves({"cost": {"equals": 3, "tolerance": 0.5}, "stress": {"min": 100, "max": 200}})
    x = torch.tensor([[2.0], [4.0]], dtype=torch.float64)
    assert problem.outputs.names == ("stress", "cost")
    assert evaluate(problem, x)[1].tolist() == [[250, 2], [125, 4]]
    assert problem.constraint_names == ("stress >= 100", "stress <= 200", "cost == 3")
    assert problem(x)[1].tolist() == [[-150, 50, 0.5], [-25, -75, 0.5]]
    assert problem.outputs.limits(CPU).excess(evaluate(problem, x)[1]).tolist() == [
        [50, 0.5],
        [-25, 0.5],
    ]


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"stress": 250}, "constraint 'stress': 250 is no bound"),
        ({"stress": {"maximum": 1}}, "Did you mean 'max'"),
        ({"stress": {"max": "1"}}, "without quotes"),
        ({"stress": {"max": True}}, "give a finite number"),
        ({"stress": {"min": 2, "max": 1}}, "swap them"),
        ({"stress": {"min": [1, 3], "max": 2}}, "swap them"),
        ({"stress": {"min": [1, 2], "max": [3]}}, "2 and 1 entries"),
        ({"stress": {"max": 1, "equals": 2}}, "nothing is feasible"),
        ({"stress": {"max": 1, "tolerance": 2}}, "goes with equals"),
        ("stress", "must be a list"),
    ],
)
def test_a_slip_in_a_limit_is_named(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        shelves(constraints)


def test_equalities_by_position():
    problem = te.Problem.from_numpy(
        circle, [0] * 2, [1] * 2, n_obj=2, n_constraints=1, n_equalities=1, tolerance=0.25
    )
    x = torch.tensor([[0.5, 0.5]], dtype=torch.float64)
    assert evaluate(problem, x)[1].tolist() == [[0.5 - 0.99, -0.5]]
    assert problem(x)[1].tolist() == [[0.5 - 0.99, 0.25]] and problem.n_constraints == 2

    optimizer = te.Optimizer(problem, **SMALL)
    while not optimizer.done:
        optimizer.tell(*circle(optimizer.ask().numpy()))
    assert_same_result(optimizer.result(), te.solve(problem, **SMALL))


def test_an_equality_cannot_pass_for_an_inequality():
    def joined(x):
        f, g, h = circle(x)
        return f, np.hstack([g, h])

    options = {"n_obj": 2, "n_constraints": 1, "n_equalities": 1}
    problem = te.Problem.from_numpy(joined, [0] * 2, [1] * 2, **options)
    with pytest.raises(ValueError, match=r"return \(f, g, h\)"):
        te.solve(problem)
    optimizer = te.Optimizer(problem)
    with pytest.warns(RuntimeWarning, match=r"give tell\(f, g, h\)"):
        optimizer.tell(*joined(optimizer.ask().numpy()))
    with pytest.raises(ValueError, match="give n_equalities"):
        te.solve(te.Problem.from_numpy(circle, [0] * 2, [1] * 2, n_obj=2, n_constraints=2))


@pytest.mark.parametrize("objectives", [MIN, {"cost": "min", "sag": {"target": 0.3}}])
def test_telling_what_a_call_gives_is_the_same_search(objectives):
    limits = {"stress": {"min": 120, "max": 250}, "levels": {"max": 12}, "cost": {"equals": 3}}
    problem = shelves(limits, objectives, tolerance=1)
    optimizer = drive(te.Optimizer(problem, **SMALL), problem)
    assert_same_result(optimizer.result(), te.solve(problem, **SMALL))


def test_a_side_may_be_told_under_its_own_name():
    problem = shelves({"stress": {"max": 250}}, fn=None)
    optimizer = te.Optimizer(problem, **SMALL)
    while not optimizer.done:
        values = shelf(optimizer.ask())
        values["stress <= 250"] = values.pop("stress") - 250
        optimizer.tell(values)
    assert 2 <= optimizer.result()[0].x.min() < 2.3


def test_a_target_is_a_distance_and_keeps_its_output():
    problem = shelves(objectives={"cost": {"target": 3}, "sag": "min"})
    f, outputs = evaluate(problem, torch.tensor([[2.0], [5.0]]))
    assert f[:, 0].tolist() == [1, 2] and outputs.tolist() == [[2], [5]]
    assert problem.n_constraints == 0 and problem([[2.0]]).tolist() == [[1, 0.5]]
    assert 2.9 < te.solve(problem, generations=30)[0].x.min() < 3.05
    optimizer = te.Optimizer(problem, **SMALL)
    optimizer.ask()
    with pytest.raises(TypeError, match="has a target, so give the outputs by name"):
        optimizer.tell(np.zeros((12, 2)))


@pytest.mark.parametrize(("limit", "deepest"), [(12, 4), ([9, 6, 30], 3)])
def test_an_array_is_limited_in_each_entry(limit, deepest, tmp_path):
    problem = shelves({"levels": {"max": limit}})
    options = {"generations": 30, "checkpoint": tmp_path / "run.npz"}
    te.solve(problem, callback=lambda optimizer: optimizer.generation == 9, **options)
    assert problem.outputs.names == ("levels1", "levels2", "levels3")
    resumed = te.solve(shelves({"levels": {"max": limit}}), **options)
    assert_same_result(resumed, te.solve(problem, generations=30))
    assert deepest - 0.2 < resumed[0].x.max() <= deepest


def test_an_array_may_show_its_size_late_but_not_change_it():
    optimizer = te.Optimizer(shelves({"levels": {"max": 12}}, fn=None, calls="each"), **SMALL)
    optimizer.tell([None] * len(optimizer.ask()))
    while optimizer.generation < 7:
        optimizer.tell([None, *map(shelf, optimizer.ask()[1:])])
    with pytest.raises(ValueError, match=r"'levels': expected shape \[12, 3\], got \[12, 2\]"):
        optimizer.tell([shelf(design) | {"levels": [1, 2]} for design in optimizer.ask()])
    with pytest.warns(RuntimeWarning, match="19 of 96 evaluations failed"):
        assert 3 < optimizer.result()[0].x.max() <= 4


@pytest.mark.parametrize("calls", ["numpy", "torch"])
def test_a_comparison_is_warned_of_unless_it_is_declared(calls):
    def fn(design):
        depth = design["depth"]
        return {"cost": depth, "sag": 1 / depth, "strong": depth >= 2}

    with pytest.warns(RuntimeWarning, match=r"'strong' is True or False.*\"equals\": True"):
        assert te.solve(shelves(["strong"], fn=fn, calls=calls), **SMALL)[0].x.max() < 2
    declared = shelves({"strong": {"equals": True}}, fn=fn, calls=calls)
    assert te.solve(declared, **SMALL)[0].x.min() >= 2


def test_a_matrix_of_comparisons_is_warned_of():
    problem = te.Problem(lambda x: (x, x > 0.5), [0, 0], [1, 1], n_obj=2, n_constraints=2)
    with pytest.warns(RuntimeWarning, match="True or False"):
        assert problem([[0.2, 0.7]])[1].tolist() == [[0, 1]]


@pytest.mark.parametrize("form", [lambda f: f, list, lambda f: {"f1": f[:, 0], "f2": list(f.T[1])}])
def test_a_masked_value_is_nan(form):
    def fn(x):
        return form(np.ma.masked_equal(np.array([[1, -9999], [2, 3]]), -9999))

    found = te.Problem.from_numpy(fn, [0], [1], n_obj=2)([[0], [1]])
    np.testing.assert_array_equal(found, [[1, np.nan], [2, 3]])


class Metres(np.ndarray):
    units = "m"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda values: values.view(Metres), "has the unit m"),
        (lambda values: values + 0j, "complex"),
        (lambda values: values.astype("timedelta64[s]"), "array of numbers"),
    ],
)
def test_what_is_no_plain_number_is_refused(spoil, message):
    matrix = te.Problem.from_numpy(lambda x: spoil(x), [0, 0], [1, 1], n_obj=2)
    named = shelves(["stress"], fn=lambda d: shelf(d) | {"stress": spoil(d["depth"])})
    for problem in (matrix, named):
        with pytest.raises(TypeError, match=message):
            te.solve(problem, **SMALL)


def test_odd_values_are_read_or_refused_by_name():
    optimizer = te.Optimizer(shelves(fn=None), pop_size=4)
    optimizer.ask()
    with pytest.raises(TypeError, match="output 'sag' must be"):
        optimizer.tell({"cost": range(4), "sag": [[[1], 2]] * 4})
    optimizer.tell({"cost": range(4), "sag": list(torch.ones(4, dtype=torch.bfloat16))})
    assert optimizer.result().f.sum() == 10
    with pytest.raises(ValueError, match="tolerance must be a finite number"):
        shelves(tolerance=10**400)


def test_a_problem_file_in_the_same_words(tmp_path):
    text = """rules = ["sum(flow) <= 10"]
        [variables]
        flow = { lower = 0, upper = 5, size = 3 }
        order = { kind = "permutation", items = ["cut", "weld"] }
        depots = { items = 5, count = 2 }
        [objectives]
        cost = "min"
        pH = { target = 7 }
        [constraints]
        level = { max = [1, 2] }
        fits = { equals = true }
    """
    (path := tmp_path / "tank.toml").write_text(text)
    problem = te.Problem.from_file(path)
    kinds = [te.Real(0, 5, size=3), te.Permutation(["cut", "weld"]), te.Subset(5, count=2)]
    assert list(problem.variables.values()) == kinds and problem.outputs.targets == {"pH": 7}
    assert problem.outputs.names == ("level1", "level2", "fits", "pH", "sum(flow) <= 10")
    for slip, message in (
        (text + 'rules = ["flow1 <= 2"]', "move it above the first"),
        (text.replace('kind = "permutation", ', ""), 'add kind = "permutation" or "subset"'),
    ):
        path.write_text(slip)
        with pytest.raises(ValueError, match=message):
            te.Problem.from_file(path)


def test_a_checkpoint_must_fit_the_size_of_an_array(tmp_path):
    te.solve(shelves({"levels": {"max": 12}}), checkpoint=tmp_path / "run.npz", **SMALL)
    other = shelves({"levels": {"max": 12}}, fn=lambda d: shelf(d) | {"levels": d["depth"]})
    other([[2.0]])
    with pytest.raises(ValueError, match="holds 3 constrained values for each design"):
        te.Optimizer.load(tmp_path / "run.npz", other)
