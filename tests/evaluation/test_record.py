"""The record of evaluations."""

import shutil
import subprocess
import sys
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
    titles = "a b cost mass steps seconds_ a_ status message seconds torch_eral_record_v1"
    assert list(frame) == titles.split()
    assert frame[["steps", "seconds_"]].fillna(0).values.tolist() == [[0, 0], [4, 0], [0, 0.5]]
    assert frame["a_"][2] == "'-x" and frame["cost"].tolist() == [0, 1, 2]


def test_version_1_is_read_and_written(path):
    shutil.copy(TESTS / "data" / "record_v1.csv", path)
    before = path.read_bytes()
    with pytest.warns(RuntimeWarning, match=r"1 of 6 .* OSError: no\\nlicence"):
        stored = sample_problem(lambda _: pytest.fail("evaluated"), path)(SAMPLE_DESIGNS)
    assert path.read_bytes() == before
    with pytest.warns(RuntimeWarning, match="1 of 6"):
        fresh = sample_problem(sample_outputs, path.with_name("new.csv"))(SAMPLE_DESIGNS)
    torch.testing.assert_close(stored, fresh, rtol=0, atol=0, equal_nan=True)
    old, new = (
        [row | {"seconds": 0} for row in rows_of(file)]
        for file in (path, path.with_name("new.csv"))
    )
    assert old == new


def test_a_file_torn_at_any_byte_loses_only_that_row(counted, calls, path):
    expected = counted(first(3))
    whole = path.read_bytes()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        kept = whole[:size].count(whole.split(b",")[-1].strip())
        calls.clear()
        assert torch.equal(counted(first(3)), expected)
        assert len(calls) == 3 - kept
        assert [row["a"] for row in rows_of(path)] == ["0", "1", "2"]


def test_a_failure_is_not_met_again_until_its_row_is_deleted(counted, calls, path):
    with pytest.raises(ZeroDivisionError):
        grid(lambda d: bowls(d) if d["a"] < 2 else 1 / 0, record=path)(first(4))
    with pytest.warns(RuntimeWarning, match="(?s)ZeroDivisionError.*delete their rows"):
        assert counted(first(4))[2].isnan().all()
    frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    frame[frame["status"] == "ok"].to_csv(path, index=False, encoding="utf-8-sig")
    assert torch.equal(counted(first(4)), grid()(first(4)))
    assert calls == [(3, 0), (2, 0)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"mass", b"life", "another problem: its columns are a, b, cost, life"),
        (b"_v1", b"_v2", "version 2, newer than"),
        (b",", b";", "is not a record"),
        (b"10.0", b"ten", "'ten' on line 3, where a number belongs"),
        (b"10.0,", b"", "7 cells on line 3"),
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


@pytest.mark.parametrize("other", [{"upper": 12}, {"name": "other"}])
def test_another_problems_record_is_refused_untouched(counted, path, other):
    counted(first(3))
    before = path.read_bytes()
    with pytest.raises(ValueError, match="record of another problem"):
        grid(record=path, **other)(first(4))
    assert path.read_bytes() == before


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
