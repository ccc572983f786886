"""What measured outputs show: their models, whether they are noisy, and the values to judge by."""

import math
from functools import cached_property

import torch
from torch import Tensor

from torch_eral.problems.designs import SINGLE
from torch_eral.surrogates.domain import Domain
from torch_eral.surrogates.fitting import Process

# Both are shares of an output's standard deviation.
REPLICATES_AGREE, NEGLIGIBLE_NOISE = 1e-3, 1e-2
FOLDS = 5
DECISIVE = 3.0  # in the logarithm of the evidence: odds of 20 to 1


class Findings:
    """Outputs ``y [M, m]`` at designs ``x [M, n]``, NaN where missing. Models are fitted on demand.

    ``noisy`` is what the user says of all the outputs, or None to tell it from their values.
    """

    def __init__(self, domain: Domain, x: Tensor, y: Tensor, noisy: bool | None = None) -> None:
        self.domain, self.x, self.y, self._stated = domain, x, y, noisy

    @cached_property
    def processes(self) -> list[Process]:
        return [Process(self.domain, self.x, values) for values in self.y.T]

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The means and standard deviations ``[C, m]`` at designs ``[C, n]``, without noise."""
        means, deviations = zip(*(process.predict(x) for process in self.processes), strict=True)
        return torch.stack(means, 1), torch.stack(deviations, 1)

    @cached_property
    def noisy(self) -> list[bool]:
        """For each output, whether its best values are partly luck."""
        if self._stated is not None:
            return [self._stated and bool(values.isfinite().any()) for values in self.y.T]
        return [
            self._looks_noisy(output) if differ is None else differ
            for output, differ in enumerate(self._replicates_differ)
        ]

    @property
    def wants_replicate(self) -> bool:
        """Whether noise is only suspected. A rough function looks the same, until one repeat."""
        pairs = zip(self.noisy, self._replicates_differ, strict=True)
        return self._stated is None and any(noisy and differ is None for noisy, differ in pairs)

    @cached_property
    def judged(self) -> Tensor:
        """``y``, with the model's mean in the place of each noisy value; alike for replicates."""
        values = self.y.clone()
        for output in (output for output, noisy in enumerate(self.noisy) if noisy):
            rows = values[:, output].isfinite()
            mean, _ = self.processes[output].predict(self.x[rows])
            values[rows, output] = mean[self.domain.first_rows(self.x[rows])]
        return values

    def cross_validate(self) -> list[float]:
        """Each output's R² on rows that the fit was not given, nor their replicates."""
        scores = []
        for values in self.y.T:
            x, y = self.x[values.isfinite()], values[values.isfinite()]
            folds = self.domain.first_rows(x).unique(return_inverse=True)[1] % FOLDS
            if y.max() == y.min() or not folds.any():
                scores.append(math.nan)
                continue
            predicted = y.clone()
            for held in (folds == fold for fold in folds.unique()):
                predicted[held] = Process(self.domain, x[~held], y[~held]).predict(x[held])[0]
            scores.append(1 - float((predicted - y).square().mean() / y.var(correction=0)))
        return scores

    @cached_property
    def _replicates_differ(self) -> list[bool | None]:
        """None for an output of which no design has two values."""
        found: list[bool | None] = []
        for values in self.y.T:
            first = self.domain.first_rows(self.x[values.isfinite()])
            if len(first.unique()) == len(first):
                found.append(None)
                continue
            y = values[values.isfinite()]
            rounding = SINGLE * y.abs() + REPLICATES_AGREE * y.std()
            found.append(bool(((y - y[first]).abs() > rounding).any()))
        return found

    def _looks_noisy(self, output: int) -> bool:
        """Whether a model with noise explains the output far better than one without."""
        values = self.y[:, output]
        if values.isfinite().sum() <= self.x.shape[1] + 2:
            return False
        process = self.processes[output]
        if process.noise < NEGLIGIBLE_NOISE * process.scale:
            return False
        exact = Process(self.domain, self.x, values, exact=True)
        return process.log_evidence > exact.log_evidence + DECISIVE
