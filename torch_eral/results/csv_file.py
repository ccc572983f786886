"""Results as CSV."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from torch_eral.io.archives import FilePath
from torch_eral.io.escaping import distinct_name
from torch_eral.io.writer import write_csv

if TYPE_CHECKING:
    from torch_eral.results.result import Result

BOOKKEEPING = ("pair", "seed", "scenario", "feasible", "in_region", "constraint_violation")


def write_solutions(result: "Result", path: FilePath) -> None:
    """Every run's answer, one design a row: bookkeeping, then objectives, then variables."""
    write_csv(path, _header(result), _solutions(result))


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
