"""One HTML file that holds its data, styles and scripts, and loads nothing."""

import base64
import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template

from torch_eral.arguments import optional_module
from torch_eral.io.files import FilePath, atomic_file
from torch_eral.results.data import ResultData
from torch_eral.results.page.content import Content
from torch_eral.results.page.stored import Pairs, result_content
from torch_eral.results.printing import counted

ASSETS = Path(__file__).with_name("assets")
_IMPORT = re.compile(r'^import \{[^}]*\} from "(.+)";\n', re.MULTILINE)


def write_page(result: ResultData, path: FilePath) -> None:
    """Write a result's page, atomically. Raises ImportError without the ``explore`` extra."""
    page = result_page(result)
    with atomic_file(path) as file:
        file.write(page)


def result_page(result: ResultData, pairs: Pairs = ()) -> bytes:
    """A result's page. It opens on the first of the further ``pairs`` of levels, if given."""
    about = (
        f"{result.algorithm} · {counted(len(result.seeds), 'seed')} · "
        f"{result.evaluations:,} evaluations a run"
    )
    content = result_content(result, pairs)
    return render_page(content, title=result.problem_name or "Your problem", about=about)


def render_page(
    content: Content,
    script: Path = ASSETS / "stored.js",
    *,
    title: str,
    about: str,
    styles: Sequence[Path] = (),
    connects: bool = False,
) -> bytes:
    """The page on which ``script`` shows ``content``, which has at least its ``columns``.

    Only a page that ``connects`` may make requests, and only to its own server.
    """
    scripts = {"library": _library(), "script": _bundle(script.resolve(), set())}
    allowed = " ".join(f"'sha256-{_digest(code)}'" for code in scripts.values())
    policy = (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * connects
    )
    text = json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    sizes = Counter(column["role"] for column in content["columns"])
    roles = [role for role in ("objective", "constraint", "variable") if sizes[role]]
    page = Template(_read(ASSETS / "page.html")).substitute(
        scripts,
        policy=policy,
        title=escape(title),
        subtitle=escape(" · ".join([*(counted(sizes[role], role) for role in roles), about])),
        summary="".join(f"<p>{escape(line)}</p>" for line in _summary(content)),
        style="".join(map(_read, [ASSETS / "page.css", *styles])),
        content=text.replace("<", r"\u003c"),  # or a name could end the element
    )
    return page.encode(errors="backslashreplace")


def _summary(content: Content) -> list[str]:
    """For a reader that runs no scripts, such as a mail program's preview."""
    names = [column["name"] for column in content["columns"] if column["role"] == "objective"]
    verdicts = [answer["verdict"] for answer in content.get("answers", ()) if "verdict" in answer]
    return [
        f"Objectives: {', '.join(names)}",
        *(f"Pair {pair}: {verdict}" for pair, verdict in enumerate(verdicts)),
    ]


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
