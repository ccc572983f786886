"""What `suggest` learns from the way a table's rows were set, and what it asks about."""

import itertools

import numpy as np
import pandas as pd
import pytest

import torch_eral as te
from torch_eral.surrogates import suggest
from torch_eral.surrogates.spreadsheet.relations import find_relations

BEST = {"score": "max"}
PARTS = ["gum", "salt", "broth"]
BLENDS = pd.DataFrame(
    {
        "gum": [10, 45, 80, 30, 60, 15, 95, 50, 25, 70],
        "heat": [40, 90, 60, 70, 50, 80, 65, 45, 85, 55],
        "salt": [120, 35, 20, 90, 100, 55, 75, 10, 140, 60],
    }
).assign(broth=lambda t: 250 - t["gum"] - t["salt"])
ACIDS = pd.DataFrame(
    {"acid": ["formic", "acetic", "oxalic"], "formula": ["CH2O2", "C2H4O2", "C2H2O4"]}
).assign(pKa=[3.75, 4.76, 1.25])
SCREEN = ACIDS.merge(pd.DataFrame({"hours": [1, 4, 9]}), how="cross")
SCREEN["score"] = SCREEN["hours"] * (6 - SCREEN["pKa"])


def waiting(table):
    """Without results no model is fitted, and the suggestions go all over the variables."""
    return table.assign(score=np.nan)


@pytest.mark.parametrize("variables", [{}, {"salt": te.Real(0, 200, step=20)}])
def test_any_total_is_kept_and_a_row_that_breaks_it_is_named(variables):
    table = waiting(BLENDS)
    table.loc[3, "broth"] += 100
    batch = suggest(table, BEST, count=20, variables=variables)
    assert (batch.to_frame()[PARTS].sum(axis=1) == 250).all() and len(batch) == 20
    assert "gum + salt + broth is 350 in row 3, and 250" in " ".join(str(batch).split())


def test_stating_all_the_parts_frees_them_and_a_rule_binds_them_again():
    options = {"count": 10, "variables": dict.fromkeys(PARTS, te.Real(0, 200))}
    free = suggest(waiting(BLENDS), BEST, **options)
    assert free.to_frame()[PARTS].sum(axis=1).nunique() > 5 and "need not" in str(free)
    bound = suggest(waiting(BLENDS), BEST, rules="gum + salt + broth == 250", **options)
    assert (bound.to_frame()[PARTS].sum(axis=1) == 250).all()


@pytest.mark.parametrize(
    ("formula", "within"),
    [("1.8 * heat + 32", 1e-9), ("2 * gum - 0.5 * heat", 1e-9), ("0.78932 * salt", 0.011)],
)
def test_a_column_that_others_determine_is_worked_out(formula, within):
    table = waiting(BLENDS.assign(derived=BLENDS.eval(formula).round(2)))
    frame = suggest(table, BEST, count=20, rules="gum + heat <= 130").to_frame()
    assert (frame["derived"] - frame.eval(formula)).abs().max() <= within
    assert (frame[PARTS].sum(axis=1) == 250).all() and (frame.eval("gum + heat") <= 130).all()
    assert frame["derived"].nunique() > 10


def test_relations_are_seldom_seen_in_unrelated_columns():
    random, seen = np.random.default_rng(0), 0
    for rows, width, levels in itertools.product([5, 8, 12, 30], [2, 4, 7], [3, 10, 100] * 4):
        columns = 10.0 * random.integers(1, levels + 1, [width, rows])
        seen += bool(find_relations(dict(zip("abcdefg", columns, strict=False))))
    assert seen <= 2  # of 144


def test_parts_come_back_in_the_decimals_that_they_were_weighed_to():
    table = waiting(BLENDS[PARTS] * 0.004)
    amounts = suggest(table, BEST, count=20).to_frame()[PARTS]
    assert amounts.equals(amounts.round(2)) and not amounts.equals(amounts.round(1))


def test_no_row_is_outside_what_was_inferred_from_it():
    x = np.random.default_rng(1).random((30, 3)) * [1, 977, 0.03]
    table = waiting(pd.DataFrame({"u": x[:, 0], "v": x[:, 1].round(1), "w": x[:, 2].round(5)}))
    batch = suggest(table, BEST)
    for name, kind in batch.variables.items():
        assert (kind.lower, kind.upper) == (table[name].min(), table[name].max())
    assert "outside" not in str(batch)
    assert batch.to_frame()["u"].map(lambda u: u == round(u, 2) or u in x).all()


def test_columns_follow_their_category_and_a_rule_may_name_them():
    batch = suggest(SCREEN, BEST, count=6, rules="pKa >= 2")
    frame = batch.to_frame()
    assert len(frame.merge(ACIDS)) == 6 and set(frame["acid"]) <= {"formic", "acetic"}
    assert list(batch.variables) == ["acid", "hours"] and list(frame)[:4] == list(SCREEN)[:4]
    assert "pKa" in suggest(waiting(SCREEN), BEST, variables={"pKa": None}).variables
    with pytest.raises(ValueError, match="formula follows acid, but no row gives it for citric"):
        suggest(SCREEN, BEST, variables={"acid": te.Choice([*ACIDS["acid"], "citric"])})


def test_a_tie_that_few_rows_show_is_asked_about():
    with pytest.raises(ValueError, match="'formula' has one value for each of 'acid' so far"):
        suggest(SCREEN.loc[[0, 1, 5, 6]].drop(columns="pKa"), BEST)


def test_descriptors_predict_a_category_that_was_never_run():
    ligands = pd.DataFrame({"ligand": list("ABCDEFGH"), "angle": [1, 8, 3, 6, 2, 7, 9.5, 0.5]})
    listed = ligands.merge(pd.DataFrame({"heat": [20, 40, 60]}), how="cross")
    table = listed[:18].assign(score=lambda t: 10 * t["angle"] + t["heat"] / 10)
    frame = suggest(table.drop(columns="angle"), BEST, candidates=listed, count=6).to_frame()
    means = frame.groupby("ligand")["score_predicted"].mean()
    assert frame["ligand"][0] == "G" and means["G"] > 75 and means["H"] < 25


def test_an_objective_that_is_set_stays_a_variable():
    table = BLENDS[["heat", "gum"]].assign(score=lambda t: t["gum"] - (t["heat"] - 60) ** 2 / 50)
    senses = {"score": "max", "gum": "min"}
    for layout in (["heat", "gum", "score"], ["gum", "heat", "score"]):
        with pytest.raises(ValueError, match=r"'gum' .*stays an objective"):
            suggest(table[layout], senses)
    batch = suggest(table, senses, None, {"gum": 40}, variables={"gum": None}, count=2)
    frame = batch.to_frame()
    assert (frame["gum"] <= 40).all() and (frame["gum_predicted"] == frame["gum"]).all()
    assert (frame["gum_sd"] == 0).all() and list(batch.fit) == ["score"]
    assert len(batch.plot().axes) == 3


@pytest.mark.parametrize(
    ("title", "cells", "fate"),
    [
        ("ratio", ["10:90", "20:20", "30:70"], "variable"),
        ("blend", ["10/60/30", "20/50/30", "40/40/20"], "variable"),
        ("column ID (mm)", [2.1, 3, 4.6], "variable"),
        ("metal", ["Na", "K", "Na"], "variable"),
        ("base", ["TBD", "DBU", "DMAP"], "variable"),
        ("dilution", ["1:10", "1:20", "1:40"], "asked"),
        ("column ID", [2.1, 3, 4.6], "asked"),
        ("ligand ID", ["L1", "L2", "L3"], "asked"),
        ("top note", ["rose", "lime", "musk"], "asked"),
        ("haze", [11.07, 78.52, 47.19, 40.66, 22.93, 75.48, 63.75, 21.31, 60.04, 47.82], "asked"),
        ("flow", [31.07, 8.52, 77.19, 40.66, 12.93, 55.48, 63.75, 21.31, 90.04, 7.82], "variable"),
        ("vial ID", list("ABCDEFGHIJ"), "unused"),
        ("started", [f"{hour}:15" for hour in range(8, 18)], "unused"),
        ("my notes", ["cloudy", None, None], "unused"),
    ],
)
def test_no_variable_is_lost_unasked(title, cells, fate):
    table = BLENDS[["heat"]].assign(**{title: (cells * 4)[:10], "score": 1})
    if fate == "asked":
        with pytest.raises(ValueError, match=f"something that you set\\?\n  '{title}'"):
            suggest(table, BEST, variables={"heat": None})
    else:
        assert (title in suggest(table, BEST).variables) == (fate == "variable")


def test_all_that_is_unclear_is_asked_in_one_message():
    table = BLENDS.assign(operator=list("AB" * 5), score=["<0.1", 2, "n.d.", 4, "<0.1"] * 2)
    table["heat"] = table["heat"].astype(object).replace({90: "RT", 80: "RT"})
    table.insert(0, "oil", ["olive", "Olive", "palm", "Palm", "palm"] * 2)
    with pytest.raises(ValueError, match="something that you set") as caught:
        suggest(table, BEST)
    for part in (
        "'Olive' the same as 'olive'",
        "'Palm' the same as 'palm'",
        "'n.d.' in rows 2, 7; '<0.1' in rows 4, 5, 9",
        "'heat' has numbers, but also 'RT' at table, row 1",
        "'RT' in row 5",
        "'operator'",
    ):
        assert part in str(caught.value)


def test_an_objective_that_the_candidates_give_is_known_exactly():
    senses, scope = {"score": "max", "hours": "min"}, SCREEN[["acid", "hours"]]
    table = scope.assign(score=[3, 5, *["PENDING"] * 7])
    for batch in (suggest(table, senses), suggest(table[:2], senses, candidates=scope)):
        assert len(batch.to_frame().merge(scope[2:])) == 5 and "hours" in batch.variables


def test_numbers_at_the_ends_of_the_range_of_floats_are_read_or_refused():
    table = BLENDS[["heat"]].assign(trace=[1e-320, 1, 2, 3, 4] * 2, score=1, cost=range(10))
    assert suggest(table, BEST | {"cost": "min"}).variables["trace"].lower == 0
    with pytest.raises(ValueError, match=r"'score': '1e\+308' is too large"):
        suggest(table.assign(score=1e308), BEST | {"cost": "min"})


def test_one_file_may_list_all_that_can_be_run(tmp_path):
    path, scope = (
        tmp_path / "scope.csv",
        SCREEN[["acid", "hours"]].assign(score="PENDING", priority=0),
    )
    scope.loc[[0, 4], "score"] = ["3", ""]  # done, and under way
    scope.to_csv(path, index=False)
    batch = suggest(path, BEST, count=9)
    assert len(batch.to_frame().merge(scope[scope["score"] == "PENDING"])) == len(batch) == 7
    assert "2 rows, 1 under way, 7 candidates" in str(batch)
    SCREEN.assign(score=[1] * 8 + [None]).to_csv(path, index=False)
    last = suggest(path, BEST, candidates=path).to_frame()
    assert last.iloc[:, :4].to_numpy().tolist() == [["oxalic", "C2H2O4", 1.25, 9]]


SIEVES = pd.DataFrame({"mesh": [20, 40, 100, 200], "aperture": [841, 420, 149, 74]})
SIEVES = SIEVES.merge(pd.DataFrame({"minutes": [5, 10, 30]}), how="cross")
MORTARS = BLENDS[["gum", "heat", "salt"]].assign(ratio=lambda t: (t["gum"] / t["salt"]).round(3))


@pytest.mark.parametrize(
    ("table", "column", "reason"),
    [
        (SIEVES, "aperture", "has one value for each of 'mesh'"),
        (MORTARS, "ratio", "is a product or ratio of 'gum' and 'salt'"),
    ],
)
def test_a_number_that_follows_others_but_not_linearly_is_asked_about(table, column, reason):
    table = waiting(table)
    with pytest.raises(ValueError, match=f"'{column}' {reason}"):
        suggest(table, BEST)
    assert column not in suggest(table, BEST, ignore=[column]).variables
    assert column in suggest(table, BEST, variables=dict.fromkeys(table.columns[:-1])).variables


def test_numbers_that_follow_each_other_linearly_or_in_a_list_are_not_asked_about():
    linear = waiting(SIEVES.assign(aperture=500 - 2 * SIEVES["mesh"]))
    rows = suggest(linear, BEST).to_frame()
    assert (rows["aperture"] + 2 * rows["mesh"] == 500).all()
    listed = waiting(SIEVES)
    rows = suggest(listed, BEST, candidates=listed).to_frame()
    assert len(rows[list(SIEVES)].merge(SIEVES)) == 5


@pytest.mark.parametrize(
    ("objectives", "constraints"),
    [({"dose": "max"}, None), ({"dose": {"target": 4}}, None), ({}, {"dose": {"max": 5}})],
)
def test_the_last_setting_is_asked_about_whatever_is_wanted_of_it(objectives, constraints):
    table = BLENDS[["gum", "heat"]].assign(dose=[7, 2, 3, 9, 8, 1, 6, 4, 3, 5])
    table["score"] = 10 * table["dose"] + table["heat"] / 10
    with pytest.raises(ValueError, match="'dose' does not follow from the settings"):
        suggest(table, objectives | BEST, constraints=constraints)


def test_a_few_rows_of_two_categories_show_a_tie_or_raise_a_question():
    table = waiting(SCREEN[:6])
    rows = suggest(table, BEST).to_frame()
    assert len(rows[list(ACIDS)].merge(ACIDS)) == 5
    with pytest.raises(ValueError, match="'pKa' has one value for each of 'acid'"):
        suggest(table.drop(columns="formula"), BEST)
