"""A batch of suggestions with all that it rests on."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.problems.designs import to_columns
from torch_eral.problems.preferences import Preferences
from torch_eral.surrogates.domain import Domain
from torch_eral.surrogates.findings import Findings
from torch_eral.surrogates.spreadsheet.experiments import Experiments

START_ROWS = (5, 10)  # the least and most that a model waits for


class Goals(NamedTuple):
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]


class Plan(NamedTuple):
    """The designs ``x [Q, n]``, of ``count`` that were wanted, and their ``rows`` of candidates."""

    experiments: Experiments
    goals: Goals
    preferences: Preferences
    findings: Findings
    is_start: bool  # whether there were too few results for a model
    count: int
    x: Tensor
    rows: list[int]

    def settings(self) -> dict[str, list[Any]]:
        """The designs in the user's own values, by column, with their candidates' labels."""
        values = to_columns(self.experiments.domain.variables, self.x)
        settings = {name: column.tolist() for name, column in values.items()}
        if (candidates := self.experiments.candidates) is None:
            return settings
        return {
            name: settings[name]
            if name in settings and field.objects is None
            else [field.value(row) for row in self.rows]
            for name, field in candidates.fields.items()
        }

    def predictions(self) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation ``[Q, k]`` of a measurement; NaN without a model."""
        if self.is_start:
            unknown = self.x.new_full([len(self.x), len(self.goals.maximize)], torch.nan)
            return unknown, unknown
        mean, deviation = self.findings.predict(self.x)
        return mean, deviation.hypot(mean.new_tensor([p.noise for p in self.findings.processes]))


def rows_needed(domain: Domain) -> int:
    """How many values of each objective it takes before a model is worth following."""
    varied = sum(column.upper > column.lower for column in domain.columns)
    return min(max(varied + 1, START_ROWS[0]), START_ROWS[1])
