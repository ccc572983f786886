"""Finding a design among a record's rows, also after a spreadsheet has cut their digits."""

import bisect
import math
import re
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from torch_eral.evaluation.record_file import as_cell, as_number

T = TypeVar("T")
Key = tuple[float | str, ...]
SPREADSHEET_DIGITS = 15
CUT = 10.0 ** (1 - SPREADSHEET_DIGITS)  # the most that cutting to those moves a number, as a share


def design_key(design: Sequence[Any]) -> Key:
    """Equal for equal designs."""
    return tuple(float(v) if isinstance(v, int | float) else as_cell(v) for v in design)


def has_few_digits(cell: str) -> bool:
    """Whether a spreadsheet may have written it.

    >>> has_few_digits("0.333333333333333"), has_few_digits("0.3333333333333333")
    (True, False)
    """
    digits = re.sub(r"\D", "", cell.lower().partition("e")[0]).strip("0")
    return len(digits) <= SPREADSHEET_DIGITS or as_number(cell) is None


class DesignIndex(Generic[T]):
    """What is known of each design. A later entry replaces an earlier one."""

    def __init__(self) -> None:
        self._new: dict[Key, T] = {}
        self._stored: list[tuple[list[str], bool, T]] = []
        self._tables: dict[tuple[bool, ...], _Table[T]] = {}

    def add(self, design: Key, entry: T) -> None:
        self._new[design] = entry

    def add_stored(self, cells: list[str], maybe_cut: bool, entry: T) -> None:
        """A row of a file. These come before the first `find`."""
        self._stored.append((cells, maybe_cut, entry))

    def find(self, design: Key) -> T | None:
        if design in self._new:
            return self._new[design]
        # Only a design shows which columns hold text, in which "01" is not "1".
        texts = tuple(isinstance(value, str) for value in design)
        if texts not in self._tables:
            self._tables[texts] = _Table(self._stored, texts)
        return self._tables[texts].find(design)


class _Table(Generic[T]):
    """The stored rows, read with text in the given columns and numbers in the others."""

    def __init__(self, stored: list[tuple[list[str], bool, T]], texts: tuple[bool, ...]) -> None:
        self._exact: dict[Key, T] = {}
        cut = []
        for cells, maybe_cut, entry in stored:
            numbers = (None if text else as_number(c) for c, text in zip(cells, texts, strict=True))
            key = tuple(c if n is None else float(n) for c, n in zip(cells, numbers, strict=True))
            self._exact[key] = entry
            if maybe_cut and math.isfinite(_size(key)):
                cut.append(key)
        self._cut = sorted(cut, key=_size)
        self._sizes = list(map(_size, self._cut))

    def find(self, design: Key) -> T | None:
        if design in self._exact or not self._cut:
            return self._exact.get(design)
        size = _size(design)
        first, last = (bisect.bisect(self._sizes, size * (1 + side * CUT)) for side in (-2, 2))
        for key in self._cut[first:last]:
            if all(map(_is_near, key, design)):
                return self._exact[key]
        return None


def _size(design: Key) -> float:
    """A number that cutting digits hardly moves, and that other designs seldom share."""
    return math.fsum(
        abs(value) / (i + math.pi) ** 2 for i, value in enumerate(design) if type(value) is float
    )


def _is_near(first: float | str, second: float | str) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return math.isclose(first, second, rel_tol=CUT)
