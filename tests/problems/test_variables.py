"""Problems with named variables: what their functions get, and what searches find."""

import itertools
import json
import pickle
import runpy
import sys
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
import torch
from support import assert_same_result
from torch import nn

import torch_eral as te
from torch_eral import Choice, Integer, Real, Shares
from torch_eral.algorithms.registry import ALGORITHMS
from torch_eral.problems.variables import columns, describe_variables, rebuild_variables

FIBRES = {"glass": 1.0, "carbon": 3.0, "flax": 0.5}
VARIABLES = {
    "time": Real(0.1, 1000, log=True),
    "layers": Integer(1, 8),
    "fibre": Choice(list(FIBRES)),
    "wall": Choice([1, 1.1, 2, 3]),
    "mix": Shares(["resin", "filler", "hardener"], upper=[1, 0.4, 0.1]),
}
SENSES = {"cost": "min", "strength": "max"}
DESIGN = {"time": 0.7, "layers": 3, "fibre": "flax", "wall": 1.1, "mix": [0.6, 0.33, 0.07]}
X = [0.7, 3, 2, 1.1, 0.6, 0.33, 0.07]
LEVELS = {"cost": 4}, {"cost": 40, "strength": 1}
QUICK = {"pop_size": 12, "generations": 6}


def laminate(design):
    """In any of the three ways of calling, with the same arithmetic."""
    fibre, mix = design["fibre"], design["mix"]
    if isinstance(fibre, torch.Tensor):
        grade = torch.tensor(list(FIBRES.values()), dtype=mix.dtype)[fibre]
    else:
        grade, mix = np.vectorize(FIBRES.get)(fibre), np.array(mix)
    bulk = design["layers"] * design["wall"] * grade
    return {
        "strength": bulk * mix[..., 0] * design["time"] / (1 + design["time"]),
        "warp": design["wall"] - 2.5,
        "cost": bulk + design["time"] * 0.25 - mix[..., 1],
        "spare": bulk,
    }


def composite(fn=laminate, **options):
    return te.Problem.from_variables(fn, VARIABLES, SENSES, **{"constraints": ["warp"]} | options)


def distance_to(front, f):
    """IGD+, in the front's ranges."""
    low, width = front.min(0), np.ptp(front, axis=0)
    return moocore.igd_plus((np.asarray(f) - low) / width, (front - low) / width)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(2, 1), "swap them"),
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(0, np.inf), "finite"),
        (lambda: Real("0", 1), "must be a number"),
        (lambda: Real(0, 1, step=2), "step is 2"),
        (lambda: Integer(0.5, 3), "whole number"),
        (lambda: Choice("abc"), "must be a list"),
        (lambda: Choice({"a", "b"}), "sorted"),
        (lambda: Choice([]), "empty"),
        (lambda: Choice([1, 2, 1.0]), "twice"),
        (lambda: Choice([len, max]), "neither text nor a number"),
        (lambda: Choice(range(10**9)), "give fewer"),
        (lambda: Shares(1), "at least 2"),
        (lambda: Shares(10**9), "at most"),
        (lambda: Shares(3, lower=0.4), "add up to 1.2, more than the total"),
        (lambda: Shares(3, upper=0.3), "add up to 0.9, less than the total"),
        (lambda: Shares(3, upper=[1, 1]), "2 entries"),
        (lambda: Shares(["sand", "lime"], upper={"line": 1}), "Did you mean 'lime'"),
        (lambda: Shares(["sand", "lime"], lower=[0, 0.5], upper=[1, 0.4]), "'lime'.*swap"),
        (lambda: te.Problem.from_variables(None, {"a": (0, 1)}, SENSES), r"'a'.*Real\("),
        (lambda: te.Problem.from_variables(None, VARIABLES, list(SENSES)), "must be a dict"),
        (lambda: te.Problem.from_variables(None, VARIABLES, {"a": "min", "b": "up"}), "'max'"),
        (lambda: composite(constraints="warp"), "must be a list"),
        (lambda: composite(equalities=["warp"]), "'warp' twice"),
        (lambda: composite(calls="numpi"), "Did you mean 'numpy'"),
        (lambda: composite(workers=2), 'calls="each"'),
        (lambda: te.solve(composite(calls="numpy"), gradient=0.2), "differentiable"),
        (lambda: composite()(DESIGN | {"fibre": "flux"}), "Did you mean 'flax'"),
        (lambda: composite()(DESIGN | {"wall": 1.2}), "'wall': it must be one of"),
        (lambda: composite()(DESIGN | {"layers": 2.5}), "'layers': it must be whole"),
        (lambda: composite()(DESIGN | {"time": np.nan}), "'time': it must be within"),
        (lambda: composite()(DESIGN | {"mix": [0.5, 0.3, 0.1]}), "add up to 0.9"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "variable",
    [Real(1e-60, 1, log=True), Choice([2**30, 2**30 + 1]), Integer(10**9, 10**9 + 8, step=2)],
)
def test_values_that_float32_would_merge_are_refused(variable):
    problem = te.Problem.from_variables(laminate, {"a": variable}, SENSES)
    with pytest.raises(ValueError, match="float32 cannot resolve variable 'a'"):
        te.Optimizer(problem)
    assert te.Optimizer(problem, dtype="float64").ask()["a"].min() > 0


@pytest.mark.skipif(sys.version_info < (3, 11), reason="exceptions take notes from 3.11 on")
@pytest.mark.parametrize("calls", ["torch", "numpy"])
def test_a_function_of_one_design_is_told_how_to_get_one(calls):
    with pytest.raises((KeyError, TypeError), match='calls="each"'):
        te.solve(composite(lambda design: FIBRES[design["fibre"]], calls=calls))


def test_values_that_arithmetic_or_float32_has_touched_are_made_exact():
    touched = DESIGN | {"wall": np.float32(1.1), "mix": [0.9, 1 - 0.9 - 0.1, np.float32(0.1)]}
    first = te.Optimizer(composite(None, calls="each"), initial=touched).ask()[0]
    assert first == DESIGN | {"mix": [0.9, 0, 0.1]}


@pytest.mark.parametrize("calls", ["torch", "numpy", "each"])
def test_a_variable_may_be_an_objective_too(calls, tmp_path):
    def fn(design):
        return {"layers": design["layers"], "sag": 1 / design["layers"]}

    record = {"record": tmp_path / "record.csv"} if calls == "each" else {}
    variables, senses = {"layers": Integer(1, 4)}, {"layers": "min", "sag": "min"}
    problem = te.Problem.from_variables(fn, variables, senses, calls=calls, **record)
    frame = te.solve(problem, [0, 0], [5, 2], **QUICK)[0].to_frame()
    again = te.solve(problem, [0, 0], [5, 2], initial=frame, **QUICK)[0]
    assert frame["layers"].tolist() == again.f[:, 0].tolist() == [1, 2, 3, 4]


def test_variables_survive_json():
    variables = VARIABLES | {"parts": Shares(3, total=100), "on": Choice([None, "auto", 2, True])}
    assert rebuild_variables(json.loads(json.dumps(describe_variables(variables)))) == variables


def test_parts_are_named_after_their_shares_only_where_they_would_clash():
    variables = {"a": Shares(["x", "y"]), "b": Shares(["y", "z"]), "c": Shares(2)}
    assert [c.name for c in columns(variables)] == ["a.x", "a.y", "b.y", "b.z", "c1", "c2"]


def test_a_box_has_variables_too():
    problem = te.Problem(None, [0, 0.5], [1, 7.5], n_obj=2, integer=[False, True])
    assert problem.variables == {"x1": Real(0, 1), "x2": Integer(1, 7)}


def test_what_each_way_of_calling_gives():
    def first(calls):
        return te.Optimizer(composite(None, calls=calls), initial=[DESIGN], **QUICK).ask()

    each = first("each")[0]
    assert each == DESIGN and list(map(type, each.values())) == [float, int, str, float, list]
    arrays = first(None)
    assert {
        name: column[0].tolist() if name != "fibre" else column[0]
        for name, column in arrays.items()
    } == DESIGN
    assert arrays["layers"].dtype == np.int64 and arrays["mix"].shape == (12, 3)
    tensors = first("torch")
    assert tensors["fibre"][0] == 2 and tensors["fibre"].dtype == torch.int64
    assert tensors["mix"].dtype == torch.float32 and tensors["wall"][0] == 1.1


@pytest.mark.parametrize("calls", ["torch", "numpy", "each"])
def test_all_ways_of_calling_and_of_telling_give_one_result(calls):
    options = QUICK | {"dtype": "float64", "seeds": [0, 1]}
    expected, problem = te.solve(composite(), *LEVELS, **options), composite(calls=calls)
    assert_same_result(te.solve(pickle.loads(pickle.dumps(problem)), *LEVELS, **options), expected)
    by_name, by_position = (te.Optimizer(problem, *LEVELS, **options) for _ in range(2))
    while not by_name.done:
        asked = by_name.ask()
        by_name.tell([*map(laminate, asked)] if calls == "each" else laminate(asked))
        by_position.tell(*problem(by_position.ask()))
    assert_same_result(by_name.result(), expected)
    assert_same_result(by_position.result(), expected)


def test_an_empty_cell_or_a_missing_row_is_a_failed_evaluation():
    frame = pd.DataFrame({"cost": [1, None, 2, 3], "strength": 1, "warp": 0}).convert_dtypes()
    rows = [{"cost": 1, "strength": 1, "warp": 0}] * 3 + [None]
    for values in (frame, rows):
        optimizer = te.Optimizer(composite(None), pop_size=4)
        optimizer.ask()
        optimizer.tell(values)
        with pytest.warns(RuntimeWarning, match="1 of 4 evaluations failed"):
            optimizer.result()


@pytest.mark.parametrize("calls", ["torch", "numpy", "each"])
def test_an_equality_holds_within_its_tolerance(calls):
    problem = composite(constraints=[], equalities=["warp"], tolerance=0.75, calls=calls)
    _, g = problem([DESIGN | {"wall": wall} for wall in (1, 2, 3)])
    assert g.flatten().tolist() == [0.75, -0.25, -0.25]


def test_equalities_cannot_come_back_without_names():
    problem = composite(lambda d: (d["mix"][:, :2], d["mix"][:, :2]), equalities=["balance"])
    with pytest.raises(TypeError, match="by output name"):
        problem(DESIGN)


@pytest.mark.parametrize("backend", ["torch", "numba"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_returns_the_values_of_valid_designs(algorithm, backend):
    problem = composite(calls="numpy")
    levels = {"cost": 1, "strength": 30}, LEVELS[1]
    result = te.solve(problem, *levels, algorithm=algorithm, backend=backend, **QUICK)
    assert torch.equal(problem(result.x)[0], result.f)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_initial_designs_stay_as_given_across_a_checkpoint(dtype, tmp_path):
    def only_the_first_is_good(design):
        wrong = (design["time"] != 0.7) | (design["mix"] != DESIGN["mix"]).any(1)
        return {"cost": 1.0 * wrong, "strength": -1.0 * wrong, "warp": 0.0 * wrong}

    problem = composite(only_the_first_is_good, calls="numpy")
    optimizer = te.Optimizer(problem, initial=DESIGN, dtype=dtype, **QUICK)
    optimizer.save(tmp_path / "run.npz")
    optimizer = te.Optimizer.load(tmp_path / "run.npz", problem)
    while not optimizer.done:
        optimizer.tell(only_the_first_is_good(optimizer.ask()))
    answer = optimizer.result()[0, 0]
    assert X in answer.x.tolist() and (answer.f == 0).all()


def test_a_checkpoint_knows_the_kinds_of_its_variables(tmp_path):
    def problem(variable):
        return te.Problem.from_variables(None, {"a": variable}, {"f1": "min", "f2": "min"})

    te.Optimizer(problem(Real(1, 9, log=True))).save(tmp_path / "run.npz")
    box = te.Problem(None, [1], [9], n_obj=2, variable_names=["a"])
    for other in (problem(Real(1, 9)), box):
        with pytest.raises(ValueError, match="variables"):
            te.Optimizer.load(tmp_path / "run.npz", other, "cpu")


def catalogue(names, seed=0):
    """Two parts from a list, with unrelated costs, and the exact front."""
    rng = np.random.default_rng(seed)
    costs = [dict(zip(sorted(names), rng.random((len(names), 2)), strict=True)) for _ in range(2)]

    def fn(design):
        f = sum(np.array([c[name] for name in design[k]]) for k, c in zip("ab", costs, strict=True))
        return {"u": f[:, 0], "v": f[:, 1]}

    variables = {key: Choice(names) for key in "ab"}
    problem = te.Problem.from_variables(fn, variables, {"u": "min", "v": "min"}, calls="numpy")
    every = problem([list(pair) for pair in itertools.product(range(len(names)), repeat=2)])
    return problem, moocore.filter_dominated(every.numpy())


@pytest.mark.parametrize("count", [3, 12, 80])
def test_shuffling_a_list_of_text_changes_nothing(count):
    names = [f"part {i}" for i in range(count)]
    found = []
    for order in (names, list(np.random.default_rng(1).permutation(names))):
        problem, front = catalogue(order)
        found.append(te.solve(problem, [0, 0], [2, 2], seeds=range(3), generations=60).f)
    assert torch.equal(*found)
    assert max(distance_to(front, f) for f in found[0][0]) < 0.02


def test_gradient_steps_work_through_log_scales_and_shares():
    best = torch.linspace(1, 3, 60) / 120

    class Model(nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("fees", torch.tensor([0.0, 0.2, 0.1]))

        def forward(self, design):
            rates = torch.stack([design[f"rate{i}"] for i in range(60)], 1)
            miss = (rates.log10() + 2).square().mean(1)
            miss = miss + (design["mix"] / best - 1).square().mean(1) + self.fees[design["bank"]]
            return {"u": design["t"] + miss, "v": 1 - design["t"] + miss}

    variables = {f"rate{i}": Real(1e-6, 1e3, log=True) for i in range(60)}
    variables |= {"mix": Shares(60), "t": Real(0, 1), "bank": Choice(["a", "b", "c"])}
    problem = te.Problem.from_variables(Model(), variables, {"u": "min", "v": "min"})
    plain, stepped = (
        te.solve(problem, [0.2, 0.2], [0.8, 0.8], generations=100, gradient=share).x[0, 0]
        for share in (0, 0.25)
    )
    for error in (lambda x: x[:, :60].log10() + 2, lambda x: x[:, 60:120] / best - 1):
        assert error(stepped).square().mean() < error(plain).square().mean() / 3


def test_the_heat_sink_agrees_with_brute_force(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = Path(__file__).parents[2] / "examples" / "heat_sink.py"
    example = runpy.run_path(str(script), run_name="__main__")
    problem, result = example["problem"], example["result"]
    axes = [problem.variables[name].values for name in ("material", "sheet (mm)")]
    axes += [range(8, 46), range(20, 61, 5), np.geomspace(0.2, 10, 40)]
    grid = [axis.ravel() for axis in np.meshgrid(*axes)]
    outputs = example["heat_sink"](dict(zip(problem.variables, grid, strict=True)))
    f = np.stack([outputs["warming (K)"], outputs["cost"]], 1)
    allowed = (outputs["gap (mm)"] >= 1.5) & (outputs["mass (kg)"] <= 1.2) & (f <= [30, 70]).all(1)
    front = moocore.filter_dominated(f[allowed])
    assert (result.scenario == te.Scenario.IN_BOX).all()
    assert max(distance_to(front, result[0, s].f) for s in range(3)) < 0.01
    written = pd.read_csv("heat_sink.csv")
    np.testing.assert_allclose(problem(written)[0], written[["warming (K)", "cost"]], rtol=1e-12)
