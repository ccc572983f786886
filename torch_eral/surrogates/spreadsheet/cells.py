"""Cells that cannot be used as they stand: gaps, texts among numbers, and doubtful spellings."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence

from torch_eral.arguments import brief
from torch_eral.io.table import is_blank
from torch_eral.io.titles import folded
from torch_eral.surrogates.spreadsheet.questions import Questions
from torch_eral.surrogates.spreadsheet.sheet import Field

SLIP = 0.85  # how alike two words are if one may be the other mistyped
MOST_COMPARED = 10_000  # pairs of words


def check_results(field: Field, rows: Sequence[int], questions: Questions) -> None:
    mend = "write a number, or leave the cell blank if there is no result"
    if bad := [row for row in _without_number(field, rows) if not _is_gap(field, row)]:
        questions.add_cells(field, bad, field.fault(bad[0], mend))


def check_amounts(field: Field, rows: Sequence[int], questions: Questions) -> None:
    """For a variable that takes numbers."""
    lacking = _without_number(field, rows)
    _add_gaps(field, [row for row in lacking if _is_gap(field, row)], questions)
    if bad := [row for row in lacking if not _is_gap(field, row)]:
        mend = "write a number, as in this column's other rows"
        questions.add_cells(field, bad, field.fault(bad[0], mend))


def check_texts(
    field: Field, rows: Sequence[int], choices: Collection[str], questions: Questions
) -> None:
    """For a variable that takes texts. Any ``choices`` are known to be meant as they are spelt."""
    check_formulas(field, rows, questions)
    others = [row for row in rows if field.texts[row] not in choices]
    gaps = [
        row for row in others if (is_blank(field.texts[row]) if choices else not field.texts[row])
    ]
    _add_gaps(field, gaps, questions)
    first = {field.texts[row]: row for row in reversed(others)}
    spelt = {_spelling(text): text for text in choices} if others else {}
    for text, _ in Counter(field.texts[row] for row in others).most_common():
        if (other := spelt.setdefault(_spelling(text), text)) != text:
            questions.cells.append(
                f"{field.place(first[text])}: is {brief(text)} the same as {brief(other)}? If so, "
                "spell them alike; if not, list both among this column's choices in `variables`"
            )


def check_formulas(field: Field, rows: Sequence[int], questions: Questions) -> None:
    if formulas := [row for row in rows if field.is_formula(row)]:
        questions.add_cells(field, formulas, field.fault(formulas[0], ""))


def possible_slips(field: Field, rows: Sequence[int], choices: Sequence[str]) -> list[str]:
    """Notes on words that occur once and are nearly another. Formulas are often so alike."""
    counts = Counter(field.texts[row] for row in rows)
    words = [text for text in choices if text.isalpha() and text[1:].islower()]
    notes = []
    for text, count in counts.items() if len(words) * len(counts) < MOST_COMPARED else ():
        # Ethanol is no slip for methanol.
        rivals = [word for word in words if word[0] == text[0] and counts[word] != 1]
        for word in difflib.get_close_matches(text, rivals, 1, SLIP) if count == 1 else ():
            notes.append(
                f"Is {brief(text)} in {field.title} a slip for {brief(word)}? They are taken "
                "to be different."
            )
    return notes


def _without_number(field: Field, rows: Sequence[int]) -> list[int]:
    return [row for row, value in zip(rows, field.numbers[rows], strict=True) if math.isnan(value)]


def _is_gap(field: Field, row: int) -> bool:
    return is_blank(field.texts[row].lower())  # among numbers, Na is no element


def _add_gaps(field: Field, rows: Sequence[int], questions: Questions) -> None:
    if rows:
        questions.add_cells(
            field,
            rows,
            f"{field.place(rows[0])} has no value, and a row needs one for each variable: fill it "
            "in (write 'none' if nothing was used), or delete the row",
        )


def _spelling(text: str) -> str:
    # A sign, as in (+)-X, and a mark between digits, as in 1-2, carry meaning.
    return re.sub(r"\s|(?<=[^\W\d])[-_.–]+(?=\w)|(?<=\w)[-_.–]+(?=[^\W\d])|\.$", "", folded(text))
