"""CSV output: exact numbers, inert text, and a file that can start another search."""

import csv
import math
import sys

import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.cli.inputs import read_initial_file
from torch_eral.io.writer import write_csv


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def trade_off(x):
    return torch.stack([x[:, 0] + x[:, 1], 5 - x[:, 0] + x[:, 1] + x[:, 2]], 1)


def solved(problem, **options):
    return te.solve(problem, [[2, 2], [1, 3]], [9, 9], pop_size=8, generations=6, **options)


def test_cells(tmp_path):
    text = ["=SUM(A1)", "+1", "-x", "@a", " =1", "\t1", 'a,"b"\nc', "durée"]
    numbers = [-1.5, np.float32(0.1), torch.tensor(3), 2**64 - 1, np.True_, None, math.nan, 1e-300]
    write_csv(tmp_path / "t.csv", text, [text, numbers])
    guarded = [f"'{cell}" for cell in text[:6]] + text[6:]
    written = ["-1.5", "0.1", "3", "18446744073709551615", "true", "", "", "1e-300"]
    assert read(tmp_path / "t.csv") == [guarded, guarded, written]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    write_csv(tmp_path / "t.csv", ["a"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(tmp_path / "t.csv", ["b"], ([1 / n] for n in (1, 0)))
    assert [read(path) for path in tmp_path.iterdir()] == [[["a"], ["1"]]]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_rows_are_the_answers_exactly(tmp_path, dtype):
    problem = te.Problem(trade_off, [0, 0, 0], [5, 1, 3], n_obj=2, integer=[False, False, True])
    result = solved(problem, seeds=[7, 3], dtype=dtype)
    result.to_csv(tmp_path / "s.csv")
    header, *rows = read(tmp_path / "s.csv")
    bookkeeping = ["pair", "seed", "scenario", "feasible", "in_region", "constraint_violation"]
    assert header == [*bookkeeping, "f1", "f2", "x1", "x2", "x3"]
    assert all(row[-1].isdigit() for row in rows)
    for p, s in np.ndindex(2, 2):
        answer = result[p, s]
        own = [row for row in rows if row[:2] == [str(p), str(answer.seed)]]
        values = np.array([row[6:] for row in own], dtype=dtype)
        assert np.array_equal(values, torch.cat([answer.f, answer.x], 1).cpu())
        assert [row[4] == "true" for row in own] == answer.in_region.tolist()
        assert {row[2] for row in own} == {str(int(answer.scenario))}


def test_infeasible_designs_are_flagged(tmp_path):
    problem = te.Problem(
        lambda x: (trade_off(x), x[:, :1] + 1), [0] * 3, [1] * 3, n_obj=2, n_constraints=1
    )
    solved(problem).to_csv(tmp_path / "s.csv")
    rows = read(tmp_path / "s.csv")[1:]
    assert rows and all(row[3] == "false" and float(row[5]) >= 1 for row in rows)


@pytest.mark.parametrize(
    ("variables", "objectives"),
    [
        (["seed", "Pair", "seed_"], ["feasible", "scenario"]),
        (["mass", "T", "t"], ["mass", "MASS"]),
        (["mass", "mass_objective", "in region"], ["mass", "mass_objective_objective"]),
        (["=SUM(A1)", "-x", "x"], ["cost $_$", "=SUM(A1)"]),
        (["a;b;c", 'd,"e"', "Δ\np"], ["total", "%"]),
        (["1", "2", "+"], ["0", "true"]),
    ],
)
def test_solutions_read_back_as_initial_designs(tmp_path, variables, objectives):
    lower, upper = [0.1, math.sqrt(2), 0.7], [5, 2, 0.7]
    problem = te.Problem(
        trade_off, lower, upper, n_obj=2, variable_names=variables, objective_names=objectives
    )
    result = solved(problem)
    result.to_csv(tmp_path / "s.csv")
    header = read(tmp_path / "s.csv")[0]
    assert len(set(header)) == len(header)
    assert not any(title.startswith(("=", "-", "+")) for title in header)
    designs = torch.tensor(read_initial_file(tmp_path / "s.csv", problem, 99))
    assert torch.equal(designs, torch.cat([result[0, 0].x, result[1, 0].x]).cpu())


def shelves(**options):
    prices = {"pine": 1, "=oak": 3, "ash, dry": 2}

    def fn(design):
        price = prices[design["wood"]]
        return {"cost": price * design["depth"] * design["n"], "load": price**2 * design["depth"]}

    variables = {
        "wood": te.Choice(list(prices)),
        "depth": te.Choice([0.1, 2.5]),
        "n": te.Integer(1, 2),
    }
    problem = te.Problem.from_variables(fn, variables, {"cost": "min", "load": "max"}, calls="each")
    return problem, te.solve(problem, None, {"cost": 9}, pop_size=30, generations=5, **options)


def test_tables_and_printing_hold_the_users_own_values(tmp_path):
    _, result = shelves(seeds=[0, 2**64 - 1], algorithm="cnsga3")
    answer, woods = result[0], ["pine", "ash, dry", "=oak"]
    frame = answer.to_frame()
    marks = ["feasible", "in_region", "constraint_violation"]
    assert list(frame) == [*marks, "cost", "load", "wood", "depth", "n"]
    best = [[wood, depth, 1] for depth in (0.1, 2.5) for wood in woods]
    assert frame[["wood", "depth", "n"]].to_numpy().tolist() == best
    assert frame["n"].dtype == np.int64 and frame["feasible"].dtype == bool
    assert str(answer).splitlines()[-1].split() == ["7.5", "22.5", "=oak", "2.5", "1"]

    answer.to_csv(tmp_path / "a.csv")
    header, *rows = read(tmp_path / "a.csv")
    assert header == list(frame) and rows[2][5:] == ["'=oak", "0.1", "1"]
    result.to_csv(tmp_path / "r.csv")
    whole = result.to_frame()
    assert list(whole) == read(tmp_path / "r.csv")[0] == ["pair", "seed", "scenario", *header]
    assert whole["seed"].tolist() == [s for i, s in enumerate(result.seeds) for _ in result[0, i].x]


def test_a_frame_starts_another_search():
    problem, result = shelves()
    for frame in (result.to_frame(), result[0].to_frame()):
        first = te.Optimizer(problem, initial=frame).ask()[: len(frame)]
        assert first == frame[["wood", "depth", "n"]].to_dict("records")


def test_only_a_frame_needs_pandas(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    _, result = shelves()
    result[0].to_csv(tmp_path / "a.csv")
    assert len(read(tmp_path / "a.csv")) == 1 + len(result[0])
    with pytest.raises(ImportError, match=r"pip install pandas.*frames"):
        result.to_frame()


def test_a_page_holds_the_users_own_values(tmp_path):
    shelves()[1].to_html(tmp_path / "r.html")
    assert "ash, dry" in (tmp_path / "r.html").read_text(encoding="utf-8")
