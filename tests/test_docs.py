"""Every python and sh block of the manual runs, page by page, in a folder that has only examples/.

A comment on the line before a block changes that. `<!-- not run: why -->` passes over it, and
`<!-- file: NAME -->` saves it, in any language, as the file that later blocks read.
"""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from torch_eral.cli import main

ROOT = Path(__file__).parents[1]
FENCE = re.compile(
    r"^(?: *<!-- (?P<order>not run|file): (?P<detail>[^\n]+) -->\n+)?"
    r"(?P<indent> *)```(?P<language>\w*)\n(?P<code>.*?)^(?P=indent)```$",
    re.DOTALL | re.MULTILINE,
)
NEVER_RUN = re.compile(r"pip install|torch-eral explore|^ssh ", re.MULTILINE)
PATIENCE = 600  # seconds; only a failing test waits so long


class Block(NamedTuple):
    line: int
    language: str
    code: str
    file: str | None


def blocks_of(text):
    """The blocks to run or to save, in their order."""
    return [
        Block(
            text.count("\n", 0, found.start("code")) + 1,
            found["language"],
            textwrap.dedent(found["code"]),
            found["detail"],
        )
        for found in FENCE.finditer(text)
        if found["order"] == "file"
        or (found["order"] is None and found["language"] in ("python", "sh"))
    ]


def run_page(page):
    names = {"__name__": "__main__"}
    for line, language, code, file in blocks_of(page.read_text(encoding="utf-8")):
        if "examples/filter" in code and shutil.which("ngspice") is None:
            pytest.skip(f"no ngspice on PATH: {page.name} was run only up to line {line}")
        if file is not None:
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile("\n" * (line - 1) + code, page, "exec"), names)
        else:
            run_shell(code, f"{page.name}, line {line}")


def run_shell(code, place):
    assert not NEVER_RUN.search(code), f"{place} installs or serves: mark it as not run"
    lines = code.replace("\\\n", "").splitlines()
    commands = list(filter(None, (words_of(line) for line in lines)))
    if all(words[0] == "torch-eral" for words in commands):
        # In this process, since a new one would spend seconds importing torch.
        for words in commands:
            assert main(words[1:]) == 0, f"{place}: {shlex.join(words)}"
        return
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    shell = ["bash", "-euo", "pipefail", "-c", code]
    done = subprocess.run(shell, env=os.environ | {"PATH": path}, timeout=PATIENCE)
    assert done.returncode == 0, place


def words_of(line):
    """A line's words, or a stand-in if only a shell can run it."""
    unquoted = re.sub(r"""'[^']*'|"[^"$`]*"|\s#.*""", "", line)
    needs_shell = re.search(r"""[|&;<>()$`*?~'"]""", unquoted)
    return ["shell"] if needs_shell else shlex.split(line, comments=True)


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/*.md")) if blocks_of(page.read_text("utf-8"))],
    ids=lambda page: page.stem,
)
def test_a_page_runs_from_top_to_bottom(page):
    run_page(page)


@pytest.mark.parametrize(
    "block", ["python\nraise OSError", "sh\ntorch-eral solve nothing", "sh\nfalse | cat"]
)
def test_a_block_that_fails_is_noticed_unless_it_is_marked(block, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- not run: it fails -->\n```{block}\n```\n")
    run_page(page)
    page.write_text(f"1. A step:\n\n{textwrap.indent(f'```{block}', '   ')}\n   ```\n")
    with pytest.raises((OSError, AssertionError)):
        run_page(page)
