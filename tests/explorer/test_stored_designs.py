"""`torch-eral explore` on a result, a record or an output folder."""

import json
import re
import shutil
from pathlib import Path

import pytest
from browsing import downloaded, enter, expect, field, rows_in_sight, visiting
from live_sessions import SMALL, Client, seesaw

import torch_eral as te
from torch_eral.cli import explore, main

pytest.importorskip("bokeh")

DATA = Path(__file__).parents[1] / "data"
MODEL = """
import torch_eral as te

def beam(design):
    depth = design["depth"]
    if depth == 6:
        raise OSError("no licence")
    cost = float("nan") if depth == 1 else 9 if depth == 3 else depth
    return {"cost": cost, "stiffness": depth**2, "stress": 300 / depth, "mesh": f"<b>{depth}"}

def problem(most=200, **options):
    return te.Problem.from_variables(
        beam,
        {"depth": te.Integer(1, 6)},
        {"cost": "min", "stiffness": "max"},
        constraints={"stress": {"max": most}},
        calls="each",
        errors="fail",
        name="beam",
        **options,
    )

strict = problem(50)
"""


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Depth 1 is infeasible and has no cost, 3 is dominated, and 6 fails."""
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)
    names = {}
    exec(MODEL, names)
    with pytest.warns(match="failed"):
        te.solve(names["problem"](record="runs.csv"), initial=[[d] for d in range(1, 7)], **SMALL)
    return Path("runs.csv")


@pytest.fixture
def serve(monkeypatch, capsys):
    """Runs the command, with `visit(address)` in place of its wait for Ctrl-C."""

    def run(words, visit):
        found = []
        monkeypatch.setattr(
            explore, "_idle", lambda: found.append(visit(capsys.readouterr().out.split()[-1]))
        )
        assert main(["explore", *map(str, words), "--no-browser"]) == 0, capsys.readouterr().err
        return found[0]

    return run


def content_at(address):
    client = Client(address)
    assert client.request("/")[0] == 403
    assert client.request("/state")[0] == 404
    page = client.request(f"/?token={client.token}")[1]
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])


def test_a_record_is_filtered_and_judged_and_left_as_it_is(browser, record, serve):
    def visit(address):
        with visiting(browser, address) as page:
            expect(page.locator("header")).to_contain_text("6 evaluations in runs.csv, of which 1")
            expect(page.locator("#verdict")).to_contain_text("No search is running")
            expect(page.locator("#headline")).to_have_text("Not met by these designs")
            page.get_by_role("button", name="Accept cost 4").click()
            expect(rows_in_sight(page).locator("td")).to_have_text(
                ["+", "4", "16", "4", "75", "<b>4"]
            )
            enter(page, "stiffness: reservation", "")
            assert [row["mesh"] for row in downloaded(page, "Download CSV")] == ["<b>2", "<b>4"]

            page.get_by_label("Show all 5 evaluations").check()
            expect(page.locator("#table .broken")).to_have_text("300")
            page.locator("tr.infeasible").get_by_role("button").click()
            expect(page.locator("#comparison")).to_contain_text("infeasible")
            page.reload()
            expect(rows_in_sight(page)).to_have_count(5)
            expect(field(page, "cost: reservation")).to_have_value("4")
            expect(page.locator("#comparison .broken")).to_have_text("300")

    before = {file: file.read_bytes() for file in Path().iterdir()}
    serve([record, "--reservation", "3,10"], visit)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_a_record_is_judged_by_the_limits_of_a_problem_that_is_named(record, serve):
    (answer,) = serve([record, "--problem", "model.py:strict"], content_at)["answers"]
    assert "No design met stress <= 50 (at best 60)" in answer["verdict"]


def test_a_record_keeps_its_contexts_apart(tmp_path, serve):
    problem = te.Problem.from_variables(
        lambda d: {"cost": d["x"] * d["load"], "gain": d["x"]},
        {"x": te.Choice([1, 2])},
        {"cost": "min", "gain": "max"},
        calls="each",
        record=tmp_path / "runs.csv",
    )
    te.solve(problem, context={"load": [1, 10]}, **SMALL)
    answers = serve([tmp_path], content_at)["answers"]
    found = {a["context"]: [a["designs"][row][3] for row in a["best"]] for a in answers}
    assert found == {"load 1": [1, 2], "load 10": [10, 20]}
    assert len({answer["pool"] for answer in answers}) == 2


@pytest.mark.parametrize("sample", sorted(DATA.glob("result_v*.npz")), ids=lambda path: path.stem)
def test_a_result_of_any_version_opens_and_so_does_its_folder(sample, tmp_path, serve):
    shutil.copy(sample, tmp_path / "result.npz")
    verdicts = [answer.verdict for answer in te.Result.load(sample)]
    for path in (sample, tmp_path):
        assert [answer["verdict"] for answer in serve([path], content_at)["answers"]] == verdicts


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing.npz", "there is no file missing.npz"),
        ("empty", "empty has no result.npz"),
        ("solutions.csv", "neither a result nor a record"),
        ("checkpoint.npz", "checkpoint"),
        ("result.npz --seeds 0-3", "--seeds is for a search"),
        ("result.npz --checkpoint c.npz", "--checkpoint is for a search"),
        ("result.npz --reservation 1,2,3", "there are 2 objectives"),
        ("result.npz --problem zdt1", "--problem is for a record"),
        ("zdt1 --problem zdt1", "--problem is for a record"),
        ("record_v1.csv", "version 1"),
        ("zdt11", "zdt1"),
    ],
)
def test_what_cannot_be_opened_is_refused_with_its_cause(
    words, cause, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir()
    shutil.copy(DATA / "record_v1.csv", tmp_path)
    result = te.solve(seesaw(), **SMALL | {"generations": 0}, checkpoint="checkpoint.npz")
    result.save("result.npz")
    result.to_csv("solutions.csv")
    assert main(["explore", *words.split(), "--no-browser"]) == 1
    assert cause in capsys.readouterr().err
