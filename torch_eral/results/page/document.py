"""One HTML file that holds its data, styles and scripts, and loads nothing."""

import base64
import hashlib
import json
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from torch_eral.arguments import optional_module
from torch_eral.io.archives import FilePath, atomic_file
from torch_eral.problems.problem import Problem
from torch_eral.results.page.content import (
    MOST_VARIABLES,
    answer_content,
    most_designs,
    page_columns,
)

if TYPE_CHECKING:
    from torch_eral.results.result import Result

ASSETS = Path(__file__).with_name("assets")
_IMPORT = re.compile(r'^import \{[^}]*\} from "(.+)";\n', re.MULTILINE)


def write_page(result: "Result", path: FilePath) -> None:
    """Write a result's page, atomically. Raises ImportError without the ``explore`` extra."""
    answers = list(result)
    shares = _fair_shares([len(answer) for answer in answers], most_designs(result))
    contents = list(map(answer_content, answers, shares))
    seeds = len(result.seeds)
    lines = [
        f"Objectives: {', '.join(result.objective_names)}",
        f"Variables: {', '.join(result.variable_names[:MOST_VARIABLES])}",
        *(f"Pair {pair}: {content['verdict']}" for pair, content in enumerate(contents)),
    ]
    page = render_page(
        result,
        ASSETS / "report.js",
        title=result.problem_name or "Your problem",
        about=f"{result.algorithm} · {seeds:,} seed{'s' * (seeds > 1)} · "
        f"{result.evaluations:,} evaluations a run",
        summary=lines,
        content={"answers": contents},
    )
    with atomic_file(path) as file:
        file.write(page)


def render_page(
    source: "Problem | Result",
    script: Path,
    *,
    title: str,
    about: str,
    summary: Sequence[str] = (),
    content: dict[str, Any] | None = None,
    styles: Sequence[Path] = (),
    served: bool = False,
) -> bytes:
    """The page that ``script`` runs. ``summary`` is for a reader that runs no scripts.

    Only a page that is ``served`` may make requests, and only to its own server.
    """
    scripts = {"library": _library(), "script": _bundle(script.resolve(), set())}
    allowed = " ".join(f"'sha256-{_digest(code)}'" for code in scripts.values())
    policy = (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * served
    )
    content = {"columns": page_columns(source), "mostVariables": MOST_VARIABLES, **(content or {})}
    text = json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    sizes = len(source.objective_names), len(source.variable_names)
    page = Template(_read(ASSETS / "page.html")).substitute(
        scripts,
        policy=policy,
        title=escape(title),
        subtitle=escape(
            f"{sizes[0]} objectives · {sizes[1]:,} variable{'s' * (sizes[1] > 1)} · {about}"
        ),
        summary="".join(f"<p>{escape(line)}</p>" for line in summary),
        style="".join(map(_read, [ASSETS / "page.css", *styles])),
        content=text.replace("<", r"\u003c"),  # or a name could end the element
    )
    return page.encode(errors="backslashreplace")


def _fair_shares(sizes: list[int], total: int) -> list[int]:
    """How many designs each answer may show. What a small one leaves goes to the others.

    >>> _fair_shares([900, 10, 500], 100)
    [45, 10, 45]
    """
    shares = [0] * len(sizes)
    for served, i in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        shares[i] = min(sizes[i], max(1, total // (len(sizes) - served)))
        total -= shares[i]
    return shares


def _library() -> str:
    optional_module("bokeh", "explore")
    from bokeh.util.paths import static_path

    return "\n".join(_read(static_path() / f"js/{name}.min.js") for name in ("bokeh", "bokeh-api"))


def _bundle(module: Path, included: set[Path]) -> str:
    """A JavaScript module after those that it imports, since a lone file cannot import.

    They share one scope, so no two of them may have the same name at their top level.
    """
    if module in included:
        return ""
    included.add(module)
    code = _read(module)
    needed = [_bundle((module.parent / name).resolve(), included) for name in _IMPORT.findall(code)]
    return "".join(needed) + _IMPORT.sub("", code)


def _digest(code: str) -> str:
    return base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
