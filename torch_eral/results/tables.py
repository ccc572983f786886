"""Answers as columns of the user's own values, for data frames and CSV files."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from torch_eral.arguments import optional_module
from torch_eral.io.archives import FilePath
from torch_eral.io.escaping import distinct_name
from torch_eral.io.writer import write_csv
from torch_eral.problems.designs import RESULT_COLUMNS, to_columns

if TYPE_CHECKING:
    from torch_eral.results.answer import Answer
    from torch_eral.results.result import Result

Columns = dict[str, NDArray[Any]]


class Titles(NamedTuple):
    """The columns' titles, all distinct, in the order in which they stand."""

    run: list[str]  # only in the table of a whole result
    marks: list[str]
    objectives: list[str]
    variables: list[str]


class Named(Protocol):
    """An answer, a result or a problem."""

    @property
    def variable_names(self) -> tuple[str, ...]: ...
    @property
    def objective_names(self) -> tuple[str, ...]: ...


def titles(source: Named) -> Titles:
    """Variables always keep their names, so that the table can start another search."""
    variables, objectives = list(source.variable_names), list(source.objective_names)
    for i, name in enumerate(objectives):
        if distinct_name(name, "_", variables) != name:
            objectives[i] = distinct_name(name, "_objective", variables + objectives)
    added = [distinct_name(name, "_", objectives + variables) for name in RESULT_COLUMNS]
    marks = RESULT_COLUMNS.index("feasible")
    return Titles(added[:marks], added[marks:], objectives, variables)


def variable_values(answer: "Answer") -> list[NDArray[Any]]:
    """Each variable's values ``[M]``: text for a text choice, and whole numbers as integers."""
    x = answer.x.cpu().numpy()
    if answer.variables is not None:
        return list(to_columns(answer.variables, x).values())
    integer = answer.integer or [False] * x.shape[1]
    return [v.astype(np.int64) if whole else v for v, whole in zip(x.T, integer, strict=True)]


def answer_columns(answer: "Answer", named: Titles | None = None) -> Columns:
    """An answer's designs by title: their marks, objectives and variables, each ``[M]``."""
    named = named or titles(answer)
    parts = (answer.feasible, answer.in_region, answer.violation, *answer.f.T)
    values = [*(part.cpu().numpy() for part in parts), *variable_values(answer)]
    return dict(zip(named.marks + named.objectives + named.variables, values, strict=True))


def run_columns(result: "Result") -> Iterator[Columns]:
    """`answer_columns` of each run in turn, after columns that name the run."""
    named = titles(result)
    seeds = np.array(result.seeds, np.uint64 if max(result.seeds) >= 2**63 else np.int64)
    for p, s in np.ndindex(*result.scenario.shape):
        answer = result[p, s]
        run = (np.full(len(answer), value) for value in (p, seeds[s], int(answer.scenario)))
        yield dict(zip(named.run, run, strict=True)) | answer_columns(answer, named)


def as_frame(parts: Iterable[Columns]) -> Any:
    """A pandas frame of these tables, one below the other. It shares no memory with them."""
    pandas, tables = optional_module("pandas", "frames"), list(parts)
    joined = {title: np.concatenate([table[title] for table in tables]) for title in tables[0]}
    for title, values in joined.items():
        if values.dtype == object and None in values:  # pandas would make NaN of it among text
            joined[title] = pandas.Series(values, dtype=object)
    return pandas.DataFrame(joined)


def write_tables(path: FilePath, parts: Iterator[Columns]) -> None:
    """One CSV file of these tables, of which only one is held at a time."""
    first = next(parts)
    rows = (row for table in chain([first], parts) for row in zip(*table.values(), strict=True))
    write_csv(path, list(first), rows)
