"""The command, as a user meets it."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from simulators import dask_client, rows_of

import torch_eral as te
from torch_eral.cli import main
from torch_eral.cli.folder import OutputFolder

SMALL = "--pop-size 8 --generations 10"
ZDT = f"solve zdt1 --n-var 3 --aspiration 0.2,0.2 --reservation 0.9,0.9 {SMALL}"
OWN = f"solve model.py:problem --reservation 0.9,0.9 {SMALL}"
MODEL = """import ctypes, os, signal, sys, time, torch, torch_eral as te
calls, spin = 0, lambda: [time.sleep(0.01) for _ in range(6000)]
def fn(x):
    global calls
    calls += 1
    if calls == 5 and os.path.exists("trouble"):
        {}
    return torch.stack([x[:, 0], 1 - x[:, 0] + x[:, 1]], 1)
problem = te.Problem(fn, [0, 0], [1, 1], n_obj=2, objective_names=["cost", "mass"])
"""


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    if "plots" not in request.node.name:  # drawing takes longer than these searches
        monkeypatch.setattr(OutputFolder, "_write_plots", lambda *_: [])
        monkeypatch.setattr(OutputFolder, "_write_page", lambda *_: [])


@pytest.fixture
def command(capsys):
    def run(line, status=0):
        found = main(line.split())
        out, err = capsys.readouterr()
        assert found == status, err
        assert "Traceback" not in err or "--traceback" in line
        return out + err

    return run


def model(trouble="pass"):
    Path("model.py").write_text(MODEL.format(trouble))
    Path("trouble").touch()


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_problems_and_the_table_reader_do_without_torch():
    code = (
        "import sys; from torch_eral.cli import main\n"
        "for line in ('--help', 'solve -h', 'study -h', 'problems', '--version'):\n"
        "    assert main(line.split()) == 0\n"
        "assert not {'torch', 'numpy'} & set(sys.modules)\n"
    )
    text = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert all(word in text for word in ("--preferences", "report", "four-bar truss", "wfg9"))
    ended = subprocess.run([sys.executable, "-m", "torch_eral"], capture_output=True, text=True)
    assert ended.returncode == 2 and "--help" in ended.stderr


def test_writes_what_the_library_finds_with_plots(command):
    options = "--seeds 1,3-4 --dtype float64 --backend torch --device cpu --algorithm eral"
    text = command(f"{ZDT} {options} --gradient 0.25 --out a/out")
    expected = te.solve(
        te.get_problem("zdt1", n_var=3),
        [0.2, 0.2],
        [0.9, 0.9],
        seeds=[1, 3, 4],
        algorithm="eral",
        pop_size=8,
        generations=10,
        device="cpu",
        dtype="float64",
        backend="torch",
        gradient=0.25,
    )
    assert torch.equal(te.Result.load("a/out/result.npz").x, expected.x)
    assert str(expected) in text and "generation 10 of 10 (torch)" in text
    expected.to_csv("expected.csv")
    files = contents("a/out")
    assert files.pop("solutions.csv") == Path("expected.csv").read_bytes()
    assert files.pop("summary.txt").decode() == f"{expected}\n"
    assert set(files) == {"result.npz", "solutions.png", "progress.png", "designs.html"}
    assert files["solutions.png"].startswith(b"\x89PNG")


def test_plots_come_in_pages_and_stale_ones_go(command, monkeypatch):
    monkeypatch.setattr("torch_eral.cli.folder.PAIRS_A_PAGE", 1)
    command(f"{ZDT} --aspiration 0.1,0.1 --out out")
    assert {"solutions-2.png", "progress-2.png"} < set(contents())
    for package in ("matplotlib", "bokeh", *(n for n in sys.modules if n.startswith("bokeh."))):
        monkeypatch.setitem(sys.modules, package, None)
    text = command(f"{ZDT} --out out --overwrite")
    assert "warning: plots were not written" in text and "pip install matplotlib" in text
    assert set(contents()) == {"result.npz", "solutions.csv", "summary.txt"}


def test_progress_is_a_bar_on_a_terminal_and_can_be_silenced(command, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "10/10" in command(ZDT)
    quiet = command(f"{ZDT} --quiet")
    assert "10/10" not in quiet and "generation 1" not in quiet


@pytest.mark.parametrize(
    ("typed", "levels"),
    [
        (" -1,-2", [-1, -2]),
        (" -1e-3,-.5", [-0.001, -0.5]),
        ("=-.5,", [-0.5, None]),
        (" ,-1", [None, -1]),
        (" None,+0.1", [None, 0.1]),
        (" none", [None, None]),
    ],
)
def test_levels(command, typed, levels):
    command(f"solve zdt1 --aspiration{typed} --reservation 1,9 {SMALL} --out out")
    found = te.Result.load("out/result.npz").aspiration[0]
    assert [None if level.isnan() else float(level) for level in found] == levels


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("solve zdt1 --workers 2", 1, "--workers is for one design a call"),
        ("solve ztd1 --aspiration 1,1", 1, "Did you mean 'zdt1'"),
        ("solve zdt1 --aspiration 1,1,1", 1, "there are 2 objectives"),
        ("solve zdt1 --aspiration 1,1 --reservation 0,2", 1, "'f1' is minimised"),
        ("solve zdt1 --aspiration nan,1", 2, "'nan' is not a finite number"),
        ("solve zdt1 --aspiration 0,3;0,4", 2, "separate levels by commas"),
        ("solve zdt1 --asp 1,1", 2, "unrecognized arguments: --asp"),
        ("solve zdt1 --preferences absent.csv", 1, "absent.csv: No such file"),
        ("study s.toml --dev cpu", 2, "unrecognized arguments: --dev"),
        (f"{ZDT} --preferences p.csv", 1, "not both"),
        (f"{ZDT} --algorithm wasfg", 1, "Did you mean 'wasfga'"),
        (f"{ZDT} --device gpu", 1, "is no device"),
        (f"{ZDT} --seeds 9-0", 2, "write 0-9"),
        (f"{ZDT} --seeds 1,0-2", 2, "repeats a seed"),
        (f"{ZDT} --seeds 0-99999999999", 2, "give fewer"),
        (f"{ZDT} --seeds -1", 2, "no seed or range"),
        (f"{ZDT} --checkpoint out/result.npz", 1, "would replace"),
        ("solve model.py --aspiration 1,1", 1, "write model.py:NAME"),
        ("solve absent.py:p --aspiration 1,1", 1, "there is no file absent.py"),
        ("solve model.py:problme --aspiration 1,1", 1, "Did you mean 'problem'"),
        ("solve model.py:fn --aspiration 1,1", 1, "model.py:fn is a function"),
        (f"{OWN} --n-obj 3", 1, "n_obj=2, not 3"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(command, line, status, message):
    model()
    assert message in command(f"{line} --out out", status)
    assert not Path("out").exists()


def test_a_model_with_neighbours_dataclasses_and_a_factory(command):
    Path("lab").mkdir()
    Path("lab/cli_neighbour.py").write_text("UPPER = 0.5")
    Path("lab/random.py").write_text(
        "from __future__ import annotations\n"
        "import dataclasses, torch, torch_eral as te\nfrom cli_neighbour import UPPER\n"
        "def make():\n"
        "    @dataclasses.dataclass\n    class Sizes:\n        upper: float = UPPER\n"
        "    return te.Problem(lambda x: torch.cat([x, -x], 1), [0], [Sizes().upper], n_obj=2)\n"
        "if __name__ == '__main__':\n    raise RuntimeError\n"
    )
    command(f"solve lab/random.py:make --reservation 1,0 {SMALL} --out out")
    assert 0 < te.Result.load("out/result.npz").x.max() <= 0.5
    assert hasattr(sys.modules["random"], "shuffle")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\nimport absent_module", "model.py, line 2: ModuleNotFoundError"),
        ("\n\ndef f(:", "model.py, line 3: SyntaxError"),
        ("import torch_eral as te\nte.Problem(abs, [1], [0], n_obj=2)", "line 2: ValueError: var"),
        (MODEL.format("pass").replace("], 1)\n", "], 0)\n"), "expected shape [8, 2], got [2, 8]"),
        (MODEL.format("pass").replace("], 1)\n", "], 1) / 0\n"), "evaluations failed"),
    ],
)
def test_a_faulty_model(command, source, message):
    Path("model.py").write_text(source)
    assert message in command(f"{OWN} --out out", 1)
    assert not Path("out").exists()


def test_an_error_in_a_worker_process_names_the_line(command):
    Path("model.py").write_text(
        "import torch_eral as te\ndef fn(x):\n    return {}['stress']\n"
        "problem = te.Problem.from_numpy(fn, [0], [1], n_obj=2, vectorized=False, workers=2)"
    )
    assert "model.py, line 3: KeyError: 'stress'" in command(OWN, 1)


def test_the_traceback_can_be_asked_for(command):
    model("1 / 0")
    assert "Traceback" in command(f"{OWN} --traceback", 1)


@pytest.mark.filterwarnings("default")
def test_warnings_are_plain_lines(command):
    model("x[:3] = torch.nan")
    lines = [line for line in command(OWN).splitlines() if "arning" in line]
    assert len(lines) == 1 and lines[0].startswith("torch-eral: warning: 3 of 88 evaluations")


def test_a_name_that_the_terminal_cannot_show(monkeypatch):
    Path("model.py").write_text(MODEL.format("pass").replace("mass", "durée"), "utf-8")
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", "surrogateescape")
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(f"{OWN} --out out".split()) == 0
    assert rb"dur\xe9e" in terminal.buffer.getvalue()
    assert "durée" in Path("out/summary.txt").read_text("utf-8")


def test_preferences_and_initial_files(command):
    model()
    Path("p.csv").write_text("Mass (reservation);Aspiration: Cost\n0,9;0,1\n0,8;\n", "utf-16")
    command(f"{OWN} --out first")
    files = "--preferences p.csv --initial first/solutions.csv"
    command(f"solve model.py:problem {files} --pop-size 8 --generations 0 --out out")
    first, result = te.Result.load("first/result.npz")[0, 0], te.Result.load("out/result.npz")
    assert result.reservation[:, 1].tolist() == [0.9, 0.8]
    assert result.aspiration.isnan().tolist() == [[False, True], [True, True]]
    assert all((result.x[1, 0] == design).all(1).any() for design in first.x)
    text = command(f"solve model.py:problem {files} --pop-size 4", 1)
    assert "more than the population of 4" in text


def test_out_is_checked_before_the_model_runs(command):
    command(f"{ZDT} --out out")
    Path("out/notes.txt").write_text("mine")
    before = contents()
    Path("model.py").write_text("raise RuntimeError('too late')")
    assert "--overwrite" in command(f"{OWN} --out out", 1)
    assert "is a file" in command(f"{OWN} --out model.py", 1)
    assert "cannot write" in command(f"{OWN} --out model.py/out", 1)
    assert "too late" in command(f"{OWN} --out out --overwrite", 1)
    assert contents() == before
    command(f"{ZDT} --seeds 1 --out out --overwrite")
    assert contents()["solutions.csv"] != before["solutions.csv"]
    assert contents()["notes.txt"] == b"mine"


@pytest.mark.parametrize(
    ("trouble", "status", "message"),
    [
        ("signal.raise_signal(signal.SIGTERM)", 143, "interrupted"),
        ("ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(15))(); spin()", 143, "interrupted"),
        ("raise KeyboardInterrupt", 130, "interrupted"),
        ("torch.ones(2) @ torch.ones(3)", 1, "model.py, line 7: RuntimeError"),
        ("raise BrokenPipeError", 1, "model.py, line 7: BrokenPipeError"),
        ("sys.exit(0)", 1, "model.py, line 7: SystemExit"),
    ],
)
def test_an_interrupted_search_is_written_and_resumes(command, trouble, status, message):
    model(trouble)
    handler, line = signal.getsignal(signal.SIGTERM), f"{OWN} --out out --checkpoint out/run.npz"
    text = command(line, status)
    assert message in text and "stopped after 3 of 10 generations" in text
    assert te.Result.load("out/result.npz").generations == 3
    assert signal.getsignal(signal.SIGTERM) == handler

    Path("trouble").unlink()
    partial = contents()
    assert "different call" in command(f"{line} --seeds 5", 1)
    assert contents() == partial
    assert "generation 1 of" not in command(line)
    command(f"{OWN} --out whole")
    assert contents()["solutions.csv"] == contents("whole")["solutions.csv"]
    assert "unfinished.json" not in contents()
    assert "--overwrite" in command(line, 1)


def test_a_checkpoint_does_not_license_replacing_other_output(command):
    stopped = f"{ZDT} --max-seconds 0"
    assert "stopped after 0 of 10" in command(f"{stopped} --checkpoint a.npz --out a")
    command(f"{stopped} --seeds 1 --checkpoint b.npz --out b")
    command(f"{ZDT} --out finished")
    for other in ("b", "finished"):
        assert "--overwrite" in command(f"{ZDT} --checkpoint a.npz --out {other}", 1)
    assert "Unfinished" not in command(f"{ZDT} --checkpoint a.npz --out a")


def test_version_1_of_the_unfinished_marker(command):
    line = f"{ZDT} --algorithm wasfga --checkpoint run.npz --out out"
    command(f"{line} --max-seconds 0")
    stored = Path(__file__).parents[1] / "data" / "unfinished-v1.json"
    marker = json.loads(stored.read_text())
    marker["call"] = json.loads(Path("out/unfinished.json").read_text())["call"]
    shutil.copy(stored, "out/unfinished.json")
    assert "--overwrite" in command(line, 1)
    Path("out/unfinished.json").write_text(json.dumps(marker))
    assert "Unfinished" not in command(line)


BEAM = """
[variables]
depth = { kind = "integer", lower = 1, upper = 9 }
wood = { values = ["pine", "oak"] }
[objectives]
cost = "min"
sag = "min"
[constraints]
sag = { max = 8 }
[reservation]
cost = 6
[command]
run = ["sh", "-c", 'echo "$0 $1" >> "$2/calls"; echo "cost $0 sag $((10 - $0)) $1"', "{{depth}}",
       "{{wood}}", "{{problem_folder}}"]
[outputs]
cost = { pattern = 'cost (\\d+)' }
sag = { pattern = 'sag (\\d+)' }
label = { pattern = '(\\w+)$' }
"""


@pytest.fixture
def beam():
    """Gives the designs that the program has been run on."""
    Path("beam.toml").write_text(BEAM)
    return lambda: Path("calls").read_text().splitlines()


@pytest.mark.parametrize(
    ("typed", "reservation"),
    [("", [6, None]), ("--reservation none,5", [None, 5]), ("--aspiration=none", [None, None])],
)
def test_a_problem_files_levels_hold_unless_others_are_typed(command, beam, typed, reservation):
    command(f"solve beam.toml {typed} {SMALL} --workers 2 --record out/all.csv --out out")
    result = te.Result.load("out/result.npz")
    assert [None if v.isnan() else float(v) for v in result.reservation[0]] == reservation
    assert len(beam()) == len(set(beam())) == len(Path("out/all.csv").read_text().split("\n")) - 2
    assert (result[0].f[:, 1] <= 8).all()


def test_designs_of_a_problem_file_read_back(command, beam):
    command(f"solve beam.toml {SMALL} --out first")
    command("solve beam.toml --initial first/solutions.csv --generations 0 --pop-size 8 --out out")
    before, after = (te.Result.load(f"{name}/result.npz") for name in ("first", "out"))
    assert all((after.x[0, 0] == design).all(1).any() for design in before[0, 0].x)


def test_trying_one_design(command, beam):
    text = command("solve beam.toml --try depth=1 wood=oak --record all.csv")
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert {"wood oak", "cost 1.0", "sag 9.0", "sag 9: missed by 1", "label oak"} < set(lines)
    assert beam() == ["1 oak"] and len(list(Path("beam-runs").iterdir())) == 1
    assert not Path("all.csv").exists()
    assert "met, with 3 to spare" in command("solve beam.toml --try")
    assert "f1  0.25" in command("solve zdt1 --n-var 2 --try x1=0.25")
    assert "Did you mean 'depth'" in command("solve beam.toml --try dept=1", 1)
    assert "Choose from: pine, oak" in command("solve beam.toml --try wood=ash", 1)
    assert "has 10.0 for variable 'depth'" in command("solve beam.toml --try depth=10", 1)
    Path("beam.toml").write_text(BEAM.replace("'cost (", "'price ("))
    assert "nothing in the standard output matches 'price" in command("solve beam.toml --try", 1)


def test_trying_one_share_leaves_the_rest_to_the_others(command, beam):
    mix = '[variables]\nmix = { parts = ["resin", "filler", "dye"], upper = [1, 0.6, 0.2] }\n'
    Path("beam.toml").write_text(BEAM.replace("[variables]\n", mix))
    words = " ".join(command("solve beam.toml --try resin=0.6").split())
    assert "resin 0.6 filler 0.3 dye 0.1" in words


def test_trying_arrays_orders_subsets_and_rules(command, beam):
    more = (
        'rules = ["flow1 + flow2 <= depth"]\n[variables]\n'
        "flow = { lower = 0, upper = 6, size = 2 }\n"
        'order = { kind = "permutation", items = ["cut", "weld"] }\n'
        'depots = { kind = "subset", items = 3, count = 1 }\n'
    )
    Path("beam.toml").write_text(BEAM.replace("[variables]\n", more))
    assert "flow1 + flow2 <= depth" in command("solve beam.toml --try", 1)
    text = " ".join(command("solve beam.toml --try flow=1,2.5 order=weld,cut depots=2").split())
    assert "flow2 2.5 order1 weld order2 cut depots1 False depots2 False depots3 True" in text
    assert beam() == ["5 pine"]


@pytest.mark.filterwarnings("default")
def test_a_failing_program_names_the_design_and_the_way_on(command, beam):
    Path("beam.toml").write_text(BEAM.replace('echo "cost', '[ $0 -lt 7 ] && echo "cost'))
    text = command(f"solve beam.toml {SMALL}", 1)
    assert "sh ended with exit status 1" in text and "at the design depth=" in text
    assert "With --errors fail the search goes on" in text
    assert command(f"solve beam.toml {SMALL} --errors fail").count("warning") == 1


def test_stops(command):
    assert "48 evaluations" in command(f"{ZDT} --max-evaluations 50")
    text = command(f"{ZDT} --reservation 0.5,0.5 --generations 500 --stop-at reservation")
    assert "The reservation point is met: stopped after" in text and "Unfinished" not in text
    text = command(f"{ZDT} --generations 5000 --stop-at settled --out out")
    assert "No answer was improving" in text and te.Result.load("out/result.npz").generations < 5000
    assert "give its levels" in command("solve zdt1 --stop-at aspiration", 1)


def test_without_levels_the_whole_front_is_sought(command):
    command("solve zdt1 --n-var 2 --pop-size 20 --generations 60 --out out")
    f = te.Result.load("out/result.npz")[0].f
    assert f[:, 0].min() < 0.1 and f[:, 0].max() > 0.8


def test_a_budget_is_spent_by_the_expensive_loop_and_resumes(command, beam):
    line = "solve beam.toml --budget 12 --batch-size 4 --checkpoint run.npz --out out"
    text = command(f"{line} --stop-at reservation")
    assert "The reservation point is met: stopped after 4 of 12 evaluations" in text
    assert "stopped" not in command(line)
    result = te.Result.load("out/result.npz")
    assert result.algorithm == "expensive loop" and result.evaluations == len(set(beam())) == 12
    assert "has no --pop-size" in command("solve beam.toml --budget 9 --pop-size 8", 1)
    assert "single seed" in command("solve beam.toml --budget 9 --seeds 0-1", 1)


def test_a_budget_starts_from_the_record_and_from_initial_designs(command, beam):
    command("solve beam.toml --pop-size 4 --generations 0 --record all.csv")
    paid = beam()
    new = next(f"{depth} oak" for depth in range(1, 10) if f"{depth} oak" not in paid)
    Path("start.csv").write_text(f"depth,wood\n{new.replace(' ', ',')}\n")
    line = "solve beam.toml --budget 5 --record all.csv --initial start.csv --workers 2"
    for out in ("out", "again"):
        command(f"{line} --out {out}")
        assert len(beam()) == len(set(beam())) == len(paid) + 5 and new in beam()
    command("solve beam.toml --budget 2 --initial all.csv --out other")
    assert len(beam()) == len(set(beam())) == te.Result.load("other/result.npz").x.shape[2]


def test_a_record_starts_an_evolution_however_many_rows_it_has(command, beam):
    command(f"solve beam.toml {SMALL} --record all.csv")
    command("solve beam.toml --initial all.csv --pop-size 4 --generations 0 --out out")
    assert te.Result.load("out/result.npz").in_region.all()


def test_a_checkpoint_goes_on_although_the_record_that_started_it_has_grown(command, beam):
    command("solve beam.toml --pop-size 4 --generations 0 --record all.csv")
    line = "solve beam.toml --initial all.csv --record all.csv --checkpoint run.npz --pop-size 8"
    command(f"{line} --generations 2 --max-evaluations 16")
    command(f"{line} --generations 2 --out out")
    assert te.Result.load("out/result.npz").generations == 2


def test_after_ctrl_c_the_same_command_goes_on_from_the_record(command):
    Path("model.py").write_text(
        "import os, torch_eral as te\n"
        "os.makedirs('elsewhere', exist_ok=True); home = os.getcwd(); os.chdir('elsewhere')\n"
        "def fn(x):\n"
        "    print(x[0], file=open('calls', 'a'))\n"
        "    if len(open('calls').readlines()) == 20: raise KeyboardInterrupt\n"
        "    return [x[0], 1 - x[0] + x[1]]\n"
        "problem = te.Problem.from_numpy(fn, [0, 0], [1, 1], n_obj=2, vectorized=False)\n"
    )
    home, line = Path.cwd(), f"{OWN} --record all.csv --out out"
    for words, status, text in (
        (line, 130, "The same command goes on from the evaluations in"),
        (f"{line} --seeds 1", 1, "--overwrite"),
        (line, 0, "Wrote"),
        (line, 1, "--overwrite"),
    ):
        assert text in command(words, status)
        os.chdir(home)
    paid = len(Path("elsewhere/calls").read_text().splitlines())
    assert paid == len(rows_of("all.csv")) + 1 and "unfinished.json" not in contents()


@pytest.mark.filterwarnings("default")
def test_retries_and_retrying_recorded_failures(command, beam):
    flaky = BEAM.replace('echo "cost', '[ $(grep -c "$0 $1" "$2/calls") = 3 ] && echo "cost')
    Path("beam.toml").write_text(flaky)
    line = "solve beam.toml --pop-size 4 --generations 0 --record all.csv --errors fail"
    text = command(f"{line} --retries 1", 1)
    assert "evaluations failed (exception: " in text and "NaN" not in text
    designs = len(rows_of("all.csv"))
    command(line, 1)
    assert len(beam()) == 2 * designs
    assert "failed" not in command(f"{line} --retry-failed") and len(beam()) == 3 * designs


@pytest.mark.filterwarnings("default")
def test_a_variable_that_is_added_to_a_problem_file_keeps_the_record(command, beam):
    fixed = BEAM.replace('wood = { values = ["pine", "oak"] }', "").replace("{{wood}}", "oak")
    Path("beam.toml").write_text(fixed)
    command(f"solve beam.toml {SMALL} --record all.csv")
    Path("beam.toml").write_text(BEAM)
    assert "stale" not in command(f"solve beam.toml {SMALL} --record all.csv --old-value wood=oak")
    assert len(beam()) == len(set(beam())) and any("pine" in call for call in beam())


def test_a_problem_file_runs_on_dask_while_a_worker_is_killed(command, beam):
    # The program's parent is our own process for it, and the Dask worker is that one's.
    kill = (
        'mkdir "$2/killed" && kill -9 $(cut -d" " -f4 /proc/$PPID/stat) && sleep 600; echo "$0 $1"'
    )
    Path("beam.toml").write_text(BEAM.replace('echo "$0 $1"', kill))
    line = "solve beam.toml --pop-size 4 --generations 1"
    with dask_client() as client:
        client.write_scheduler_file("scheduler.json")
        before = set(client.run(os.getpid).values())
        command(f"{line} --scheduler scheduler.json --out dask")
        client.wait_for_workers(2)
        assert len(before - set(client.run(os.getpid).values())) == 1
        assert "cost  5" in command(f"solve beam.toml --try --scheduler {client.scheduler.address}")
    command(f"{line} --out here")
    assert contents("dask")["solutions.csv"] == contents("here")["solutions.csv"]
    assert "no file and no address" in command(f"{line} --scheduler absent.json", 1)


def test_max_seconds_ends_a_budget_where_nothing_can_interrupt(command, beam, monkeypatch):
    monkeypatch.delattr(signal, "SIGURG")  # as on Windows
    assert "of 15 evaluations" in command("solve beam.toml --budget 15 --max-seconds 0")


def test_a_hang_in_compiled_code_does_not_outlast_max_seconds():
    # A second lock of a mutex waits for ever, through any signal.
    lock = "[ctypes.CDLL(None).pthread_mutex_lock(mutex) for _ in 'ab']"
    model(f"now = time.monotonic; time.monotonic = lambda: now() + 1e6; {lock}")
    preamble = (
        "import ctypes, time; from torch_eral.search import deadline\n"
        "from torch_eral.cli.folder import OutputFolder as Folder\n"
        "Folder._write_plots = Folder._write_page = lambda *_: []\n"
        "deadline.UNWIND_SECONDS = 0.2\n"
        "mutex = ctypes.create_string_buffer(64)\n"
    )
    Path("model.py").write_text(preamble + Path("model.py").read_text())
    line = f"{OWN} --backend torch --max-seconds 1000 --out out"
    subprocess.run([sys.executable, "-m", "torch_eral", *line.split()], check=True, timeout=300)
    assert "stopped after 3 of 10 generations" in Path("out/summary.txt").read_text()


def test_a_trial_shows_a_truth_as_one(command):
    Path("model.py").write_text(
        "import torch_eral as te\n"
        "problem = te.Problem.from_variables(\n"
        "    lambda d: {'a': d['x'], 'b': -d['x'], 'fits': d['x'] < 0.7}, {'x': te.Real(0, 1)},\n"
        "    {'a': 'min', 'b': 'min'}, constraints={'fits': {'equals': True}}, calls='each')\n"
    )
    assert "fits  True: met\n" in command("solve model.py:problem --try")
    assert "fits  False: missed\n" in command("solve model.py:problem --try x=1")
