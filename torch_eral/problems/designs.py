"""Designs as users write them, by name and in their own values, and as the numbers ``x``."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.arguments import brief, listed, plain, unknown_name
from torch_eral.arguments.values import bare_numbers
from torch_eral.io.escaping import original_text, plain_cell
from torch_eral.io.labels import by_name, is_missing, labelled, unlabelled
from torch_eral.io.numerals import readings
from torch_eral.io.titles import folded
from torch_eral.problems.variables import (
    ROUNDING,
    Choice,
    Column,
    Integer,
    Permutation,
    Shares,
    Subset,
    Value,
    Variable,
    Variables,
    columns,
    grid_of,
    part_names,
    places,
    size_of,
)

Array = NDArray[Any]
SINGLE = 2.0**-22  # a value that went through float32 is off by less than this share of itself
TOTAL_TOLERANCE = 1e-6  # of the largest amount: shares that were written with seven digits pass
# A result's table has these columns beside the variables and the outputs. Where two titles
# would clash, one gets a suffix.
RESULT_COLUMNS = ("pair", "seed", "scenario", "feasible", "in_region", "constraint_violation")
_COLLECTIONS = (list, tuple, range, set, frozenset)


class Described(Protocol):
    """What reading designs needs to know of a problem."""

    named: bool
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]

    @property
    def variables(self) -> Variables: ...

    @property
    def constraint_names(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> Any: ...


def to_arrays(variables: Variables, x: Any) -> dict[str, Array]:
    """The user's values of ``x [M, n]`` by variable: ``[M]``, or ``[M, size]`` for an array."""
    x = _array(x)
    return {
        name: _values(variable, x[:, place])
        for (name, variable), place in zip(variables.items(), places(variables), strict=True)
    }


def to_tensors(variables: Variables, x: Tensor) -> dict[str, Tensor]:
    """As `to_arrays`, in the dtype of ``x``. Text and orders are indices, and subsets are bools."""
    tensors, transposed = {}, {}
    for (name, kind), place in zip(variables.items(), places(variables), strict=True):
        is_index = isinstance(kind, Permutation) or (isinstance(kind, Choice) and not kind.ordered)
        dtype = torch.int64 if is_index else torch.bool if isinstance(kind, Subset) else x.dtype
        if isinstance(place, slice) or x.requires_grad:
            tensors[name] = x[:, place].to(dtype, copy=True)
            continue
        if dtype not in transposed:  # one copy serves all the single values
            transposed[dtype] = x.T.to(dtype, copy=True, memory_format=torch.contiguous_format)
        tensors[name] = transposed[dtype][place]
    return tensors


def to_columns(variables: Variables, x: Any) -> dict[str, Array]:
    """The user's values of ``x [M, n]`` as a table's columns ``[M]``."""
    entries = zip(columns(variables), _array(x).T, strict=True)
    return {column.name: _values(column.variable, entry) for column, entry in entries}


def to_rows(variables: Variables, x: Any) -> list[dict[str, Any]]:
    """Each design of ``x [M, n]`` as Python values by variable; an array is a list."""
    x = _array(x)
    values = [
        _python_values(kind, x[:, at])
        for kind, at in zip(variables.values(), places(variables), strict=True)
    ]
    return [dict(zip(variables, row, strict=True)) for row in zip(*values, strict=True)]


def read_designs(argument: str, given: Any, problem: Described) -> Array:
    """``x [..., n]`` in float64, from designs by name or from rows in the variables' order."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "biuf":
        return np.array(bare_numbers(argument, given), dtype=np.float64, order="C")
    names = problem.variable_names
    others = (*problem.objective_names, *problem.constraint_names, *RESULT_COLUMNS)
    spare = {name + suffix for name in others for suffix in ("", "_", "_objective")}
    spare |= set(map(plain_cell, spare))

    def is_spare(title: Any) -> bool:
        return title in spare or problem.outputs.has_title(title)

    if (named := labelled(given, names)) is not None:
        return from_columns(argument, named, problem.variables, is_spare)
    rows = unlabelled(given)
    if isinstance(rows, list | tuple) and rows:
        first = unlabelled(rows[0])
        has_text = isinstance(first, list | tuple) and any(isinstance(v, str) for v in first)
        if labelled(rows[0], names) is not None or (problem.named and has_text):
            return _from_rows(argument, rows, problem.variables, is_spare)
        if problem.named and any(isinstance(value, str) for value in rows):
            return np.array(_from_rows(argument, [rows], problem.variables, is_spare)[0])
        rows = [unlabelled(row) for row in rows]
    try:
        return np.array(rows, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{argument} must be numbers of shape [rows, {len(names)}], or designs by name: "
            f"{error!s:.200}"
        ) from error


def from_columns(
    argument: str,
    given: Mapping[Any, Any],
    variables: Variables,
    is_spare: Callable[[Any], bool] = lambda title: False,
) -> Array:
    """``x [M, n]`` of columns ``[M]`` by name, or ``[n]`` of single values.

    An array may also come whole, under the variable's name. Spare labels are passed over,
    and so are all the other columns of a result's table.
    """
    layout = columns(variables)
    names = [column.name for column in layout]
    escaped = {plain_cell(name): name for name in names if name not in given}
    given = {escaped.get(label, label): values for label, values in given.items()}
    for (key, variable), place in zip(variables.items(), places(variables), strict=True):
        if isinstance(place, slice) and key in given:
            parts = _parts(f"{argument}'s {key!r}", given.pop(key), variable)
            given |= zip(names[place], parts, strict=True)
    others = given.keys() - names
    spare = others if "constraint_violation" in others else set(filter(is_spare, others))
    values = by_name(argument, "variable", given, names, spare)
    entries = [_numbers(argument, *pair) for pair in zip(layout, values, strict=True)]
    for name, entry in zip(names, entries, strict=True):
        if entry.shape != entries[0].shape or entry.ndim > 1:
            raise ValueError(
                f"{argument} has shape {list(entry.shape)} for {name!r} and "
                f"{list(entries[0].shape)} for {names[0]!r}: give each one value for each design"
            )
    return np.stack(entries, -1)


@np.errstate(all="ignore")
def check_designs(argument: str, x: Array, variables: Variables) -> Array:
    """``x [..., n]``, refused unless the variables can take its values.

    A bound, step or choice that has been through float32 is given its exact value again.
    """
    x = x.copy()
    for index, column in enumerate(columns(variables)):
        given = x[..., index]
        nearest, demand = nearest_values(column, given)
        # Arithmetic such as 1 - 0.7 - 0.3 misses 0 by a little.
        slack = 0 if column.whole or column.log else ROUNDING * (column.upper - column.lower)
        for place in np.argwhere(~np.isclose(given, nearest, SINGLE * (not column.whole), slack)):
            raise ValueError(
                f"{argument} {name_row(place)} has {given[tuple(place)]} for variable "
                f"{column.name!r}: it must be {demand}"
            )
        x[..., index] = nearest
    for (name, variable), at in zip(variables.items(), places(variables), strict=True):
        if isinstance(variable, Shares):
            totals = x[..., at].sum(-1)
            tolerance = TOTAL_TOLERANCE * np.abs(x[..., at]).sum(-1)
            for place in np.argwhere(np.abs(totals - variable.total) > tolerance):
                raise ValueError(
                    f"{argument} {name_row(place)} has shares of {name!r} that add up to "
                    f"{totals[tuple(place)]:.12g}: they must add up to {variable.total:.12g}"
                )
        elif isinstance(variable, Permutation):
            for place in np.argwhere((np.sort(x[..., at]) != np.arange(variable.size)).any(-1)):
                raise ValueError(
                    f"{argument} {name_row(place)} has an item twice in the order {name!r}: "
                    f"give each of its {variable.size} items once"
                )
        elif isinstance(variable, Subset) and variable.count is not None:
            counts = x[..., at].sum(-1)
            for place in np.argwhere(counts != variable.count):
                raise ValueError(
                    f"{argument} {name_row(place)} has {counts[tuple(place)]:.0f} items in the "
                    f"subset {name!r}: choose {variable.count}"
                )
    return x


@np.errstate(all="ignore")
def nearest_values(column: Column, entries: Array) -> tuple[Array, str]:
    """The nearest values that the column can take, and those in words."""
    variable, low, high = column.variable, column.lower, column.upper
    if column.labels is not None:
        return entries.round().clip(low, high), f"a value or an index of {brief(column.labels)}"
    if isinstance(variable, Choice):
        values = np.sort(np.array(variable.values, dtype=np.float64))
        return values[_nearest_index(values, entries)], f"one of {brief(variable.values)}"
    demand = f"within its bounds {low} to {high}"
    if (grid := grid_of(variable)) is None:
        return entries.clip(low, high), demand
    index = ((entries * grid.scale - grid.first) / grid.stride).round().clip(0, grid.last)
    step = grid.stride / grid.scale
    spacing = "whole" if column.whole and step == 1 else f"in steps of {step:.12g}"
    nearest = np.minimum((grid.first + index * grid.stride) / grid.scale, high)
    return nearest, f"{spacing} and {demand}"


def middle_design(variables: Variables) -> Array:
    """A valid design ``[n]`` near the middle. Items keep their order; the first are chosen."""
    layout = columns(variables)
    lower, upper = np.array([[column.lower, column.upper] for column in layout]).T
    x = lower / 2 + upper / 2
    for i, column in enumerate(layout):
        middle = np.sqrt(column.lower) * np.sqrt(column.upper) if column.log else x[i]
        x[i] = nearest_values(column, np.array([middle]))[0][0]
    for variable, at in zip(variables.values(), places(variables), strict=True):
        if isinstance(variable, Permutation):
            x[at] = np.arange(variable.size)
        elif isinstance(variable, Subset):
            x[at] = np.arange(variable.size) < (variable.count or variable.size // 2)
        elif isinstance(variable, Shares):
            room = upper[at] - lower[at]
            fill = (variable.total - lower[at].sum()) / (room.sum() or 1)
            x[at] = (lower[at] + fill * room).clip(lower[at], upper[at])
    return np.asarray(x)


def choice_index(place: str, labels: Sequence[Value], cell: str) -> int:
    """Of the value that a cell names: as `to_csv` writes it, or else as a person might."""
    texts = ["" if label is None else str(label) for label in labels]
    for matches in (
        (cell == text for text in texts),
        (original_text(cell.strip()).strip() == text.strip() for text in texts),
        (folded(cell) == folded(str(label)) for label in labels),
        (readings(text).get(".") in readings(cell).values() for text in texts),
    ):
        found = [i for i, is_match in enumerate(matches) if is_match]
        if len(found) == 1:
            return found[0]
        if found:
            meanings = listed(brief(labels[i]) for i in found)
            raise ValueError(f"{place}: {brief(cell)} may mean any of {meanings}")
    raise ValueError(f"{place}: {unknown_name('value', cell.strip(), map(str, labels))}")


def name_row(place: Sequence[int] | Array) -> str:
    """A design's place in ``[R]`` or ``[P, S, R]``, for a message."""
    *run, row = place if len(place) else [0]
    return f"row {row} (counting from 0{f', of run {np.array(run)}' if run else ''})"


def _from_rows(
    argument: str, rows: Sequence[Any], variables: Variables, is_spare: Callable[[Any], bool]
) -> Array:
    """``x [M, n]`` of designs that are dicts by name, or lists of values in the columns' order."""
    names = [column.name for column in columns(variables)]
    found = []
    for number, row in enumerate(rows):
        where, entries = f"{argument} row {number} (counting from 0)", labelled(row)
        if entries is None:
            if not isinstance(row := unlabelled(row), list | tuple) or len(row) != len(names):
                raise ValueError(f"{where} is {brief(row)}: give {len(names)} values")
            entries = dict(zip(names, row, strict=True))
        found.append(from_columns(where, entries, variables, is_spare))
    return np.stack(found)


def _array(x: Any) -> Array:
    return np.asarray(x.detach().cpu() if hasattr(x, "detach") else x)


def _values(variable: Variable, entries: Array) -> Array:
    if isinstance(variable, Choice):
        chosen = _chosen(variable, entries)
        return chosen.astype(np.array(variable.values).dtype) if variable.ordered else chosen
    if isinstance(variable, Integer | Permutation):
        return entries.astype(np.int64)
    return entries.astype(bool) if isinstance(variable, Subset) else entries.copy()


def _python_values(variable: Variable, entries: Array) -> Any:
    values = (
        _chosen(variable, entries) if isinstance(variable, Choice) else _values(variable, entries)
    )
    if not isinstance(variable, Permutation | Subset):
        return values.tolist()
    items = range(variable.items) if isinstance(variable.items, int) else variable.items
    objects = np.array(items, dtype=object)
    return [objects[row].tolist() for row in values]


def _chosen(choice: Choice, entries: Array) -> Array:
    """The very objects in the list, so that 2 beside 2.5 stays an int."""
    if not choice.ordered:
        return np.array(choice.values, dtype=object)[entries.astype(np.int64)]
    values = np.array(sorted(choice.values), dtype=object)  # type: ignore[type-var]
    return values[_nearest_index(values.astype(np.float64), entries)]


@np.errstate(all="ignore")
def _nearest_index(ascending: Array, entries: Array) -> Array:
    return np.searchsorted(ascending[:-1] / 2 + ascending[1:] / 2, entries)


def _parts(argument: str, given: Any, variable: Variable) -> list[Any]:
    """The columns of an array that came whole, for one design or for many."""
    if (named := labelled(given)) is not None and (names := part_names(variable)):
        return by_name(argument, "part", named, names)
    rows = unlabelled(given)
    if isinstance(rows, list | tuple) and any(isinstance(plain(r), _COLLECTIONS) for r in rows):
        return list(np.array([_entries(argument, plain(r), variable) for r in rows], object).T)
    return _entries(argument, rows, variable)


def _entries(argument: str, given: Any, variable: Variable) -> list[Any]:
    """One design's array, as the cells of its columns."""
    cells = [plain(cell) for cell in given] if isinstance(given, _COLLECTIONS) else [given]
    if isinstance(given, set | frozenset) and not isinstance(variable, Subset):
        raise TypeError(f"{argument} is a set, which has no order: give a list")
    if isinstance(variable, Subset):
        # Indices would repeat, so as many 0s and 1s as there are items say which are chosen.
        flags = len(cells) == variable.size and all(cell in (0, 1) for cell in cells)
        if not (flags and (variable.size > 2 or isinstance(cells[0], bool | float))):
            chosen = {_item_index(argument, cell, variable) for cell in cells}
            if len(chosen) < len(cells):
                raise ValueError(f"{argument} has an item twice in {brief(cells)}: give it once")
            return [i in chosen for i in range(variable.size)]
    if len(cells) != size_of(variable):
        raise ValueError(f"{argument} has {len(cells)} entries: give {size_of(variable)}")
    if isinstance(variable, Permutation) and not isinstance(variable.items, int):
        return [variable.items[_item_index(argument, cell, variable)] for cell in cells]
    return cells


def _item_index(argument: str, cell: Any, variable: Permutation | Subset) -> int:
    if isinstance(cell, str) and not isinstance(variable.items, int):
        return choice_index(argument, variable.items, cell)
    if isinstance(cell, bool) or cell not in range(variable.size):
        raise ValueError(
            f"{argument} has {brief(cell)}, which is none of its {variable.size} items: give "
            "their names, or their indices from 0, or for a subset a bool for each"
        )
    return int(cell)


def _objects(values: Any) -> Array:
    return np.array(unlabelled(values), dtype=object)


def _numbers(argument: str, column: Column, values: Any) -> Array:
    cells = _objects(values)
    if column.labels is not None and not hasattr(values, "detach"):  # a tensor holds indices
        index = {label: i for i, label in enumerate(column.labels)}
        place, found = f"{argument}, variable {column.name!r}", []
        for cell in cells.flat:
            if cell not in index:  # a table's reader makes 316.0 of "316", and NaN of a blank
                text = "" if is_missing(cell) else str(cell)
                index[cell] = choice_index(place, column.labels, text)
            found.append(index[cell])
        return np.array(found, dtype=np.float64).reshape(cells.shape)
    for cell in cells.flat:
        if not isinstance(cell, numbers.Real) or (
            isinstance(cell, int) and cell.bit_length() > 1023
        ):
            raise ValueError(
                f"{argument} has {brief(cell)} for variable {column.name!r}: give a number"
            )
    return cells.astype(np.float64)
