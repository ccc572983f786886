"""``torch-eral suggest``."""

import csv
import subprocess
import sys
from pathlib import Path

import pytest

from torch_eral.cli import main

RUNS = Path(__file__).parents[2] / "examples" / "coupling_runs.csv"
GOALS = ["--maximize", "yield", "--minimize", "cost"]
PROBLEM = """
[variables]
catalyst = { values = ["nickel", "iron"] }
temperature = { lower = 50, upper = 70, step = 10 }
[objectives]
cost = "min"
yield = "max"
[reservation]
yield = 99
"""


def suggested(tmp_path, *words):
    out = tmp_path / "next.csv"
    assert main(["suggest", *map(str, words), "--out", str(out), "--overwrite"]) == 0
    return list(csv.DictReader(out.read_text().splitlines()))


def test_levels_follow_the_order_of_the_objectives(capsys):
    def printed(*words):
        assert main(["suggest", str(RUNS), *words, "--count", "1"]) == 0
        return [
            line.split()[0]
            for line in capsys.readouterr().out.splitlines()
            if "reservation" in line
        ]

    lines = printed(*GOALS, "--reservation", "40%,4")
    assert lines[0].isdigit()
    assert sorted(lines) == sorted(printed(*GOALS[2:], *GOALS[:2], "--reservation", "4,40"))


def test_flags_state_variables(tmp_path):
    flags = [
        "temperature=60:140:20",
        "loading=0.5,2",
        'solvent=water,"1,4-dioxane"',
        "catalyst=iron",
    ]
    rows = suggested(tmp_path, RUNS, *GOALS, *(f"--variable={flag}" for flag in flags))
    assert {row["temperature"] for row in rows} <= {"60", "80", "100", "120", "140"}
    assert {row["loading"] for row in rows} <= {"0.5", "2"} and len(rows) == 5
    assert {row["solvent"] for row in rows} <= {"water", "1,4-dioxane"}
    assert {(row["catalyst"], row["yield"]) for row in rows} == {("iron", "")}


def test_a_problem_file_states_everything(tmp_path, capsys):
    (tmp_path / "problem.toml").write_text(PROBLEM)
    rows = suggested(tmp_path, RUNS, "--problem", tmp_path / "problem.toml", "--count", 2)
    assert {row["temperature"] for row in rows} <= {"50", "60", "70"}
    printed = capsys.readouterr().out
    assert "solvent (not a variable)" in printed and "No row meets" in printed
    assert len(suggested(tmp_path, "--problem", tmp_path / "problem.toml", "--count", 9)) == 6


def test_targets_limits_and_rules_come_from_flags_or_a_file(tmp_path, capsys):
    rule = "temperature + 20 * loading <= 130"
    flags = ["--target", "yield=60", "--limit", "3>=cost", "--limit", "cost>1", "--rule", rule]
    rows = suggested(tmp_path, RUNS, *flags, "--count", 2)
    assert all(float(row["temperature"]) + 20 * float(row["loading"]) <= 130 for row in rows)
    assert (tmp_path / "next.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "p.toml").write_text(
        f'''rules = ["{rule}"]
        objectives.yield.target = 60
        constraints.cost = {{ min = 1, max = 3 }}
        [variables]
        catalyst.values = ["copper", "nickel", "palladium"]
        solvent.values = ["ethanol", "toluene", "water"]
        temperature = {{ lower = 40, upper = 120, step = 1 }}
        loading = {{ lower = 0.5, upper = 3, step = 0.1 }}'''
    )
    assert suggested(tmp_path, RUNS, "--problem", tmp_path / "p.toml", "--count", 2) == rows
    assert capsys.readouterr().out.count("Limits: cost from 1 to 3.") == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "no objective"),
        (["--maximize", "yield"], "with --variable, and what plays no part with --ignore"),
        ([*GOALS, "--minimize", "yield"], "given twice"),
        ([*GOALS, "--count", "0"], "--count must be at least 1"),
        ([*GOALS, "--variable", "loading=3:1"], "swap them"),
        ([*GOALS, "--variable", "loading=1-3"], "LOW:HIGH"),
        ([*GOALS, "--target", "pH"], "such as pH=7.4"),
        ([*GOALS, "--limit", "pH=7"], "never exact"),
        ([*GOALS, "--limit", "1<pH>2"], "is no limit"),
        ([*GOALS, "--limit", "pH<1", "--limit", "2>pH"], "two limits on one side"),
        ([*GOALS, "--rule", "temprature <= 90"], "Did you mean 'temperature'"),
        ([*GOALS, "--reservation", "70"], "there are 2 objectives"),
        ([*GOALS, "--out", str(RUNS), "--overwrite"], "never changed"),
        ([*GOALS, "--out", __file__], "add --overwrite"),
    ],
)
def test_bad_input_is_refused(words, message, capsys):
    assert main(["suggest", str(RUNS), *words]) != 0
    assert message in capsys.readouterr().err


def test_a_csv_needs_no_pandas():
    program = (
        "import sys; sys.modules['pandas'] = None; from torch_eral.cli import main; "
        "assert 'torch' not in sys.modules; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", program, "suggest", str(RUNS), *GOALS]
    assert "Next 5 experiments" in subprocess.check_output(command, encoding="utf-8")
