"""A batch of suggestions with all that it rests on."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.problems.designs import to_columns
from torch_eral.problems.variables import columns
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.proposer import LONG_SHOT, Batch
from torch_eral.surrogates.spreadsheet.aims import Aims
from torch_eral.surrogates.spreadsheet.experiments import Experiments

START_ROWS = (5, 10)  # the least and most that a model waits for


class Plan(NamedTuple):
    """A ``batch`` of at most ``wanted`` designs."""

    experiments: Experiments
    aims: Aims
    goal: Goal
    why_start: str  # the reason for a space-filling start, if it is one
    wanted: int
    batch: Batch

    @property
    def outputs(self) -> dict[str, int]:
        """Each output that is measured, and not set, with its column of ``y``."""
        set_ones = {column.name for column in self.experiments.measurements.domain.columns}
        names = self.aims.outputs
        return {name: names.index(name) for name in names if name not in set_ones}

    @property
    def long_shots(self) -> list[bool]:
        """Which designs only fill the batch."""
        return list(map(bool, self.batch.chance < LONG_SHOT))

    @property
    def listed_rows(self) -> list[int]:
        """The designs' rows in the table of candidates, if there is one."""
        candidates = self.experiments.candidates
        return candidates.rows[self.batch.rows].tolist() if candidates else []

    def settings(self) -> dict[str, list[Any]]:
        """The designs in the user's own values, by column, with what follows or labels them."""
        experiments, x = self.experiments, self.batch.x
        domain = experiments.measurements.domain
        values = to_columns(domain.variables, x)
        found = {c.name: values[c.name].tolist() for c in columns(experiments.variables)}
        if experiments.candidates is not None:
            listing = experiments.candidates.listing
            # A frame's own objects go back as they came.
            own = {name: f for name, f in listing.settings.items() if f.objects is not None}
            given = {
                n: list(map(f.value, self.listed_rows)) for n, f in (listing.labels | own).items()
            }
            found = {name: given[name] for name in listing.labels} | found | given
        indices = dict(zip((column.name for column in domain.columns), x.T, strict=True))
        for follower in experiments.followers:
            found[follower.name] = [follower.values[int(i)] for i in indices[follower.category]]
        source = experiments.reading.listing or experiments.reading
        fields = {**source.settings, **{field.title: field for field in experiments.reading.ties}}
        order = {name: field.index for name, field in fields.items()}
        return dict(sorted(found.items(), key=lambda entry: order.get(entry[0], -1)))

    def predictions(self) -> dict[str, tuple[list[float], list[float]]]:
        """The mean and standard deviation of each output; NaN without a model."""
        names = self.aims.outputs
        mean = deviation = self.batch.x.new_full([len(self.batch.x), len(names)], math.nan)
        if not self.why_start:
            mean, deviation = self.experiments.measurements.predict(self.batch.x)
        return {n: (mean[:, j].tolist(), deviation[:, j].tolist()) for j, n in enumerate(names)}

    def allowed(self, y: Tensor) -> Tensor:
        """``[M]`` bool: the rows that keep the rules, and with ``y [M, k + m]`` the limits."""
        excess = self.goal.limits.excess(y[:, len(self.aims.objective_names) :])
        return (excess <= 0).all(1) & self.experiments.runnable.met(self.experiments.measurements.x)


def lack_of_evidence(measurements: Measurements, aims: Aims, goal: Goal) -> str:
    """Why no model is worth following yet; "" if one is."""
    varied = sum(column.upper > column.lower for column in measurements.domain.columns)
    needed, y = min(max(varied + 1, START_ROWS[0]), START_ROWS[1]), measurements.y
    counts, k = y.isfinite().sum(0), len(aims.objective_names)
    if counts[:k].min() < needed:
        return f"There are too few results for a model, which needs {needed} of each objective."
    if counts.min() < 2:
        return f"There are too few values of {aims.outputs[int(counts.argmin())]} for a model."
    limits = goal.limits.excess(y[:, k:])
    met = torch.cat([(goal.objectives(y).unsqueeze(1) <= goal.levels[1]).any(1), limits <= 0], 1)
    for name, values, is_met in zip(aims.outputs, y.T, met.any(0), strict=True):
        if len(values[values.isfinite()].unique()) == 1 and not is_met:
            return (
                f"So far {name} is the same in every row, so no model can tell where it is better."
            )
    return ""
