"""Aspiration and reservation levels: checked once, then turned into minimisation."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor

from torch_eral.arguments import brief, is_finite, listed, plain
from torch_eral.io.labels import by_name, is_frame, is_missing, labelled, unlabelled
from torch_eral.ops.scenario import Levels
from torch_eral.problems.problem import Problem

Point = list[float | None]


class Objectives(Protocol):
    """What levels need to know of a problem."""

    @property
    def objective_names(self) -> tuple[str, ...]: ...

    @property
    def maximize(self) -> tuple[bool, ...]: ...


class Preferences(NamedTuple):
    """P pairs of points in the user's units and sense; None is an open level."""

    aspiration: list[Point]
    reservation: list[Point]


def read_preferences(problem: Objectives, aspiration: Any, reservation: Any) -> Preferences:
    """Check levels ``[k]`` or ``[P, k]``. A single point goes with each of the other's P."""
    hopes = _points("aspiration", aspiration, problem)
    limits = _points("reservation", reservation, problem)
    pairs = max(len(hopes), len(limits))
    if min(len(hopes), len(limits)) not in (1, pairs):
        raise ValueError(
            f"aspiration has {len(hopes)} points and reservation has {len(limits)}: "
            "give equally many, or a single one for all"
        )
    preferences = Preferences(hopes * (pairs // len(hopes)), limits * (pairs // len(limits)))
    for index, pair in enumerate(zip(*preferences, strict=True)):
        _check_pair(problem, *pair, f" in pair {index}" if pairs > 1 else "")
    return preferences


def signs(problem: Objectives, device: torch.device) -> Tensor:
    """``[k]`` float64: -1 for a maximised objective, else 1."""
    return torch.tensor([1 - 2 * m for m in problem.maximize], dtype=torch.float64, device=device)


def level_tensor(points: list[Point], device: torch.device) -> Tensor:
    """``[P, k]`` float64, NaN where open."""
    rows = [[math.nan if level is None else level for level in point] for point in points]
    return torch.tensor(rows, dtype=torch.float64, device=device)


def minimised_levels(
    problem: Problem, preferences: Preferences, seeds: int, device: torch.device
) -> Levels:
    sign = signs(problem, device)
    aspiration, reservation = (
        (level_tensor(points, device) * sign).nan_to_num(open_level).repeat_interleave(seeds, 0)
        for points, open_level in zip(preferences, (-math.inf, math.inf), strict=True)
    )
    ideal, nadir = (
        None if point is None else point.to(device) * sign
        for point in (problem.ideal, problem.nadir)
    )
    any_open = any(None in point for points in preferences for point in points)
    return Levels(aspiration, reservation, any_open, ideal, nadir)


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str)


def _points(argument: str, given: Any, problem: Objectives) -> list[Point]:
    names = problem.objective_names
    expected = f"give one level for each of {listed(names)} (None leaves one open)"
    values = _in_order(argument, given, names)
    if values is not None and not _is_list(values):
        raise TypeError(f"{argument} is {brief(given)}: {expected}")
    rows = [_in_order(argument, row, names) for row in values or []]
    points: list[Point] = []
    for row in rows if any(map(_is_list, rows)) else [values]:
        levels = [None] * len(names) if row is None else row
        if not _is_list(levels) or len(levels) != len(names):
            count = len(levels) if _is_list(levels) else 1
            raise ValueError(
                f"{argument} {brief(row)} has length {count}, but there are {len(names)} "
                f"objectives: {expected}"
            )
        points.append([_level(argument, *entry) for entry in zip(names, levels, strict=True)])
    return points


def _in_order(argument: str, given: Any, names: tuple[str, ...]) -> Any:
    """Levels with labels as lists ``[k]`` or ``[P][k]``; None for missing ones and empty cells."""
    if (named := labelled(given, names)) is None:
        values = unlabelled(given)
    else:
        columns = by_name(argument, "objective", dict.fromkeys(names) | named, names)
        values = [unlabelled(column) for column in columns]
        counts = {len(column) for column in values if _is_list(column)}
        if len(counts) > 1:
            raise ValueError(f"{argument} has lists of {sorted(counts)} levels: give equally many")
        for count in counts:
            values = [[v[pair] if _is_list(v) else v for v in values] for pair in range(count)]
    has_cells = is_frame(given) or (named is not None and not isinstance(given, Mapping))
    return _opened(values) if has_cells else values


def _opened(cells: Any) -> Any:
    if _is_list(cells):
        return [_opened(cell) for cell in cells]
    return None if is_missing(cells) else cells


def _level(argument: str, name: str, given: Any) -> float | None:
    level = plain(given)
    if level is None:
        return None
    mend = (
        f"{argument} for {name!r} is {brief(level)}: give a finite number, or None to leave it open"
    )
    if isinstance(level, bool) or not isinstance(level, numbers.Real):
        raise TypeError(mend)
    if not is_finite(level):
        raise ValueError(mend.replace(" is nan:", " is NaN:"))
    return float(level)


def _check_pair(problem: Objectives, hopes: Point, limits: Point, where: str) -> None:
    columns = (problem.objective_names, problem.maximize, hopes, limits)
    for name, maximize, hope, limit in zip(*columns, strict=True):
        if (
            hope is not None
            and limit is not None
            and (hope <= limit if maximize else hope >= limit)
        ):
            sense, side = ("maximised", "above") if maximize else ("minimised", "below")
            raise ValueError(
                f"objective {name!r} is {sense}, so its aspiration (what you hope for) must be "
                f"{side} its reservation (the worst you accept), but they are {hope} and "
                f"{limit}{where}"
            )
