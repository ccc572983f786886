"""Designs that are rounded or repaired between ask and tell."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from support import LEVELS, arc, assert_same_result, drive, small_problem

import torch_eral as te

SMALL = {"pop_size": 12, "generations": 12}
VARIABLES = {
    "rate": te.Real(0.01, 10, log=True),
    "mix": te.Shares(["oil", "wax", "water"]),
    "salt": te.Choice(["Na", "K"]),
}


def cream(calls="numpy"):
    return te.Problem.from_variables(None, VARIABLES, {"cost": "min", "feel": "max"}, calls=calls)


def values(rate, oil):
    return {"cost": rate + oil, "feel": rate * oil}


def test_the_result_holds_the_designs_as_they_were_made(where):
    optimizer = te.Optimizer(small_problem(None), *LEVELS, seeds=[0, 1], **SMALL, **where)
    while not optimizer.done:
        made = optimizer.ask().round(decimals=1)
        optimizer.tell(arc(made), x=made)
    x, f = optimizer.result().x.flatten(0, 2), optimizer.result().f.flatten(0, 2)
    assert torch.equal(x, x.round(decimals=1)) and torch.equal(f, arc(x))


def test_unchanged_designs_change_nothing():
    optimizer = te.Optimizer(small_problem(), *LEVELS, **SMALL)
    while not optimizer.done:
        optimizer.tell(arc(x := optimizer.ask()), x=x)
    assert_same_result(optimizer.result(), te.solve(small_problem(), *LEVELS, **SMALL))


def test_coded_designs_come_back_to_the_bit_with_flat_memory(tmp_path):
    optimizer = te.Optimizer(cream(), pop_size=8, generations=60)
    while not optimizer.done:
        made = optimizer.ask()
        made["rate"] = made["rate"].round(2)
        optimizer.tell(values(made["rate"], made["mix"][:, 0]), x=made)
    optimizer.save(tmp_path / "run.npz")
    x = te.Optimizer.load(tmp_path / "run.npz", cream()).result().x.numpy()
    assert (x[..., 0] == x[..., 0].round(2)).all() and len(optimizer.evaluator.pinned) < 100


@pytest.mark.parametrize(
    ("made", "message"),
    [(lambda x: x[1:], r"give \[12, 4\]"), (lambda x: x + 1, "x row 0.* within its bounds")],
)
def test_a_refused_design_changes_nothing(made, message):
    problem = small_problem()
    optimizer = te.Optimizer(problem, *LEVELS, **SMALL)
    with pytest.raises(ValueError, match=message):
        optimizer.tell(arc(x := optimizer.ask()), x=made(x))
    assert_same_result(drive(optimizer, problem).result(), te.solve(problem, *LEVELS, **SMALL))


@pytest.mark.parametrize(
    ("problem", "change"),
    [
        (small_problem(), lambda x: x.round_()),
        (small_problem(), lambda x: x.numpy().fill(0)),
        (cream(), lambda d: d["mix"].fill(1 / 3)),
        (cream(), lambda d: d["salt"].fill("K")),
        (cream("torch"), lambda d: d.update(rate=d["rate"].round())),
        (cream("each"), lambda rows: rows[5].update(rate=1)),
    ],
)
def test_a_change_in_place_is_warned_of(problem, change):
    optimizer = te.Optimizer(problem, **SMALL)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        optimizer.ask()
        optimizer.tell(np.ones((12, 2)))
    change(optimizer.ask())
    with pytest.warns(RuntimeWarning, match=r"tell\(\.\.\., x=designs\)"):
        optimizer.tell(np.ones((12, 2)))


def test_other_designs_beside_the_values_are_warned_of():
    optimizer = te.Optimizer(cream("each"), **SMALL)
    table = pd.DataFrame(optimizer.ask()).assign(cost=1.0, feel=2.0)
    with pytest.warns(RuntimeWarning, match="were changed"):
        optimizer.tell(table.round({"rate": 1}))


def test_a_search_starts_from_its_own_record_and_resumes(tmp_path):
    record, first = tmp_path / "record.csv", []
    problem = te.Problem.from_numpy(
        lambda x: arc(torch.tensor(x)[None])[0],
        [0] * 4,
        [1] * 4,
        n_obj=2,
        vectorized=False,
        record=record,
    )
    earlier = te.solve(problem, *LEVELS, **SMALL)
    options = SMALL | {"initial": record, "seeds": 1, "checkpoint": tmp_path / "run.npz"}
    te.solve(problem, *LEVELS, callback=lambda o: first.append(o.result()) or True, **options)
    assert first[0].f.sum(3).min() <= earlier.f.sum(3).median()
    assert te.solve(problem, *LEVELS, **options).generations == 12
    with pytest.raises(ValueError, match="no record of evaluations"):
        te.solve(problem, initial=tmp_path / "run.npz")


def dosed(design):
    return {"cost": design["a"] * design.get("load", 1), "feel": design["b"]}


def doses(*rules):
    variables = {"a": te.Real(0, 5), "b": te.Real(0, 5)}
    return te.Problem.from_variables(dosed, variables, {"cost": "min", "feel": "min"}, rules=rules)


@pytest.mark.parametrize("decimals", [None, 1])
def test_float32_breaks_no_equality_among_the_rules(decimals):
    problem = doses("a + b == 4.3")
    optimizer = te.Optimizer(problem, dtype=torch.float32, **SMALL)
    made = optimizer.ask()
    if decimals:
        made = {"a": (a := made["a"].round(decimals=decimals)), "b": (4.3 - a).clamp(min=0)}
    optimizer.tell(dosed(made), x=made)
    assert optimizer.result().feasible.all()
    assert (problem(made)[1] <= 0).all()
    assert te.solve(problem, initial=made, pop_size=12, generations=0).feasible.all()


@pytest.mark.parametrize(("rule", "b"), [("a + b == 4", 2.001), ("a < b", 2)])
def test_a_design_that_truly_breaks_a_rule_is_not_moved_onto_it(rule, b):
    assert doses(rule)({"a": 2, "b": b})[1] > 0


def test_the_problem_takes_designs_with_their_context_beside_them():
    optimizer = te.Optimizer(doses(), context={"load": [1, 2]}, **SMALL)
    designs = optimizer.ask()
    f = doses()(designs, optimizer.context)
    assert torch.allclose(f[:, 0].float(), designs["a"] * designs["load"])


def test_a_masked_value_is_no_design():
    with pytest.raises(ValueError, match="nan for variable 'b'"):
        te.Optimizer(doses(), initial=np.ma.masked_equal([[1, 0]], 0))
