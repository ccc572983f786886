"""The files behind ``--preferences`` and ``--initial``. Free of torch."""

import difflib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from torch_eral.cli.values import OPEN_WORDS, Point
from torch_eral.io.numerals import readings
from torch_eral.io.reader import Row, Table, letters, listed, read_table

FLOAT32_EPSILON = 2**-23
KINDS = ("aspiration", "reservation")
LABELS = (
    *("label", "name", "id", "no", "nr", "number", "index", "pair", "case", "scenario", "round"),
    *("preference", "note", "notes", "comment", "comments", "description", "unnamed0"),
)


class Variable(NamedTuple):
    name: str
    lower: float
    upper: float
    integer: bool


def read_preference_file(
    path: Path, names: Sequence[str], maximize: Sequence[bool]
) -> tuple[list[Point], list[Point]]:
    """The aspiration and reservation points ``[P, k]``; None is an open level."""
    wanted = {f"{name}_{kind}": _spellings(name, kind) for name in names for kind in KINDS}
    table = read_table(path, wanted)
    for column in range(len(table.header.cells)):
        if column not in table.columns.values():
            _check_spare_column(table, column, list(wanted))
    hopes, limits = (
        [[_level(table, row, f"{name}_{kind}") for name in names] for row in table.rows]
        for kind in KINDS
    )
    for row, *points in zip(table.rows, hopes, limits, strict=True):
        if all(level is None for point in points for level in point):
            raise ValueError(f"{path}, line {row.line} has no level: give one, or delete the row")
        for name, up, hope, limit in zip(names, maximize, *points, strict=True):
            if hope is not None and limit is not None and (hope <= limit if up else hope >= limit):
                sense, side = ("maximised", "above") if up else ("minimised", "below")
                raise ValueError(
                    f"{table.place(row, table.columns[f'{name}_aspiration'])}: {name!r} is "
                    f"{sense}, so its aspiration {hope} must be {side} its reservation {limit}"
                )
    return hopes, limits


def read_initial_file(path: Path, variables: Sequence[Variable], most: int) -> list[list[float]]:
    """At most ``most`` designs ``[R, n]``. Columns that name no variable are passed over."""
    table = read_table(path, {variable.name: () for variable in variables})
    if missing := [variable.name for variable in variables if variable.name not in table.columns]:
        taken = set(table.columns.values())
        spare = [title for i, title in enumerate(table.header.cells) if i not in taken]
        near = difflib.get_close_matches(missing[0], spare, n=1, cutoff=0.5)
        raise ValueError(
            f"{path}, line {table.header.line} has no column for {listed(missing)}: every "
            "variable needs one"
            + "".join(f". Is {n!r} (column {table.header.cells.index(n) + 1}) meant?" for n in near)
        )
    if len(table.rows) > most:
        raise ValueError(
            f"{path} has {len(table.rows)} designs, more than the population of {most}: delete "
            f"some rows (line {table.rows[most].line} is the first too many), or give "
            f"--pop-size {len(table.rows)}"
        )
    return [[_value(table, row, variable) for variable in variables] for row in table.rows]


def _spellings(name: str, kind: str) -> list[str]:
    words = (kind, kind.title(), f"{kind} level", f"{kind} point", kind[:3])
    forms = ("{0}_{1}", "{1}_{0}", "{0} {1}", "{1} {0}", "{1}: {0}", "{0} ({1})")
    return [form.format(name, word) for form in forms for word in words]


def _check_spare_column(table: Table, column: int, wanted: list[str]) -> None:
    """A mistyped title must not pass for a label, since its level would silently be open."""
    title, place = letters(table.header.cells[column]), table.place(table.header, column)
    cells = [row.cells[column].strip() for row in table.rows]
    missing = {letters(name): name for name in wanted if name not in table.columns}
    counts = ([str(first + i) for i in range(len(cells))] for first in (0, 1))
    if title in LABELS or (not title and (not any(cells) or cells in counts)):
        return
    near = difflib.get_close_matches(title, missing, n=1, cutoff=0.7)
    if near or any(kind in title for kind in KINDS) or (missing and any(map(readings, cells))):
        hint = f" Did you mean {missing[near[0]]!r}?" if near else ""
        raise ValueError(
            f"{place} names no level of this problem.{hint} Call it one of {listed(wanted)}; "
            "or 'label' if it holds no level"
        )
    if missing:
        warnings.warn(f"{place} names no level and is passed over", stacklevel=2)


def _level(table: Table, row: Row, name: str) -> float | None:
    column = table.columns.get(name)
    if column is None or row.cells[column].strip().lower() in OPEN_WORDS:
        return None
    return table.number(row, column, "write one such as -1.5, or leave it blank for an open level")


def _value(table: Table, row: Row, variable: Variable) -> float:
    column = table.columns[variable.name]
    value = table.number(row, column, "write one such as -1.5")
    inside = min(max(value, variable.lower), variable.upper)
    # A design on a bound may have been written in float32's few digits.
    if abs(value - inside) > abs(inside) * FLOAT32_EPSILON:
        raise ValueError(
            f"{table.place(row, column)}: {value} is outside the bounds of {variable.name!r}; "
            f"give a value from {variable.lower} to {variable.upper}"
        )
    if variable.integer and not inside.is_integer():
        raise ValueError(
            f"{table.place(row, column)}: {variable.name!r} is an integer, but has {value}; "
            "give a whole number"
        )
    return inside
