"""The worth of new designs: how much they are expected to lower IGD+ in the region of interest.

Each joint draw from the models is one way the world may be. In it, the best design along each ray
is a point of the true front, and a set of designs has the regret of its IGD+ distance from those
points. A batch is chosen greedily to lower the mean regret over the draws. With one objective this
is noisy expected improvement (Letham et al., 2019), and with exact models it fills the widest gaps.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.surrogates.domain import CPU, as_doubles
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.rays import Rays, aim_rays

DRAWS, RAYS_PER_DRAW = 256, 8
# For each group of rays, the standard deviations by which a design is given the benefit of the
# doubt while candidates are sought. Below 0 keeps clear of a limit. The first is the plain mean.
OBJECTIVE_OPTIMISM = (0.0, 0.0, 0.5, 1.0, 1.0, 2.0, 2.0, 3.0)
LIMIT_OPTIMISM = (0.0, -1.0, -2.0, -1.0, 0.0, -1.0, 1.0, 2.0)
# Regret is below 1 for any feasible design. These are added for one that is not acceptable though
# the best is, and for one that is not feasible.
UNACCEPTABLE, INFEASIBLE = 0.5, 2.0
MOST_RIVALS = 384  # known designs that a batch is compared with
BLOCK = 2**12


class Outcomes(NamedTuple):
    """Minimised objectives ``f [C, S, k]`` and the ``violation [C, S]`` of the limits."""

    f: Tensor
    violation: Tensor

    def merit(self, rays: Rays) -> Tensor:
        """``[C, S, R]`` along ``rays [S, R]``. Any feasible design is above any other."""
        merit, violation = rays.merit(self.f.unsqueeze(2)), self.violation.unsqueeze(2)
        return (
            torch.where(violation > 0, -1e30 * (1 + violation), merit) if violation.any() else merit
        )

    def regret(self, rays: Rays) -> Tensor:
        """``[C, S, R]``: how far each design falls short of the best along each ray."""
        draws = torch.arange(self.f.shape[1], device=CPU).unsqueeze(1)
        best, f = self.f[self.merit(rays).argmax(0), draws], self.f.unsqueeze(2)
        squared, unacceptable = f.new_zeros(()), torch.tensor(False, device=CPU)
        for i in range(f.shape[-1]):
            squared = squared + ((f[..., i] - best[..., i]).clamp(min=0) / rays.width[..., i]) ** 2
            unacceptable = unacceptable | (f[..., i] > rays.reservation[..., i])
        unacceptable &= (best <= rays.reservation).all(-1)
        violation = self.violation.unsqueeze(2)
        regret = _bounded(squared.sqrt()) + UNACCEPTABLE * unacceptable
        return torch.where(violation > 0, INFEASIBLE + _bounded(violation), regret)


class JointDraws:
    """Joint draws of ``size`` new designs and then of their rivals, along ``rays [S, R]``."""

    def __init__(self, draws: Outcomes, rays: Rays, size: int) -> None:
        self._draws, self._size = draws, size
        self._reservations = rays.reservation.flatten(0, 1).unique(dim=0)
        regret = draws.regret(rays).flatten(1)
        present = regret[size:].amin(0) if len(regret) > size else regret.amax(0)
        self._gains = (present - regret[:size]).clamp(min=0).float()
        self.regret = regret[:size].mean(1)  # of each design on its own

    def best_batch(self, count: int) -> list[int]:
        """Up to ``count`` designs, each the one that adds most to the rivals and those before."""
        gains, chosen = self._gains.clone(), list[int]()
        while len(chosen) < count and (totals := gains.sum(1)).max() > 0:
            chosen.append(int(totals.argmax()))
            gains.sub_(gains[chosen[-1]].clone()).clamp_(min=0)
        return chosen

    def chances(self, chosen: list[int]) -> Tensor:
        """For each design, the share of draws in which no rival or earlier design is as good.

        One that is acceptable counts as better than any that is not.
        """
        f, violation = self._draws
        refused = (f.unsqueeze(2) > self._reservations).any(-1).all(-1)
        rivals, chances = list(range(self._size, len(f))), []
        for row in chosen:
            as_good = (f[rivals] <= f[row]).all(-1) | (refused[row] & ~refused[rivals])
            as_good = (violation[rivals] <= violation[row]) & (as_good | (violation[row] > 0))
            chances.append(1 - float(as_good.any(0).double().mean()))
            rivals.append(row)
        return as_doubles(chances)


class Acquisition:
    """Ranks new designs beside those of the ``measurements``, done or under way.

    ``kappa [k]`` scales each objective's uncertainty: -1 takes it as the model gives it, 0 goes by
    the mean alone, and above 0 that many standard deviations count against a design.
    """

    def __init__(
        self, measurements: Measurements, goal: Goal, kappa: Tensor, generator: torch.Generator
    ) -> None:
        self._measurements, self._goal, self._generator = measurements, goal, generator
        self._models, self._k = measurements.models, len(kappa)
        # An output that has always been exactly on its limit would break it in half the draws.
        excess = goal.limits.excess(measurements.y[:, self._k :])
        self._hope = torch.cat([(-kappa).clamp(min=0), excess.nan_to_num().any(0).double()])
        self._caution = kappa.clamp(min=0)
        x = measurements.x
        self._spread = typical_spread(measurements.predict(x)[0])
        self._seed = int(torch.randint(2**31, [], generator=generator, device=CPU))
        # What was measured outside the bounds or against a rule is evidence, but no answer.
        self._rivals = measurements.domain.is_runnable(x).nonzero()[:, 0]

    @property
    def rivals(self) -> Tensor:
        return self._measurements.x[self._rivals]

    def aim(self, hopes: Outcomes) -> Rays:
        """Rays through the region as it is predicted from the rivals and some new designs."""
        f, violation = (
            torch.cat([new[:, 0], old[:, 0]])
            for new, old in zip(hopes, self.hopes(self.rivals), strict=True)
        )
        front = f[violation == violation.min()]
        return aim_rays(self._goal.levels, front, self._spread[: self._k], self._seed)

    def hopes(self, x: Tensor) -> Outcomes:
        """What may be hoped of the designs ``x [C, n]``, for each group of rays."""
        k, (lower, upper, tolerance) = self._k, self._goal.limits
        mean, deviation = self._moments(x)
        optimism = as_doubles([OBJECTIVE_OPTIMISM] * k + [LIMIT_OPTIMISM] * len(lower)).T
        reach = optimism * self._hope * deviation
        low, high = self._values(mean - reach), self._values(mean + reach)
        doubt = self._doubt(mean, deviation)
        f = self._goal.best_objectives(low, high) + self._caution * doubt[..., :k]
        # Caution leaves at least the middle half of a narrow range, or nothing would be feasible.
        centre, room = self._values(mean)[..., k:], (upper - lower) / 4
        least, most = low[..., k:].minimum(centre + room), high[..., k:].maximum(centre - room)
        excess = (least - upper).maximum(lower - most) - tolerance
        return Outcomes(f, self._violation(excess, doubt))

    def draw_jointly(self, x: Tensor, rays: Rays) -> JointDraws:
        """The new designs ``x [C, n]`` beside the rivals. Each draw takes a few of the rays."""
        turns = torch.randperm(DRAWS * RAYS_PER_DRAW, generator=self._generator, device=CPU)
        turns = (turns % rays.origin[..., 0].numel()).view(DRAWS, -1)
        rivals = self._rivals
        if len(rivals) > MOST_RIVALS:
            rivals = rivals[shortlist(self.hopes(self.rivals), rays, MOST_RIVALS)]
        dealt = Rays(*(part.flatten(0, 1)[turns] for part in rays))
        return JointDraws(self._draw(x, rivals), dealt, len(x))

    def _draw(self, x: Tensor, rivals: Tensor) -> Outcomes:
        """Joint draws for the new designs ``x [C, n]``, and then for the rows ``rivals``."""
        k, measurements, limits = self._k, self._measurements, self._goal.limits
        joint = torch.cat([x, measurements.x[rivals]])
        normal = joint.new_empty(len(self._models), len(joint), DRAWS // 2)
        normal = normal.normal_(generator=self._generator) * self._hope.view(-1, 1, 1)
        pairs = zip(self._models, torch.cat([normal, -normal], 2), strict=True)
        y = self._values(torch.stack([model.sample(joint, draws) for model, draws in pairs], -1))
        doubt = self._doubt(*self._moments(joint))
        # A value that was measured without noise is not in doubt.
        measured = measurements.y[rivals].unsqueeze(1)
        certain = measured.isfinite() & ~torch.tensor(measurements.noisy, device=CPU)
        y[len(x) :] = measured.where(certain, y[len(x) :])
        doubt[len(x) :] *= ~certain
        f = self._goal.objectives(y) + self._caution * doubt[..., :k]
        return Outcomes(f, self._violation(limits.excess(y[..., k:]), doubt))

    def _moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and standard deviation ``[C, 1, k + m]`` of the models' scores."""
        means, deviations = zip(*(model.predict(x) for model in self._models), strict=True)
        return torch.stack(means, 1).unsqueeze(1), torch.stack(deviations, 1).unsqueeze(1)

    def _values(self, scores: Tensor) -> Tensor:
        pairs = zip(self._models, scores.unbind(-1), strict=True)
        return torch.stack([model.values(column) for model, column in pairs], -1)

    def _doubt(self, mean: Tensor, deviation: Tensor) -> Tensor:
        """A standard deviation in the outputs' own units."""
        return (self._values(mean + deviation) - self._values(mean - deviation)) / 2

    def _violation(self, excess: Tensor, doubt: Tensor) -> Tensor:
        """No limit counts for more by its units, or by a long tail."""
        # An equality's tolerance is mostly far below the doubt, and no draw would ever meet it.
        lower, upper, tolerance = self._goal.limits
        excess = excess - (lower == upper) * (doubt[..., self._k :] - tolerance).clamp(min=0)
        return (excess.clamp(min=0) / self._spread[self._k :]).log1p().sum(-1)


def shortlist(hopes: Outcomes, rays: Rays, size: int, depth: int | None = None) -> Tensor:
    """Up to ``size`` rows: the best along each ray, then the second best, down to ``depth``."""
    depth = depth or size
    merits, rows = [], []
    for start in range(0, len(hopes.f), BLOCK):
        merit = Outcomes(*(part[start : start + BLOCK] for part in hopes)).merit(rays).flatten(1)
        top = merit.topk(min(depth, len(merit)), dim=0)
        merits.append(top.values)
        rows.append(top.indices + start)
    merit = torch.cat(merits)
    order = torch.cat(rows).gather(0, merit.topk(min(depth, len(merit)), dim=0).indices)
    distinct = list(dict.fromkeys(order.flatten().tolist()))
    return torch.tensor(distinct[:size], dtype=torch.int64, device=CPU)


def _bounded(distance: Tensor) -> Tensor:
    """From 0 to 1, and nearly the same if small. One wild draw then cannot decide a choice."""
    return distance / (1 + distance)


def typical_spread(y: Tensor) -> Tensor:
    """``[m]``, above 0: the median deviation of each column of ``y [M, m]``, or else its size."""
    deviations = (y - y.median(0).values).abs()
    spread = deviations.median(0).values
    for fallback in (deviations.mean(0), y.abs().amax(0), torch.ones_like(spread)):
        spread = spread.where(spread > 1e-9 * y.abs().median(0).values, fallback)
    return spread
