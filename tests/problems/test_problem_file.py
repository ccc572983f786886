"""Problem files: what they describe, the program that they run, and slips in them."""

import errno
import json
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch
from simulators import is_alive, rows_of

import torch_eral as te
from torch_eral.evaluation.program import windows_arguments

HEAD = """
[variables]
depth = { lower = 1, upper = 4 }
wood = { values = ["pine", "oak; $(touch x) {{depth}}"] }

[objectives]
cost = "min"
strength = "max"
"""
RUN = f"[command]\nrun = [{json.dumps(sys.executable)}, '-S', 'solver.py', '{{{{wood}}}}']\n"
FILES = "files = ['solver.py']\n"
DESIGN = {"depth": 2.5, "wood": "pine"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    home = tmp_path / "my model"
    home.mkdir()
    monkeypatch.chdir(tmp_path)

    def load(text, solver="", encoding="utf-8", **files):
        for name, content in {"solver.py": solver, **files}.items():
            (home / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        (home / "beam.toml").write_text(text, encoding)
        return te.Problem.from_file("my model/beam.toml")

    return load


def kept():
    return list(Path("my model/beam-runs").iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_variables_constraints_and_levels(load, encoding):
    text = """
        tolerance = 0.01
        [variables]
        "durée" = { lower = 0.1, upper = 1000, log = true }
        layers = { kind = "integer", lower = 1, upper = 8 }
        wall = { values = [1, 1.5] }
        mix = { parts = ["resin", "filler"], upper = [1, 0.4] }
        [objectives]
        cost = "min"
        life = "max"
        [constraints]
        balance = { equals = 1 }
        stress = { min = -2.5, max = 250 }
        [aspiration]
        life = 9
        [[reservation]]
        life = 3
        cost = 5
        [[reservation]]
        cost = 7
    """
    problem = load(text, encoding=encoding)
    assert problem.variables == {
        "durée": te.Real(0.1, 1000, log=True),
        "layers": te.Integer(1, 8),
        "wall": te.Choice([1, 1.5]),
        "mix": te.Shares(["resin", "filler"], upper=[1, 0.4]),
    }
    assert (problem.name, problem.fn, problem.maximize) == ("beam", None, (False, True))
    assert problem.constraint_names == ("stress >= -2.5", "stress <= 250", "balance == 1")
    assert problem.levels == ([[None, 9]], [[5, 3], [7, None]])


def test_templates_and_arguments_are_filled_and_stay_text(load):
    solver = (
        "import sys; print('{\"cost\": 1, \"strength\": 2}'); open('a', 'w').write(sys.argv[1])"
    )
    command = f"{RUN}{FILES}keep = true\ntemplates = {{ 'in/deck' = 'deck', wide = 'wide' }}"
    head = HEAD.replace("[objectives]", "mix = { parts = ['resin', 'filler'] }\n[objectives]")
    deck = b"\xb5m {x} {{ wood }}\r\n{{depth:8.3f}}|{{filler}}"
    problem = load(head + command, solver, deck=deck, wide="µ {{depth}}".encode("utf-16"))
    design = {"depth": 2.5, "wood": "oak; $(touch x) {{depth}}", "mix": [0.75, 0.25]}
    assert problem(design).tolist() == [1, 2]
    (folder,) = kept()
    assert (folder / "a").read_text() == design["wood"] and not (folder / "x").exists()
    assert (folder / "in/deck").read_bytes() == b"\xb5m {x} %b\r\n   2.500|0.25" % (
        design["wood"].encode()
    )
    assert (folder / "wide").read_text("utf-16") == "µ 2.5"
    assert json.loads((folder / "design.json").read_text()) == design


def test_outputs_from_json_and_patterns_reach_constraints_and_the_record(load):
    solver = (
        "print('{ broken\\nstep 1: s = 9\\r\\nstep 2: s = 1.5D+02\\r')\n"
        'print(\'{"cost": 0}\\n{\\n"cost": 3, "mesh":\\n{"cells": 7}}\\ndone\')\n'
        "open('out.json', 'w').write('{\"modes\": [{\"hz\": 40}]}')"
    )
    outputs = r"""record = 'all.csv'
        [constraints]
        pitch = { min = 50, max = 70 }
        [outputs]
        strength = { pattern = 's = (\S+)$' }
        pitch = { file = "out.json", json = "modes.0.hz" }
        step = { pattern = 'step (\d)' }
        optional = { pattern = 'absent (\d)' }
    """
    f, g = load(HEAD + RUN + FILES + outputs, solver)(DESIGN)
    assert (f.tolist(), g.tolist(), kept()) == ([3, 150], [10, -30], [])
    (row,) = rows_of("my model/all.csv")
    assert (row["pitch"], row["step"], row["mesh"]) == ("40.0", "2.0", '{"cells": 7}')


SOLVER = 'print(\'{"cost": 1, "strength": 2, "sag": 3}\\nnet 4 gross 5\')'
RECORDED = f"""{HEAD}{RUN}{FILES}templates = ['deck']
record = 'all.csv'
[outputs]
cost = {{ pattern = 'net (\\S+)' }}
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("'net (", "'gross (", "the reading of cost"),
        ("cost = { pattern = 'net (\\S+)' }", "", "the reading of cost"),
        ("'-S'", "'-I'", "the command"),
        ("print(", "print (", "the file solver.py"),
        ("fine", "coarse", "the template deck"),
        ("[variables]", "name = 'other'\n[variables]", "the name"),
        ("upper = 4", "upper = 9", None),
        ("mesh\n", "mesh\r\n", None),
        ("[outputs]", "[constraints]\nsag = { max = 9 }\n[outputs]", None),
        ("[outputs]", "[outputs]\ngross = { pattern = 'gross (.)' }", None),
    ],
)
def test_only_what_changes_the_values_makes_the_record_stale(load, old, new, changed):
    texts = [RECORDED, SOLVER, "fine mesh\n{{depth}}"]
    load(*texts[:2], deck=texts[2])(DESIGN)
    edited = [text.replace(old, new) for text in texts]
    assert edited != texts
    with pytest.warns(match=f"because {changed} changed") if changed else nullcontext():
        load(*edited[:2], deck=edited[2])(DESIGN)
    assert len(rows_of("my model/all.csv")) == 1 + bool(changed)


def test_a_script_that_the_command_names_is_watched_and_its_log_is_not(load):
    run = "['sh', '{{problem_folder}}/run.sh', '{{problem_folder}}/log']"
    text = f"{HEAD}[command]\nrun = {run}\nrecord = 'all.csv'"
    script = """echo >> "$1"; echo '{"cost": 1, "strength": 2}'"""
    for _ in range(3):
        load(text, **{"run.sh": script})(DESIGN)
    assert Path("my model/log").read_text() == "\n"
    with pytest.warns(RuntimeWarning, match=r"the file run\.sh changed"):
        assert load(text, **{"run.sh": script.replace("2", "3")})(DESIGN).tolist() == [1, 3]


def test_arrays_orders_subsets_and_context_reach_templates_and_the_record(load):
    text = """
        [variables]
        flow = { lower = 0, upper = 5, size = 2 }
        order = { kind = "permutation", items = ["cut", "weld"] }
        depots = { kind = "subset", items = ["north", "south"] }
        [objectives]
        cost = "min"
        wait = "min"
        [constraints]
        level = { max = 4 }
        [command]
        run = ["cat", "deck"]
        templates = ["deck"]
        context = ["price"]
        record = "all.csv"
        [outputs]
        cost = { pattern = 'cost (.*)' }
        level = { pattern = 'level (.*)', all = true }
        seen = { pattern = 'seen (.*)' }
    """
    deck = (
        'cost {{price}}\nlevel {{flow1}}\nlevel {{flow2}}\n{"wait": {{south:d}}}\n'
        "seen {{flow:.0f}}, {{order}}, {{order1}}, {{depots}}, {{north}}"
    )
    problem = load(text, deck=deck)
    start = [{"flow": [1, 2], "order": ["weld", "cut"], "depots": ["south"]}]
    for _ in range(2):
        options = {"pop_size": 4, "generations": 0, "backend": "torch", "initial": start}
        result = te.solve(problem, context={"price": [7, 9]}, **options)
        rows = rows_of("my model/all.csv")
        assert len(rows) == 8 and result.f[:, 0, 0, 0].tolist() == [7, 9]
    assert torch.equal(result.outputs["level"], result.x[..., :2])
    (row,) = (row for row in rows if (row["flow1"], float(row["price"])) == ("1.0", 9))
    assert (row["seen"], row["level"]) == ("1 2, weld cut, weld, south, false", "[1.0, 2.0]")
    with pytest.raises(ValueError, match="needs price from the context"):
        te.solve(problem)


@pytest.mark.parametrize("when", ["preparing", "running"])
def test_a_disk_that_cannot_be_written_stops_the_search(load, when):
    solver = f"import os; raise OSError({errno.ENOSPC}, os.strerror({errno.ENOSPC}))"
    problem = load(f"{HEAD}{RUN}{FILES}errors = 'fail'\nrecord = 'all.csv'", solver)
    if when == "preparing":
        Path("my model/beam-runs").touch()
    with pytest.raises(OSError, match=r"beam-runs.*The disk is at fault"):
        problem(DESIGN)
    assert not rows_of("my model/all.csv")


def test_a_batch_file_is_found_and_gets_no_argument_that_it_would_run(tmp_path):
    (tmp_path / "solve.bat").touch(0o755)
    found = windows_arguments(["./solve.bat", "1.5"], tmp_path)
    assert found == [str(tmp_path / "solve.bat"), "1.5"]
    with pytest.raises(ValueError, match="pass it in a template"):
        windows_arguments(["./solve.bat", "oak & pine"], tmp_path)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("raise SystemExit('no mesh')", r"exit status 1 \(no mesh\)"),
        ("print('{\"a\":' * 5000)", "the standard output holds no JSON"),
        ("print('fine')", "the standard output holds no JSON"),
        ('print(\'{"cost": 1, "strenght": 2}\')', "has no 'strength' .is 'strenght' meant"),
        ('print(\'{"cost": "1,5", "strength": 2}\')', "'1,5' is not a number"),
    ],
)
def test_a_failure_keeps_its_folder_and_log(load, solver, message):
    with pytest.raises(RuntimeError, match=message) as caught:
        load(HEAD + RUN + FILES, f"print('begun')\n{solver}")(DESIGN)
    (folder,) = kept()
    assert str(folder.resolve()) in str(caught.value)
    assert (folder / "stdout.log").read_text().startswith("begun")


def test_a_program_that_hangs_is_ended_and_its_folder_named(load):
    solver = "import os, time; print(os.getpid(), flush=True); time.sleep(600)"
    problem = load(f"{HEAD}{RUN}{FILES}timeout = 2\nerrors = 'fail'", solver)
    with pytest.warns(RuntimeWarning, match=r"time-out: 1.* Its files are in .*beam-runs"):
        assert torch.isnan(problem(DESIGN)).all()
    assert not is_alive(int((kept()[0] / "stdout.log").read_text()))


def test_finding_the_program_and_its_files(load):
    with pytest.raises(RuntimeError, match=r"without solver\.py: list that under files"):
        load(HEAD + RUN)(DESIGN)
    with pytest.raises(ValueError, match="no program 'absent-solver' to run: install it"):
        load(f"{HEAD}[command]\nrun = ['absent-solver']\nerrors = 'fail'")(DESIGN)
    problem = load(
        f"{HEAD}[command]\nrun = ['./solver.py', '{{{{problem_folder}}}}/data']",
        '#!/bin/sh\ncat "$1"',
        data='{"cost": 5, "strength": 6}',
    )
    with pytest.raises(ValueError, match="make it executable"):
        problem(DESIGN)
    Path("my model/solver.py").chmod(0o755)
    assert problem(DESIGN).tolist() == [5, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD.replace("objectives", "objective"), "key 'objective'. Did you mean 'objectives'"),
        (
            HEAD.replace("upper", "uper"),
            "variable 'depth': unknown key 'uper'. Did you mean 'upper'",
        ),
        (HEAD.replace("values", "value"), "variable 'wood': .* Did you mean 'values'"),
        (HEAD.replace(", upper = 4", ""), "variable 'depth': the key 'upper' is missing"),
        (HEAD.replace("lower", "kind = 'int', lower"), "Did you mean 'integer'"),
        (HEAD.replace("{ lower = 1, upper = 4 }", "[1, 4]"), "write { lower = 0"),
        (HEAD.replace("= 4", "= 0"), "variable 'depth': .*swap them"),
        (HEAD.replace('"min"', '"low"'), "objective 'cost' has the sense 'low'"),
        (HEAD.replace('"min"', "min"), "not valid TOML: .*line 7.* in 'cost = min'"),
        pytest.param(f"name = {'[' * 5000}", "nest of brackets", id="nested"),
        pytest.param(f"name = {'9' * 5000}", "too long", id="digits"),
        (f"{HEAD}{RUN.replace('wood', 'depth:9999999999')}", "at most 999"),
        (f"{HEAD}[reservation]\ncots = 1", r"\[reservation\]: .*Did you mean 'cost'"),
        (f"{HEAD}[aspiration]\ncost = '1'", "without quotes"),
        (f"{HEAD}[constraints]\nsag = {{ maximum = 1 }}", "Did you mean 'max'"),
        (f"{HEAD}[constraints]\nsag = 1", "is no bound"),
        (f"{HEAD}{RUN}timout = 1", r"\[command\]: unknown key 'timout'. Did you mean 'timeout'"),
        (f"{HEAD}{RUN}workers = 0", "workers must be at least 1"),
        (f"{HEAD}[command]\nrun = 'solver in.txt'", "no shell splits it"),
        (f"{HEAD}[command]\nrun = ['solver', '>', 'log']", "no shell reads it"),
        (f"{HEAD}{RUN}files = ['solvr.py']", "Did you mean 'solver.py'"),
        (f"{HEAD}{RUN}files = ['../my model']", "and so the evaluations"),
        (f"{HEAD}{RUN}files = {{ '../up' = 'deck' }}", "not within an evaluation's own folder"),
        (f"{HEAD}{RUN}templates = ['solver.py']", "has no placeholder"),
        (f"{HEAD}{RUN}templates = ['deck']", "deck, line 2, {{dept}}: .*Did you mean 'depth'"),
        (HEAD + RUN.replace("wood", "depth:d"), "run, {{depth:d}}: Unknown format code"),
        (f"{HEAD}{RUN}[outputs]\ncost = {{ pattern = 'cost' }}", "output 'cost': .* 0 groups"),
        (f"{HEAD}{RUN}[outputs]\ncots = {{ pattern = '(.)' }}", "'cots'.*Did you mean 'cost'"),
        (f'{HEAD}{RUN}[outputs]\ncost = {{ pattern = "(\\S+)" }}', "'single quotes'"),
    ],
)
def test_a_slip_is_named_with_its_place(load, text, message):
    with pytest.raises((ValueError, TypeError), match=rf"beam\.toml.*{message}"):
        load(text, deck="{{depth}}\n{{dept}}")
