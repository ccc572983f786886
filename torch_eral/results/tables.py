"""Answers as columns of the user's own values, for data frames and CSV files."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.arguments import optional_module
from torch_eral.io.escaping import distinct_name
from torch_eral.io.files import FilePath
from torch_eral.io.writer import write_csv
from torch_eral.problems.designs import RESULT_COLUMNS, to_columns
from torch_eral.results.data import AnswerData, ContextValues, Designs, ResultData, as_numpy
from torch_eral.results.judging import run_answer

Columns = dict[str, NDArray[Any]]
MOST_CONTEXT_COLUMNS = 50  # for one entry; a longer one, such as an embedding, is left out


class Titles(NamedTuple):
    """The columns' titles, all distinct, in the order in which they stand."""

    run: list[str]  # only in the table of a whole result
    marks: list[str]
    objectives: list[str]
    variables: list[str]
    outputs: dict[str, int]  # each one's position in ``output_columns``
    context: list[str]


def titles(source: Designs) -> Titles:
    """Variables always keep their names, so that the table can start another search."""
    variables, targets = list(source.variable_names), source.targets
    objectives = list(source.objective_names)
    for i, name in enumerate(objectives):
        if name in targets:
            objectives[i] = distinct_name(name, "_distance", variables + objectives)
        elif distinct_name(name, "_", variables) != name:
            objectives[i] = distinct_name(name, "_objective", variables + objectives)
    added = [distinct_name(name, "_", objectives + variables) for name in RESULT_COLUMNS]
    taken = {title.strip().casefold() for title in added + objectives + variables}

    def claim(name: str, suffix: str) -> str:
        while name.strip().casefold() in taken:
            name += suffix
        taken.add(name.strip().casefold())
        return name

    shown_already = set(source.objective_names) - set(targets)
    outputs = {
        claim(output.name, "_output"): i
        for i, output in enumerate(source.output_columns)
        if output.kind != "rule" and output.name not in shown_already
    }
    cells = context_cells(source.context, isinstance(source, ResultData))
    marks = RESULT_COLUMNS.index("feasible")
    context = [claim(name, "_context") for name in cells]
    return Titles(added[:marks], added[marks:], objectives, variables, outputs, context)


def variable_values(answer: AnswerData) -> list[NDArray[Any]]:
    """Each variable's values ``[M]``: text for a text choice, and whole numbers as integers."""
    x = answer.x.cpu().numpy()
    if answer.variables is not None:
        return list(to_columns(answer.variables, x).values())
    integer = answer.integer or [False] * x.shape[1]
    return [v.astype(np.int64) if whole else v for v, whole in zip(x.T, integer, strict=True)]


def context_cells(context: ContextValues, by_pair: bool = False) -> dict[str, Any]:
    """One pair's context as single values by name. If it is ``by_pair``, the first pair's."""
    entries = {"context": context} if isinstance(context, Tensor) else context or {}
    cells: dict[str, Any] = {}
    for name, entry in entries.items():
        value = entry[0] if by_pair else entry
        if not isinstance(value, Tensor):
            cells[distinct_name(name, "_", list(cells))] = value
        elif value.numel() <= MOST_CONTEXT_COLUMNS:
            for i, number in enumerate(as_numpy(value).flat, 1):
                title = f"{name}{i}" if value.dim() else name
                cells[distinct_name(title, "_", list(cells))] = number
    return cells


def answer_columns(answer: AnswerData, named: Titles | None = None) -> Columns:
    """An answer's designs by title, each column ``[M]``."""
    named = named or titles(answer)
    parts = (answer.feasible, answer.in_region, answer.violation, *answer.f.T)
    values = [*(part.cpu().numpy() for part in parts), *variable_values(answer)]
    outputs = answer.output_values.cpu().numpy().T
    for i in named.outputs.values():
        values.append(outputs[i] > 0.5 if answer.output_columns[i].kind == "bool" else outputs[i])
    for cell in context_cells(answer.context).values():
        values.append(np.full(len(answer), cell, cell.dtype if hasattr(cell, "dtype") else object))
    every = [*named.marks, *named.objectives, *named.variables, *named.outputs, *named.context]
    return dict(zip(every, values, strict=True))


def run_columns(result: ResultData) -> Iterator[Columns]:
    """`answer_columns` of each run in turn, after columns that name the run."""
    named = titles(result)
    seeds = np.array(result.seeds, np.uint64 if max(result.seeds) >= 2**63 else np.int64)
    for p, s in np.ndindex(*result.scenario.shape):
        answer = run_answer(result, p, s)
        run = (np.full(len(answer), value) for value in (p, seeds[s], int(answer.scenario)))
        yield dict(zip(named.run, run, strict=True)) | answer_columns(answer, named)


def write_solutions(result: ResultData, path: FilePath) -> None:
    """The table of `run_columns` as a CSV file that leads with the designs in the region."""
    in_region = titles(result).marks[1]
    parts = (
        {title: values[table[in_region] == inside] for title, values in table.items()}
        for inside in (True, False)
        for table in run_columns(result)
    )
    write_tables(path, parts)


def as_frame(parts: Iterable[Columns]) -> Any:
    """A pandas frame of these tables, one below the other. It shares no memory with them."""
    pandas, tables = optional_module("pandas", "frames"), list(parts)
    joined = {title: np.concatenate([table[title] for table in tables]) for title in tables[0]}
    for title, values in joined.items():
        if values.dtype == object and None in values:  # pandas would make NaN of it among text
            joined[title] = pandas.Series(values, dtype=object)
    return pandas.DataFrame(joined)


def write_tables(path: FilePath, parts: Iterable[Columns], excel: bool = False) -> None:
    """One CSV file of these tables, of which only one is held at a time."""
    parts = iter(parts)
    first = next(parts)
    rows = (row for table in chain([first], parts) for row in zip(*table.values(), strict=True))
    write_csv(path, list(first), rows, excel)
