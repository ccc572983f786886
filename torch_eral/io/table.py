"""A user's table once it is read: rows of text, and what each cell means. Free of torch."""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from torch_eral.arguments import brief, shortened
from torch_eral.io.numerals import readings

DASHES = ("-", "--", "---", "–", "—", "−")
OPEN_WORDS = ("", "none", "open", *DASHES)  # for a level
BLANKS = frozenset(
    ("", *DASHES, "?", "??", "???", "...", "…", "n/a", "n.a.", "na", "#n/a", "nan", "null")
) | {"tbd", "t.b.d.", "tbc", "tba", "todo", "to do", "pending", "running"}
TRUTHS = {"false": 0.0, "no": 0.0, "true": 1.0, "yes": 1.0}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_SHORT = r"(?:[0-2]?\d|3[01])"  # a day or a month, so that the ratio 10/60/30 is no date
_DAY = (
    rf"\d{{4}}([-/.]){_SHORT}\1{_SHORT}|{_SHORT}([-/.]){_SHORT}\2(?:19|20)?\d\d"
    rf"|{_SHORT}[-. ]+{_MONTH}(?:[-, ]+\d{{2,4}})?|{_MONTH}[- ]\d\d?(?:,? \d{{4}})?"
)
_TIME = r"(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d+)?)?(?: ?[ap]m)?(?:z|[+-]\d\d:?\d\d)?"
_DATE = re.compile(rf"(?:{_DAY})(?:[t ]{_TIME})?|{_TIME}", re.IGNORECASE)


class Row(NamedTuple):
    line: int  # counting from 1, as editors do
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip())]


class RawTable(NamedTuple):
    """One way to see a file as rows: a worksheet, or text cut at one separator."""

    source: str  # the file and sheet, for messages
    separator: str | None  # None for a worksheet
    glance: Callable[[], Iterator[Row]]  # lazy and forgiving, to find the header
    read: Callable[[], Iterator[Row]]


class StoredNumber(str):
    """The text of what a workbook stores as a number, whose point is thus a decimal point."""


class Formula(str):
    """The text of a workbook's formula that was never computed."""


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is yet to come. Na is sodium."""
    return cell.strip().casefold() in BLANKS and cell.strip() != "Na"


def is_date(cell: str) -> bool:
    """
    >>> is_date("2024-03-01"), is_date("1 Mar 2024 14:30"), is_date("1.5"), is_date("30:70")
    (True, True, False, False)
    """
    return _DATE.fullmatch(cell.strip()) is not None


def without_percent(cell: str) -> str:
    return cell.strip().removesuffix("%").rstrip()


def is_number(cell: str) -> bool:
    """Percentages count."""
    return bool(readings(without_percent(cell)))


@dataclass(frozen=True)
class Table:
    source: str
    separator: str
    header: Row
    columns: dict[str, int]  # where each wanted column is, if it was found
    rows: list[Row]
    # If the file has its titles down a column: each title's line. A Row is then a column of it.
    turned: list[int] | None = None
    _marks: dict[int, dict[str, str]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def titles(self) -> list[str]:
        return [title.strip() for title in self.header.cells]

    @property
    def decimal_mark(self) -> str:
        """The one to write in rows that are to be pasted under these."""
        marks = self._decimal_marks(range(len(self.titles)))
        return "," if "." not in marks and (marks or self.separator == ";") else "."

    @property
    def row_word(self) -> str:
        """What the number of a row counts."""
        return "column" if self.turned else "line"

    def where(self, row: Row) -> str:
        return f"{self.source}, {self.row_word} {row.line}"

    def position(self, column: int) -> str:
        return f"line {self.turned[column]}" if self.turned else f"column {column + 1}"

    def place(self, row: Row, column: int) -> str:
        line, number = (self.turned[column], row.line) if self.turned else (row.line, column + 1)
        title = shortened(self.titles[column])
        return f"{self.source}, line {line}, column {number}" + (title and f" ({title})")

    def kind(self, column: int) -> str:
        """What a column holds, blanks aside: empty, number, percent, date, text or mixed."""
        cells = {row.cells[column].strip() for row in self.rows}
        kinds = {_kind(cell) for cell in cells if not is_blank(cell)}
        if kinds <= {"number", "percent"}:
            return max(kinds, default="empty")  # some of the percentages may lack their sign
        if kinds & {"number", "percent"}:
            return "mixed"
        return "text" if "text" in kinds else "date"

    def number(self, row: Row, column: int, mend: str, percent: bool = False) -> float:
        """A cell's finite value. The file's other numbers settle one such as 1,234.

        With ``percent``, 45% is 45.
        """
        cell = row.cells[column]
        text = without_percent(cell) if percent else cell.strip()
        values = readings(text)
        if not values or not all(map(math.isfinite, values.values())):
            if row is self.rows[0] and not is_blank(text) and not any(map(is_number, row.cells)):
                mend += "; or, if this is a row of units, put them in brackets"
            raise ValueError(f"{self.place(row, column)}: {_fault(cell.strip(), mend)}")
        if len(set(values.values())) == 1 or isinstance(cell, StoredNumber):
            return next(iter(values.values()))
        small, large = sorted(values.values(), key=abs)
        marks = self._wanted_marks | self._decimal_marks([column])
        if "," not in marks and self.separator in ", " and values["."] == small:
            return small  # the form that every program writes
        marks = marks or self._decimal_marks(range(len(self.titles)))
        if len(marks) != 1:
            raise ValueError(
                f"{self.place(row, column)}: {text!r} may mean {small} or {large:.0f}; "
                f"write {text}0 for the first or {large:.0f} for the second"
            )
        ((mark, example),) = marks.items()
        if values[mark] == large:
            warnings.warn(
                f"{self.place(row, column)}: {text!r} is read as {large:.0f}, since "
                f"{brief(example)} in the same file has the decimal mark {mark!r}",
                stacklevel=2,
            )
        return values[mark]

    @cached_property
    def _wanted_marks(self) -> dict[str, str]:
        return self._decimal_marks(self.columns.values())

    def _decimal_marks(self, columns: Iterable[int]) -> dict[str, str]:
        """The marks that these columns use beyond doubt, each with an example."""
        marks: dict[str, str] = {}
        for column in columns:
            if column not in self._marks:
                cells = (row.cells[column] for row in self.rows)
                typed = dict.fromkeys(c for c in cells if not isinstance(c, StoredNumber))
                self._marks[column] = {
                    next(iter(values)): text
                    for text in map(without_percent, typed)
                    if len(values := readings(text)) == 1
                }
            marks |= self._marks[column]
        return marks


def _kind(cell: str) -> str:
    if is_number(cell):
        return "percent" if cell.endswith("%") else "number"
    return "date" if is_date(cell) else "text"


def _fault(text: str, mend: str) -> str:
    if text.startswith("="):
        return (
            f"{brief(text)} is a formula without its value; open the file in a spreadsheet "
            "program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it, or type the value"
        )
    if text.endswith("%") and is_number(text):
        mend = "write the percentage or the fraction without %, whichever the problem uses"
    found = f"{brief(text)} is not a plain finite number" if text else "the cell is blank"
    return f"{found}; {mend}"
