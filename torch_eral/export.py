"""Results as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from torch_eral.arguments import plain
from torch_eral.labels import distinct_name, plain_cell
from torch_eral.storage import FilePath, atomic_file

if TYPE_CHECKING:
    from torch_eral.result import Result

BOOKKEEPING = ("pair", "seed", "scenario", "feasible", "in_region", "constraint_violation")


def write_solutions(result: "Result", path: FilePath) -> None:
    """Every run's answer, one design a row: bookkeeping, then objectives, then variables."""
    write_csv(path, _header(result), _solutions(result))


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 CSV, atomically.

    Text that a spreadsheet would run gets a leading apostrophe. Numbers have the fewest digits
    that read back to the same value in their dtype. None and NaN are left blank.
    """
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        try:
            writer = csv.writer(text)
            writer.writerow(map(_cell, header))
            writer.writerows(map(_cell, row) for row in rows)
        finally:
            text.detach()  # flushes, and leaves the file open for atomic_file


def _header(result: "Result") -> list[str]:
    """Variables always keep their names, so that the file can start another search."""
    variables, objectives = list(result.variable_names), list(result.objective_names)
    for i, name in enumerate(objectives):
        if distinct_name(name, "_", variables) != name:
            objectives[i] = distinct_name(name, "_objective", variables + objectives)
    names = objectives + variables
    return [distinct_name(name, "_", names) for name in BOOKKEEPING] + names


def _solutions(result: "Result") -> Iterator[list[object]]:
    for p, s in np.ndindex(*result.scenario.shape):
        answer = result[p, s]
        parts = (answer.feasible, answer.in_region, answer.violation, answer.f, answer.x)
        for *marks, f, x in zip(*(part.cpu().numpy() for part in parts), strict=True):
            design = (int(v) if whole else v for v, whole in zip(x, result.integer, strict=True))
            yield [p, answer.seed, int(answer.scenario), *marks, *f, *design]


def _cell(value: object) -> str:
    if not isinstance(value, np.floating):
        value = plain(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value)
    if isinstance(value, int):
        return str(value)
    return "" if value is None else plain_cell(str(value))
