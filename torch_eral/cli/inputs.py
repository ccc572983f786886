"""The files behind ``--preferences`` and ``--initial``."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from torch_eral.arguments import brief, listed, nearest_name
from torch_eral.cli.level_cells import KINDS, Cell, find_levels
from torch_eral.cli.values import Point
from torch_eral.io.reader import read_table
from torch_eral.io.table import OPEN_WORDS, Row, Table
from torch_eral.io.titles import folded
from torch_eral.problems.designs import (
    SINGLE,
    TOTAL_TOLERANCE,
    Array,
    Described,
    check_designs,
    choice_index,
    nearest_values,
)
from torch_eral.problems.variables import Choice, Column, Shares, columns, places

TRUTHS = {"false": 0.0, "true": 1.0}  # a choice between them counts as one of numbers
LARGEST_ADVISED = 5000  # population: the work of a generation grows with its square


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


def _level(table: Table, cell: Cell | None) -> float | None:
    if cell is None or cell[0].cells[cell[1]].strip().lower() in OPEN_WORDS:
        return None
    return table.number(*cell, "write one such as -1.5, or leave it blank for an open level")


def read_initial_file(
    path: Path, problem: Described, most: int, sheet: str | None = None, option: str = "--pop-size"
) -> list[list[float]]:
    """At most ``most`` designs as ``x [R, n]``. Columns that name no variable are passed over.

    ``option`` is the one that sets ``most``.
    """
    layout = columns(problem.variables)
    texts = [text for column in layout for text in column.labels or () if isinstance(text, str)]
    wanted = {column.name: () for column in layout}
    table = read_table(path, wanted, sheet=sheet, categories=list(filter(str.strip, texts)))
    _check_extent(table, list(wanted), most, option)
    x = np.stack([_entries(table, column) for column in layout], 1)
    for (name, shares), at in zip(
        problem.variables.items(), places(problem.variables), strict=True
    ):
        if isinstance(shares, Shares):
            for row, parts in zip(table.rows, x[:, at], strict=True):
                if abs(parts.sum() - shares.total) > TOTAL_TOLERANCE * abs(parts).sum():
                    raise ValueError(
                        f"{table.where(row)}: the shares of {brief(name)} add up to "
                        f"{parts.sum():.12g}; make them add up to {shares.total:.12g}"
                    )
    return list(check_designs(str(path), x, problem.variables).tolist())


def _check_extent(table: Table, names: list[str], most: int, option: str) -> None:
    if missing := [name for name in names if name not in table.columns]:
        taken = set(table.columns.values())
        spare = {title: i for i, title in enumerate(table.titles) if title and i not in taken}
        near = nearest_name(missing[0], spare)
        raise ValueError(
            f"{table.where(table.header)} has no {'row' if table.turned else 'column'} for "
            f"{listed(missing)}: every variable needs one"
            + (f". Is {brief(near)} ({table.position(spare[near])}) meant?" if near else "")
        )
    if (count := len(table.rows)) > most:
        raise ValueError(
            f"{table.where(table.rows[most])} is the first too many of {count:,} designs, more "
            f"than the {'budget' if option == '--budget' else 'population'} of {most}: delete some"
            + (f", or give {option} {count}" if count <= LARGEST_ADVISED else "")
        )
    if table.turned and count > 1:  # they might as well be bounds
        warnings.warn(f"{table.source}: each of {count} columns is read as a design", stacklevel=3)


def _entries(table: Table, column: Column) -> Array:
    """One column of ``x``, ``[R]``."""
    at = table.columns[column.name]
    if column.labels is not None:
        cells = ((table.place(row, at), row.cells[at]) for row in table.rows)
        return np.array([choice_index(place, column.labels, cell) for place, cell in cells], float)
    given = np.array([_amount(table, row, at, column) for row in table.rows])
    nearest, demand = nearest_values(column, given)
    # A bound, step or choice may have been written in float32's few digits.
    for i in np.flatnonzero(~np.isclose(given, nearest, SINGLE * (not column.whole), 0)):
        fault = "no value" if column.lower <= given[i] <= column.upper else "outside the bounds"
        raise ValueError(
            f"{table.place(table.rows[i], at)}: {given[i]} is {fault} of {brief(column.name)}; "
            f"it must be {demand}"
        )
    return nearest


def _amount(table: Table, row: Row, at: int, column: Column) -> float:
    if isinstance(column.variable, Choice) and (word := folded(row.cells[at])) in TRUTHS:
        return TRUTHS[word]
    # Only of shares that add up to 1 or to 100 is it plain what a percentage means.
    total = column.variable.total if isinstance(column.variable, Shares) else None
    is_share = total in (1, 100) and row.cells[at].strip().endswith("%")
    value = table.number(row, at, "write one such as -1.5", percent=is_share)
    return value / 100 if is_share and total == 1 else value
