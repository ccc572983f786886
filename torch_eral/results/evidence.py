"""What designs show about a pair of levels, whichever runs found them."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_eral.ops.history import misses
from torch_eral.ops.scenario import Levels, Scenario, classify, region, within
from torch_eral.results import settling
from torch_eral.results.data import AnswerData, ResultData


def minimised(values: Tensor, maximize: Sequence[bool]) -> Tensor:
    """``values [..., k]`` in the user's sense, as float64 with lower being better."""
    return values.double() * torch.tensor([1 - 2 * m for m in maximize], device=values.device)


def as_levels(aspiration: Tensor, reservation: Tensor, maximize: Sequence[bool]) -> Levels:
    """Points ``[k]`` or ``[B, k]`` in the user's sense, NaN where open, as B runs' levels."""
    hopes, limits = (
        minimised(points.reshape(-1, len(maximize)), maximize).nan_to_num(open_level)
        for points, open_level in ((aspiration, -torch.inf), (reservation, torch.inf))
    )
    return Levels(hopes, limits, True, None, None)


def scenario_shown(f: Tensor, feasible: Tensor, levels: Levels) -> Scenario:
    """The scenario by an answer's minimised ``f [M, k]`` and ``feasible [M]``."""
    if not feasible.any():
        return Scenario.UNDECIDED
    return Scenario(int(classify(f[None], feasible[None], levels)))


def levels_of(answer: AnswerData) -> Levels:
    return as_levels(answer.aspiration, answer.reservation, answer.maximize)


def supported_scenario(answer: AnswerData) -> Scenario:
    """The answer's scenario, or that of its designs if they meet levels which it says are unmet."""
    shown = scenario_shown(minimised(answer.f, answer.maximize), answer.feasible, levels_of(answer))
    outdated = settling.is_outdated(*torch.tensor([answer.scenario, shown], device="cpu"))
    return shown if outdated else answer.scenario


def objective_units(answer: AnswerData) -> Tensor:
    """``[k]``: the box's widths, or the designs' spread where a level is open."""
    spread = answer.f.amax(0) - answer.f.amin(0)
    width = (answer.reservation - answer.aspiration).abs()
    return torch.where(width > 0, width, torch.where(spread > 0, spread, 1.0))


def closest_row(answer: AnswerData) -> int:
    """The design that misses the reservation levels by least."""
    excess = minimised(answer.f, answer.maximize) - levels_of(answer).reservation
    return int((excess / objective_units(answer)).amax(1).argmin())


def pooled_scenario(f: Tensor, feasible: Tensor, levels: Levels, reported: Tensor) -> Scenario:
    """`scenario_shown`, unless one of the runs that ``reported [S]`` once saw more levels met.

    The published algorithms keep no archive, and can lose the design that decided their test.
    """
    shown, seen = scenario_shown(f, feasible, levels), set(reported.tolist())
    # An open aspiration level is the best acceptable value, which another run may have bettered.
    if Scenario.BEATABLE in seen and levels.aspiration.isfinite().all():
        return Scenario.BEATABLE
    if shown <= Scenario.UNREACHABLE:
        return Scenario(min((s for s in seen if s > Scenario.UNREACHABLE), default=shown))
    return shown


def in_region(f: Tensor, scenario: Scenario, levels: Levels) -> Tensor:
    """Which rows of minimised ``f [M, k]`` lie in that scenario's region: ``[M]`` bool."""
    return within(f[None], *region(torch.tensor([scenario], device=f.device), levels))[0]


def nearest_row(f: Tensor, scenario: Scenario, levels: Levels) -> int:
    """The row of minimised ``f [M, k]`` nearest to the first point that the scenario misses."""
    yardstick = settling.make_yardstick(levels, (f.amax(0) - f.amin(0))[None])
    point = int(scenario > Scenario.UNREACHABLE)
    return int(misses(f[None], yardstick)[0, :, point].argmin())


def pooled_settling(
    scenario: Scenario, levels: Levels, settled: Tensor, closing: Tensor, leader: int
) -> tuple[bool, float]:
    """Whether the runs had ``settled [S]`` together, and the ``closing [S]`` that speaks for them.

    They had if the ``leader``, which came nearest, had, and most of them too. Asking it of all
    would leave every verdict of many seeds unsettled, by chance alone.
    """
    if settling.is_final(torch.tensor([scenario], device=settled.device), levels):
        return True, math.nan
    if (settled & (closing == 1)).any():  # one run that met every level given speaks for all
        return True, 1.0
    if settled[leader] and 2 * int(settled.sum()) <= len(settled):
        return False, float(closing[~settled].nanmedian())
    return bool(settled[leader]), float(closing[leader])


def settled_by_history(result: ResultData) -> Tensor:
    """``[P, S]`` bool, for a result whose gaps were not measured as it ran.

    A gap is taken to have closed as far as both ends of an objective's range improved.
    """
    maximize, runs = result.maximize, result.scenario.shape
    hopes, limits = (
        p.repeat_interleave(runs[1], 0) for p in (result.aspiration, result.reservation)
    )
    levels = as_levels(hopes, limits, maximize)
    f, front = minimised(result.f, maximize).flatten(0, 1), result.nondominated.flatten(0, 1)
    reported, shown = result.scenario.flatten(), classify(f, front, levels)
    closing = miss = torch.full_like(f[:, 0, 0], torch.nan)
    first = settling.last_third(result.history_generations.tolist(), 0)
    if first is not None:
        best, worst = (
            minimised(ends, maximize).flatten(0, 1)
            for ends in (result.history_best, result.history_worst)
        )
        yardstick = settling.make_yardstick(levels, worst[:, 0] - best[:, 0])
        gained = torch.minimum(*(ends[:, first] - ends[:, -1] for ends in (best, worst)))
        gained = (gained / yardstick.unit).amax(1).clamp(min=0)
        gaps = misses(f, yardstick).masked_fill(~front.unsqueeze(2), torch.inf).amin(1)
        miss = gaps[:, 0]
        gap = torch.where(shown > int(Scenario.UNREACHABLE), gaps[:, 1], gaps[:, 0])
        closing = (gained / (gap + gained)).masked_fill(gap <= 0, torch.nan)
    share_spent = 1.0 if result.finished else 0.0
    return settling.is_settled(closing, miss, reported, shown, levels, share_spent).view(runs)
