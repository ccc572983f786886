"""The examples run, and produce what they say."""

import csv
import runpy
from pathlib import Path

import pytest
import torch
from matplotlib.image import imread

import torch_eral as te

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_constrained_design(run, capsys):
    names = run("constrained_design.py")
    assert "The front runs through the box" in capsys.readouterr().out
    with open("spring.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    x = [[float(r["wire (mm)"]), float(r["diameter (mm)"]), int(r["coils"])] for r in rows]
    f, g = names["problem"](x)
    assert g.max() <= 1e-4
    acceptable = (f[:, 0] <= 160.001) & (f[:, 1] >= 29.999) & (f[:, 2] >= 1.299)
    assert len(rows) >= 50 and acceptable.double().mean() >= 0.9
    assert imread("spring.png").std() > 0


def test_external_program(run, capsys):
    with pytest.warns(RuntimeWarning, match="evaluations failed"):
        names = run("external_program.py")
    answer = names["result"][0, 0]
    assert answer.scenario == te.Scenario.IN_BOX and answer.in_region.sum() >= 15
    again = torch.from_numpy(names["simulate"](answer.x.cpu().numpy()))
    torch.testing.assert_close(answer.f.cpu(), again)

    with pytest.warns(RuntimeWarning, match="evaluations failed"):
        resumed = run("external_program.py")["result"][0, 0]
    assert "Resuming after generation 30" in capsys.readouterr().out
    assert torch.equal(resumed.x, answer.x)


def test_steering(run, capsys):
    names = run("steering.py")
    assert capsys.readouterr().out.count("Round ") == 3
    scenarios = [int(names[name].scenario) for name in ("first", "second", "third")]
    assert scenarios == [1, 3, 3]
    near = ((names["third"].f / names["liked"] - 1).abs() <= 0.0501).all(1)
    assert near.sum() >= 40
