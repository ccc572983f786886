"""After Figure 3 of the paper: a panel an algorithm, with all its runs on one pair."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torch_eral.arguments import optional_module
from torch_eral.io.escaping import plain_label
from torch_eral.results.result import Result
from torch_eral.study.regions import spread, thinned
from torch_eral.study.scoreboard import Standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = 3
LINES = 400  # of a front or of the solutions, in parallel coordinates
COLOURS = {
    "front": "#b8b8b8",
    "solutions": "#0072b2",
    "aspiration": "#009e73",
    "reservation": "#d55e00",
}


def draw_figure(standing: Standing, results: Mapping[str, Result], pair: int | None) -> "Figure":
    """Points for two objectives, and parallel coordinates for more."""
    goals = standing.goals
    if pair is None:
        pair = int(standing.pairs(3).int().argmax())
    levels = {"aspiration": goals.aspiration[pair], "reservation": goals.reservation[pair]}
    columns = 2 if len(results) == 4 else min(COLUMNS, len(results))
    rows = math.ceil(len(results) / columns)
    size = (max(6.4, 3.8 * columns), 3.4 * rows + 0.8)
    figure: Figure = optional_module("matplotlib.figure", "study").Figure(
        figsize=size, layout="constrained"
    )
    names = [plain_label(name) for name in standing.objective_names]
    draw = _draw_points if len(names) == 2 else _draw_lines
    for place, (label, result) in enumerate(results.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        f = result.f[pair][result.feasible[pair]].double()
        hidden = draw(axes, goals.front, f, levels, names)
        note = f"\n{hidden} of {len(f)} solutions lie outside the view" if hidden else ""
        axes.set_title(plain_label(label) + (note if len(f) else "\nnothing feasible"), size=10)
    runs = len(next(iter(results.values())).seeds)
    figure.suptitle(
        f"{plain_label(standing.instance.label)}, pair {pair} "
        f"(scenario {int(goals.regions[pair].scenario)}): final populations of {runs} runs"
    )
    line = optional_module("matplotlib.lines", "study").Line2D
    keys = [line([], [], color=colour, linewidth=3) for colour in COLOURS.values()]
    words = [f"pooled {w}" if w == "front" and standing.pooled else w for w in COLOURS]
    figure.legend(keys, words, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _view(front: Tensor, levels: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Corners ``[k]`` round the front and the levels, so that one stray run squeezes no panel."""
    points = torch.vstack([front, *(torch.where(p.isnan(), front[0], p) for p in levels.values())])
    margin = 0.08 * spread(points, torch.ones_like(points[0]))
    return points.amin(0) - margin, points.amax(0) + margin


def _count_outside(f: Tensor, low: Tensor, high: Tensor) -> int:
    return int(((f < low) | (f > high)).any(1).sum())


def _draw_points(
    axes: Any, front: Tensor, f: Tensor, levels: dict[str, Tensor], names: list[str]
) -> int:
    """Draw ``f [M, 2]``, and count the rows that lie outside the view."""
    low, high = _view(front, levels)
    axes.scatter(*front.T, s=3, color=COLOURS["front"], linewidths=0)
    axes.scatter(*f.T, s=9, color=COLOURS["solutions"], linewidths=0, alpha=0.6, zorder=3)
    for kind, point in levels.items():
        for rule, level in zip((axes.axvline, axes.axhline), point.tolist(), strict=True):
            if not math.isnan(level):
                rule(level, color=COLOURS[kind], linewidth=0.8, linestyle="--")
        axes.plot(*point.tolist(), "s", color=COLOURS[kind], markersize=5, zorder=4)
    across, up = torch.stack([low, high], 1).tolist()
    axes.set(xlim=across, ylim=up, xlabel=names[0], ylabel=names[1])
    return _count_outside(f, low, high)


def _draw_lines(
    axes: Any, front: Tensor, f: Tensor, levels: dict[str, Tensor], names: list[str]
) -> int:
    """Draw ``f [M, k]``, and count the rows that leave the view."""
    least, width = front.amin(0), spread(front, torch.ones_like(front[0]))
    front, f = (front - least) / width, (f - least) / width
    levels = {kind: (point - least) / width for kind, point in levels.items()}
    low, high = _view(front, levels)
    for kind, points in (("front", front), ("solutions", f)):
        if len(points):
            lines = thinned(points, LINES).T.numpy()
            axes.plot(lines, color=COLOURS[kind], linewidth=0.5, alpha=0.3)
    for kind, point in levels.items():
        axes.plot(point.tolist(), "s--", color=COLOURS[kind], markersize=5)
    axes.set_xticks(range(len(names)), names)
    axes.set(ylim=(float(low.min()), float(high.max())), ylabel="share of the front's range")
    return _count_outside(f, low.min(), high.max())
