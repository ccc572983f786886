"""Choosing a batch by how far it is expected to push the front towards the aspiration.

Rays fan out from the reservation point through the box. Along each, an outcome's progress is its
achievement scalarising function, negated. A batch is worth the expected gain in the best progress,
summed over the rays: noisy expected improvement (Letham et al., 2019) on the R2 indicator.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.problems.preferences import Preferences, level_tensor
from torch_eral.results.pooling import undominated
from torch_eral.surrogates.domain import CPU
from torch_eral.surrogates.findings import Findings

SAMPLES, RAYS_PER_SAMPLE, SCREENING_RAYS = 256, 8, 16
BEYOND_ASPIRATION = 0.5  # what progress still counts for there
MARGIN = 0.1  # of an objective's range so far: the least width of a box with an open level
# Deviations above the mean, and about how much of an expected improvement each stands for.
OPTIMISM = ((0, 1.0), (1, 0.6), (2, 0.15), (3, 0.02), (6, 1e-4))
MOST_RIVALS = 512  # rows of the table that a batch is compared with
BLOCK = 2**14


class Rays(NamedTuple):
    """Each ``[R, k]``: the reservation, the way from it to the aspiration, and a unit vector."""

    origin: Tensor
    span: Tensor
    direction: Tensor

    def progress(self, f: Tensor) -> Tensor:
        """``[C, R]`` for outcomes ``[C, R, k]`` or ``[C, 1, k]``; below 0 if unacceptable."""
        gained = (f - self.origin) / self.span
        gained = gained.minimum(1 + BEYOND_ASPIRATION * (gained - 1))
        least = gained.amin(-1)
        return torch.where(least > 0, (gained / self.direction).amin(-1), least)


class Acquisition:
    """The worth of new designs, beside the ``taken [L, n]`` that are done or under way."""

    def __init__(
        self,
        findings: Findings,
        preferences: Preferences,
        sign: Tensor,
        taken: Tensor,
        generator: torch.Generator,
    ) -> None:
        self._findings, self._sign, self._generator = findings, sign, generator
        mean, _ = findings.predict(taken)
        scales = mean.new_tensor([process.scale for process in findings.processes])
        self._corners = [corner * sign for corner in _boxes(preferences, sign, mean * sign, scales)]
        self._screen = self._rays(max(SCREENING_RAYS, len(preferences.aspiration)))
        self._best = self._screen.progress(mean.unsqueeze(1)).amax(0)
        self.rivals = taken[self.shortlist(taken, MOST_RIVALS)]

    def shortlist(self, x: Tensor, size: int) -> Tensor:
        """The rows ``[size]`` of ``x [C, n]`` that promise most alone. The rays take turns."""
        promise = torch.cat([self._promise(block) for block in x.split(BLOCK)])
        rows = promise.topk(min(size, len(x)), dim=0).indices.flatten().tolist()
        return torch.tensor(list(dict.fromkeys(rows))[:size], dtype=torch.int64, device=CPU)

    def choose(self, x: Tensor, count: int) -> list[int]:
        """Up to ``count`` rows of ``x [C, n]``, each adding most to the rivals and those before."""
        joint, draws = torch.cat([x, self.rivals]), []
        for process in self._findings.processes:
            normal = joint.new_empty(len(joint), SAMPLES // 2).normal_(generator=self._generator)
            draws.append(process.sample(joint, torch.cat([normal, -normal], 1)))
        f = torch.stack(draws, -1)
        progress = torch.cat([self._rays(SAMPLES).progress(f) for _ in range(RAYS_PER_SAMPLE)], 1)
        gains = (progress[: len(x)] - progress[len(x) :].amax(0)).clamp(min=0).float()
        chosen: list[int] = []
        while len(chosen) < count and (totals := gains.sum(1)).max() > 0:
            chosen.append(int(totals.argmax()))
            gains.sub_(gains[chosen[-1]].clone()).clamp_(min=0)
        return chosen

    def _promise(self, x: Tensor) -> Tensor:
        """``[C, R]``: roughly each design's expected improvement along each screening ray."""
        mean, deviation = (part.unsqueeze(1) for part in self._findings.predict(x))
        promise = x.new_zeros(())
        for deviations, weight in OPTIMISM:
            gain = self._screen.progress(mean - deviations * self._sign * deviation) - self._best
            promise = promise + weight * gain.clamp(min=0)
        return torch.where(promise > 0, promise, gain)  # among the hopeless, the nearest miss

    def _rays(self, count: int) -> Rays:
        """Spread evenly over the directions; the pairs of levels take turns."""
        aspiration, reservation = self._corners
        seed, first = torch.randint(2**31, [2], generator=self._generator, device=CPU).tolist()
        engine = torch.quasirandom.SobolEngine(len(self._sign), scramble=True, seed=seed)
        unit = engine.draw(count, dtype=torch.float64).clamp(1e-6, 1 - 1e-6)
        # In blocks, since every other point of a Sobol sequence lies in the same half.
        pairs = (first + torch.arange(count, device=CPU) * len(aspiration) // count) % len(
            aspiration
        )
        direction = torch.nn.functional.normalize(unit.erfinv(), dim=1)
        return Rays(reservation[pairs], (aspiration - reservation)[pairs], direction)


def _boxes(
    preferences: Preferences, sign: Tensor, f: Tensor, scales: Tensor
) -> tuple[Tensor, Tensor]:
    """Minimised levels ``[P, k]``. The front of the minimised ``f [L, k]`` closes the open ones."""
    aspiration, reservation = (level_tensor(points, CPU) * sign for points in preferences)
    front = f[torch.from_numpy(undominated(f.numpy()))]
    margin = MARGIN * (f.amax(0) - f.amin(0)).maximum(scales)
    reservation = reservation.where(~reservation.isnan(), front.amax(0).fmax(aspiration) + margin)
    hoped = front.amin(0).minimum(reservation - margin)
    return aspiration.where(~aspiration.isnan(), hoped), reservation
