"""Arrays, orders and subsets, wherever a design goes in or comes out."""

import itertools
import json

import moocore
import numpy as np
import pandas as pd
import pytest
import torch

import torch_eral as te
from torch_eral.problems.coding import Coding
from torch_eral.problems.designs import check_designs, middle_design
from torch_eral.problems.variables import describe_variables, rebuild_variables

JOBS, SITES = ["cut", "weld", "paint", "pack"], ["north", "south", "east"]
VARIABLES = {
    "flow": te.Real(0.1, 5, log=True, size=3),
    "staff": te.Integer(0, 8, step=2, size=2),
    "order": te.Permutation(JOBS),
    "route": te.Permutation(3),
    "sites": te.Subset(SITES, count=2),
    "extras": te.Subset(4),
}
DESIGN = {
    "flow": [0.3, 1.0, 4.7],
    "staff": [2, 8],
    "order": ["weld", "pack", "cut", "paint"],
    "route": [2, 0, 1],
    "sites": ["north", "east"],
    "extras": [1, 3],
}
X = [0.3, 1, 4.7, 2, 8, 1, 3, 0, 2, 2, 0, 1, 1, 0, 1, 0, 1, 0, 1]
SENSES, SMALL = {"a": "min", "b": "max"}, {"pop_size": 8, "generations": 4}


def many(design):
    load = sum(1.0 * design[name][:, 0] for name in VARIABLES)
    return {"a": load + design["flow"][:, 1], "b": load + design["staff"][:, 1]}


def one(design):
    load = design["flow"][0] + design["staff"][0] + JOBS.index(design["order"][0])
    load += design["route"][0] + ("north" in design["sites"]) + (0 in design["extras"])
    return {"a": load + design["flow"][1], "b": load + design["staff"][1]}


def problem_for(calls, **options):
    fn = one if calls == "each" else many
    return te.Problem.from_variables(fn, VARIABLES, SENSES, calls=calls, **options)


@pytest.mark.parametrize("calls", ["torch", "numpy", "each"])
def test_each_way_of_calling_gets_its_form_and_takes_it_back(calls):
    problem = problem_for(calls)
    assert problem(DESIGN).tolist() == pytest.approx([7.3, 14.3])
    optimizer = te.Optimizer(problem, [0, 30], initial=DESIGN, dtype=torch.float64, **SMALL)
    asked = optimizer.ask()
    if calls == "each":
        assert asked[0] == DESIGN
    else:
        assert np.hstack([values[0].tolist() for values in asked.values()]).tolist() == X
        kinds = [str(values.dtype).removeprefix("torch.") for values in asked.values()]
        assert kinds[2:] == ["int64", "int64", "bool", "bool"]
    assert problem(asked)[0].tolist() == pytest.approx([7.3, 14.3])
    made = [DESIGN] * 8 if calls == "each" else {k: v[[0] * 8] for k, v in asked.items()}
    optimizer.tell(problem(made), x=made)
    assert optimizer.result().x[0, 0].tolist() == [X] * 8


def test_tables_show_items_and_start_another_search(tmp_path):
    problem = problem_for("numpy")
    result = te.solve(problem, [0, 30], **SMALL)
    frame = result.to_frame()
    assert sorted(frame.loc[0, "order1":"order4"]) == sorted(JOBS)
    assert frame["north"].dtype == bool and (frame[SITES].sum(axis=1) == 2).all()
    result.to_csv(tmp_path / "a.csv")
    result.save(tmp_path / "a.npz")
    assert te.Result.load(tmp_path / "a.npz").variables == VARIABLES
    for table in (frame, pd.read_csv(tmp_path / "a.csv"), frame.to_dict("records")):
        assert np.allclose(problem(table), frame[["a", "b"]])
    whole = pd.DataFrame([DESIGN, DESIGN | {"extras": []}, DESIGN | {"extras": {0}}])
    assert problem(whole)[:, 0].tolist() == pytest.approx([7.3, 7.3, 8.3])


def test_a_checkpoint_goes_on_with_the_same_bits_and_knows_its_variables(tmp_path):
    problem = problem_for("numpy", rules=["sum(flow) == 6", "sum(staff) <= 8"])
    optimizer = te.Optimizer(problem, [0, 30], seeds=[4, 5], **SMALL)
    while not optimizer.done:
        optimizer.tell(many(optimizer.ask()))
        optimizer.save(tmp_path / "a.npz")
        optimizer = te.Optimizer.load(tmp_path / "a.npz", problem)
    alone = te.solve(problem, [0, 30], seeds=5, **SMALL)
    assert torch.equal(optimizer.result().x[0, 1], alone.x[0, 0])
    other = VARIABLES | {"sites": te.Subset(SITES, count=1)}
    with pytest.raises(ValueError, match="variables"):
        te.Optimizer.load(tmp_path / "a.npz", te.Problem.from_variables(many, other, SENSES))


def test_descriptions_rebuild_and_single_values_are_described_as_ever():
    assert rebuild_variables(json.loads(json.dumps(describe_variables(VARIABLES)))) == VARIABLES
    assert describe_variables({"v": te.Real(0, 1)}) == [
        {"name": "v", "kind": "real", "lower": 0, "upper": 1, "log": False, "step": None}
    ]


def test_only_continuous_codes_are_smooth_and_each_order_has_its_number():
    space = Coding(VARIABLES | {"fixed": te.Real(1, 1)}, torch.float32, torch.device("cpu")).space
    assert space.smooth.tolist() == [0, 1, 2]
    assert space.order.tolist() == [0] * 5 + [1] * 4 + [2] * 3 + [0] * 8


def test_the_middle_design_is_valid():
    variables = VARIABLES | {"mix": te.Shares(3, upper=[0.1, 1, 1]), "ply": te.Choice([1, 2, 9])}
    x = middle_design(variables)
    assert np.array_equal(check_designs("x", x, variables), x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow": [1, 2]}, "2 entries: give 3"),
        ({"staff": [2, 3]}, "'staff2'.*steps of 2"),
        ({"order": ["cut", "cut", "weld", "pack"]}, "item twice in the order 'order'"),
        ({"order": ["cut", "wled", "paint", "pack"]}, "Did you mean 'weld'"),
        ({"route": {0, 1, 2}}, "no order"),
        ({"sites": ["north"]}, "1 items in the subset 'sites': choose 2"),
        ({"extras": [4]}, "none of its 4 items"),
        ({"flow": [1, 2, 10**400]}, "give a number"),
    ],
)
def test_designs_that_cannot_exist_are_refused(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem_for("numpy")(DESIGN | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: te.Real(0, 1, size=0), "at least 1"),
        (lambda: te.Real(0, 10**400), "finite"),
        (lambda: te.Real([0, 1], [1, 2], size=2), "rule such as"),
        (lambda: te.Subset(3, count=4), "at most 3"),
        (lambda: te.Permutation([10, 20]), "must hold text"),
        (lambda: te.Permutation(["a", "a"]), "twice"),
    ],
)
def test_kinds_that_cannot_exist_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_subset_under_rules_finds_the_front_of_all_combinations():
    prices = np.random.default_rng(0).random((12, 2))
    every = np.array(list(itertools.product([False, True], repeat=12)))
    allowed = every[(every.sum(1) == 4) & ~(every[:, 0] & every[:, 1])]
    front = moocore.filter_dominated(allowed @ prices)

    def fn(design):
        assert (design["s"].sum(1) == 4).all() and not design["s"][:, :2].all(1).any()
        return dict(zip("ab", (design["s"] @ prices).T, strict=True))

    for subset, rules in ((te.Subset(12, count=4), []), (te.Subset(12), ["sum(s) == 4"])):
        problem = te.Problem.from_variables(
            fn,
            {"s": subset},
            {"a": "min", "b": "min"},
            rules=[*rules, "not (s1 and s2)"],
            calls="numpy",
        )
        found = te.solve(problem, front.min(0), front.max(0), generations=60)[0, 0].f
        assert moocore.igd_plus(found, front) < 1e-9


@pytest.mark.parametrize("gradient", [0, 0.2])
def test_a_search_on_an_equality_finds_the_known_front(gradient):
    def fn(design):
        x = design["x"]
        return {"a": (x - 1).square().sum(1), "b": x[:, :3].square().sum(1)}

    # With t in each of the first three, the others hold 1 - t.
    t = np.linspace(0, 0.5, 200)
    front = np.stack([3 * (1 - t) ** 2 + 3 * t**2, 3 * t**2], 1)
    variables, senses = {"x": te.Real(0, 2, size=6)}, {"a": "min", "b": "min"}
    problem = te.Problem.from_variables(fn, variables, senses, rules="sum(x) == 3")
    answer = te.solve(problem, [1.5, 0], [3, 0.75], generations=80, gradient=gradient)[0, 0]
    assert (answer.x.sum(1) - 3).abs().max() < 1e-12
    assert moocore.igd_plus(answer.f, front) < 0.01


@pytest.mark.parametrize(("limit", "size"), [(5, 3), ([5], 1)])
@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_an_array_keeps_its_columns_when_the_first_chunk_fails(limit, size):
    def fn(design):
        a = design["a"]
        return {"cost": a, "wait": -a, "level": [a] * size} if a > 1 else None

    problem = te.Problem.from_variables(
        fn,
        {"a": te.Real(0, 9)},
        {"cost": "min", "wait": "min"},
        constraints={"level": {"max": limit}},
        calls="each",
        chunk_size=1,
    )
    _, g = problem([[0], [7]])
    assert g[0].isnan().all() and g[1].tolist() == [2] * size
