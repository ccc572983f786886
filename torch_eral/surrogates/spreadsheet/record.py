"""A simulator's record as a table of experiments."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torch_eral.arguments import listed
from torch_eral.evaluation.record_file import is_record, read_record
from torch_eral.problems.constraints import Constraint
from torch_eral.problems.designs import to_columns
from torch_eral.problems.recorded import open_record
from torch_eral.problems.variables import Variables
from torch_eral.surrogates.spreadsheet.sheet import Sheet, read_sheet


class RecordTable(NamedTuple):
    """The rows that still hold, and the problem that last used the record."""

    sheet: Sheet
    variables: Variables
    objectives: dict[str, Any]
    constraints: tuple[Constraint, ...]
    widths: dict[str, int]  # of the outputs that are arrays

    def by_column(self, constraints: tuple[Constraint, ...]) -> tuple[Constraint, ...]:
        """With one for each entry of an array."""
        found = []
        for whole in constraints:
            if (width := self.widths.get(whole.name)) is None:
                found.append(whole)
                continue
            lower, upper = (np.broadcast_to(s, width).tolist() for s in (whole.lower, whole.upper))
            for i in range(width):
                found.append(
                    whole._replace(name=f"{whole.name}{i + 1}", lower=lower[i], upper=upper[i])
                )
        return tuple(found)


def record_table(table: Any) -> RecordTable | None:
    """None unless it is the path of a record that describes its problem, as version 1 does not."""
    if not isinstance(table, str | os.PathLike) or not is_record(table):
        return None
    if not read_record(Path(table)).description:
        return None
    problem, rows = open_record(table)
    if varied := [name for name in rows.context if len(set(rows.extras.get(name, ()))) > 1]:
        raise ValueError(
            f"the record {table} has rows for several values of {listed(varied)}, and one model "
            "cannot serve them all: give a table of the rows for one"
        )
    cells: dict[str, Any] = to_columns(problem.variables, rows.x)
    widths = {name: values.shape[1] for name, values in rows.outputs.items() if values.ndim == 2}
    for name, values in rows.outputs.items():
        entries = {f"{name}{i + 1}": values[:, i] for i in range(widths.get(name, 0))}
        cells |= entries or {name: values}
    cells |= {name: values for name, values in rows.extras.items() if name not in cells}
    outputs = problem.outputs
    senses = zip(problem.objective_names, problem.maximize, strict=True)
    objectives: dict[str, Any] = {name: "max" if maximize else "min" for name, maximize in senses}
    objectives |= {name: {"target": target} for name, target in outputs.targets.items()}
    sheet = read_sheet(str(table), cells, ())
    sheet = Sheet(sheet.table, sheet.fields, Path(table))
    return RecordTable(sheet, problem.variables, objectives, outputs.constraints, widths)
