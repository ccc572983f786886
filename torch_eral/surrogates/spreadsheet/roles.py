"""Which columns of a table are variables, which only describe a row, and which must be asked."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from torch_eral.arguments import OptionError, brief
from torch_eral.io.summaries import NOTE_TITLES
from torch_eral.io.table import is_blank, is_number
from torch_eral.io.titles import folded
from torch_eral.problems.designs import RESULT_COLUMNS
from torch_eral.surrogates.spreadsheet.sheet import Field

PREDICTED, DEVIATION = "{}_predicted", "{}_sd"  # the columns that suggestions add to a frame
# A title that holds one of these words is no variable's.
DESCRIBING = {*NOTE_TITLES, "observation", "observations", "id", "date", "datum", "timestamp"}
# Nor is one made of these alone, unlike "run time" or "number of layers".
NUMBERING = {
    *("run", "exp", "expt", "experiment", "sample", "entry", "trial", "test", "row", "index"),
    *("no", "nr", "num", "number", "name", "label", "code", "ref", "unnamed", "notebook", "page"),
}
ROUNDS = {"round", "iteration"}
CIRCUMSTANCES = {"operator", "chemist", "analyst", "batch", "lot", "plate", "well", "status"}
CIRCUMSTANCES |= {"replicate", "repeat", "rep", "by", "who", "initials"}
RESULTS = {"yield", "purity", "conversion", "selectivity", "ee", "error", "result", "measured"}
MARKS = RESULT_COLUMNS[RESULT_COLUMNS.index("feasible") :]  # as `to_csv` writes them
LABELS = "labels or notes"
TELLING_ROWS = 6  # with fewer, any column may count up or have no value twice
MOST_ASKED = 12


def description_of(field: Field, objectives: Collection[str]) -> str | None:
    """Why a column is no variable, if its title or its cells leave no doubt of that."""
    words = _words(field.title)
    if field.title in {form.format(name) for name in objectives for form in (PREDICTED, DEVIATION)}:
        return "predictions"
    if field.title in MARKS:
        return "marks of a search"
    if field.kind == "date":
        return "dates"
    if words & DESCRIBING or words <= NUMBERING | ROUNDS:
        filled = [text for text in field.texts if text]
        recurs = len(filled) >= TELLING_ROWS and 2 * len(set(filled)) <= len(filled)
        # "Sample" may be what is varied.
        return None if recurs and words and words <= NUMBERING else LABELS
    return "empty" if field.texts and field.kind == "empty" else None


def doubts_of(
    fields: Sequence[Field], others: Sequence[Field], results: Sequence[Field], rows: Sequence[int]
) -> dict[Field, str]:
    """Those of ``fields`` that may not be variables, and why. ``others`` are known to be."""
    places = [field.index for field in results] or [0]
    first, last = min(places), max(places)
    before = sum(field.index < first for field in (*fields, *others))
    among = sum(first < field.index < last for field in (*fields, *others))
    doubts = {}
    for field in fields:
        if doubt := _doubt(field, rows):
            doubts[field] = doubt
        elif before and field.index > (first if among < before else last):
            doubts[field] = "stands with the results, so it may be measured rather than set"
    return doubts


def flaw_of(field: Field, rows: Sequence[int]) -> str | None:
    """The cell that keeps a column from being read as a variable, if there is one."""
    for row in rows:
        if is_blank(field.texts[row]):
            return f"has no value at {field.place(row)}; if so, fill it in"
        if field.kind == "mixed" and not is_number(field.texts[row]):
            odd = f"{brief(field.texts[row])} at {field.place(row)}"
            return f"has numbers, but also {odd}; if that is a slip, mend it"
    return None


def question(source: str, doubts: dict[Field, str]) -> OptionError:
    lines = [f"  {brief(field.title)} {doubt}" for field, doubt in doubts.items()]
    more = [f"  and {len(lines) - MOST_ASKED:,} more"] if len(lines) > MOST_ASKED else []
    lead = "is this column" if len(lines) == 1 else "are these columns"
    mend = "Name what you set with `variables`, and what plays no part with `ignore`."
    return OptionError(
        "\n".join([f"{source}: {lead} something that you set?", *lines[:MOST_ASKED], *more, mend])
    )


def _doubt(field: Field, rows: Sequence[int]) -> str | None:
    words, texts = _words(field.title), [field.texts[row] for row in rows]
    if words <= CIRCUMSTANCES | NUMBERING:
        return "may only record how a row came about"
    if words & RESULTS:
        return "may be measured rather than set"
    if 2 * sum(map(is_blank, texts)) > len(texts):
        return "is mostly blank"
    if len(texts) >= TELLING_ROWS and len(set(texts)) == len(texts):
        if field.kind == "text":
            return "has another text in every row, like names or notes"
        if all(map(str.isdecimal, texts)) and all(int(a) + 1 == int(b) for a, b in pairwise(texts)):
            return "counts the rows"
    return None


def _words(title: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=ID\b)", " ", title))))
