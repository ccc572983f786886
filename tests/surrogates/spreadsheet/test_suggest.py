"""The experiments that `suggest` chooses, and what it says of them."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
import torch

import torch_eral as te
from torch_eral.surrogates import suggest

SENSES = {"yield": "max", "cost": "min"}
FACTORS = ["ligand", "solvent", "heat"]
ACTIVITY = {"L1": 0.2, "L2": 0.9, "L3": 0.5, "L4": 1.0, "L5": 0.1, "L6": 0.7}
PRICE = {"L1": 1, "L2": 2, "L3": 5, "L4": 4, "L5": 3, "L6": 6}


def run(frame):
    """The front above a yield of 60 is L2 and L4, in ethanol."""
    suits = frame["solvent"].map({"water": 0.6, "ethanol": 1.0, "toluene": 0.8})
    return frame[FACTORS].assign(
        **{
            "yield": frame["ligand"].map(ACTIVITY) * suits * (frame["heat"] + 100) / 2,
            "cost": frame["ligand"].map(PRICE) + frame["heat"] / 100,
        }
    )


GRID = itertools.product(ACTIVITY, ["water", "ethanol", "toluene"], range(20, 101, 10))
SCREEN = run(pd.DataFrame(GRID, columns=FACTORS))
TABLE = SCREEN.sample(24, random_state=0).reset_index(drop=True)


def designs(frame):
    return list(frame[FACTORS].itertuples(index=False, name=None))


def test_a_batch_is_new_distinct_and_on_the_wanted_front():
    states = (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate())
    before = TABLE.copy()
    with torch.no_grad():
        batch = suggest(TABLE, SENSES, [100, 2], [60, 5.5], candidates=SCREEN[FACTORS])
    assert states[0] == torch.get_rng_state().tolist() and TABLE.equals(before)
    assert states[1:] == (np.random.get_state()[1].tolist(), random.getstate())
    frame = batch.to_frame()
    assert len(set(designs(frame)) - set(designs(TABLE))) == len(batch) == 5
    good = frame["ligand"].isin(["L2", "L4"]) & (frame["solvent"] == "ethanol")
    assert good.sum() >= 4 and min(batch.fit.values()) > 0.7
    for name in SENSES:
        errors = (frame[f"{name}_predicted"] - run(frame)[name]) / frame[f"{name}_sd"]
        assert errors.abs().max() < 4
    assert "Warning" not in str(batch) and "±" in str(batch)


def test_the_levels_steer_the_batch():
    for levels, ligand in ((([80, 2], [55, 3.2]), "L2"), (([100, 4], [91, 6]), "L4")):
        frame = suggest(TABLE, SENSES, *levels, count=2, candidates=SCREEN[FACTORS]).to_frame()
        assert set(frame["ligand"]) == {ligand}
    both = suggest(TABLE, SENSES, [[80, 2], [100, 4]], [[55, 3.2], [91, 6]], count=4).to_frame()
    assert set(both["ligand"]) == {"L2", "L4"}


def test_units_column_order_and_names_of_categories_play_no_part():
    def chosen(table, senses, levels):
        return suggest(table, senses, None, levels, count=3).to_frame()

    plain = chosen(TABLE, SENSES, [60, 5])
    tiny = TABLE.assign(cost=TABLE["cost"] * 2.0**-30)[["cost", "yield", *FACTORS[::-1]]]
    levels = pd.Series({"cost": 5 * 2.0**-30, "yield": 60})
    assert designs(chosen(tiny, SENSES, levels)) == designs(plain)
    assert np.allclose(chosen(tiny, SENSES, levels)["cost_sd"] * 2.0**30, plain["cost_sd"])
    backwards = dict(zip(ACTIVITY, reversed(ACTIVITY), strict=True))
    renamed = chosen(TABLE.replace(backwards), SENSES, [60, 5]).replace(backwards)
    assert set(renamed["ligand"]) == set(plain["ligand"])


def line(x):
    return {"x": x, "a": [v**2 for v in x], "b": [(1 - v) ** 2 for v in x]}


def test_rows_under_way_are_not_repeated_and_count_when_a_batch_is_spread():
    table, senses = pd.DataFrame(line([0, 0.05, 0.1, 0.5, 0.9, 0.95, 1])), {"a": "min", "b": "min"}
    first = suggest(table, senses, [0, 0], [1, 1], count=2).to_frame()
    batch = suggest(pd.concat([table, first]), senses, [0, 0], [1, 1], count=2)
    apart = np.abs(batch.to_frame()[["x"]].to_numpy() - first["x"].to_numpy())
    assert apart.min() > 0.05 and "2 under way" in str(batch)
    assert abs(first["x"][0] - first["x"][1]) > 0.2


def test_a_row_with_one_result_missing_informs_the_other():
    table = TABLE.copy()
    table.loc[table["ligand"] == "L4", "cost"] = np.nan
    only = SCREEN[SCREEN["ligand"] == "L4"][FACTORS]
    batch = suggest(table, SENSES, candidates=only, count=3)
    frame = batch.to_frame()
    assert (frame["yield_predicted"] - run(frame)["yield"]).abs().max() < 10
    assert frame["cost_sd"].min() > 0.5 and "with a result missing" in str(batch)


def test_rows_outside_the_ranges_are_evidence():
    table = line([0.0, 0.1, 0.2, 0.3, 0.7, 0.8, 0.9, 1.0])
    batch = suggest(table, {"a": "min", "b": "min"}, variables={"x": te.Real(0.4, 0.6)})
    frame = batch.to_frame()
    assert frame["x"].between(0.4, 0.6).all() and "8 outside" in str(batch)
    assert np.allclose(frame["a_predicted"], frame["x"] ** 2, atol=0.01)


def test_replicates_inform_the_noise_and_luck_is_not_reported():
    table = pd.DataFrame(
        {"x": np.repeat([1, 2, 3, 4, 5], 3), "y": np.repeat([50, 60, 70, 60, 50], 3)}
    )
    table["y"] += [0, 3, -3, 15, -15, 0, 2, -2, 0, 6, -6, 0, 4, 0, -4]
    batch = suggest(table, {"y": "max"}, [74], [40], variables={"x": te.Real(1, 5)})
    best = str(batch).split("Best rows")[1].split("\n\n")[0]
    assert "are noisy" in best and "aspiration" not in best
    assert best.splitlines()[2].split()[1] == "3"
    assert batch.to_frame()["y_sd"].between(4, 10).all()


def test_a_poor_fit_is_warned_of_and_nothing_is_called_out_of_reach():
    table = TABLE.assign(**{"yield": np.random.default_rng(0).uniform(0, 50, len(TABLE))})
    batch = suggest(table, SENSES, None, [500, 0.1])
    assert batch.fit["yield"] < 0.3 < batch.fit["cost"] and len(batch) == 5
    assert "Warning: the fit for yield is poor" in str(batch) and "reach" not in str(batch)
    assert "No row meets all reservation levels yet" in str(batch)


@pytest.mark.parametrize("table", [None, pd.DataFrame(), TABLE[:0], TABLE[:2]])
def test_few_rows_get_a_space_filling_start(table):
    batch = suggest(table, SENSES, count=4, candidates=SCREEN[FACTORS])
    frame = pd.concat([table, batch.to_frame()])
    assert frame["ligand"].nunique() == len(frame) and frame["solvent"].nunique() == 3
    assert "space-filling start" in str(batch) and batch.to_frame()["cost_sd"].isna().all()


def test_an_objective_that_has_never_varied_is_explored_unless_it_is_acceptable():
    batch = suggest(TABLE.assign(**{"yield": 0}), SENSES, None, [60, 5])
    assert "yield is the same in every row" in str(batch) and batch.fit == {}
    batch = suggest(TABLE.assign(cost=1), SENSES, None, [60, 5], count=3)
    assert run(batch.to_frame())["yield"].min() > 60 and np.isnan(batch.fit["cost"])


def test_every_kind_comes_at_a_precision_that_can_be_set():
    variables = {
        "rate": te.Real(1e-3, 10, log=True),
        "heat": te.Real(20, 80, step=2.5),
        "flow": te.Real(0, 1),
        "layers": te.Integer(1, 8),
        "wall": te.Choice([1, 1.5, 3]),
        "stirred": te.Choice([True, False]),
        "mix": te.Shares(["resin", "filler", "hardener"], upper=[1, 0.4, 0.1]),
    }

    def measured(frame):
        peak = -((np.log10(frame["rate"]) + 1) ** 2) - 9 * (frame["flow"] - 0.3) ** 2
        return frame.assign(strength=peak + 9 * frame["filler"])

    table = measured(suggest(None, {"strength": "max"}, count=30, variables=variables).to_frame())
    batch = suggest(table, {"strength": "max"}, variables=variables).to_frame()
    assert measured(batch)["strength"].max() > max(3.3, table["strength"].max())
    frame = pd.concat([table, batch])
    assert np.allclose(frame[["resin", "filler", "hardener"]].sum(axis=1), 1, rtol=0, atol=1e-12)
    assert frame["filler"].max() <= 0.4 and frame["hardener"].between(0, 0.1).all()
    assert all(value == float(f"{value:.2g}") for value in frame["rate"])
    for name in ("flow", "resin", "filler", "hardener"):
        assert frame[name].equals(frame[name].round(2))
    assert (frame["heat"] % 2.5 == 0).all() and set(frame["wall"]) == {1, 1.5, 3}
    assert frame["stirred"].dtype == bool and frame["layers"].dtype == np.int64


def test_the_last_candidates_are_given_and_then_it_is_refused():
    left = pd.concat([TABLE, SCREEN[:2], SCREEN[:2]])[FACTORS]
    batch = suggest(TABLE, SENSES, candidates=left)
    assert set(designs(batch.to_frame())) == set(designs(SCREEN[:2])) and len(batch) == 2
    assert "No other experiment is left" in str(batch)
    with pytest.raises(ValueError, match="in the table already: add to candidates"):
        suggest(TABLE, SENSES, candidates=TABLE[FACTORS])


def test_the_best_of_100_000_candidates_is_found_with_its_label():
    x = np.random.default_rng(0).random((100_000, 2)).round(3)
    listed = pd.DataFrame({"id": np.arange(len(x)), "u": x[:, 0], "v": x[:, 1]})
    table = listed[:30].assign(y=lambda t: (t["u"] - 0.3) ** 2 + (t["v"] - 0.6) ** 2)
    best = suggest(table, {"y": "min"}, candidates=listed, count=1).to_frame().iloc[0]
    assert np.allclose(x[int(best["id"])], [0.3, 0.6], atol=0.02)
    assert x[int(best["id"])].tolist() == [best["u"], best["v"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"table": np.zeros((3, 3))}, "frame with named columns"),
        ({"table": {"yield": [1, 2], "cost": [1]}}, "equally many"),
        ({"table": None}, "state them in variables"),
        ({"table": pd.concat([TABLE] * 210)}, "the most is 5,000"),
        ({"objectives": {"yeild": "max"}}, "Did you mean 'yield'"),
        ({"objectives": {"yield": "high"}}, "'min' or 'max'"),
        ({"reservation": {"price": 3}}, "unknown objective 'price'"),
        ({"count": 10**9}, "count must be at most"),
        ({"variables": {"haet": te.Real(0, 1)}}, "Did you mean 'heat'"),
        ({"variables": {"heat": (0, 1)}}, "give Real"),
        ({"variables": {"cost": None, "yield": None}}, "set and not measured"),
        ({"variables": {"order": te.Permutation(3)}}, "Permutation, which .* cannot model"),
        ({"constraints": {"cost": {"max": [1, 2]}}}, "give each column its own limit"),
        ({"constraints": {"purity": {"min": 1}}}, "unknown column 'purity'"),
        ({"objectives": {"cost": {"target": 2}}, "reservation": [-1]}, "distances from its target"),
        ({"rules": ["heat >= 500"]}, "no design within"),
        ({"rules": ["heat >= 95"], "candidates": SCREEN[:3]}, "no design|no row of candidates"),
        ({"ignore": "note"}, "unknown column 'note'"),
        ({"ignore": "note", "candidates": SCREEN}, "unknown column 'note'"),
        ({"candidates": SCREEN.assign(base="CsF")}, "the column 'base', which table lacks"),
        ({"candidates": SCREEN[:0]}, "has no rows"),
        ({"candidates": SCREEN, "variables": {"heat": te.Real(0, 1)}}, "no row of candidates"),
        ({"sheet": "Data"}, "workbook"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        suggest(**{"table": TABLE, "objectives": SENSES} | options)


def test_the_default_device_plays_no_part():
    expected = suggest(TABLE, SENSES, count=1).to_frame()
    with torch.device("meta"):
        assert suggest(TABLE, SENSES, count=1).to_frame().equals(expected)


def test_the_table_of_an_answer_needs_no_questions():
    table = TABLE[[*SENSES, *FACTORS]].copy()
    for place, mark in enumerate(["feasible", "in_region", "constraint_violation"]):
        table.insert(place, mark, 1)
    assert list(suggest(table, SENSES, count=1).variables) == FACTORS


def test_a_target_a_limit_and_rules_hold_together():
    table = TABLE.assign(fumes=TABLE["heat"] / 10, clear=TABLE["solvent"] != "toluene")
    batch = suggest(
        table,
        {"yield": {"target": 60}},
        reservation=[5],
        constraints={"fumes": {"max": 7}, "clear": {"equals": True}},
        rules=[{"ligand": "L4", "solvent": "ethanol"}, "heat >= 30"],
        ignore=["cost"],
        count=2,
    )
    frame = batch.to_frame()
    assert abs(run(frame)["yield"][0] - 60) < 5 and frame["heat"].between(30, 70).all()
    assert not frame.eval("solvent == 'toluene' or ligand == 'L4' and solvent == 'ethanol'").any()
    assert np.allclose(frame["fumes_predicted"], frame["heat"] / 10, atol=0.2)
    best = str(batch).split("Best rows")[1].split("\n\n")[0]
    assert "within the limits" in best and "toluene" not in best


def test_rows_that_only_fill_the_batch_are_marked(tmp_path):
    table = pd.DataFrame({"x": [0, 1, 2, 4, 5, 6, 7, 9]}).assign(y=lambda t: t["x"], notes="")
    batch = suggest(table, {"y": "max"}, candidates={"x": [3, 10]})
    assert batch.to_frame()[["x", "note"]].to_numpy().tolist() == [[10, ""], [3, "long shot"]]
    assert "long shot" in str(batch)
    batch.to_csv(tmp_path / "next.csv")
    assert (tmp_path / "next.csv").read_text().splitlines() == ["x,y,notes", "10,,", "3,,long shot"]


def test_a_record_brings_its_problem(tmp_path):
    def beam(design):
        depth = design["depth"]
        return {"cost": depth, "sag": 6 - depth, "stress": [7 - depth, 1], "mesh": "fine"}

    variables, path = {"depth": te.Real(1, 5), "steel": te.Choice(["a", "b"])}, tmp_path / "r.csv"
    problem = te.Problem.from_variables(
        beam,
        variables,
        {"cost": "min", "sag": "min"},
        constraints={"stress": {"max": 4}},
        calls="each",
        record=path,
    )
    te.solve(problem, pop_size=8, generations=1)
    batch = suggest(path, count=2)
    frame = batch.to_frame()
    assert (frame["depth"] > 2.9).all() and {"stress1_sd", "stress2_sd"} < set(frame)
    assert np.allclose(frame["sag_predicted"], 6 - frame["depth"], atol=0.1)
    with pytest.raises(ValueError, match="never changed"):
        batch.to_csv(path)
