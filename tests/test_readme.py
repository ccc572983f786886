"""The README and the manual do what they say. Figures that may shift are not compared."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import torch_eral as te
from torch_eral.cli import main

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def in_a_clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


def run_program(page):
    names = {}
    exec("".join(blocks(page, "python")), names)
    return names


def run_command(page, beginning):
    (line,) = (block for block in blocks(page, "sh") if f"torch-eral {beginning}" in block)
    assert main(shlex.split(line.split("torch-eral ")[1])) == 0


def test_the_readmes_program():
    answer = run_program("README.md")["result"][0]
    assert answer.scenario == te.Scenario.IN_BOX
    assert answer.in_region.all()


def test_the_readmes_first_command(capsys):
    run_command("README.md", "solve re21")
    assert blocks("README.md", "text")[0] in capsys.readouterr().out
    written = {path.name for path in Path("out/truss").iterdir()}
    assert {"solutions.csv", "solutions.png", "designs.html"} <= written


def test_the_readmes_spreadsheet(capsys):
    run_command("README.md", "suggest")
    assert "Next 5 experiments" in capsys.readouterr().out


def test_the_tutorial_tells_what_happens(capsys):
    page = "docs/tutorial.md"
    names = run_program(page)
    printed = capsys.readouterr().out
    _, refusal, success, _ = blocks(page, "text")
    for shown in (re.search("Both points.*", refusal)[0], *success.splitlines()[:2]):
        assert shown in printed

    nearest = names["first"][0].f
    assert nearest[0].tolist() == pytest.approx([15, 11], rel=0.1)
    assert nearest[-1].tolist() == pytest.approx([22, 5], rel=0.1)
    designs = names["designs"]
    assert designs["in_region"].all()
    assert set(designs["material"]) == {"aluminium 6063"} and set(designs["height (mm)"]) == {60}
    assert names["choice"]["warming (K)"] == pytest.approx(17, abs=0.5)

    run_command(page, "solve")
    assert "scenario 3" in capsys.readouterr().out


@pytest.mark.parametrize("page", ["guide.md", "variables.md"])
def test_a_page_runs_from_top_to_bottom(page):
    assert run_program(f"docs/{page}")["optimizer"].result()[0].in_region.any()


@pytest.mark.parametrize("package", [te, te.algorithms, te.surrogates, te.study])
def test_the_references_have_every_exported_name(package):
    listed = re.findall(r"`(\w+)[`(]", read("docs/reference.md"))
    generated = re.findall(r"auto\w+:: (\w+)", read("docs/api.md"))
    assert set(package.__all__) <= set(listed) & set(generated)


@pytest.mark.parametrize("command", ["solve", "explore", "suggest", "study", "report"])
def test_the_reference_has_every_option(command, capsys):
    assert main([command, "--help"]) == 0
    options = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
    assert options
    assert set(options) <= set(re.findall(r"`(--[\w-]+)`", read("docs/reference.md")))
