"""``stop_at="settled"``: ending a search once no run's answer is improving any more.

Exact fronts end it at once. Otherwise it cannot just be cut off, since ERAL spreads its designs
over the region only after its scenario test. So the plan is shortened until that test comes
next. If the runs then turn out to improve after all, the whole plan applies again.
"""

import math

import torch
from torch import Tensor

from torch_eral.results import settling
from torch_eral.search.optimizer import Optimizer
from torch_eral.search.progress import HistoryPoint
from torch_eral.search.runs import Runs

STILL = 0.01  # box widths, or the share of a wider gap or of a range, that count as no progress
FEWEST_GENERATIONS = 30  # that show a stall
EVERY = 5  # generations between two looks at the history


def wind_up(optimizer: Optimizer) -> None:
    """Fit the plan to how the runs are doing. To be called after each generation."""
    runs = optimizer.runs
    spent, plan = runs.generation - runs.search.start, runs.search.generations
    if runs.done:
        if plan < optimizer.planned and not optimizer.result().settled.all():
            runs.replan(generations=optimizer.planned)
    elif spent and runs.converged.all():
        runs.replan(generations=spent)
    elif spent >= FEWEST_GENERATIONS and spent % EVERY == 0:
        share = getattr(runs.algorithm, "p", 1)  # of the generations, before the scenario test
        if spent + 1 < share * plan and (runs.converged | _stalled(runs)).all():
            runs.replan(generations=math.ceil((spent + 1) / share))


def _stalled(runs: Runs) -> Tensor:
    """``[B]`` bool: no progress in the last third so far; for a refusal, in the last half."""
    start, history = runs.search.start, runs.progress.history
    now, spent = history[-1], history[-1].generation - start
    points = [p for p in history if p.gaps is not None and p.generation > start]
    third, half = ([p for p in points if p.generation - start <= s * spent] for s in (2 / 3, 0.5))
    if now.gaps is None or not half:
        return torch.zeros_like(runs.converged)
    levels, accepted = runs.search.levels, now.gaps[:, 1] <= 0
    best, worst = (
        torch.stack([third[-1].best, now.best], 1),
        torch.stack([third[-1].worst, now.worst], 1),
    )
    ranges_still = settling.range_movement(best, worst, 0) <= STILL
    gap_still = torch.where(accepted, _is_still(points, third), _is_still(points, half))
    return torch.where(settling.has_no_levels(levels) & accepted, ranges_still, gap_still)


def _is_still(points: list[HistoryPoint], earlier: list[HistoryPoint]) -> Tensor:
    """``[B]``: whether the least violation, or else the least miss of the aspiration, stayed."""
    now, then = (
        torch.stack([p.gaps for p in part if p.gaps is not None]).amin(0)
        for part in (points, earlier)
    )
    violation_still = then[:, 0] - now[:, 0] <= STILL * now[:, 0]
    miss_still = then[:, 2] - now[:, 2] <= STILL * now[:, 2].abs().clamp(min=1)
    return torch.where(now[:, 0] > 0, violation_still, miss_still)
