"""The one reader of users' tables: CSV as people and spreadsheets save it. Free of torch."""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, repeat
from pathlib import Path
from typing import NamedTuple

from torch_eral.io.escaping import plain_cell
from torch_eral.io.numerals import readings

HEADER_WITHIN = 50  # rows
# UTF-32 comes first, since its mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "utf-8", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("gbk", "cp932", "cp949", "cp950"),
)
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
TOTALS = ("total", "totals", "grandtotal", "sum")


class Row(NamedTuple):
    line: int  # counting from 1, as editors do
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: Row
    columns: dict[str, int]  # where each wanted column is, if it was found
    rows: list[Row]

    def place(self, row: Row, column: int) -> str:
        title = self.header.cells[column].strip()
        return f"{self.path}, line {row.line}, column {column + 1}" + (title and f" ({title})")

    def number(self, row: Row, column: int, mend: str) -> float:
        """A cell's finite value. The file's other numbers settle one such as 1,234."""
        text, place = row.cells[column].strip(), self.place(row, column)
        values = readings(text)
        if not values or not all(map(math.isfinite, values.values())):
            found = f"{text!r:.60} is not a plain finite number" if text else "the cell is blank"
            raise ValueError(f"{place}: {found}; {mend}")
        small, large = sorted(values.values(), key=abs)[0], max(values.values(), key=abs)
        if small == large:
            return small
        marks = self._decimal_marks
        if "," not in marks and self.separator == "," and values["."] == small:
            return small  # the form that every program writes
        if len(marks) != 1:
            raise ValueError(
                f"{place}: {text!r} may mean {small} or {large:.0f}; "
                f"write {text}0 for the first or {large:.0f} for the second"
            )
        ((mark, example),) = marks.items()
        if values[mark] == large:
            warnings.warn(
                f"{place}: {text!r} is read as {large:.0f}, since {example!r} in the same file "
                f"has the decimal mark {mark!r}",
                stacklevel=2,
            )
        return values[mark]

    @cached_property
    def _decimal_marks(self) -> dict[str, str]:
        """The marks that the wanted columns use beyond doubt, each with an example."""
        cells = (row.cells[column].strip() for row in self.rows for column in self.columns.values())
        return {next(iter(values)): cell for cell in cells if len(values := readings(cell)) == 1}


def read_table(path: str | os.PathLike[str], wanted: Mapping[str, Sequence[str]]) -> Table:
    """The rows below the header that names the most ``wanted`` columns.

    ``wanted`` maps each column's name to its other spellings. Encoding, separator and the
    header's line are those under which these names appear.
    """
    path = Path(path)
    text, matcher = _read_text(path, list(wanted)), _Matcher(wanted)
    declared = re.match(r'"?sep=([^\r\n])"?[,;\t]*[\r\n]', text, re.IGNORECASE)
    candidates = [
        (header, separator)
        for separator in (declared[1] if declared else ",;\t")
        for header in _headers(_rows(path, text, separator, strict=False), matcher)
    ]
    if not candidates:
        raise ValueError(f"{path} is empty: give a header row and at least one row of numbers")
    header, separator = max(candidates, key=lambda entry: matcher.count(entry[0]))
    if not matcher.count(header):
        first = text.lstrip().splitlines()[0]
        raise ValueError(
            f"{path} has no header row that names its columns (it begins {first!r:.80}): add "
            f"one with {listed(list(wanted))}, separated by commas, semicolons or tabs"
        )
    if len(header.cells) == 1:  # nothing to separate, so a comma belongs to a number
        rows, separator = _rows(path, text, ";", strict=True), ","
    else:
        rows = _rows(path, text, separator, strict=True)
    below = [row for row in rows if row.line > header.line]
    table = Table(path, separator, header, matcher.columns(path, header), below)
    for row in below:
        _check_width(table, row)
    if len(below) > 1 and _holds_units(table, below[0]):
        warnings.warn(f"{path}, line {below.pop(0).line}: skipped as a row of units", stacklevel=2)
    if not below:
        raise ValueError(f"{path} has no rows below its header on line {header.line}: add some")
    if len(below) > 1 and any(letters(cell) in TOTALS for cell in below[-1].cells):
        raise ValueError(
            f"{path}, line {below[-1].line} looks like a row of totals: delete or relabel it"
        )
    return table


def letters(text: str) -> str:
    """Text without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, _folded(text)))


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class _Matcher:
    """Finds the wanted column that a title stands for, by ever looser comparisons."""

    def __init__(self, wanted: Mapping[str, Sequence[str]]) -> None:
        self.indexes: list[tuple[Callable[[str], str], dict[str, set[str]]]] = []
        for key in (str.strip, _folded, letters):
            index: dict[str, set[str]] = {}
            for name, others in wanted.items():
                for spelling in (name, *others):
                    for form in {key(spelling), key(plain_cell(spelling))} - {""}:
                        index.setdefault(form, set()).add(name)
            self.indexes.append((key, index))

    def match(self, title: str) -> tuple[int, set[str]]:
        """How loose the closest match is, and the names that match so."""
        without_unit = re.sub(r"(\([^()]*\)|\[[^][]*\])\s*$", "", title)
        tries = ((text, *entry) for text in (title, without_unit) for entry in self.indexes)
        for looseness, (text, key, index) in enumerate(tries):
            if names := index.get(key(text)):
                return looseness, names
        return 0, set()

    def count(self, header: Row) -> int:
        return len({name for title in header.cells for name in self.match(title)[1]})

    def columns(self, path: Path, header: Row) -> dict[str, int]:
        found: dict[str, tuple[int, int]] = {}
        matches = [(*self.match(title), column) for column, title in enumerate(header.cells)]
        for looseness, names, column in sorted(matches, key=lambda entry: entry[0]):
            names = {name for name in names if name not in found or found[name][0] == looseness}
            place = f"{path}, line {header.line}, column {column + 1}: {header.cells[column]!r}"
            if len(names) > 1:
                raise ValueError(f"{place} may mean {' or '.join(sorted(names))}: spell it exactly")
            for name in names:
                if name in found:
                    raise ValueError(f"{place} repeats column {found[name][1] + 1}: delete one")
                found[name] = looseness, column
        return {name: column for name, (_, column) in found.items()}


def _read_text(path: Path, names: list[str]) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if data.startswith(WORKBOOK_MARKS):
        raise ValueError(f"{path} is a workbook or an archive, not text: save the table as CSV")
    return _decoded(data, names).replace("\0", "").lstrip("\ufeff")


def _decoded(data: bytes, names: list[str]) -> str:
    for marks, encoding in BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)

    # Digits are the same in every code page, so the right one is that which spells the names.
    def names_spelt(encoding: str) -> int:
        text = _folded(data[:100_000].decode(encoding, "replace"))
        return sum(word in text for word in foreign)

    foreign = {w for name in names for w in re.findall(r"[^\x00-\x7f]+", _folded(name))}
    return data.decode(max(CODE_PAGES, key=names_spelt), "replace")


def _rows(path: Path, text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    """The rows that hold something, comment lines and code fences aside."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            filled = [cell.strip() for cell in cells if cell.strip()]
            remark = strict and len(filled) == 1 and filled[0].startswith(("# ", "```"))
            if filled and not remark:
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"{path}, line {line} is not valid CSV ({error}): check its quotation marks"
            ) from error


def _headers(rows: Iterator[Row], matcher: _Matcher) -> Iterator[Row]:
    """Each early row, alone and joined to the row above, whose cells may span several columns."""
    above: list[str] = []
    for row in islice(rows, HEADER_WITHIN):
        yield row
        group, titles = "", []
        for upper, own in zip(chain(above, repeat("")), row.cells, strict=False):
            group = upper.strip() or group
            joined = f"{group} {own}"
            titles.append(joined if letters(own) and matcher.match(joined)[1] else own)
        yield Row(row.line, titles)
        above = row.cells


def _check_width(table: Table, row: Row) -> None:
    titles, cells = table.header.cells, row.cells
    named = max(i for i, title in enumerate(titles) if title.strip()) + 1
    # In 1,5,2, the comma that splits a number would pass for a spare one at the end.
    split = table.separator == "," and re.search(r"(^|,)[+-]?\d+,\d", ",".join(cells))
    if len(cells) > len(titles) and (split or any(map(str.strip, cells[len(titles) :]))):
        mend = "delete the spare ones, and put quotes round any cell that holds the separator"
    elif len(cells) <= max(table.columns.values()):
        mend = "complete the row, keeping the separators of blank cells, or delete it"
    elif split and len(cells) > named and readings(cells[named]):
        raise ValueError(
            f"{table.place(row, named)} holds a number but has no title: name or delete the "
            "column, or put quotes round numbers that hold a comma"
        )
    else:
        cells += [""] * (len(titles) - len(cells))
        return
    raise ValueError(
        f"{table.path}, line {row.line} has {len(cells)} cells, but the header on line "
        f"{table.header.line} has {len(titles)}: {mend}"
    )


def _holds_units(table: Table, row: Row) -> bool:
    cells = [row.cells[column].strip() for column in table.columns.values()]
    values = [cell for cell in cells if re.search(r"^#|(?<![\w^])\d", cell)]
    words = {letters(cell) for cell in cells if cell} - {"none", "open", "nan", "inf", "na"}
    return bool(words) and not values
