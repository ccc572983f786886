"""A batch of suggestions with all that it rests on."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.problems.designs import to_columns
from torch_eral.problems.preferences import Preferences, level_tensor, signs
from torch_eral.problems.variables import columns
from torch_eral.surrogates.domain import CPU
from torch_eral.surrogates.findings import Findings
from torch_eral.surrogates.spreadsheet.experiments import Experiments

START_ROWS = (5, 10)  # the least and most that a model waits for


class Goals(NamedTuple):
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]


class Plan(NamedTuple):
    """At most ``wanted`` designs ``x [Q, n]``, and their ``rows`` among any candidates."""

    experiments: Experiments
    goals: Goals
    preferences: Preferences
    findings: Findings
    why_start: str  # the reason for a space-filling start, if it is one
    wanted: int
    x: Tensor
    rows: list[int]

    def settings(self) -> dict[str, list[Any]]:
        """The designs in the user's own values, by column, with their candidates' labels."""
        values = to_columns(self.experiments.domain.variables, self.x)
        settings = {c.name: values[c.name].tolist() for c in columns(self.experiments.variables)}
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
        if self.why_start:
            unknown = self.x.new_full([len(self.x), len(self.goals.maximize)], torch.nan)
            return unknown, unknown
        mean, deviation = self.findings.predict(self.x)
        return mean, deviation.hypot(mean.new_tensor([p.noise for p in self.findings.processes]))


def lack_of_evidence(experiments: Experiments, goals: Goals, preferences: Preferences) -> str:
    """Why no model is worth following yet; "" if one is."""
    varied = sum(column.upper > column.lower for column in experiments.domain.columns)
    needed = min(max(varied + 1, START_ROWS[0]), START_ROWS[1])
    if experiments.y.isfinite().sum(0).min() < needed:
        return f"There are too few results for a model, which needs {needed} of each objective."
    reservations = level_tensor(preferences.reservation, CPU).T
    entries = (goals.objective_names, experiments.y.T, reservations, signs(goals, CPU))
    for name, values, levels, sign in zip(*entries, strict=True):
        seen = values[values.isfinite()].unique()
        if len(seen) == 1 and not ((seen - levels) * sign <= 0).any():
            return (
                f"So far {name} is the same in every row, so no model can tell where it is better."
            )
    return ""
