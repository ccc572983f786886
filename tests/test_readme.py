"""The README's program and command do what it says."""

import re
import shlex
from pathlib import Path

from torch_eral.cli import main

README = (Path(__file__).parent.parent / "README.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", README, re.DOTALL)[1]


def test_the_program():
    names = {}
    exec(block("python"), names)
    assert (names["result"].scenario == 3).all()
    assert names["result"].in_region.all()


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(shlex.split(block("sh").split("bin/torch-eral")[1])) == 0
    assert block("text") in capsys.readouterr().out
    assert (tmp_path / "out" / "truss" / "solutions.png").exists()
