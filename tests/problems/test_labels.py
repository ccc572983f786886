"""Whatever has labels is matched by name."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch

import torch_eral as te
from torch_eral.problems.preferences import read_preferences

NAMES = {"variable_names": ["speed", "feed"], "objective_names": ["cost", "wear"]}
single = pytest.mark.parametrize("kind", [dict, pd.Series])
frames = pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])


def lathe(fn=None, names=NAMES, **options):
    return te.Problem(fn, [0, 0], [1, 3], n_obj=2, **names | options)


def reservation(levels, problem=None):
    return read_preferences(problem or lathe(), None, levels).reservation


def started(initial, problem=None):
    return te.Optimizer(problem or lathe(), initial=initial, dtype="float64").ask()[0].tolist()


@single
def test_the_arguments_of_a_problem(kind):
    problem = te.Problem(
        None,
        kind({"feed": 2, "speed": 1}),
        kind({"feed": 4, "speed": 3}),
        n_obj=2,
        maximize=kind({"wear": True}),
        integer=kind({"feed": True, "speed": False}),
        ideal=kind({"wear": 9, "cost": 1}),
        **NAMES,
    )
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([1, 2], [3, 4])
    assert problem.maximize == problem.integer == (False, True)
    assert problem.ideal.tolist() == [1, 9]


@single
def test_a_missing_level_is_open(kind):
    assert reservation(kind({"wear": 2, "cost": 1})) == [[1, 2]]
    assert reservation(kind({"wear": 2, "cost": None})) == [[None, 2]]
    assert reservation([kind({"wear": 2}), kind({"cost": 1}), [3, 4]]) == [
        [None, 2],
        [1, None],
        [3, 4],
    ]


@pytest.mark.parametrize(
    "kind", [dict, pd.DataFrame, pl.DataFrame, lambda cells: pd.DataFrame(cells).convert_dtypes()]
)
def test_each_row_of_a_frame_is_a_point(kind):
    assert reservation(kind({"wear": [2, None], "cost": [1, 3]})) == [[1, 2], [3, None]]
    assert reservation(kind({"wear": [2, 4]})) == [[None, 2], [None, 4]]


def test_no_level_at_all_leaves_all_open():
    for nothing in (None, {}, [None, None]):
        assert reservation(nothing) == [[None, None]]


@frames
def test_designs_and_outputs(kind):
    designs = kind({"feed": [2.0, 3.0], "cost": [7, 7], "speed": [0.5, 1.0], "seed": [0, 0]})
    problem = lathe(lambda x: kind({"wear": x[:, 1].numpy(), "cost": -x[:, 0].numpy()}))
    assert started(designs) == [0.5, 2]
    assert problem(designs).tolist() == [[-0.5, 2], [-1, 3]]

    optimizer = te.Optimizer(lathe(n_constraints=1), pop_size=4, generations=0)
    optimizer.ask()
    optimizer.tell(kind({"wear": [2] * 4, "cost": [1] * 4}), kind({"heat": [-1] * 4}))
    assert optimizer.result().f.unique(dim=2).tolist() == [[[[1, 2]]]]


@single
def test_single_designs(kind):
    design = kind({"feed": 2, "speed": 0.5})
    assert started(design) == started([design, design]) == [0.5, 2]


def test_a_dict_of_tensors_keeps_its_gradient():
    x = torch.tensor([[0.5, 2.0]], requires_grad=True)
    lathe(lambda x: {"wear": x[:, 1] ** 2, "cost": 3 * x[:, 0]})(x)[0, 1].backward()
    assert x.grad.tolist() == [[0, 4]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: reservation({"waer": 1}), "reservation.*'waer'. Did you mean 'wear'"),
        (lambda: reservation({"wear": [1, 2], "cost": [1]}), "equally many"),
        (lambda: reservation(pd.Series([1, 2], ["cost", "cost"])), "'cost' is repeated"),
        (lambda: lathe(maximize={"Wear": True}), "maximize.*Did you mean 'wear'"),
        (lambda: lathe(ideal={"wear": 1}), "ideal has nothing for objective 'cost'"),
        (lambda: started(pd.DataFrame({"sped": [1], "feed": [1]})), "Did you mean 'speed'"),
        (lambda: started({"speed": [1, 1], "feed": [1]}), "one value for each design"),
        (lambda: started({"speed": ["fast"], "feed": [1]}), "'fast' for variable 'speed'"),
        (lambda: lathe(lambda x: {"cost": x[:, 0], "waer": x[:, 1]})([0, 0]), "rename 'waer'"),
        (lambda: lathe(lambda x: {"cost": x, "wear": x})([0, 0]), r"'cost': expected shape \[1\]"),
        (lambda: lathe(lambda x: {"cost": ["a"], "wear": [1]})([0, 0]), "'cost' must be"),
    ],
)
def test_a_wrong_label_or_column_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_default_labels_go_by_position():
    rows = np.array([[0.5, 2.0], [1.0, 3.0]])
    assert (
        reservation(pd.Series([1, 2], index=[7, 3])) == reservation(pl.Series([1, 2])) == [[1, 2]]
    )
    for frame in (pd.DataFrame(rows), pl.from_numpy(rows, orient="row")):
        assert started(frame) == [0.5, 2] and reservation(frame) == rows.tolist()
        assert lathe(lambda _, f=frame: f)(rows).tolist() == rows.tolist()


def test_labels_on_a_problem_without_names_go_by_position_unless_they_are_its_own():
    problem = lathe(lambda _: pd.DataFrame({"f1": [1.0], "f0": [2.0]}), names={})
    assert problem([0, 0]).tolist() == [1, 2]
    assert reservation(pd.Series({"wear": 1, "cost": 2}), problem) == [[1, 2]]
    assert reservation({"f2": 1}, problem) == [[None, 1]]
    assert started(pd.DataFrame({"b": [1], "a": [2]}), problem) == [1, 2]
    assert started(pd.DataFrame({"f1": [0], "x2": [2], "x1": [1]}), problem) == [1, 2]


def test_no_frame_library_is_imported():
    program = """
import sys, torch_eral as te
fn = lambda d: {"u": d["a"], "v": -d["a"]}
problem = te.Problem.from_variables(fn, {"a": te.Real(0, 1)}, {"u": "min", "v": "min"})
print(te.solve(problem, {"u": 0}, initial={"a": [1]}, generations=1, backend="torch"))
assert not {"pandas", "polars"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("values", [["=alu", "-", "steel"], ["007", "1.50"], [None, "wax"]])
def test_our_csv_starts_a_search_after_a_frame_library_has_read_it(tmp_path, library, values):
    def fn(design):
        place = values.index(design["-coat"])
        return {"-dG": place, "wear": -place}

    problem = te.Problem.from_variables(
        fn, {"-coat": te.Choice(values)}, {"-dG": "min", "wear": "min"}, calls="each"
    )
    answer = te.solve(problem, pop_size=16, generations=2)[0]
    assert answer.to_frame()["-coat"].tolist() == values
    answer.to_csv(tmp_path / "designs.csv")
    table = library.read_csv(tmp_path / "designs.csv")
    assert problem(table)[:, 0].tolist() == list(range(len(values)))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_bounds_and_senses_may_be_frames_of_one_row(kind):
    lower, upper = kind({"feed": [1], "speed": [0]}), kind({"feed": [3], "speed": [2]})
    maximize = kind({"wear": [True], "cost": [False]})
    problem = te.Problem(None, lower, upper, n_obj=2, maximize=maximize, **NAMES)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, 1], [2, 3])
    assert problem.maximize == (False, True)
