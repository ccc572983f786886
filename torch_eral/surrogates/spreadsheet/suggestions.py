"""The next experiments, to print, to take as a frame, or to paste under the table."""

import csv
import io
from functools import cached_property
from pathlib import Path
from typing import Any

from torch_eral.arguments import optional_module
from torch_eral.io.archives import FilePath, atomic_file
from torch_eral.io.escaping import plain_cell
from torch_eral.problems.variables import Variable
from torch_eral.surrogates.spreadsheet.plan import Plan
from torch_eral.surrogates.spreadsheet.report import report
from torch_eral.surrogates.spreadsheet.roles import DEVIATION, PREDICTED
from torch_eral.surrogates.spreadsheet.sheet import Field, text_of


class Suggestions:
    """What `suggest` gives: experiments to run, the most promising first.

    Printing shows them with their predictions, how the table was read, the best rows so far and
    how well each model predicts rows that it has not seen.

    >>> from torch_eral import Choice
    >>> from torch_eral.surrogates import suggest
    >>> batch = suggest(None, {"yield": "max"}, variables={"base": Choice(["KOAc", "CsF"])})
    >>> sorted(batch.to_frame()["base"])
    ['CsF', 'KOAc']
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def __len__(self) -> int:
        return len(self._plan.x)

    def __repr__(self) -> str:
        return report(self._plan, self.fit)

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables as they were stated or inferred."""
        return dict(self._plan.experiments.variables)

    @cached_property
    def fit(self) -> dict[str, float]:
        """Each objective's cross-validated R²: 1 is perfect, and 0 no better than the average.

        It is empty for a space-filling start, and NaN for an objective that has never varied.
        """
        plan = self._plan
        if plan.why_start:
            return {}
        return dict(zip(plan.goals.objective_names, plan.findings.cross_validate(), strict=True))

    def to_frame(self) -> Any:
        """A pandas frame of the variables, then ``NAME_predicted`` and ``NAME_sd`` for each
        objective. These are NaN for a space-filling start. `suggest` passes over such columns."""
        columns = self._plan.settings()
        means, deviations = (part.T.tolist() for part in self._plan.predictions())
        for name, mean, sd in zip(self._plan.goals.objective_names, means, deviations, strict=True):
            columns |= {PREDICTED.format(name): mean, DEVIATION.format(name): sd}
        return optional_module("pandas", "frames").DataFrame(columns)

    def to_csv(self, path: FilePath) -> None:
        """Write rows to paste under the table: its columns, separator and decimal mark, with the
        results left blank. The table's own file is refused."""
        experiments, settings = self._plan.experiments, self._plan.settings()
        listing = experiments.candidates.sheet.path if experiments.candidates else None
        for source in (experiments.sheet.path, listing):
            if source and source.exists() and Path(path).exists() and source.samefile(path):
                raise ValueError(f"{path} is your own table, which is never changed: name another")
        table = experiments.sheet.table
        names = {field: name for name, field in experiments.fields.items()}
        layout: list[tuple[str, str, Field | None]] = [
            (field.title, names.get(field, field.title), field)
            for field in experiments.sheet.fields
        ]
        if not experiments.rows:  # a table yet to be begun gets the titles that it lacks
            known = {name for _, name, _ in layout}
            wanted = (*settings, *self._plan.goals.objective_names)
            layout += [(name, name, None) for name in wanted if name not in known]
        text = io.StringIO()
        writer = csv.writer(text, delimiter=table.separator)
        writer.writerow(plain_cell(title) for title, _, _ in layout)
        for row in range(len(self)):
            writer.writerow(
                _cell(settings[name][row], field, table.decimal_mark) if name in settings else ""
                for _, name, field in layout
            )
        with atomic_file(path) as file:
            # Excel takes UTF-8 for a local code page unless it is marked.
            file.write(
                text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
            )


def _cell(value: Any, field: Field | None, decimal_mark: str) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain_cell(text_of(value))
    is_percent = field is not None and field.kind == "percent"
    return text_of(value).replace(".", decimal_mark) + "%" * is_percent
