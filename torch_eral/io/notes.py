"""Rows of a table that hold words about it: units, sources and notes. Free of torch."""

import re
import warnings
from collections.abc import Collection

from torch_eral.arguments import brief
from torch_eral.io.summaries import NOTE_TITLES
from torch_eral.io.table import DASHES, Row, Table, is_blank, is_number
from torch_eral.io.titles import folded, letters
from torch_eral.io.units import is_unit

UNIT_LABELS = ("unit", "units", "einheit", "einheiten", "unité", "unités", "unidad", "uom")
SAMPLED = 20  # rows that show which columns hold numbers
_SOURCE = re.compile(r"(?:data )?(?:sources?|quellen?|fuentes?|fonte|bron|references?) ?:", re.I)
_NOTE = re.compile(r"# |```|[*†‡©]|(?:notes?|remarks?|comments?|hinweis|n\.?b\.?) ?:", re.I)
_PROSE = re.compile(r"[^\W\d] ?:(?: |$)|[^\W\d]\S* +\S+ +\S|^(?:grand |sub)?totals?$", re.I)


def is_footnote(row: Row) -> bool:
    """Whether a row says that it is a source or a note. Its commas may have cut it into cells."""
    first = next(filter(None, map(str.strip, row.cells)))
    if _SOURCE.match(first):
        return True
    return _NOTE.match(first) is not None and not any(map(is_number, row.cells))


def without_notes(table: Table, categories: Collection[str]) -> list[Row]:
    """The other rows. ``categories`` are folded texts that mark a row as data."""
    kept: list[Row] = []
    previous = table.header
    for index, row in enumerate(table.rows):
        # A blank line or a note between sets a row apart from the table.
        apart = bool(kept) and (previous is not kept[-1] or row.line > previous.line + 1)
        previous = row
        if row.cells == table.header.cells:
            what = "a copy of the header"
        elif not kept and _holds_units(table, index, categories):
            what = "a row of units"
        elif _is_note(table, row, kept, apart) and folded(row.filled[0]) not in categories:
            if is_footnote(row) and not any(map(is_number, row.cells)):
                continue  # beyond doubt
            what = f"a note ({brief(row.filled[0])})"
        else:
            kept.append(row)
            continue
        warnings.warn(f"{table.where(row)}: skipped as {what}", stacklevel=3)
    return kept


def _is_note(table: Table, row: Row, above: list[Row], apart: bool) -> bool:
    """Words that do not fill the columns as data would."""
    filled, width = row.filled, len(table.titles)
    if is_footnote(row):
        is_noted = letters(table.titles[0]) in (*NOTE_TITLES, "source", "reference")
        return not (is_noted and len(row.cells) == width and any(map(is_number, filled)))
    if table.turned and letters(filled[0]) in (*UNIT_LABELS, *NOTE_TITLES):
        return not any(map(is_number, filled))
    if len(filled) == width or (len(filled) > 2 and len(row.cells) == width):
        return False
    if len(filled) == 2 and filled[0].endswith(":") and above:  # such as "Version:" and 2
        return not above[-1].filled[0].endswith(":")
    if any(map(is_number, filled)):
        return False
    # "To be decided" may stand for a value. A remark begins at the margin, below the first row.
    start = next(i for i, cell in enumerate(row.cells) if cell.strip())
    if start in table.columns.values() and (any(table.titles[:start]) or not above):
        return False
    if len(filled) == 1 and apart and not is_blank(filled[0]) and filled[0][0].isalpha():
        return True
    return _PROSE.search(filled[0][:200]) is not None


def _holds_units(table: Table, index: int, categories: Collection[str]) -> bool:
    """Whether a column of numbers has a unit here, and none has a value or a formula."""
    row, *below = table.rows[index : index + SAMPLED]
    if all(cell.strip("()[]") in DASHES for cell in row.filled):  # as for pure numbers
        return True
    wanted, found = set(table.columns.values()), letters(row.filled[0]) in UNIT_LABELS
    for column, cell in enumerate(map(str.strip, row.cells)):
        others = [text for other in below for text in other.cells[column : column + 1]]
        numeric = any(map(is_number, others)) or (column in wanted and all(map(is_blank, others)))
        bare = cell[1:-1] if cell[:1] + cell[-1:] in ("()", "[]") else cell.removeprefix("in ")
        if not numeric or is_blank(bare) or folded(cell) in categories:
            continue
        if is_unit(bare) or (bare != cell and bare[0].isalpha()):
            found = True
        elif re.search(r"^[=#]|(?<![\w^])\d", bare) and (column or column in wanted):
            return False  # a first column may merely count the rows
    return found
