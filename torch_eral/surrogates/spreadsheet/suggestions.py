"""The next experiments, to print, to take as a frame, or to paste under the table."""

import csv
import io
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch_eral.arguments import optional_module
from torch_eral.io.escaping import distinct_name, plain_cell
from torch_eral.io.files import FilePath, atomic_file
from torch_eral.io.summaries import NOTE_TITLES
from torch_eral.io.titles import letters
from torch_eral.problems.variables import Variable
from torch_eral.surrogates.spreadsheet.plan import Plan
from torch_eral.surrogates.spreadsheet.report import LONG_SHOT_NOTE, report
from torch_eral.surrogates.spreadsheet.roles import DEVIATION, PREDICTED
from torch_eral.surrogates.spreadsheet.sheet import Field, text_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        return len(self._plan.batch.x)

    def __repr__(self) -> str:
        return report(self._plan, self.fit)

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables as they were stated or inferred."""
        return dict(self._plan.experiments.variables)

    @cached_property
    def fit(self) -> dict[str, float]:
        """Each result's cross-validated R²: 1 is perfect, and 0 no better than the average.

        It is empty for a space-filling start, and NaN for a result that has never varied.
        """
        plan = self._plan
        if plan.why_start:
            return {}
        scores = plan.experiments.measurements.scores
        return {name: scores[output] for name, output in plan.outputs.items()}

    def to_frame(self) -> Any:
        """A pandas frame of the variables, then ``NAME_predicted`` and ``NAME_sd`` for each
        result. These are NaN for a space-filling start. If some rows only fill the batch, a column
        ``note`` marks them. `suggest` passes over all such columns."""
        columns = self._plan.settings()
        for name, (mean, deviation) in self._plan.predictions().items():
            columns |= {PREDICTED.format(name): mean, DEVIATION.format(name): deviation}
        if any(self._plan.long_shots):
            columns[distinct_name("note", "_", list(columns))] = self._notes()
        return optional_module("pandas", "frames").DataFrame(columns)

    def plot(self) -> "Figure":
        """The results so far with the levels and the batch, each model's predictions for rows that
        it had not seen, and how much each variable matters. It needs a model, and matplotlib."""
        if self._plan.why_start:
            raise ValueError(f"a space-filling start has no picture. {self._plan.why_start}")
        optional_module("matplotlib", "plot")
        from torch_eral.surrogates.spreadsheet.picture import picture

        return picture(self._plan, self.fit)

    def to_csv(self, path: FilePath) -> None:
        """Write rows to paste under the table: its columns, separator and decimal mark, with the
        results left blank. The table's own file is refused."""
        reading, settings = self._plan.experiments.reading, self._plan.settings()
        listing = reading.listing.sheet.path if reading.listing else None
        for source in (reading.sheet.path, listing):
            if source and source.exists() and Path(path).exists() and source.samefile(path):
                raise ValueError(f"{path} is your own table, which is never changed: name another")
        table = reading.sheet.table
        names = {field: name for name, field in reading.sheet.find(settings).items()}
        names |= {field: name for name, field in (reading.results | reading.settings).items()}
        layout: list[tuple[str, str, Field | None]] = [
            (field.title, names.get(field, field.title), field) for field in reading.sheet.fields
        ]
        for title in reading.unused:
            if letters(title) in NOTE_TITLES:
                settings.setdefault(title, self._notes())
        if not len(reading.sheet):  # a table yet to be begun gets the titles that it lacks
            known = {name for _, name, _ in layout}
            wanted = (*settings, *self._plan.outputs)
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

    def _notes(self) -> list[str]:
        return [LONG_SHOT_NOTE * is_long_shot for is_long_shot in self._plan.long_shots]


def _cell(value: Any, field: Field | None, decimal_mark: str) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return plain_cell(text_of(value))
    is_percent = field is not None and field.kind == "percent"
    return text_of(value).replace(".", decimal_mark) + "%" * is_percent
