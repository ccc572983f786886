"""The record as a CSV file: a row for every evaluation, appended as it finishes.

Its columns are the variables, the function's outputs, and then `OWN_TITLES`. The last title gives
the version, and its cells are fingerprints. A row that ends in a fingerprint is whole. One cell
under "problem" describes, as JSON, the problem and what each fingerprint stands for.
"""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from torch_eral.arguments import brief
from torch_eral.evaluation.task import FAILURES, LONGEST_CELL, OK, SKIPPED
from torch_eral.io.escaping import distinct_name, plain_cell
from torch_eral.io.files import FilePath, atomic_file

VERSION = 2
LAST_TITLE = "torch_eral_record_v"
OWN_TITLES = ("status", "message", "seconds", "search", "problem")  # version 1 has three
_WHOLE_ROW = re.compile(rb'[,;]"?p[0-9a-f]{12}[" ]*$')
# As a spreadsheet saves a record where the comma is the decimal mark.
_SEMICOLONS = re.compile(rb'[^\r\n]*;"?%b' % LAST_TITLE.encode())
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+(?:[Ee][+-]?\d+)?")


class RecordRow(NamedTuple):
    """One evaluation as text. ``cells`` has its variables and outputs by title."""

    cells: dict[str, str]
    status: str
    message: str
    seconds: str
    search: str
    fingerprint: str
    line: int = 0


@dataclass
class RecordFile:
    """What a record holds. ``appendable``: a row can be added to the file as it stands."""

    path: Path
    titles: list[str] = field(default_factory=list)
    rows: list[RecordRow] = field(default_factory=list)
    description: dict[str, Any] = field(default_factory=dict)
    appendable: bool = False

    def write(self) -> None:
        own: list[str] = []
        for title in OWN_TITLES:
            own.append(distinct_name(title, "_", [*self.titles, *own]))
        description = json.dumps(self.description, ensure_ascii=True)
        with atomic_file(self.path) as file:
            file.write(_encoded([*self.titles, *own, f"{LAST_TITLE}{VERSION}"]))
            for number, row in enumerate(self.rows):
                file.write(self._line(row, "" if number else description))
        self.appendable = bool(self.rows)

    def append_last(self, sync: bool) -> None:
        """Store the last row, the others being stored. ``sync`` waits for the disk."""
        if not self.appendable or not self.path.exists():
            self.write()
            return
        self.appendable = False  # until the row is whole
        try:
            with self.path.open("ab") as file:
                file.write(self._line(self.rows[-1], ""))
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        self.appendable = True

    def refusal(self, fault: str, mend: str) -> ValueError:
        return ValueError(
            f"{self.path} {fault}. It was left as it is: {mend}, or choose another file"
        )

    def _line(self, row: RecordRow, description: str) -> bytes:
        cells = [row.cells.get(title, "") for title in self.titles]
        own = row.status, row.message, row.seconds, row.search, description, row.fingerprint
        return _encoded([*cells, *own])


def is_record(path: FilePath) -> bool:
    """By its first line."""
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                first = re.split(rb"[\r\n]", file.readline(2**24))[0]
            return re.search(rb'%b\d+"?$' % LAST_TITLE.encode(), first) is not None
    return False


def read_record(path: Path) -> RecordFile:
    """Changes nothing, and passes over a last row that is torn. A missing file is empty."""
    record = RecordFile(path)
    data = path.read_bytes() if path.exists() else b""
    if not data.strip():
        return record
    end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    lines = _lines(record, data[:end] if end and not _WHOLE_ROW.search(data[end:]) else data)
    header = next(lines, (0, [""]))[1]
    version = _version(record, header)
    own = 4 if version == 1 else len(OWN_TITLES) + 1
    record.titles = header[:-own]
    if not record.titles or len(set(record.titles)) < len(record.titles):
        raise record.refusal("has a title twice, or too few", "put its columns as they were")
    for line, cells in lines:
        if len(cells) != len(header):
            fault = f"has {len(cells)} cells on line {line}, not {len(header)}"
            raise record.refusal(fault, "mend or delete that line")
        status, message, seconds, *middle, fingerprint = cells[-own:]
        search, description = middle or ("", "")
        if status not in (OK, SKIPPED, *FAILURES):
            fault = f"has the unknown status {brief(status)} on line {line}"
            raise record.refusal(fault, "delete a row to have its design evaluated again")
        given = dict(zip(record.titles, cells, strict=False))
        record.rows.append(RecordRow(given, status, message, seconds, search, fingerprint, line))
        record.description = _description(description) or record.description
    as_we_write = version == VERSION and data.endswith(b"\n") and not _SEMICOLONS.match(data)
    record.appendable = as_we_write and bool(record.rows)
    return record


def as_cell(value: Any) -> str:
    """Numbers with all their digits, lists as JSON, and text on one line."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    if isinstance(value, list):
        return json.dumps(value)
    text = re.sub(r"\r\n?|\n", r"\\n", str(value)[:LONGEST_CELL]).replace("\0", "")
    return plain_cell(text).encode(errors="backslashreplace").decode()


def as_number(cell: str) -> float | None:
    """A number or a bool, also as a spreadsheet writes them; None for other text."""
    if (word := cell.lower()) in ("true", "false"):
        return word == "true"
    with suppress(ValueError):
        return float(cell)
    return None


def _lines(record: RecordFile, data: bytes) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not blank, with its line."""
    csv.field_size_limit(max(csv.field_size_limit(), min(len(data), 2**31 - 1)))
    delimiter = ";" if _SEMICOLONS.match(data) else ","
    try:
        text = io.StringIO(data.decode("utf-8-sig"), newline="")
        reader = csv.reader(text, delimiter=delimiter, strict=True)
        for row in reader:
            if delimiter == ";":
                row = [c.replace(",", ".") if _DECIMAL_COMMA.fullmatch(c) else c for c in row]
            if any(map(str.strip, row)):
                yield reader.line_num, row
    except (UnicodeDecodeError, csv.Error) as error:
        raise record.refusal(f"is not CSV in UTF-8 ({error})", "save it as that") from error


def _version(record: RecordFile, header: list[str]) -> int:
    marked = re.fullmatch(rf"{LAST_TITLE}([1-9][0-9]{{0,8}})", header[-1])
    if marked is None:
        raise record.refusal(
            f"is not a record, whose first line ends in ',{LAST_TITLE}{VERSION}'",
            "if it was one, save it with commas and its columns as they were",
        )
    if int(marked[1]) > VERSION:
        raise record.refusal(
            f"has record format version {marked[1]}, newer than this release's {VERSION}",
            "upgrade torch_eral",
        )
    return int(marked[1])


def _description(cell: str) -> dict[str, Any]:
    """Empty if it is damaged: the next search writes it again."""
    with suppress(ValueError, RecursionError):
        if cell and isinstance(description := json.loads(cell), dict):
            return description
    return {}


def _encoded(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().encode()
