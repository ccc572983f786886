"""The sheets of an Excel workbook as rows of text, read by openpyxl. Free of torch."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import cache, partial
from typing import Any

from torch_eral.arguments import brief, optional_module, shortened, unknown_name
from torch_eral.arguments.limits import (
    MOST_EXPANSION,
    MOST_WORKBOOK_BYTES,
    SMALL_WORKBOOK_BYTES,
    check_table_size,
)
from torch_eral.io.table import Grid, Row, StoredNumber

ZIP_MARK, OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format: shown, but without effect


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, OLD_WORKBOOK_MARK))


def sheet_grids(source: str, data: bytes, sheet: str | None) -> list[Grid]:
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
    sheets = [_Sheet(f"{source}, sheet {brief(name)}", name, load) for name in names]
    return [Grid(s.source, None, partial(s.rows, formulas=False), s.rows) for s in sheets]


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
    def __init__(self, source: str, name: str, load: Callable[[bool], Any]) -> None:
        self.source, self._name, self._load = source, name, load

    def rows(self, formulas: bool = True) -> Iterator[Row]:
        """With ``formulas``, one that has no stored value shows as itself, and not as a blank."""
        written, n_cells = enumerate(self._cells(values=False), 1), 0
        for line, cells in enumerate(self._cells(values=True), 1):
            n_cells += len(cells)
            check_table_size(self.source, line, n_cells, memory=False)
            with _reading(self.source):
                texts = ["" if cell.value is None else _text(cell) for cell in cells]
            if formulas and (gaps := [i for i, cell in enumerate(cells) if _lacks_value(cell)]):
                same = next(row for number, row in written if number == line)
                for i in gaps:
                    if (formula := same[i].value) is not None:
                        texts[i] = str(getattr(formula, "text", formula))
            while texts and not texts[-1].strip():
                texts.pop()
            if texts:
                yield Row(line, texts)

    def _cells(self, values: bool) -> Iterator[tuple[Any, ...]]:
        sheet = self._load(values)[self._name]
        sheet.reset_dimensions()  # the declared ones may be wrong, or span the whole sheet
        with _reading(self.source):
            yield from sheet.iter_rows()


def _lacks_value(cell: Any) -> bool:
    """Whether a cell is in the file, unlike padding, but stores no value, not even empty text."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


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
