"""The page's columns, and designs as rows of them."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_eral.io.escaping import distinct_name
from torch_eral.problems.variables import Permutation, Subset, columns
from torch_eral.results.data import AnswerData, Designs, Output
from torch_eral.results.tables import answer_columns, titles

# Its title in the CSV file, its name on the page, its role, and what `assets/columns.js` lists.
PageColumn = dict[str, Any]
Extras = Mapping[str, Sequence[Any]]  # by name, a value for each design
MARKS = ("feasible", "in_region", "violation")


def page_columns(
    source: Designs, extras: Iterable[str] = (), context: Container[str] = ()
) -> list[PageColumn]:
    """Those of the CSV file, one that spells out each order and subset, and a record's ``extras``.

    ``context`` names those of the ``extras`` that the function was given.
    """
    named, spelt = titles(source), _spelt_out(source)
    entries = {column.name: column for column in columns(source.variables or {})}
    found: list[PageColumn] = [
        {"title": t, "role": role} for t, role in zip(named.marks, MARKS, strict=True)
    ]
    found += [_objective(source, i, title) for i, title in enumerate(named.objectives)]
    for name in named.variables:
        entry = entries.get(name)
        role = "item" if entry and entry.key in spelt else "variable"
        found.append({"title": name, "name": name, "role": role, "log": bool(entry and entry.log)})
    for title, i in named.outputs.items():
        output = source.output_columns[i]
        role = "constraint" if (limits := _limits(output)) else "output"
        found.append({"title": title, "name": output.name, "role": role, **limits})
    found += [{"title": title, "name": title, "role": "context"} for title in named.context]
    found += [{"title": key, "name": key, "role": "variable", "spelt": True} for key in spelt]
    for name in extras:
        title = distinct_name(name, "_output", [column["title"] for column in found])
        role = "context" if name in context else "output"
        found.append({"title": title, "name": name, "role": role})
    return found


def page_rows(answer: AnswerData, rows: NDArray[np.intp], extras: Extras) -> list[list[Any]]:
    """Those ``rows`` of an answer, each with a value for each of `page_columns`."""
    table = {title: _plain(values[rows]) for title, values in answer_columns(answer).items()}
    values = list(table.values())
    for key, variable in _spelt_out(answer).items():
        parts = zip(*(table[column.name] for column in columns({key: variable})), strict=True)
        values.append([_in_words(variable, cells) for cells in parts])
    values += [[known(cells[row]) for row in rows] for cells in extras.values()]
    return list(map(list, zip(*values, strict=True)))


def _objective(source: Designs, i: int, title: str) -> PageColumn:
    name = source.objective_names[i]
    column = {"title": title, "name": name, "role": "objective", "maximize": source.maximize[i]}
    if name in source.targets:
        return column | {"name": f"{name} distance", "target": source.targets[name]}
    constrained = (output for output in source.output_columns if output.name == name)
    return column | _limits(next(constrained, Output(name)))


def _limits(output: Output) -> dict[str, Any]:
    """Nothing for an output that has none."""
    lower, upper = known(output.lower), known(output.upper)
    if lower is None and upper is None:
        return {}
    if output.kind == "bool":
        lower = upper = output.upper > 0.5
    return {"lower": lower, "upper": upper, "tolerance": output.tolerance}


def _spelt_out(source: Designs) -> dict[str, Permutation | Subset]:
    kinds = (source.variables or {}).items()
    return {key: variable for key, variable in kinds if isinstance(variable, Permutation | Subset)}


def _in_words(variable: Permutation | Subset, cells: Sequence[Any]) -> str:
    """
    >>> _in_words(Permutation(3), [2, 0, 1]), _in_words(Subset(["a", "c"]), [False, True])
    ('2 → 0 → 1', 'c')
    """
    if isinstance(variable, Permutation):
        return " → ".join(map(str, cells))
    items = range(variable.items) if isinstance(variable.items, int) else variable.items
    return ", ".join(map(str, compress(items, cells))) or "none"


def known(value: Any) -> Any:
    """None for NaN and the infinities, which JSON does not have."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _plain(values: NDArray[Any]) -> list[Any]:
    """Python values. A float32 keeps its own few digits, as in the CSV file."""
    if values.dtype == np.float32:
        values = values.astype(str).astype(float)
    return list(map(known, values.tolist()))
