"""The record of evaluations."""

import csv
import errno
import math
import os
import shutil
import subprocess
import sys
from decimal import ROUND_DOWN, ROUND_HALF_UP, Context
from pathlib import Path

import pandas as pd
import pytest
import torch
from simulators import (
    LEVELS,
    QUICK,
    bowls,
    first,
    grid,
    is_alive,
    rows_of,
    started,
    wait_until,
)
from support import assert_same_result

import torch_eral as te
from torch_eral.evaluation.simulator import session
from torch_eral.problems.recorded import open_record, recorded, starting_designs

TESTS = Path(__file__).parents[1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "all.csv"


@pytest.fixture
def calls():
    return []


@pytest.fixture
def counted(path, calls):
    def fn(design):
        calls.append((design["a"], design["b"]))
        return bowls(design)

    return grid(fn, record=path)


def sample_problem(fn, record):
    variables = {
        "status": te.Choice(["01", "1", "=A1", 'a,"b"\nc', None, True]),
        "rate": te.Real(1e-9, 1, log=True),
        "mix": te.Shares(["resin", "filler"]),
    }
    objectives = {"cost": "min", "life": "max"}
    options = {"constraints": ["warp"], "calls": "each", "errors": "fail", "record": record}
    return te.Problem.from_variables(fn, variables, objectives, name="sample", **options)


def sample_outputs(design):
    if design["status"] is None:
        raise OSError("no\nlicence")
    cost = len(repr(design["status"])) + design["rate"]
    return {"cost": cost, "life": design["mix"][0], "warp": -1, "mesh": "=fine", "modes": [1, 2]}


SAMPLE_DESIGNS = [[label, 0.1 / 3**label, 0.3, 0.7] for label in range(6)]


def test_no_design_is_evaluated_twice_and_the_result_is_the_same(counted, calls, path):
    options = QUICK | {"seeds": range(3), "generations": 20}
    expected = te.solve(grid(), *LEVELS, **options)
    assert_same_result(te.solve(counted, *LEVELS, **options), expected)
    assert len(calls) == len(set(calls)) == len(rows_of(path)) <= 144
    calls.clear()
    assert_same_result(te.solve(counted, *LEVELS, **options), expected)
    assert not calls and [file.name for file in path.parent.iterdir()] == ["all.csv"]


def test_other_outputs_get_columns_whenever_they_appear(path):
    def fn(design):
        return bowls(design) | [{}, {"steps": 4}, {"seconds": 0.5, "a": "-x"}][design["a"]]

    grid(fn, record=path)(first(3))
    frame = pd.read_csv(path)
    titles = "a b cost mass steps seconds_ a_ status message seconds search problem"
    assert list(frame) == [*titles.split(), "torch_eral_record_v2"]
    assert frame[["steps", "seconds_"]].fillna(0).values.tolist() == [[0, 0], [4, 0], [0, 0.5]]
    assert frame["a_"][2] == "'-x" and frame["cost"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_answers_and_is_written_as_the_latest(path, version):
    shutil.copy(TESTS / "data" / f"record_v{version}.csv", path)
    with pytest.warns(RuntimeWarning, match=r"1 of 6 .* OSError: no\\nlicence"):
        stored = sample_problem(lambda _: pytest.fail("evaluated"), path)(SAMPLE_DESIGNS)
    with pytest.warns(RuntimeWarning, match="1 of 6"):
        fresh = sample_problem(sample_outputs, path.with_name("new.csv"))(SAMPLE_DESIGNS)
    torch.testing.assert_close(stored, fresh, rtol=0, atol=0, equal_nan=True)
    old, new = (
        [row | {"seconds": 0} for row in rows_of(file)]
        for file in (path, path.with_name("new.csv"))
    )
    assert old == new and open_record(path)[1].x.tolist() == SAMPLE_DESIGNS


def test_a_file_torn_at_any_byte_loses_only_that_row(counted, calls, path):
    expected = counted(first(3))
    whole = path.read_bytes()
    for size in [0, *range(whole.index(b"]}}"), len(whole))]:
        path.write_bytes(whole[:size])
        kept = whole[:size].count(b"," + whole.split(b",")[-1].strip())
        calls.clear()
        assert torch.equal(counted(first(3)), expected)
        assert len(calls) == 3 - kept
        assert [row["a"] for row in rows_of(path)] == ["0", "1", "2"]


@pytest.mark.parametrize("way", ["flag", "deleting"])
def test_a_failure_is_not_met_again_until_it_is_retried(counted, calls, path, way):
    with pytest.raises(ZeroDivisionError):
        grid(lambda d: bowls(d) if d["a"] < 2 else 1 / 0, record=path)(first(4))
    with pytest.warns(RuntimeWarning, match="(?s)ZeroDivisionError.*--retry-failed"):
        assert counted(first(4))[2].isnan().all()
    if way == "flag":
        counted.fn.configure(retry_failed=True)
    else:
        frame = pd.read_csv(path, dtype=str, keep_default_na=False)
        frame[frame["status"] == "ok"].to_csv(path, index=False, encoding="utf-8-sig")
    assert torch.equal(counted(first(4)), grid()(first(4)))
    assert torch.equal(grid(pytest.fail, record=path)(first(4)), grid()(first(4)))
    assert calls == [(3, 0), (2, 0)] and len(recorded(counted).x) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"cost,mass", b"sag,life", "another problem: its columns are a, b, sag, life"),
        (b"cost,mass", b"cost,cost", "a title twice"),
        (b"_v2", b"_v3", "version 3, newer than"),
        (b",", b"|", "is not a record"),
        (b"10.0", b"ten", "'ten' on line 3, where a number belongs"),
        (b"10.0,", b"", "9 cells on line 3"),
        (b"ok", b"okay", "unknown status 'okay' on line 2"),
        (b"ok", b"\xe9", "not CSV in UTF-8"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_untouched(counted, path, old, new, message):
    counted(first(3))
    path.write_bytes(damaged := path.read_bytes().replace(old, new) + b"3,0,3")
    with pytest.raises(ValueError, match=message):
        counted(first(4))
    assert path.read_bytes() == damaged


def beam(calls, path, variables=None, objectives=None, **options):
    def fn(design):
        calls.append(design)
        depth, stress = design["depth"], 500 / design["depth"]
        cost = math.nan if stress > options["constraints"]["stress"]["max"] + 200 else depth / 3
        levels = [depth, -depth]
        return {
            "cost": cost,
            "sag": 1 / depth,
            "stress": stress,
            "level": levels,
            "fits": depth > 2,
        }

    options.setdefault("constraints", {"stress": {"max": 400}})
    variables = {"depth": te.Real(0.1, 5)} | (variables or {})
    objectives = objectives or {"cost": "min", "sag": "min"}
    return te.Problem.from_variables(
        fn, variables, objectives, calls="each", record=path, **options
    )


DEPTHS = [[0.5], [math.sqrt(2)], [math.pi], [4.1]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        {"constraints": {"stress": {"min": 130, "max": 250}}},
        {"constraints": {"stress": {"max": 400}, "level": {"max": 3}, "fits": {"equals": True}}},
        {"variables": {"depth": te.Real(0.2, 9, log=True)}},
        {"objectives": {"sag": "max", "cost": {"target": 1}}},
    ],
)
def test_what_only_judges_the_values_keeps_every_row(calls, path, change):
    beam([], path)(DEPTHS)
    assert [row["status"] for row in rows_of(path)] == ["skipped", "ok", "ok", "ok"]
    expected = beam([], None, **change)(DEPTHS[1:])
    f, g = beam(calls, path, **change)(DEPTHS)
    torch.testing.assert_close((f[1:], g[1:]), expected, rtol=0, atol=0)
    assert not calls and f[0].isnan().any() and g[0].max() > 0
    problem, found = open_record(path)
    assert problem.outputs.constraints == beam([], None, **change).outputs.constraints
    assert problem.maximize == beam([], None, **change).maximize and found.x.tolist() == DEPTHS


def test_a_design_that_was_skipped_is_simulated_once_it_meets_the_limit(calls, path):
    beam([], path)(DEPTHS)
    f, _ = beam(calls, path, constraints={"stress": {"max": 2000}})(DEPTHS)
    assert calls == [{"depth": 0.5}] and f[0].tolist() == [0.5 / 3, 2]


def test_stale_rows_are_named_and_kept_and_hold_again_after_an_undo(calls, path):
    beam([], path)(DEPTHS)
    with pytest.warns(RuntimeWarning, match="(?s)4 of the 4 rows .* because the name changed"):
        beam(calls, path, name="finer mesh")(DEPTHS[:2])
    assert len(calls) == 2 and len(rows_of(path)) == 6
    with pytest.warns(RuntimeWarning, match="2 of the 6 rows") as caught:
        beam(calls, path)(DEPTHS)
    *_, old, _, new, _, _, _, _ = str(caught[0].message).split()
    path.write_text(path.read_text().replace(old, new))
    assert len(calls) == 2 and len(recorded(beam([], path)).x) == 4


def test_an_added_variable_is_given_its_old_value(calls, path):
    beam([], path)(DEPTHS)
    wall, designs = {"wall": te.Integer(1, 5)}, [[math.pi, 3], [math.pi, 4]]
    with pytest.warns(RuntimeWarning, match="no value for wall.* --old-value wall=VALUE"):
        beam(calls, path, wall)(designs[1:])
    beam(calls, path, wall, old_values={"wall": 3})(designs)
    assert [design["wall"] for design in calls] == [4]
    assert recorded(beam([], path, wall)).x[:, 1].tolist() == [3, 3, 3, 3, 4]
    with pytest.warns(RuntimeWarning, match="5 because the problem no longer has wall"):
        beam(calls, path)(DEPTHS[:1])


@pytest.mark.parametrize(("rounding", "marks"), [(ROUND_DOWN, ".,"), (ROUND_HALF_UP, ",;")])
def test_a_record_that_a_spreadsheet_saved_with_15_digits_still_answers(
    calls, path, rounding, marks
):
    def saved(cell):
        try:
            return f"{Context(15, rounding).create_decimal(cell).normalize():G}".replace(
                ".", marks[0]
            )
        except ArithmeticError:
            return cell.upper() if cell in ("true", "false") else cell

    more = {"tiny": te.Real(-1e-9, 1e-9), "on": te.Choice([False, True])}
    x = torch.rand(200, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    x = torch.stack([1 + 4 * x[:, 0], (x[:, 1] - 0.5) * 1e-9, x[:, 2].round()], 1)
    expected = beam([], path, more)(x)
    rows = [[cell and saved(cell) for cell in row] for row in csv.reader(path.open())]
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        csv.writer(file, delimiter=marks[1]).writerows(rows)
    torch.testing.assert_close(beam(calls, path, more)(x), expected, rtol=1e-12, atol=1e-12)
    assert not calls
    beam(calls, path, more)(x[:5] * torch.tensor([1 - 1e-12, 1, 1], dtype=torch.float64))
    assert len(calls) == 5 and len(rows_of(path)) == 205


def test_a_choice_that_is_taken_off_the_list_leaves_its_rows_out(path):
    def problem(*woods):
        return beam([], path, {"wood": te.Choice(woods)})

    problem("pine", "oak", "ash")([[3, 0], [3, 1], [3, 2]])
    with pytest.warns(RuntimeWarning, match="cannot take on line 3"):
        assert recorded(problem("ash", "pine")).x.tolist() == [[3, 1], [3, 0]]


def test_a_row_with_all_its_digits_does_not_answer_for_its_neighbour(calls, path):
    beam([], path)([[3.0]])
    beam(calls, path)([[math.nextafter(3, 4)]])
    assert len(calls) == 1


def test_every_kind_of_variable_comes_back_from_the_record(path):
    variables = {
        "flow": te.Real(0, 5, size=2),
        "order": te.Permutation(["cut", "weld", "paint"]),
        "depots": te.Subset(4, count=2),
    }
    problem = te.Problem.from_variables(
        lambda d: {"cost": sum(d["flow"]), "wait": d["order"].index("cut") + sum(d["depots"])},
        variables,
        {"cost": "min", "wait": "max"},
        calls="each",
        record=path,
    )
    te.solve(problem, **QUICK)
    described, found = open_record(path)
    assert described.variables == variables and len(found.x) == len(rows_of(path))
    assert problem(found.x)[:, 1].tolist() == found.outputs["wait"].tolist()
    assert len(found.x) == len(rows_of(path))


def test_a_search_starts_from_the_best_designs_of_a_record(path):
    grid(record=path)([[a, b] for a in range(12) for b in range(12)])
    best = starting_designs(path, grid(upper=9), 4)
    assert len({*best[:, 0]}) == 4 and best[:, 0].max() <= 9 and best[:, 1].max() <= 1
    assert starting_designs(path, grid(), 3, [[5.1, 6.9]]).tolist()[0] == [5, 0]


def test_a_record_with_a_context_starts_a_search_under_a_new_rule(path):
    def problem(**options):
        def fn(design):
            return {"cost": design["a"] * design["load"], "wait": -design["a"]}

        variables, objectives = {"a": te.Integer(0, 9)}, {"cost": "min", "wait": "min"}
        return te.Problem.from_variables(fn, variables, objectives, calls="each", **options)

    for load in (1, 2):
        problem(record=path)([[2], [4], [8]], {"load": [load]})
    assert sorted(starting_designs(path, problem(rules=["a <= 5"]), 9).tolist()) == [[2], [4]]
    with pytest.raises(ValueError, match="within these bounds and rules"):
        starting_designs(path, problem(rules=["a <= 1"]), 9)


def test_rows_wait_beside_a_record_that_excel_holds_open(counted, calls, path, monkeypatch):
    counted(first(1))
    opened, replaced = Path.open, Path.replace

    def unless_held(name, writes):
        if Path(name) == path and writes:
            raise PermissionError(errno.EACCES, "it is being used by another process")

    with monkeypatch.context() as patch:
        patch.setattr(
            Path,
            "open",
            lambda p, mode="r", **k: unless_held(p, "a" in mode) or opened(p, mode, **k),
        )
        patch.setattr(Path, "replace", lambda p, to: unless_held(to, True) or replaced(p, to))
        with pytest.warns(RuntimeWarning, match=r"wait in all\.unsaved\.csv"):
            counted(first(3))
        counted(first(4))
    assert len(rows_of(path)) == 1
    assert torch.equal(counted(first(4)), grid()(first(4))) and len(calls) == 4
    assert len(rows_of(path)) == 4 and os.listdir(path.parent) == ["all.csv"]


def test_a_file_system_without_locks_is_named(counted, path, monkeypatch):
    def lockf(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.lockf", lockf)
    with pytest.raises(OSError, match=r"has no locks .* put the record on another disk"):
        counted(first(1))
    assert not os.listdir(path.parent)


def test_a_full_disk_stops_the_search_and_fails_no_design(path):
    def fn(design):
        if design["a"] == 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        return bowls(design)

    with pytest.raises(OSError, match=r"No space left on device\. The disk is at fault"):
        grid(fn, record=path, errors="fail")(first(5))
    assert [row["status"] for row in rows_of(path)] == ["ok", "ok"]


def test_a_second_writer_in_this_process_is_refused(counted, path):
    with session(counted.fn), pytest.raises(ValueError, match="another search is writing"):
        grid(record=path)(first(1))


def test_sigkill_loses_only_what_ran_and_leaves_no_process_or_lock(counted, calls, path):
    code = (
        f"import sys; sys.path.append({str(TESTS)!r}); from simulators import *\n"
        "fn = lambda d: hang_with_descendants('.') if d['a'] == 2 else bowls(d)\n"
        "grid(fn, record='all.csv', workers=2)(first(6))"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=path.parent) as search:
        try:
            wait_until(lambda: len(started(path.parent)) == 3 and len(rows_of(path)) == 5)
            with pytest.raises(ValueError, match="another search is writing"):
                counted(first(6))
        finally:
            search.kill()
    wait_until(lambda: not any(map(is_alive, started(path.parent))))
    assert torch.equal(counted(first(6)), grid()(first(6))) and calls == [(2, 0)]
