"""A document of headings, paragraphs and tables, as Markdown or LaTeX. All text stays text."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Heading(NamedTuple):
    level: int  # 1 to 3
    text: str


class Ranked(NamedTuple):
    """A table entry that is bold in place 1, and italic in place 2."""

    text: str
    place: int


class Tabular(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str | Ranked]]
    labels: int = 1  # the leading columns that are set left
    wrapped: bool = False  # whether the other columns hold words rather than figures


Block = Heading | Tabular | str

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after \\, these would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{longtable}
\begin{document}"""


def markdown(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"{'#' * block.level} {_markdown(block.text)}")
        elif isinstance(block, Tabular):
            left = len(block.header) if block.wrapped else block.labels
            rule = ["---"] * left + ["---:"] * (len(block.header) - left)
            header, *rows = ([*map(_markdown, row)] for row in (block.header, *block.rows))
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
        else:
            parts.append(_markdown(block))
    return "\n\n".join(parts) + "\n"


def latex(blocks: Iterable[Block]) -> str:
    parts = [_PREAMBLE]
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"\\{'sub' * (block.level - 1)}section*{{{_latex(block.text)}}}")
        elif isinstance(block, Tabular):
            others = len(block.header) - block.labels
            column = f"p{{{0.7 / others:.2f}\\linewidth}}" if block.wrapped else "r"
            header, *rows = (
                " & ".join(map(_latex, row)) + r" \\" for row in (block.header, *block.rows)
            )
            begin = f"\\begin{{longtable}}{{{'l' * block.labels}{column * others}}}"
            lines = [begin, r"\hline", header, r"\hline", r"\endhead", *rows, r"\hline"]
            parts.append("\n".join([*lines, r"\end{longtable}"]))
        else:
            parts.append(_latex(block))
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def _markdown(entry: str | Ranked) -> str:
    if isinstance(entry, Ranked):
        mark = {1: "**", 2: "*"}.get(entry.place, "")
        return f"{mark}{_markdown(entry.text)}{mark}"
    return re.sub(r"([\\`*_\[\]<>|&~$#@])", r"\\\1", " ".join(entry.split()))


def _latex(entry: str | Ranked) -> str:
    if isinstance(entry, Ranked):
        command = {1: "textbf", 2: "textit"}.get(entry.place)
        return f"\\{command}{{{_latex(entry.text)}}}" if command else _latex(entry.text)
    text = "".join(_LATEX.get(char, char) for char in " ".join(entry.split()))
    return re.sub(r"-(?=-)", "-{}", text)
