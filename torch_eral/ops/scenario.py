"""The scenario test (equations 3 to 5 of the paper) and each scenario's region."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.boxes import excess
from torch_eral.ops.population import span


class Levels(NamedTuple):
    """Preferences in minimisation, float64.

    ``aspiration [B, k]`` is -inf and ``reservation [B, k]`` is inf where open; ``any_open`` says
    so without asking the device. ``ideal [k]`` and ``nadir [k]`` are the problem's, if stated.
    """

    aspiration: Tensor
    reservation: Tensor
    any_open: bool
    ideal: Tensor | None
    nadir: Tensor | None


class Scenario(IntEnum):
    """How the levels lie relative to the front that a run found."""

    UNDECIDED = 0
    UNREACHABLE = 1  # nothing meets the reservation levels
    BEATABLE = 2  # something meets the aspiration levels
    IN_BOX = 3  # the front runs between the two
    MISSES_BOX = 4  # the reservation levels can be met, but the front passes beside the box


def within(f: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Which rows of ``f [B, M, k]`` lie between ``low`` and ``high [B, k]``: ``[B, M]``."""
    return ((f >= low.unsqueeze(1)) & (f <= high.unsqueeze(1))).all(-1)


def classify(
    f: Tensor, front: Tensor, levels: Levels, excess: Callable[..., tuple[Tensor, Tensor]] = excess
) -> Tensor:
    """Scenarios ``[B]`` by the non-dominated rows ``front [B, M]`` of ``f [B, M, k]``.

    A level is met by an equal value, and an open aspiration level by the best acceptable one.
    ``excess`` may be a backend's.
    """
    aspiration, unit = levels.aspiration, torch.ones_like(levels.aspiration)
    below, above = excess(f, aspiration, levels.reservation, unit)
    acceptable, given = front & (above <= 0), aspiration > -torch.inf
    if levels.any_open:
        aspiration = torch.where(given, aspiration, span(f, acceptable)[0])
    beats = acceptable & (excess(f, aspiration, aspiration, unit)[1] <= 0)
    inside = acceptable & (below <= 0)
    scenario = torch.where(inside.any(1), int(Scenario.IN_BOX), int(Scenario.MISSES_BOX))
    scenario.masked_fill_(beats.any(1) & given.any(1), int(Scenario.BEATABLE))
    scenario.masked_fill_(~acceptable.any(1), int(Scenario.UNREACHABLE))
    return scenario.masked_fill_(~front.any(1), int(Scenario.UNDECIDED))


def by_scenario(scenario: Tensor, unreachable: Tensor, beatable: Tensor, other: Tensor) -> Tensor:
    """Per run, the point ``[B, k]`` that belongs to its ``scenario [B]``."""
    column = scenario.unsqueeze(1)
    chosen = torch.where(column == int(Scenario.BEATABLE), beatable, other)
    return torch.where(column == int(Scenario.UNREACHABLE), unreachable, chosen)


def region(scenario: Tensor, levels: Levels) -> tuple[Tensor, Tensor]:
    """The corners ``[B, k]`` of each run's region of interest. Open levels bound nothing."""
    aspiration, reservation = levels.aspiration, levels.reservation
    endless = torch.full_like(aspiration, torch.inf)
    beyond = torch.where(reservation < torch.inf, reservation, -endless)
    below = torch.where(aspiration > -torch.inf, aspiration, reservation)
    return (
        by_scenario(scenario, beyond, -endless, aspiration),
        by_scenario(scenario, endless, below, reservation),
    )
