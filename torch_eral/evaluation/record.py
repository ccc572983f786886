"""The record: a CSV file with a row for every evaluation, appended as it finishes.

Its columns are the variables, the problem's outputs, the function's other outputs, the status,
message and seconds, and last the problem's fingerprint, under a title that gives the version.
A row that ends in the fingerprint is whole.
"""

import csv
import hashlib
import io
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, listed
from torch_eral.evaluation.outcome import CAUSES, LONGEST_CELL, OK, Outcome
from torch_eral.io.archives import FilePath, atomic_file, check_writable
from torch_eral.io.escaping import distinct_name, plain_cell

VERSION = 1
LAST_TITLE = "torch_eral_record_v"
OWN_TITLES = ("status", "message", "seconds")
SYNC_FROM = 0.5  # seconds of evaluation that are worth waiting for the disk

Design = tuple[float | str, ...]


def design_key(cells: Iterable[Any]) -> Design:
    """Equal for equal designs, whether they come from the search or from the file."""
    return tuple(float(c) if type(c) in (int, float) else _cell(c) for c in cells)


class Record:
    """An open record, which nobody else writes until `close`."""

    def __init__(
        self, path: FilePath, variables: Sequence[str], outputs: Sequence[str], identity: object
    ) -> None:
        self.path = check_writable(path).resolve()
        text = json.dumps([identity, list(variables), list(outputs)], sort_keys=True)
        self._fingerprint = f"p{hashlib.sha256(text.encode()).hexdigest()[:12]}"
        self._n_var, self._n_outputs = len(variables), len(outputs)
        titles: list[str] = []
        for name in (*variables, *outputs, *OWN_TITLES):
            titles.append(distinct_name(_cell(name), "_", titles))
        self._first, self._last = titles[:-3], [*titles[-3:], f"{LAST_TITLE}{VERSION}"]
        self._extras: list[str] = []
        self._outcomes: dict[Design, Outcome] = {}
        self._lock = _Lock(self.path)
        try:
            self._unmatched = self._read()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._lock.release()

    def find(self, design: Design) -> Outcome | None:
        # A design shows which columns hold text, in which "01" is not "1".
        for line, cells, outcome in self._unmatched:
            stored = (
                cell if isinstance(like, str) else self._number(line, cell)
                for cell, like in zip(cells, design, strict=True)
            )
            self._outcomes[tuple(stored)] = outcome
        self._unmatched = []
        return self._outcomes.get(design)

    def append(self, cells: Sequence[Any], outcome: Outcome) -> None:
        fixed = [*self._first, *self._last]
        extras: dict[str, Any] = {}
        for name, value in outcome.extras.items():
            extras[distinct_name(_cell(name), "_", [*fixed, *extras])] = value
        if new := [title for title in extras if title not in self._extras]:
            self._add_columns(new)
        row = [
            *cells,
            *(outcome.values or [None] * self._n_outputs),
            *(extras.get(title) for title in self._extras),
            outcome.status,
            outcome.message,
            round(outcome.seconds, 6),
            self._fingerprint,
        ]
        with self.path.open("ab") as file:
            file.write(_encoded([map(_cell, row)]))
            if outcome.seconds >= SYNC_FROM:
                file.flush()
                os.fsync(file.fileno())
        kept = Outcome(outcome.status, outcome.message, values=outcome.values)
        self._outcomes[design_key(cells)] = kept

    def _add_columns(self, titles: list[str]) -> None:
        at = -len(self._last)
        rows = [row for _, row in self._rows(self.path.read_bytes())][1:]
        wider = ([*row[:at], *[""] * len(titles), *row[at:]] for row in rows)
        with atomic_file(self.path) as file:
            file.write(_encoded([[*self._first, *self._extras, *titles, *self._last], *wider]))
        self._extras += titles

    def _read(self) -> list[tuple[int, list[str], Outcome]]:
        """Check the whole file, and only then mend its end."""
        data = self.path.read_bytes() if self.path.exists() else b""
        header = _encoded([[*self._first, *self._last]])
        if header.startswith(data):
            self.path.write_bytes(header)
            return []
        whole = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        unended = not whole or data.rstrip(b'" ').endswith(self._fingerprint.encode())
        rows = self._rows(data if unended else data[:whole])
        self._check_header(rows[0][1] if rows else [""])
        found = [(n, row[: self._n_var], self._outcome(n, row)) for n, row in rows[1:]]
        with self.path.open("ab") as file:
            if unended:
                file.write(b"\r\n")
            else:
                file.truncate(whole)
        return found

    def _rows(self, data: bytes) -> list[tuple[int, list[str]]]:
        """Each row that is not blank, with its line."""
        try:
            reader = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""), strict=True)
            return [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
        except (UnicodeDecodeError, csv.Error) as error:
            raise self._refusal(f"is not CSV in UTF-8 ({error})", "save it as that") from error

    def _check_header(self, titles: list[str]) -> None:
        marked = re.fullmatch(rf"{LAST_TITLE}(\d+)", titles[-1])
        if marked is None:
            raise self._refusal(
                f"is not a record, whose first line ends in ',{self._last[-1]}'",
                "if it was one, save it with commas and its columns as they were",
            )
        if int(marked[1]) > VERSION:
            raise self._refusal(
                f"has record format version {marked[1]}, newer than this release's {VERSION}",
                "upgrade torch_eral",
            )
        first, last = titles[: len(self._first)], titles[-len(self._last) :]
        if (first, last) != (self._first, self._last):
            raise self._refusal(
                f"is the record of another problem: its columns are {listed(titles[:-1])}, "
                f"not {listed([*self._first, *self._last[:-1]])}",
                "use it with that problem",
            )
        self._extras = titles[len(first) : -len(last)]

    def _outcome(self, line: int, row: list[str]) -> Outcome:
        width = len(self._first) + len(self._extras) + len(self._last)
        if len(row) != width:
            raise self._refusal(
                f"has {len(row)} cells on line {line}, not {width}", "mend or delete that line"
            )
        status, message, _, fingerprint = row[-len(self._last) :]
        if fingerprint != self._fingerprint:
            raise self._refusal(
                f"is the record of another problem, whose name, bounds or command differ (line "
                f"{line} ends in {brief(fingerprint)})",
                f"if its values still hold, put {self._fingerprint} in its last column",
            )
        if status != OK:
            if status not in CAUSES:
                raise self._refusal(
                    f"has the unknown status {brief(status)} on line {line}",
                    "delete a row to have its design evaluated again",
                )
            return Outcome(status, message)
        cells = row[self._n_var : len(self._first)]
        return Outcome(OK, values=tuple(self._number(line, cell) for cell in cells))

    def _number(self, line: int, cell: str) -> float:
        with suppress(ValueError):
            return float(cell)
        raise self._refusal(
            f"has {brief(cell)} on line {line}, where a number belongs", "mend or delete that line"
        )

    def _refusal(self, fault: str, mend: str) -> ValueError:
        return ValueError(
            f"{self.path} {fault}. It was left as it is: {mend}, or choose another file"
        )


def _cell(value: Any) -> str:
    """Numbers with all their digits, and text on one line."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool | int | float):
        return repr(value).lower()
    text = re.sub(r"\r\n?|\n", r"\\n", str(value)[:LONGEST_CELL]).replace("\0", "")
    return plain_cell(text).encode(errors="backslashreplace").decode()


def _encoded(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


_held: set[Path] = set()  # the system's lock keeps out other processes only


class _Lock:
    """On a file beside the record, which is replaced when it gains a column.

    The system drops the lock when this process dies, and forks do not inherit it.
    """

    def __init__(self, record: Path) -> None:
        self._path = record.with_name(f".{record.name}.lock")
        in_use = ValueError(
            f"another search is writing the record {record}: wait for it to end, or choose "
            "another file"
        )
        if self._path in _held:
            raise in_use
        self._file = self._path.open("ab")
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                raise BlockingIOError  # its holder has just removed it
        except (BlockingIOError, PermissionError, FileNotFoundError):
            self._file.close()
            raise in_use from None
        _held.add(self._path)

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        self._file.close()
        _held.discard(self._path)
