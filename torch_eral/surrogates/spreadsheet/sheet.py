"""A user's file or frame as columns, each of which can say where its cells are."""

import numbers
import os
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from torch_eral.arguments import brief, limits, plain, shortened, unknown_name
from torch_eral.io.escaping import original_text
from torch_eral.io.labels import is_frame, is_missing, labelled
from torch_eral.io.reader import read_table
from torch_eral.io.table import TRUTHS, Formula, Row, StoredNumber, Table, is_number
from torch_eral.io.titles import find_columns
from torch_eral.problems.designs import Array

LARGEST = 1e100  # the squares of larger numbers overflow, and those of their inverses vanish


@dataclass(frozen=True, eq=False)
class Field:
    """One column. ``objects`` are a frame's own cells; a file has only text."""

    table: Table
    index: int
    objects: Sequence[Any] | None = None

    @property
    def title(self) -> str:
        return original_text(self.table.titles[self.index])

    @cached_property
    def texts(self) -> list[str]:
        cells = [row.cells[self.index] for row in self.table.rows]
        known = {cell: text_of(original_text(cell.strip())) for cell in set(cells)}
        return [known[cell] for cell in cells]

    @cached_property
    def kind(self) -> str:
        """As `Table.kind` gives it."""
        if self.objects and all(type(row.cells[self.index]) is StoredNumber for row in self._rows):
            return "number"  # spares a long frame the parsing
        return self.table.kind(self.index)

    def place(self, row: int) -> str:
        return self.table.place(self._rows[row], self.index)

    def value(self, row: int) -> Any:
        """The cell as the user has it, to be given back unchanged."""
        return self.texts[row] if self.objects is None else self.objects[row]

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "percent")

    @cached_property
    def is_category(self) -> bool:
        """Whether it holds texts other than true and false."""
        return self.kind == "text" and not set(self.texts) <= {"true", "false"}

    @cached_property
    def numbers(self) -> Array:
        """``[M]``, NaN where a cell holds none. 45% is 45, and in a column of words, yes is 1."""
        if self.kind == "text":
            return np.array([TRUTHS.get(text.lower(), np.nan) for text in self.texts])
        known: dict[str, float] = {}
        for row in self._rows:
            if (cell := row.cells[self.index]) in known:
                continue
            known[cell] = np.nan
            if self.objects and type(cell) is StoredNumber:
                known[cell] = float(cell)
            elif is_number(cell):
                with suppress(ValueError):  # `fault` gives it
                    known[cell] = self.table.number(row, self.index, "", percent=True)
        values = np.array([known[row.cells[self.index]] for row in self._rows])
        return np.where(np.abs(values) < LARGEST, values * (np.abs(values) > 1 / LARGEST), np.nan)

    def fault(self, row: int, mend: str) -> str:
        """Where a cell is that holds no number, and why it holds none."""
        try:
            self.table.number(self._rows[row], self.index, mend, percent=True)
        except ValueError as error:
            return str(error)
        return f"{self.place(row)}: {brief(self.texts[row])} is too large for a model; {mend}"

    def is_formula(self, row: int) -> bool:
        """Whether the cell is a formula that was never computed."""
        return isinstance(self._rows[row].cells[self.index], Formula)

    @property
    def _rows(self) -> list[Row]:
        return self.table.rows


@dataclass(frozen=True, eq=False)
class Sheet:
    table: Table
    fields: list[Field]
    path: Path | None = None

    def __len__(self) -> int:
        return len(self.table.rows)

    def find(self, names: Iterable[str]) -> dict[str, Field]:
        """The columns that there are for these names, whatever their letter case and units."""
        found = find_columns(self.table.titles, dict.fromkeys(names, ()))
        return {name: self.fields[index] for name, index in found.items()}

    def require(self, names: Collection[str]) -> dict[str, Field]:
        """As `find`, but all must be there, unless the sheet has no rows yet."""
        found = self.find(names)
        for name in names if len(self) else ():
            if name not in found:
                titles = filter(None, self.table.titles)
                raise ValueError(f"{self.table.source}: {unknown_name('column', name, titles)}")
        return found


class _FrameTable(Table):
    @property
    def row_word(self) -> str:
        return "row"

    def where(self, row: Row) -> str:
        return f"{self.source}, row {row.line} (counting from 0)"

    def place(self, row: Row, column: int) -> str:
        return f"{self.where(row)}, column {brief(self.titles[column])}"


def read_sheet(
    argument: str,
    given: Any,
    names: Iterable[str],
    *,
    sheet: str | None = None,
    categories: Collection[str] = (),
) -> Sheet:
    """A path, a frame, a dict of columns, a list of dicts, None, or a sheet that is read already.

    In a file, the header is the row that has most of the ``names``.
    """
    if isinstance(given, Sheet):
        return given
    if isinstance(given, str | os.PathLike):
        if not (wanted := dict.fromkeys(names, ())):
            raise ValueError(f"to find the header of {given}, give a table with the same titles")
        table = read_table(given, wanted, sheet=sheet, allow_empty=True, categories=categories)
        check_length(table.source, len(table.rows), limits.MOST_CANDIDATES)
        return Sheet(table, [Field(table, i) for i in range(len(table.titles))], Path(given))
    if sheet is not None:
        raise ValueError(f"sheet={brief(sheet)} goes with a workbook's path: leave it out")
    columns = _columns(argument, given)
    cells = zip(*(map(_cell, column) for column in columns.values()), strict=True)
    rows = [Row(number, list(row)) for number, row in enumerate(cells)]
    table = _FrameTable(argument, ",", Row(0, list(map(str, columns))), {}, rows)
    return Sheet(table, [Field(table, *entry) for entry in enumerate(columns.values())])


def text_of(value: Any) -> str:
    """A category's text, alike for a file, a frame and a `Choice`.

    >>> text_of(316.0), text_of("TRUE"), text_of(True), text_of(None)
    ('316', 'true', 'true', '')
    """
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    text = "" if value is None else unicodedata.normalize("NFC", str(value).strip())
    return text.lower() if text.lower() in ("true", "false") else text


def _columns(argument: str, given: Any) -> dict[Any, list[Any]]:
    if given is None or (isinstance(given, list | tuple) and not given) or _lacks_columns(given):
        return {}
    if isinstance(given, list | tuple) and all(isinstance(row, dict) for row in given):
        given = {key: [row.get(key) for row in given] for key in _keys(given)}
    columns = labelled(given)
    if columns is None or not all(np.ndim(column) == 1 for column in columns.values()):
        raise TypeError(
            f"{argument} must be the path of a CSV file or workbook, a frame with named columns, "
            f"a dict of columns or a list of dicts, not {brief(given)}"
        )
    lengths = sorted({len(column) for column in columns.values()})
    if len(lengths) > 1:
        raise ValueError(f"{argument} has columns of {brief(lengths)} cells: give equally many")
    check_length(argument, max(lengths, default=0), limits.MOST_CANDIDATES)
    return {title: _objects(column) for title, column in columns.items()}


def _lacks_columns(given: Any) -> bool:
    return is_frame(given) and len(given.columns) == 0


def _keys(rows: Iterable[dict[Any, Any]]) -> list[Any]:
    return list({key: None for row in rows for key in row})


def _objects(column: Any) -> list[Any]:
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        column = column.astype("datetime64[s]")
    elif isinstance(column, np.ndarray) and column.dtype == np.float32:
        column = column.astype(str).astype(np.float64)  # 0.1, and not 0.10000000149
    return [plain(cell) for cell in plain(column)]


def _cell(value: Any) -> str:
    if type(value) is str:
        return value
    if is_missing(value) or type(value).__name__ == "NaTType":
        return ""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return StoredNumber(text_of(value)) if is_real and np.isfinite(value) else str(value)


def check_length(source: str, rows: int, most: int) -> None:
    if rows > most:
        raise ValueError(
            f"{shortened(source, 200)} has {rows:,} rows, and the most is {most:,}: "
            "keep those that matter most"
        )
