"""The examples run, and produce what they say."""

import csv
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from torch_eral.cli import main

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


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_filter_in_ngspice(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLES / "filter", tmp_path / "filter"))
    line = "solve filter.toml --pop-size 20 --max-evaluations 200 --record all.csv --quiet"
    assert main(line.split()) == 0
    with open("all.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert 50 < len(rows) <= 200 and {row["status"] for row in rows} == {"ok"}
    s = 2j * np.pi * np.linspace(50, 3000, 60)
    for row in rows:  # against the textbook's response with an ideal amplifier
        r1, r2, c1, c2 = (float(row[name]) for name in ("R1", "R2", "C1", "C2"))
        gain = 1 / (1 + s * c2 * 1e-9 * (r1 + r2) + s**2 * r1 * r2 * c1 * c2 * 1e-18)
        ripple = np.abs(20 * np.log10(np.abs(gain))).max()
        assert float(row["ripple"]) == pytest.approx(ripple, rel=0.1, abs=0.1)
    assert not list(Path("filter-runs").iterdir())


def test_steering(run, capsys):
    names = run("steering.py")
    assert capsys.readouterr().out.count("Round ") == 3
    scenarios = [int(names[name].scenario) for name in ("first", "second", "third")]
    assert scenarios == [1, 3, 3]
    near = ((names["third"].f / names["liked"] - 1).abs() <= 0.0501).all(1)
    assert near.sum() >= 40
