"""The README prints what it shows, and the reference is complete."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import torch_eral as te
from torch_eral.cli import main

ROOT = Path(__file__).parents[1]
SHOWN = re.compile(r"```(?:python|sh)\n([^`]*)```\n\n```text\n([^`]*)```")


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def example(words):
    """The README's block that has these words, and the output shown below it."""
    (found,) = (pair for pair in SHOWN.findall(read("README.md")) if words in pair[0])
    return found


def run_command(beginning):
    line, shown = example(f"torch-eral {beginning}")
    assert main(shlex.split(line.split("torch-eral ")[1])) == 0
    return shown


def wording(text):
    """The words alone, since figures may shift from one machine to another."""
    return " ".join(re.findall(r"[A-Za-z]{2,}", text))


def test_the_readmes_first_command(capsys):
    assert wording(run_command("solve re21")) in wording(capsys.readouterr().out)
    written = {path.name for path in Path("out/truss").iterdir()}
    assert {"solutions.csv", "solutions.png", "designs.html"} <= written


def test_the_readmes_program(capsys):
    program, shown = example("import torch_eral")
    exec(program, names := {})
    assert wording(shown) == wording(capsys.readouterr().out)
    # Both concessions are pine beams of the greatest height.
    exact = {"cost": 1000 / (9 * 25 * 0.4), "sag": 1000 / (9 * 25 * 8)}
    assert names["result"][0].concessions == pytest.approx(exact, rel=0.01)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="no ngspice on PATH")
def test_the_readmes_simulator(capsys):
    shown = run_command("solve examples/filter")
    assert shown.splitlines()[0] in capsys.readouterr().out


def test_the_readmes_spreadsheet(capsys):
    heading = run_command("suggest").splitlines()[:2]
    assert wording(" ".join(heading)) in wording(capsys.readouterr().out)


def test_the_tutorial_tells_what_happens():
    program = re.findall(r"```python\n(.*?)```", read("docs/tutorial.md"), re.DOTALL)
    exec("".join(program), names := {})
    assert names["refusal"].verdict.startswith("Both points look out of reach")
    assert names["refusal"].concessions == pytest.approx({"warming (K)": 23, "cost": 11}, rel=0.1)
    designs = names["designs"]
    assert designs["in_region"].all()
    assert set(designs["material"]) == {"aluminium 6063"} and set(designs["height (mm)"]) == {60}
    assert names["choice"]["warming (K)"] == pytest.approx(17, abs=0.5)


def words_in_the_reference():
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`[^`\n]+`", read("docs/reference.md")))))


@pytest.mark.parametrize("package", [te, te.algorithms, te.surrogates, te.study])
def test_the_reference_has_every_exported_name(package):
    generated = re.findall(r"auto\w+:: (\w+)", read("docs/docstrings.inc"))
    assert set(package.__all__) <= words_in_the_reference() & set(generated)


@pytest.mark.parametrize(
    "function",
    [
        te.Problem,
        te.Problem.from_variables,
        te.Problem.from_numpy,
        te.solve,
        te.surrogates.solve_expensive,
        te.surrogates.suggest,
        te.surrogates.from_botorch,
    ],
)
def test_the_reference_has_every_argument(function):
    assert set(inspect.signature(function).parameters) <= words_in_the_reference()


@pytest.mark.parametrize("command", ["solve", "explore", "suggest", "study", "report", "check-gpu"])
def test_the_reference_has_every_option(command, capsys):
    assert main([command, "--help"]) == 0
    options = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert options
    assert set(options) <= words_in_the_reference()
