"""Whether a run had stopped closing in on its levels.

A run has three gaps to close, one after the other: its least violation of the constraints, and
the least distances by which a feasible design misses the reservation and the aspiration point.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torch_eral.ops.history import Yardstick
from torch_eral.ops.scenario import Levels, Scenario

# A run has not settled if, in its last third, a gap closed by more than this share of itself.
REFUSAL_TOLERANCE = 0.05
FAR_TOLERANCE = 0.01  # many box widths away, a small share of the gap is still a long way
ACCEPTED_TOLERANCE = 0.1  # merely spreading over the region moves the nearest design a little
FEWEST_GENERATIONS = 15  # in fewer, a last third without progress is no sign of anything
SHARE_TO_SPEND = 0.75  # of the generations; a search stopped before that cannot tell


def make_yardstick(levels: Levels, spread: Tensor) -> Yardstick:
    """Distances are in box widths, or in the objective's ``spread [B, k]`` if a level is open."""
    aspiration, reservation = levels.aspiration, levels.reservation
    hoped = torch.where(aspiration > -torch.inf, aspiration, reservation)
    width = reservation - aspiration
    unit = torch.where(width < torch.inf, width, torch.where(spread > 0, spread, 1.0))
    return Yardstick(torch.stack([reservation, hoped], 1), unit)


def last_third(generations: Sequence[int], start: int) -> int | None:
    """Which of these generations opens the last third since ``start``; None if none can."""
    if not generations or (spent := generations[-1] - start) < FEWEST_GENERATIONS:
        return None
    earlier = [i for i, at in enumerate(generations) if 3 * (at - start) <= 2 * spent]
    return earlier[-1] if earlier else None


def closing_share(gaps: Tensor, first: int, scenario: Tensor) -> Tensor:
    """The share ``[B]`` of each run's open gap that closed from ``gaps[:, first]`` on.

    ``gaps [B, T, 3]`` are in order of time, and ``scenario [B]`` tells which gap is open. The
    share is NaN if that gap was once closed, or never measured.
    """
    open_gap = torch.where(scenario > int(Scenario.UNREACHABLE), 2, scenario)
    gap = gaps.take_along_dim(open_gap.view(-1, 1, 1), 2).squeeze(2)
    then, now = gap[:, : first + 1].amin(1), gap.amin(1)
    return (1 - now / then).masked_fill_(now <= 0, torch.nan)


def range_movement(best: Tensor, worst: Tensor, first: int) -> Tensor:
    """How far the ends of the ranges ``[B, T, k]`` moved from ``first`` on, in ranges: ``[B]``.

    Without levels there is no gap, and the ranges are what a run reports.
    """
    moved = torch.maximum(*((ends[:, -1] - ends[:, first]).abs() for ends in (best, worst)))
    return torch.where(moved == 0, 0.0, moved / (worst[:, -1] - best[:, -1])).amax(1)


def has_no_levels(levels: Levels) -> Tensor:
    """``[B]`` bool: the runs that look for the whole front."""
    return (levels.aspiration.isinf() & levels.reservation.isinf()).all(1)


def is_final(scenario: Tensor, levels: Levels) -> Tensor:
    """``[B]`` bool: whether every level that was given is met, which no later design undoes."""
    no_aspiration = levels.aspiration.isinf().all(1) & ~has_no_levels(levels)
    accepted = scenario > int(Scenario.UNREACHABLE)
    return (scenario == int(Scenario.BEATABLE)) | (accepted & no_aspiration)


def met_levels_given(gaps: Tensor, shown: Tensor, levels: Levels) -> Tensor:
    """``[B]`` bool: whether a run with a partly open aspiration once met every level given.

    Such a design lies outside the box and is not kept, so only the ``gaps [B, T, 3]`` show it.
    """
    is_open = levels.aspiration.isinf()
    partly_open = is_open.any(1) & ~is_open.all(1)
    return partly_open & (shown > int(Scenario.BEATABLE)) & (gaps[..., 2] <= 0).any(1)


def is_settled(
    closing: Tensor,
    miss: Tensor,
    reported: Tensor,
    shown: Tensor,
    levels: Levels,
    share_spent: float,
) -> Tensor:
    """The rule, as ``[B]`` bool, from each run's `closing_share` and its least ``miss [B]`` of
    the reservation point, in box widths.

    ``reported [B]`` are the algorithm's scenarios, and ``shown [B]`` those of its final designs.
    """
    accepted = shown > int(Scenario.UNREACHABLE)
    refusal = (REFUSAL_TOLERANCE / miss.clamp(min=1)).clamp_(min=FAR_TOLERANCE)
    still = closing <= refusal.masked_fill_(accepted, ACCEPTED_TOLERANCE)
    still &= share_spent >= SHARE_TO_SPEND
    return is_final(reported, levels) | (still & ~is_outdated(reported, shown))


def is_outdated(reported: Tensor, shown: Tensor) -> Tensor:
    """Where designs that show one scenario meet levels that the reported one says are unmet."""
    refused, beatable = reported <= int(Scenario.UNREACHABLE), int(Scenario.BEATABLE)
    return (refused & (shown > reported)) | ((shown == beatable) & (reported != beatable))
