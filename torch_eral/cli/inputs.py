"""The files behind ``--preferences`` and ``--initial``. Free of torch."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from torch_eral.arguments import brief, listed, nearest_name
from torch_eral.cli.level_cells import KINDS, Cell, find_levels
from torch_eral.cli.values import OPEN_WORDS, Point
from torch_eral.io.reader import read_table
from torch_eral.io.table import Row, Table

FLOAT32_EPSILON = 2**-23
LARGEST_ADVISED = 5000  # population: the work of a generation grows with its square


class Variable(NamedTuple):
    name: str
    lower: float
    upper: float
    integer: bool


def read_preference_file(
    path: Path, names: Sequence[str], maximize: Sequence[bool], sheet: str | None = None
) -> tuple[list[Point], list[Point]]:
    """The aspiration and reservation points ``[P, k]``; None is an open level."""
    table, pairs = find_levels(path, names, sheet)
    hopes, limits = (
        [[_level(table, pair.get((name, kind))) for name in names] for pair in pairs]
        for kind in KINDS
    )
    for pair, *points in zip(pairs, hopes, limits, strict=True):
        if all(level is None for point in points for level in point):
            row, _ = next(iter(pair.values()))
            raise ValueError(f"{table.where(row)} has no level: give one, or delete the pair")
        for name, up, hope, limit in zip(names, maximize, *points, strict=True):
            if hope is not None and limit is not None and (hope <= limit if up else hope >= limit):
                sense, side = ("maximised", "above") if up else ("minimised", "below")
                raise ValueError(
                    f"{table.place(*pair[name, 'aspiration'])}: {brief(name)} is {sense}, so its "
                    f"aspiration {hope} must be {side} its reservation {limit}"
                )
    return hopes, limits


def read_initial_file(
    path: Path, variables: Sequence[Variable], most: int, sheet: str | None = None
) -> list[list[float]]:
    """At most ``most`` designs ``[R, n]``. Columns that name no variable are passed over."""
    table = read_table(path, {variable.name: () for variable in variables}, sheet=sheet)
    if missing := [variable.name for variable in variables if variable.name not in table.columns]:
        taken = set(table.columns.values())
        spare = {title: i for i, title in enumerate(table.titles) if i not in taken}
        near = nearest_name(missing[0], spare)
        raise ValueError(
            f"{table.where(table.header)} has no column for {listed(missing)}: every variable "
            "needs one" + (f". Is {brief(near)} (column {spare[near] + 1}) meant?" if near else "")
        )
    if (count := len(table.rows)) > most:
        raise ValueError(
            f"{table.source} has {count:,} designs, more than the population of {most}: delete "
            f"those from line {table.rows[most].line} on"
            + (f", or give --pop-size {count}" if count <= LARGEST_ADVISED else "")
        )
    return [[_value(table, row, variable) for variable in variables] for row in table.rows]


def _level(table: Table, cell: Cell | None) -> float | None:
    if cell is None or cell[0].cells[cell[1]].strip().lower() in OPEN_WORDS:
        return None
    return table.number(*cell, "write one such as -1.5, or leave it blank for an open level")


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
