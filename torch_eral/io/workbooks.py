"""The sheets of an Excel workbook as rows of text, read by openpyxl. Free of torch."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cache, cached_property, partial
from typing import Any

from torch_eral.arguments import brief, optional_module, shortened, unknown_name
from torch_eral.arguments.limits import (
    MOST_EXPANSION,
    MOST_WORKBOOK_BYTES,
    SMALL_WORKBOOK_BYTES,
    check_table_size,
)
from torch_eral.io.table import Formula, RawTable, Row, StoredNumber

ZIP_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format: shown, but without effect
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, OLD_WORKBOOK_MARK))


def sheet_tables(source: str, data: bytes, sheet: str | None) -> list[RawTable]:
    """The sheet of that name, or all that are not hidden."""
    if data.startswith(OLD_WORKBOOK_MARK):
        raise ValueError(
            f"{source} is an .xls workbook, or has a password: save it as .xlsx without one, or "
            "save the table as CSV"
        )
    _check_expansion(source, data)
    openpyxl = optional_module("openpyxl", "excel")

    @cache
    def load(values: bool) -> Any:
        """openpyxl gives either the formulas or their stored values."""
        with _reading(source), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which it could not save
            return openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=values, keep_links=False
            )

    states = {found.title: found.sheet_state for found in load(True).worksheets}
    if sheet is None:
        names = [name for name, state in states.items() if state == "visible"]
    elif not (names := [name for name in states if name.casefold() == str(sheet).casefold()]):
        raise unknown_name(f"sheet of {source}:", sheet, states)
    stale = _asks_to_be_computed(data)
    sheets = [_Sheet(f"{source}, sheet {brief(name)}", name, load, stale) for name in names]
    return [RawTable(s.source, None, partial(s.rows, formulas=False), s.rows) for s in sheets]


def _check_expansion(source: str, data: bytes) -> None:
    with _reading(source):
        archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(part.file_size for part in archive.infolist())
    most = min(MOST_WORKBOOK_BYTES, max(SMALL_WORKBOOK_BYTES, MOST_EXPANSION * len(data)))
    if size > most:
        raise ValueError(
            f"{source} would unpack to {size / 1e6:,.0f} MB, and a workbook of its size may hold "
            f"{most / 1e6:,.0f} MB: copy the table alone into a new workbook, or save it as CSV"
        )
    # openpyxl unpacks some parts at one go, whatever size they declare, so that must be true.
    with _reading(source):
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            part.file_size += 1  # a byte beyond the declared ones fails the checksum
            with archive.open(part) as file:
                if sum(map(len, iter(partial(file.read, 2**20), b""))) >= part.file_size:
                    raise ValueError("a part is larger than it says")


def _asks_to_be_computed(data: bytes) -> bool:
    """Scripts mark their workbooks so, and a spreadsheet program clears the mark when it saves."""
    # openpyxl reports the mark as set wherever it is absent.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(_RECALCULATE.search(archive.read(name)) for name in parts)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part causes
        raise ValueError(
            f"{source} cannot be read as an .xlsx workbook ({shortened(str(error))}): "
            "save it as one, or save the table as CSV"
        ) from error


class _Sheet:
    def __init__(self, source: str, name: str, load: Callable[[bool], Any], stale: bool) -> None:
        self.source, self._name, self._load, self._stale = source, name, load, stale

    def rows(self, formulas: bool = True) -> Iterator[Row]:
        """With ``formulas``, one that was never computed shows as itself, not as a blank or 0."""
        written, n_cells = enumerate(self._cells(values=False), 1), 0
        for line, cells in enumerate(self._cells(values=True), 1):
            n_cells += len(cells)
            check_table_size(self.source, line, n_cells, memory=False)
            with _reading(self.source):
                texts = ["" if cell.value is None else _text(cell) for cell in cells]
            if formulas and (gaps := [i for i, cell in enumerate(cells) if self._is_gap(i, cell)]):
                same = next(row for number, row in written if number == line)
                for i in gaps:
                    if same[i].data_type == "f":
                        texts[i] = Formula(getattr(same[i].value, "text", same[i].value))
            while texts and not texts[-1].strip():
                texts.pop()
            if texts:
                yield Row(line, texts)

    def _is_gap(self, column: int, cell: Any) -> bool:
        """Whether a cell stores what a script leaves for a formula: nothing at all, or 0."""
        if cell.value is None:
            return cell.data_type == "n" and hasattr(cell, "row")  # padding has no row
        return self._stale and cell.value == 0 and column not in self._computed_columns

    @cached_property
    def _computed_columns(self) -> set[int]:
        """Those in which some formula has another value than 0, so that a 0 is a true one."""
        columns, n_cells = set(), 0
        rows = zip(self._cells(values=True), self._cells(values=False), strict=True)
        for line, (stored, written) in enumerate(rows, 1):
            n_cells += len(stored)
            check_table_size(self.source, line, n_cells, memory=False)
            columns |= {i for i, c in enumerate(written) if c.data_type == "f" and stored[i].value}
        return columns

    def _cells(self, values: bool) -> Iterator[tuple[Any, ...]]:
        sheet = self._load(values)[self._name]
        sheet.reset_dimensions()  # the declared ones may be wrong, or span the whole sheet
        with _reading(self.source):
            yield from sheet.iter_rows()


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if "%" in (form := cell.number_format) and "%" in _LITERAL.sub("", form):
            return StoredNumber(f"{Decimal(f'{value:.15g}').scaleb(2):f}%")
        return StoredNumber(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
