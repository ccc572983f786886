"""Measured outputs, their models, and what those show: noise, fit, and which variables matter."""

import math
from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor

from torch_eral.problems.designs import SINGLE
from torch_eral.problems.variables import Shares
from torch_eral.surrogates.domain import CPU, Domain
from torch_eral.surrogates.gaussian_process import DECISIVE, GaussianProcess, best_process
from torch_eral.surrogates.warping import Warp

# Both are shares of an output's standard deviation.
REPLICATES_AGREE, NEGLIGIBLE_NOISE = 1e-3, 1e-2
FOLDS = 5
IMPORTANCE_PAIRS, IMPORTANCE_DRAWS, IMPORTANCE_QUANTILES = 128, 128, (0.05, 0.5, 0.95)


class ExactModel:
    """The model of an output that is one of the variables, and so is known exactly."""

    noise, warp = 0.0, Warp()

    def __init__(self, column: int) -> None:
        self._column = column

    def values(self, scores: Tensor) -> Tensor:
        return scores

    def mean(self, x: Tensor) -> Tensor:
        return x[:, self._column]

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.mean(x), x.new_zeros(len(x))

    def sample(self, x: Tensor, normal: Tensor) -> Tensor:
        return self.mean(x).unsqueeze(1).expand_as(normal)


Model = GaussianProcess | ExactModel


class Measurements:
    """Outputs ``y [M, m]`` at designs ``x [M, n]``, NaN where missing. Models are fitted on demand.

    ``noisy`` is what the user says of all the outputs, or None to tell it from their values.
    ``settings`` gives the column of ``x`` for each output that is a variable too.
    """

    def __init__(
        self,
        domain: Domain,
        x: Tensor,
        y: Tensor,
        noisy: bool | None = None,
        *,
        settings: Mapping[int, int] | None = None,
    ) -> None:
        self.domain, self.x, self.y = domain, x, y
        self._stated, self._settings = noisy, settings or {}
        self._models: dict[int, Model] = {j: ExactModel(i) for j, i in self._settings.items()}

    @property
    def models(self) -> list[Model]:
        return [self._model(output) for output in range(self.y.shape[1])]

    def with_pending(self, x: Tensor) -> "Measurements":
        """These and the designs ``x [Q, n]`` that are under way, with no new fit."""
        y = torch.cat([self.y, self.y.new_full([len(x), self.y.shape[1]], torch.nan)])
        x = torch.cat([self.x, x])
        more = Measurements(self.domain, x, y, self._stated, settings=self._settings)
        more._models, more.noisy = self._models, self.noisy
        return more

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The centre and standard deviation ``[C, m]`` of a measurement at designs ``[C, n]``.

        For a warped output they are the median, and half the interval that holds 68% of it.
        """
        means, deviations = zip(*(_measurement(model, x) for model in self.models), strict=True)
        return torch.stack(means, 1), torch.stack(deviations, 1)

    @cached_property
    def noisy(self) -> list[bool]:
        """For each output, whether its best values are partly luck."""
        return [self._is_noisy(output) for output in range(self.y.shape[1])]

    @property
    def wants_replicate(self) -> bool:
        """Whether noise is only suspected. A rough function looks the same, until one repeat."""
        suspects = (output for output, noisy in enumerate(self.noisy) if noisy)
        return self._stated is None and any(self._replicates_differ(j) is None for j in suspects)

    @cached_property
    def judged(self) -> Tensor:
        """``y``, with the model's mean in the place of each noisy value; alike for replicates."""
        values = self.y.clone()
        for output in (output for output, noisy in enumerate(self.noisy) if noisy):
            x, _ = self._measured(output)
            mean, _ = _measurement(self._model(output), x)
            values[values[:, output].isfinite(), output] = mean[self.domain.first_rows(x)]
        return values

    @cached_property
    def left_out(self) -> tuple[Tensor, Tensor]:
        """`predict` for each value of ``y``, from a fit that saw neither it nor its replicates."""
        moments = self.y.new_full([2, *self.y.shape], torch.nan)
        for output, model in enumerate(self.models):
            rows, (x, y) = self.y[:, output].isfinite().nonzero()[:, 0], self._measured(output)
            folds = self.domain.first_rows(x).unique(return_inverse=True)[1] % FOLDS
            for held in (folds == fold for fold in folds.unique() if folds.any()):
                blind = model
                if isinstance(model, GaussianProcess):
                    blind = GaussianProcess(self.domain, x[~held], y[~held], model.warp)
                moments[:, rows[held], output] = torch.stack(_measurement(blind, x[held]))
        return moments[0], moments[1]

    @property
    def scores(self) -> list[float]:
        """Each output's R² on the rows left out, on its model's scale. NaN if it never varied."""
        scores = []
        for model, values, predicted in zip(self.models, self.y.T, self.left_out[0].T, strict=True):
            y, guess = (model.warp.apply(part[values.isfinite()]) for part in (values, predicted))
            error = float((guess - y).square().mean())
            scores.append(1 - error / float(y.var(correction=0)) if y.max() > y.min() else math.nan)
        return scores

    def importance(self, seed: int = 0) -> Tensor:
        """``[3, n, m]``: the 5%, 50% and 95% quantiles of each column's share of the effects.

        A column's effect is the mean squared change of the output when a row takes that column
        from another row. This is Jansen's total Sobol index, once for each draw from the model.
        """
        generator = torch.Generator(CPU).manual_seed(seed)
        rows = torch.randint(len(self.x), [2, IMPORTANCE_PAIRS], generator=generator, device=CPU)
        (base, donor), effects = self.x[rows], []
        for column in range(base.shape[1]):
            x = torch.cat([base, _exchanged(self.domain, base, donor, column)])
            normal = x.new_empty(len(x), IMPORTANCE_DRAWS).normal_(generator=generator)
            draws = torch.stack([model.sample(x, normal) for model in self.models], -1)
            effects.append(torch.sub(*draws.chunk(2)).square().mean(0))
        shares = torch.stack(effects) / torch.stack(effects).sum(0)
        return shares.nan_to_num().quantile(shares.new_tensor(IMPORTANCE_QUANTILES), dim=1)

    def _measured(self, output: int) -> tuple[Tensor, Tensor]:
        rows = self.y[:, output].isfinite()
        return self.x[rows], self.y[rows, output]

    def _model(self, output: int) -> Model:
        if output not in self._models:
            self._models[output] = best_process(self.domain, *self._measured(output))
        return self._models[output]

    def _is_noisy(self, output: int) -> bool:
        x, y = self._measured(output)
        if output in self._settings or len(y) == 0:
            return False
        known = self._replicates_differ(output) if self._stated is None else self._stated
        if known is not None:
            return known
        if len(y) <= x.shape[1] + 2 or len(y.unique()) <= 2:  # a yes or no is rough, not noisy
            return False
        model = self._model(output)
        if isinstance(model, ExactModel) or model.noise < NEGLIGIBLE_NOISE:
            return False
        exact = GaussianProcess(self.domain, x, y, model.warp, exact=True)
        return model.log_evidence > exact.log_evidence + DECISIVE

    def _replicates_differ(self, output: int) -> bool | None:
        """None if no design has two values."""
        x, y = self._measured(output)
        first = self.domain.first_rows(x)
        if len(first.unique()) == len(first):
            return None
        # The median deviation, since one huge value would hide any noise in the others.
        rounding = SINGLE * y.abs() + REPLICATES_AGREE * (y - y.median()).abs().median()
        return bool(((y - y[first]).abs() > rounding).any())


def _exchanged(domain: Domain, x: Tensor, donor: Tensor, at: int) -> Tensor:
    """``x`` with one column of ``donor``. The other parts of a mixture make up the difference."""
    x, column = x.clone(), domain.columns[at]
    if isinstance(column.variable, Shares):
        others = [
            i for i, other in enumerate(domain.columns) if other.key == column.key and i != at
        ]
        weights = (x[:, others] / x[:, others].sum(1, keepdim=True)).nan_to_num(1 / len(others))
        x[:, others] += (x[:, at] - donor[:, at]).unsqueeze(1) * weights
    x[:, at] = donor[:, at]
    return x


def _measurement(model: Model, x: Tensor) -> tuple[Tensor, Tensor]:
    mean, deviation = model.predict(x)
    deviation = deviation.hypot(mean.new_tensor(model.noise))
    return model.values(mean), (model.values(mean + deviation) - model.values(mean - deviation)) / 2
