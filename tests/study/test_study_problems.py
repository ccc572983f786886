"""Studies of named variables and problem files, and of folders that another version began."""

import csv
import shutil
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch

import torch_eral as te
from torch_eral.algorithms import ERAL
from torch_eral.arguments.memory import Room
from torch_eral.io.archives import read_archive, write_archive
from torch_eral.search import options
from torch_eral.study import Instance, Study, read_study, run_study, runner, write_report

DATA = Path(__file__).parents[1] / "data"
SMALL = {"seeds": [0], "pop_size": 4, "generations": 1}
STUDY = 'algorithms = ["eral"]\nn_seeds = 1\npop_size = 4\ngenerations = 1\n[[problems]]\n'
PROBLEM_FILE = f"""
variables = {{ x = {{ lower = 0, upper = 1 }}, fibre = {{ values = ["glass", "carbon"] }} }}
objectives = {{ cost = "min", strength = "max" }}
reservation = {{ cost = 2 }}
[command]
run = ['{sys.executable}', "-S", "model.py", "{{{{x}}}}"]
files = ["model.py"]
workers = 1
"""
SCRIPT = """import sys; print('{"cost": %s, "strength": %s}' % (sys.argv[1], sys.argv[1]))\n"""


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(runner, "write_report", lambda out: Path(out))


def panel(design, price):
    cost = design["mix"][0] + price * (design["fibre"] == "carbon")
    return {"cost": cost, "strength": cost * design["wall"]}


def other_panel(design, price):
    return {"cost": price, "strength": design["wall"]}


def panel_study(fn=panel, fibres=("glass", "carbon")):
    variables = {"fibre": te.Choice(fibres), "wall": te.Choice([1, 1.5]), "mix": te.Shares(2)}
    senses = {"cost": "min", "strength": "max"}
    problem = te.Problem.from_variables(partial(fn, price=2), variables, senses, calls="each")
    instance = Instance(problem, label="panel", reservation={"strength": 0.1, "cost": 3})
    return Study([instance], ["eral"], **SMALL)


def test_named_variables_run_and_their_changes_are_noticed(tmp_path):
    assert run_study(panel_study(), tmp_path, backend="torch").ran == 1
    with (tmp_path / "report/pairs.csv").open() as file:
        levels = {row["objective"]: row["reservation"] for row in csv.DictReader(file)}
    assert levels == {"cost": "3.0", "strength": "0.1"}
    with pytest.raises(ValueError, match=r"variables was .*'fibre'.*carbon.* is now .*flax"):
        run_study(panel_study(fibres=("glass", "flax")), tmp_path)
    with pytest.raises(ValueError, match="code or weights"):
        run_study(panel_study(other_panel), tmp_path)


def test_a_problem_file_brings_its_levels_and_its_changes_are_noticed(tmp_path, no_report):
    def run(problem_file=PROBLEM_FILE, script=SCRIPT):
        (tmp_path / "panel.toml").write_text(problem_file)
        (tmp_path / "model.py").write_text(script)
        return run_study(read_study(tmp_path / "study.toml"), tmp_path / "out", backend="torch")

    (tmp_path / "study.toml").write_text(f'{STUDY}name = "panel.toml"')
    assert run().ran == 1
    assert read_study(tmp_path / "study.toml").instances[0].preferences[1] == [[2, None]]
    assert run(PROBLEM_FILE.replace("workers = 1", "timeout = 99")).kept == 1
    for change in (
        {"script": SCRIPT + "x = 1"},
        {"problem_file": PROBLEM_FILE.replace("-S", "-I")},
    ):
        with pytest.raises(ValueError, match="code or weights"):
            run(**change)


def test_levels_and_fronts_go_by_name(tmp_path):
    (tmp_path / "front.csv").write_text("Front\nrun;displacement / cm;volume\n1;0,5;9\n2;0,25;12\n")
    text = 'name = "re21"\nfront = "front.csv"\nreservation = [{ displacement = 1 }, [2, "-"]]'
    (tmp_path / "study.toml").write_text(STUDY + text)
    (instance,) = read_study(tmp_path / "study.toml").instances
    assert instance.preferences.reservation == [[None, 1], [2, None]]
    assert instance.front.tolist() == [[9, 0.5], [12, 0.25]]
    frame = pd.DataFrame({"displacement": [0.5, 0.25], "note": ["a", "b"], "volume": [9, 12]})
    assert torch.equal(Instance(instance.problem, front=frame).front, instance.front)


@pytest.mark.parametrize(
    "text",
    ["# f1 f2\n0 1\n2 3", "f0,f1\n0,1\n2,3", "f2 f1\n1 0\n3 2", "f1;f2\n0;1\nSource: x\n2;3"],
)
def test_a_front_without_names_of_the_users_own(tmp_path, text):
    (tmp_path / "front.txt").write_text(text)
    (tmp_path / "study.toml").write_text(f'{STUDY}name = "zdt1"\nfront = "front.txt"')
    assert read_study(tmp_path / "study.toml").instances[0].front.tolist() == [[0, 1], [2, 3]]


def test_a_cell_that_cannot_fit_stops_the_study_before_any_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(options, "memory_room", lambda: Room(1e9, "here"))
    text = STUDY.replace("n_seeds = 1", "n_seeds = 99\nn_pairs = 30000") + 'name = "zdt1"'
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=r"eral on zdt1 .*give fewer n_seeds or n_pairs"):
        run_study(read_study(tmp_path / "study.toml"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_cells_of_another_version_are_kept_and_named(tmp_path, monkeypatch):
    def study(*algorithms):
        return Study([te.get_problem("zdt1")], algorithms, n_pairs=3, **SMALL)

    with monkeypatch.context() as older:
        older.setattr(runner, "__version__", "0.0.9")
        older.setattr(runner, "write_report", Path)
        run_study(study("eral"), tmp_path, backend="torch")
    with pytest.warns(UserWarning, match=r"another version.*eral on zdt1"):
        outcome = run_study(study("eral", "wasfga"), tmp_path, backend="torch")
    assert (outcome.ran, outcome.kept) == (1, 1)
    (note,) = [line for line in outcome.report.read_text().splitlines() if "0.0.9" in line]
    assert note.endswith(": eral on zdt1 (k=2).")


@pytest.mark.parametrize(("sample", "version"), [(1, "0.1.0 (first release)"), (2, "0.1.0")])
def test_each_format_says_what_ran_its_cells(tmp_path, sample, version):
    write_report(DATA / f"study_v{sample}", out=tmp_path)
    with (tmp_path / "cells.csv").open() as file:
        assert [row["version"] for row in csv.DictReader(file)] == [version]


def test_a_gained_parameter_is_taken_at_its_default(tmp_path, no_report):
    @dataclass(frozen=True, kw_only=True)
    class Later(ERAL):
        patience: int = 3

    def run(algorithm):
        study = Study([te.get_problem("zdt1")], [algorithm], n_pairs=3, **SMALL)
        return run_study(study, tmp_path, backend="torch")

    run(ERAL())
    assert run(Later()).kept == 1
    with pytest.raises(ValueError, match="patience was 3 and is now 4"):
        run(Later(patience=4))


def test_scores_that_do_not_fit_the_seeds_are_refused(tmp_path):
    folder = shutil.copytree(DATA / "study_v2", tmp_path / "study")
    path = folder / "cells/eral/line-k2.scores.npz"
    header, tensors = read_archive(path, "study cell", 2)
    header = {"settings": header["settings"] | {"seeds": [7]}, "effort": header["effort"]}
    write_archive(path, "study cell", 2, header, tensors)
    with pytest.raises(ValueError, match=r"scores\.npz is truncated, damaged.*verdict"):
        write_report(folder)
