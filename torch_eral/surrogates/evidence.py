"""A problem's evaluations in the proposer's terms: columns to model, and a goal for them."""

import torch
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.problems.preferences import Preferences
from torch_eral.problems.problem import Problem
from torch_eral.surrogates.acquisition import Outcomes, shortlist, typical_spread
from torch_eral.surrogates.domain import CPU, Domain, as_doubles
from torch_eral.surrogates.evaluations import Evaluations, failed, own_limits, violations, worked
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.rays import aim_rays


class Evidence:
    """The ``measurements`` and the ``goal`` of some evaluations.

    Their columns are the objectives, with the output itself for a target, then the outputs that
    have limits, and last, if any evaluation failed, whether it did.
    """

    def __init__(
        self,
        problem: Problem,
        preferences: Preferences,
        domain: Domain,
        known: Evaluations,
        noisy: bool | None,
    ) -> None:
        self._known, self._worked = known, worked(problem, known)
        k, outputs, limits = problem.n_obj, problem.outputs, own_limits(problem)
        targets = tuple(outputs.targets.get(name) for name in outputs.objectives)
        failures = failed(problem, known)
        values = torch.cat([known.f, _finite(known.outputs, limits)], 1)
        values[failures] = torch.nan
        values[~self._worked, :k] = torch.nan
        has_values = values[:, k:].isfinite().any(0)
        limited = has_values & (limits.lower.isfinite() | limits.upper.isfinite())
        # Where each column is among the objectives and outputs side by side.
        self._sources = [
            i if target is None else k + outputs.names.index(name)
            for i, (name, target) in enumerate(zip(outputs.objectives, targets, strict=True))
        ] + (k + limited.nonzero()[:, 0]).tolist()
        self._names = [(*problem.objective_names, *outputs.names)[i] for i in self._sources]
        y, bounds = values[:, self._sources], torch.stack(limits)[:, limited]
        # While every design was skipped, the objectives count as flat and the limits lead.
        y[:, ~y.isfinite().any(0)] = 0
        if failures.any():
            y = torch.column_stack([y, 2 * failures.double() - 1])
            # Scores run from -1 to 1, so this allows a chance of failure of a fifth.
            bounds = torch.column_stack([bounds, as_doubles([-torch.inf, -0.6, 0])])
        self.measurements = Measurements(domain, known.x, y, noisy)
        self.goal = Goal(preferences, problem.maximize, targets, Limits(*bounds))

    @property
    def noisy_names(self) -> list[str]:
        noisy = zip(self._names, self.measurements.noisy, strict=False)
        return list(dict.fromkeys(name for name, is_noisy in noisy if is_noisy))

    def judged(self) -> Evaluations:
        """The evaluations, with the models' means in the place of noisy values."""
        known, judged, k = self._known, self.measurements.judged, len(self.goal.maximize)
        f, outputs = known.f.clone(), known.outputs.clone()
        objectives = self.goal.objectives(judged) * self.goal.signs
        for column, source in enumerate(self._sources):
            rows = self._worked & self.measurements.noisy[column]
            if column < k:
                f[rows, column] = objectives[rows, column]
            if source >= k:
                outputs[rows, source - k] = judged[rows, column]
        return known._replace(f=f, outputs=outputs)


def most_telling(
    problem: Problem, preferences: Preferences, domain: Domain, known: Evaluations, count: int
) -> Evaluations:
    """At most ``count`` evaluations: the best in the regions of interest, and an even sample."""
    if len(known.x) <= count:
        return known
    rows = worked(problem, known).nonzero()[:, 0]
    kept = torch.zeros(len(known.x), dtype=torch.bool, device=CPU)
    if len(rows):
        goal = Goal(preferences, problem.maximize, (None,) * problem.n_obj, own_limits(problem))
        f, violation = known.f[rows] * goal.signs, violations(problem, domain, known)[rows]
        rays = aim_rays(goal.levels, f[violation == violation.min()], typical_spread(f), 0)
        kept[rows[shortlist(Outcomes(f[:, None], violation[:, None]), rays, count // 2)]] = True
    others, missing = (~kept).nonzero()[:, 0], count - int(kept.sum())
    kept[others[torch.arange(missing, device=CPU) * len(others) // missing]] = True
    return known.take(kept)


def _finite(outputs: Tensor, limits: Limits) -> Tensor:
    """An infinite output may meet its limit, but a model needs a finite one that does."""
    if len(outputs) == 0:
        return outputs
    least = outputs.nan_to_num(torch.inf, torch.inf, torch.inf).amin(0).minimum(limits.upper)
    most = outputs.nan_to_num(-torch.inf, -torch.inf, -torch.inf).amax(0).maximum(limits.lower)
    return torch.where(outputs.isneginf(), least, torch.where(outputs.isposinf(), most, outputs))
