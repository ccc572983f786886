"""Which columns of a table are variables, which only describe a row, and which must be asked.

A column is left out unasked only if its title and its cells agree that it is no variable.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from torch_eral.arguments import brief
from torch_eral.io.summaries import NOTE_TITLES
from torch_eral.io.table import is_blank, is_number
from torch_eral.io.titles import folded, without_unit
from torch_eral.problems.designs import RESULT_COLUMNS
from torch_eral.surrogates.spreadsheet.measured import TELLING_ROWS, measured_settings
from torch_eral.surrogates.spreadsheet.questions import Questions, cells_of
from torch_eral.surrogates.spreadsheet.sheet import Field, Sheet
from torch_eral.surrogates.spreadsheet.ties import Tie, find_ties

PREDICTED, DEVIATION = "{}_predicted", "{}_sd"  # the columns that suggestions add to a frame
MARKS = RESULT_COLUMNS[RESULT_COLUMNS.index("feasible") :]  # as `to_csv` writes them
LABELS = "labels or notes"
DATE_WORDS = {"date", "datum", "timestamp"}
NOTE_WORDS = {*NOTE_TITLES, "observation", "observations"}
# A title made only of these words, such as "run number", is a label's. "Run time" is not.
LABEL_WORDS = {
    *("run", "exp", "expt", "experiment", "sample", "entry", "trial", "test", "row", "index", "id"),
    *("no", "nr", "num", "number", "name", "label", "code", "ref", "unnamed", "notebook", "page"),
    *("round", "iteration"),
}
# These two lists only raise a question.
CIRCUMSTANCES = {"operator", "chemist", "analyst", "batch", "lot", "plate", "well", "status"}
CIRCUMSTANCES |= {"replicate", "repeat", "rep", "by", "who", "initials"}
RESULTS = {"yield", "purity", "conversion", "selectivity", "ee", "error", "result", "measured"}
_CLOCK = re.compile(r"(\d\d?):\d\d(?::\d\d)?")
FIRST_HOUR = 6  # an earlier one, as in 1:20, is more often a ratio or a duration


class Roles(NamedTuple):
    """The variables' columns by name, those that follow a category, and the rest with a reason."""

    settings: dict[str, Field]
    ties: dict[Field, Tie]
    unused: dict[str, str]
    rows: list[int]  # those that hold something


def assign_roles(
    sheet: Sheet,
    named: Mapping[str, Field],
    results: Mapping[str, Field],
    ignored: Collection[Field],
    questions: Questions,
) -> Roles:
    """The ``named`` columns are variables. A column in doubt goes to the ``questions``."""
    unused, unnamed = {}, []
    for field in sheet.fields:
        if field in named.values() or field in results.values():
            continue
        reason = description_of(field, results)
        if reason is None and field not in ignored:
            unnamed.append(field)
        elif field.title or field.kind != "empty":
            unused[field.title or f"column {field.index + 1}"] = reason or "not a variable"
    used = [*named.values(), *results.values(), *unnamed]
    rows = [row for row in range(len(sheet)) if not all(is_blank(f.texts[row]) for f in used)]
    measured = [field for field in results.values() if field not in named.values()]
    unlikely = _unlikely_variables(unnamed, list(named.values()), measured, rows)
    doubts = {field: why for field in unnamed if (why := _doubt(field))}
    clear = [field for field in unnamed if field not in unlikely and field not in doubts]
    ties = _ties([*named.values(), *clear], unnamed, rows, doubts)
    unnamed = [field for field in unnamed if field not in ties]
    if named and all(field in unlikely for field in unnamed):  # all clear variables are named
        unused |= {field.title: "not a variable" for field in unnamed}
        unnamed = []
    settings = [*named.values(), *(f for f in unnamed if f not in unlikely and f not in doubts)]
    if measured and any(field in unnamed for field in settings):
        doubts |= measured_settings(sorted(settings, key=lambda f: f.index), measured, rows)
    fields = dict(named)
    for field in unnamed:
        reasons = (unlikely.get(field) or doubts.get(field), _flaw(field, rows, measured))
        if any(reasons):
            questions.columns[field] = ", and ".join(filter(None, reasons))
        elif fields.setdefault(field.title, field) is not field:
            raise ValueError(f"{sheet.table.source} has two columns {field.title!r}: rename one")
    return Roles(dict(sorted(fields.items(), key=lambda entry: entry[1].index)), ties, unused, rows)


def description_of(field: Field, outputs: Collection[str]) -> str | None:
    """Why a column is no variable, if its title and its cells leave no doubt of that."""
    words = _words(field.title)
    if field.title in {form.format(name) for name in outputs for form in (PREDICTED, DEVIATION)}:
        return "predictions"
    if field.title in MARKS:
        return "marks of a search"
    if words & DATE_WORDS or (field.kind == "date" and not _may_be_ratios(field)):
        return "dates"
    if not words or (has_label_title(field) and _holds_labels(field, words)):
        return LABELS
    return "empty" if field.texts and field.kind == "empty" else None


def has_label_title(field: Field) -> bool:
    """Whether the title could be that of labels or notes. "Tube ID (mm)" has a unit, and is not."""
    words = _words(field.title)
    has_unit = field.is_numeric and without_unit(field.title) != field.title
    return words <= LABEL_WORDS or (bool(words & {"id", *NOTE_WORDS}) and not has_unit)


def has_result_title(field: Field) -> bool:
    return bool(_words(field.title) & RESULTS)


def _holds_labels(field: Field, words: set[str]) -> bool:
    filled = [text for text in field.texts if text]
    is_distinct = len(set(filled)) == len(filled)
    if field.is_numeric and (field.numbers % 1 > 0).any():
        return False
    if words <= LABEL_WORDS | NOTE_WORDS:
        recurs = len(filled) >= TELLING_ROWS and 2 * len(set(filled)) <= len(filled)
        return not recurs or bool(words & {"id", "round", "iteration", *NOTE_WORDS})
    if "id" in words:  # a ligand's ID recurs, and a vial's does not
        return is_distinct
    # A perfume's "top note" is filled in every row, and recurs.
    return not field.is_numeric and (len(filled) < len(field.texts) or is_distinct)


def _may_be_ratios(field: Field) -> bool:
    """Whether cells that read as times of day recur, or are too early for that."""
    times = [_CLOCK.fullmatch(text) for text in field.texts if not is_blank(text)]
    hours = {time[0]: int(time[1]) for time in times if time}
    return all(times) and (len(hours) < len(times) or min(hours.values()) < FIRST_HOUR)


def _ties(
    variables: Sequence[Field],
    unnamed: Sequence[Field],
    rows: Sequence[int],
    doubts: dict[Field, str],
) -> dict[Field, Tie]:
    """The unnamed columns that follow a variable. Those that may do so join the ``doubts``."""
    categories = [field for field in variables if field.is_category]
    ties, possible = find_ties(categories, list(dict.fromkeys([*variables, *unnamed])), rows)
    for field, tie in possible.items():
        leader = brief(tie.category.title)
        doubts[field] = f"has one value for each of {leader} so far, so it may only describe that"
    return {field: tie for field, tie in ties.items() if field in unnamed}


def _unlikely_variables(
    fields: Sequence[Field], named: Sequence[Field], results: Sequence[Field], rows: Sequence[int]
) -> dict[Field, str]:
    """Those of ``fields`` that are probably not variables, and why."""
    places = [field.index for field in results] or [0]
    first, last = min(places), max(places)
    before = sum(field.index < first for field in (*fields, *named))
    among = sum(first < field.index < last for field in (*fields, *named))
    found = {}
    for field in fields:
        words, texts = _words(field.title), [field.texts[row] for row in rows]
        is_distinct = len(set(texts)) == len(texts) >= TELLING_ROWS
        if words <= CIRCUMSTANCES | LABEL_WORDS and words & CIRCUMSTANCES:
            found[field] = "may only record how a row came about"
        elif has_result_title(field):
            found[field] = "may be measured rather than set"
        elif 2 * len(_gaps(field, rows, results)) > len(rows):
            found[field] = "is mostly blank"
        elif is_distinct and field.kind == "text" and not any(map(field.is_formula, rows)):
            found[field] = "has another text in every row, like names or notes"
        elif is_distinct and _counts(texts):
            found[field] = "counts the rows"
        elif before and field.index > (first if among < before else last):
            found[field] = "stands with the results, so it may be measured rather than set"
    return found


def _doubt(field: Field) -> str | None:
    """Why a column is as likely a variable as not."""
    if field.kind == "date":
        return f"has cells such as {brief(max(field.texts))}, which may be ratios or times of day"
    # A recurring "sample" is what is varied, and a recurring "run" is a number of a round.
    if has_label_title(field) and (field.is_numeric or not _words(field.title) <= LABEL_WORDS):
        return "has the title of labels or notes, but cells like a variable's"
    return None


def _flaw(field: Field, rows: Sequence[int], results: Sequence[Field]) -> str | None:
    """The cells that keep a column from being read as a variable, if there are any."""
    if formulas := list(filter(field.is_formula, rows)):
        return f"cannot be read: {field.fault(formulas[0], '')}"
    blank, flaws = _gaps(field, rows, results), []
    if blank and 2 * len(blank) <= len(rows):
        flaws.append(f"has no value at {field.place(blank[0])}{_and_others(field, blank)}")
    if field.kind == "mixed":
        odd = [r for r in rows if not is_blank(field.texts[r]) and not is_number(field.texts[r])]
        first = f"{brief(field.texts[odd[0]])} at {field.place(odd[0])}"
        flaws.append(f"has numbers, but also {first}{_and_others(field, odd)}")
    return ", and ".join(flaws) + "; if that is a slip, mend it" if flaws else None


def _and_others(field: Field, rows: Sequence[int]) -> str:
    return f" (and {cells_of(field, rows[1:])})" if len(rows) > 1 else ""


def _gaps(field: Field, rows: Sequence[int], results: Sequence[Field]) -> list[int]:
    """The rows without a value. In an experiment that was run, TBD is a base and TBA a solvent."""
    gaps = [row for row in rows if is_blank(field.texts[row])]
    run = {field.texts[row] for row in gaps if not all(is_blank(f.texts[row]) for f in results)}
    reagents = run & {"TBA", "TBC", "TBD"} if field.kind == "text" else ()
    return [row for row in gaps if field.texts[row] not in reagents]


def _counts(texts: Sequence[str]) -> bool:
    whole = all(text.isdecimal() and len(text) < 20 for text in texts)
    return whole and all(int(a) + 1 == int(b) for a, b in pairwise(texts))


def _words(title: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=ID\b)", " ", title))))
