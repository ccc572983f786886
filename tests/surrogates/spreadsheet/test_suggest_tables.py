"""How `suggest` reads a table, and the rows that it writes."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import torch_eral as te
from torch_eral.surrogates import suggest

SENSES = {"yield": "max", "cost": "min"}
COLUMNS = {
    "solvent": ["water", "toluene", "water", "DMAc", "toluene", "DMAc", "water"],
    "heat": [40, 55, 70, 85, 100, 60, 90],
    "loading": [0.5, 1.5, 2.5, 1, 2, 3, 1.5],
    "yield": [12, 35, 41, 66, 58, 47, 44],
    "cost": [1.1, 2.4, 2.9, 2.6, 3.3, 4.2, 2.2],
}
TABLE = pd.DataFrame(COLUMNS)
INFERRED = {
    "solvent": te.Choice(["DMAc", "toluene", "water"]),
    "heat": te.Integer(40, 100),
    "loading": te.Real(0.5, 3, step=0.1),
}


def with_column(name, cells, at=3):
    table = TABLE.copy()
    table.insert(at, name, cells)
    return table


def test_all_forms_of_one_table_give_one_answer(tmp_path):
    expected = suggest(TABLE, SENSES)
    assert expected.variables == INFERRED
    kept = with_column("Run no.", range(1, 8), 0).assign(
        when=pd.date_range("2024-03-01", periods=7), notes=[None] * 6 + ["cloudy, 2 phases"]
    )
    kept.to_csv(tmp_path / "runs.csv", index=False, sep=";", decimal=",")
    book = openpyxl.Workbook()
    for row in (
        ["Coupling screen"],
        [],
        ["date", "solvent", "heat", "loading", "Yield (%)", "cost"],
    ):
        book.active.append(row)
    for *settings, result, cost in zip(*COLUMNS.values(), strict=True):
        book.active.append([datetime.date(2024, 3, 1), *settings, result / 100, cost])
        book.active.cell(book.active.max_row, 5).number_format = "0%"
    book.save(tmp_path / "runs.xlsx")
    stored = (tmp_path / "runs.xlsx").read_bytes()
    single = TABLE.astype({"loading": np.float32, "cost": np.float32})
    frames = (kept, single, pl.DataFrame(COLUMNS, strict=False), COLUMNS, TABLE.to_dict("records"))
    for table in (*frames, tmp_path / "runs.csv", str(tmp_path / "runs.xlsx")):
        pd.testing.assert_frame_equal(suggest(table, SENSES).to_frame(), expected.to_frame())
    assert (tmp_path / "runs.xlsx").read_bytes() == stored


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ([0.001, 0.01, 0.1, 1, 0.003, 0.03, 0.3], te.Real(0.001, 1, log=True)),
        ([0.001234, 0.61, 0.1, 1, 0.4, 0.8, 0.3], te.Real(0.001234, 1)),
        ([25, 150, 325, 25, 150, 325, 25], te.Integer(25, 325)),
        ([1200, 400, 3000, 5000, 800, 2000, 900], te.Integer(400, 5000, step=100)),
        ([True, False] * 3 + [True], te.Choice([False, True])),
        ([2] * 7, te.Choice([2])),
        (["5%", "10%", "5%", "20%", "15%", "10%", "5%"], te.Integer(5, 20)),
    ],
)
def test_kinds_are_inferred(cells, kind):
    assert suggest(with_column("extra", cells), SENSES).variables["extra"] == kind


def test_columns_that_add_up_are_kept_a_mixture():
    table = with_column("oil", [10, 33, 50, 20, 0, 70, 25])
    table.insert(0, "wax", [30, 33, 25, 70, 50, 10, 15])
    table.insert(1, "resin", [60, 33, 25, 10, 50, 20, 60])
    batch = suggest(table, SENSES)
    assert (batch.to_frame()[["oil", "wax", "resin"]].sum(axis=1) == 100).all()
    assert "shares of 100" in str(batch) and "outside" not in str(batch)


@pytest.mark.parametrize(
    ("name", "cells", "at", "reason"),
    [
        ("haze", [3, 1, 4, 1, 5, 9, 2], 5, "stands with the results"),
        ("haze", [3, 1, 4, 1, 5, 9, 2], 4, "stands with the results"),
        ("purity", [3, 1, 4, 1, 5, 9, 2], 3, "measured rather than set"),
        ("operator", list("ABABABA"), 0, "how a row came about"),
        ("vial", list("ABCDEFG"), 0, "another text in every row"),
        ("layers", range(1, 8), 0, "counts the rows"),
        ("grade", [304, 316, "316L", 304, 316, 304, 316], 0, "also '316L' at table, row 2"),
    ],
)
def test_an_unclear_column_is_asked_about_by_name(name, cells, at, reason):
    table = with_column(name, cells, at)
    with pytest.raises(ValueError, match=f"'{name}' .*{reason}"):
        suggest(table, SENSES)
    assert suggest(table, SENSES, ignore=[name]).variables == INFERRED
    if name != "grade":  # a variable with one odd cell must not drop out unasked
        assert suggest(table, SENSES, variables=INFERRED).variables == INFERRED
    assert set(suggest(table, SENSES, variables={name: None}).variables) == {*INFERRED, name}


@pytest.mark.parametrize("spelling", ["Toluene", "tolu-ene", "DMAC"])
def test_two_spellings_are_asked_about(spelling):
    table = TABLE.assign(solvent=[*COLUMNS["solvent"][:6], spelling])
    for options in ({}, {"variables": INFERRED}, {"candidates": TABLE[["solvent", "heat"]]}):
        with pytest.raises(ValueError, match=f"row 6 .*is '{spelling}' the same as"):
            suggest(table, SENSES, **options)
    both = te.Choice([*INFERRED["solvent"].values, spelling])
    assert suggest(table, SENSES, variables={"solvent": both}).variables["solvent"] == both


def test_names_that_are_merely_alike_stay_apart():
    names = ["(+)-X", "(-)-X", "PPh2Me", "PPhMe2", "ethanol", "methanol", "ethanol"]
    batch = suggest(TABLE.assign(solvent=names), SENSES)
    assert len(batch.variables["solvent"].values) == 6 and "slip" not in str(batch)
    accented = ["éther", "e\u0301ther"] * 3 + ["water"]  # as a Mac may store it
    assert suggest(TABLE.assign(solvent=accented), SENSES).variables["solvent"].values == (
        "water",
        "éther",
    )
    slip = TABLE.assign(solvent=[*COLUMNS["solvent"][:6], "tolune"])
    assert "Is 'tolune' in solvent a slip for 'toluene'?" in str(suggest(slip, SENSES))


def test_a_bad_cell_is_named(tmp_path):
    path = tmp_path / "runs.csv"
    TABLE.astype(object).replace({66: "<5"}).to_csv(path, index=False)
    with pytest.raises(ValueError, match=r"line 5, column 4 \(yield\): '<5'.*leave the cell blank"):
        suggest(path, SENSES)
    TABLE.replace({85: None}).to_csv(path, index=False)
    for options in ({}, {"variables": INFERRED}, {"variables": {"solvent": None, "loading": None}}):
        with pytest.raises(ValueError, match=r"line 5, column 2 \(heat\)"):
            suggest(path, SENSES, **options)


def test_a_setting_that_is_a_formula_never_computed_is_no_category(tmp_path):
    with_column("twice", [f"=2*B{row}" for row in range(2, 9)]).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    for variables in (INFERRED, {"twice": None}):
        with pytest.raises(ValueError, match=r"line 2, column 4 \(twice\): '=2\*B2' is a formula"):
            suggest(tmp_path / "a.xlsx", SENSES, variables=variables)


def test_the_csv_can_be_pasted_under_the_table(tmp_path):
    path, out = tmp_path / "runs.csv", tmp_path / "next.csv"
    table = with_column("id", range(7), 0).replace({"water": "-OH", "DMAc": "ä; b"})
    table["loading"] = [f"{value}%".replace(".", ",") for value in table["loading"]]
    table.to_csv(path, index=False, sep=";", decimal=",")
    options = {"count": 6, "variables": {"heat": te.Real(-20, 100, step=0.5)}}
    first = suggest(path, SENSES, **options)
    first.to_csv(out)
    header, *rows = out.read_text(encoding="utf-8-sig").splitlines()
    assert header == path.read_text().splitlines()[0] and all(row.endswith("%;;") for row in rows)
    assert not any(row.startswith(";-") for row in rows)
    with pytest.raises(ValueError, match="never changed"):
        first.to_csv(path)
    path.write_text(path.read_text() + "\n".join(rows))
    second = suggest(path, SENSES, **options)
    assert second.variables == first.variables and "13 rows, 6 under way" in str(second)
    pasted = first.to_frame()[list(INFERRED)]
    with pytest.raises(ValueError, match="in the table already"):
        suggest(path, SENSES, candidates=pasted)


def test_a_start_is_written_as_a_new_table(tmp_path):
    suggest(None, SENSES, variables=INFERRED).to_csv(tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text().splitlines()[0] == ",".join(COLUMNS)
    assert "5 under way" in str(suggest(tmp_path / "runs.csv", SENSES, variables=INFERRED))
