"""Suggestions as a picture, with a row of three panels for each result. Imports matplotlib."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from torch_eral.arguments import shortened
from torch_eral.io.escaping import plain_label
from torch_eral.problems.designs import Array
from torch_eral.results.plots.canvas import add_legend, new_figure
from torch_eral.results.plots.panels import BLUE, DASHES, GREY, LEVELS, PURPLE
from torch_eral.surrogates.spreadsheet.plan import Plan

MOST_RESULTS, MOST_VARIABLES, MOST_NUMBERED = 8, 10, 12
LONGEST_LABEL = 32
BATCH: dict[str, Any] = {"fmt": "D", "color": "black", "markersize": 5, "elinewidth": 0.8}


def picture(plan: Plan, fit: Mapping[str, float]) -> Figure:
    outputs = dict(list(plan.outputs.items())[:MOST_RESULTS])
    figure = new_figure(12, 0.6 + 3.2 * len(outputs))
    importance = plan.experiments.measurements.importance().numpy()
    grid = figure.subplots(len(outputs), 3, squeeze=False)
    for (name, output), (results, fits, effects) in zip(outputs.items(), grid, strict=True):
        _draw_results(results, plan, output)
        _draw_fit(fits, plan, output, fit[name])
        _draw_importance(effects, plan, output, importance[..., output])
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if len(plan.outputs) > len(outputs):
        figure.suptitle(f"The first {len(outputs)} of {len(plan.outputs)} results")
    add_legend(figure)
    return figure


def _draw_results(axes: Axes, plan: Plan, output: int) -> None:
    """Against the first objective. That goes against one that is set, or else row by row."""
    measurements, batch, names = plan.experiments.measurements, plan.batch.x, plan.aims.outputs
    y, (mean, deviation) = measurements.y.numpy(), (m.numpy() for m in measurements.predict(batch))
    against = 0 if output else next((j for j, n in enumerate(names) if n not in plan.outputs), None)
    if against is None:
        along, planned, spread = 1 + np.arange(len(y)), 1 + len(y) + np.arange(len(mean)), None
        axes.set_xlabel("experiment")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        along, planned, spread = y[:, against], mean[:, against], deviation[:, against]
        axes.set_xlabel(_label(names[against]))
        _draw_levels(axes.axvline, plan, names[against])
    _draw_levels(axes.axhline, plan, names[output])
    kept = plan.allowed(measurements.y).numpy()
    for rows, label, marker, color in (
        (kept, "measured", "o", BLUE),
        (~kept, "not within limits and rules", "x", GREY),
    ):
        if np.isfinite(y[rows, output]).any():
            axes.plot(along[rows], y[rows, output], marker, color=color, markersize=5, label=label)
    axes.errorbar(
        planned, mean[:, output], deviation[:, output], spread, label="next, ± 1 sd", **BATCH
    )
    for number, point in enumerate(zip(planned[:MOST_NUMBERED], mean[:, output], strict=False), 1):
        axes.annotate(str(number), point, xytext=(4, 4), textcoords="offset points", fontsize=8)
    axes.set(ylabel=_label(names[output]), title="Results and the next batch")


def _draw_levels(draw_line: Any, plan: Plan, name: str) -> None:
    """A level of an objective with a target lies on both sides of that."""
    aims = plan.aims
    if name in aims.objective_names:
        index = aims.objective_names.index(name)
        if (target := aims.targets[index]) is not None:
            draw_line(target, color=GREY, linewidth=1, label="target")
        for kind, points in zip(LEVELS, plan.goal.preferences, strict=True):
            for level in {level for point in points if (level := point[index]) is not None}:
                for value in [level] if target is None else {target - level, target + level}:
                    draw_line(value, color=LEVELS[kind]["color"], label=kind, **DASHES)
    for limit in (constraint for constraint in aims.constraints if constraint.name == name):
        for value in filter(math.isfinite, np.ravel([limit.lower, limit.upper])):
            draw_line(value, color=PURPLE, label="limit", **DASHES)


def _draw_fit(axes: Axes, plan: Plan, output: int, score: float) -> None:
    measurements, name = plan.experiments.measurements, _label(plan.aims.outputs[output])
    y, mean, deviation = (m[:, output].numpy() for m in (measurements.y, *measurements.left_out))
    axes.errorbar(y, mean, deviation, fmt="o", color=BLUE, markersize=4, elinewidth=0.6, alpha=0.8)
    ends = [np.nanmin(y), np.nanmax(y)]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    axes.set(xlabel=f"measured {name}", ylabel="predicted, ± 1 sd")
    axes.set_title("Rows left out" + f": R² = {score:.2f}" * math.isfinite(score))


def _draw_importance(axes: Axes, plan: Plan, output: int, quantiles: Array) -> None:
    """``quantiles [3, n]`` of each column's share of the effect."""
    names = [column.name for column in plan.experiments.measurements.domain.columns]
    order = quantiles[1].argsort()[-MOST_VARIABLES:]
    low, middle, high = quantiles[:, order]
    places = range(len(order))
    axes.barh(places, middle, xerr=[middle - low, high - middle], color=BLUE, alpha=0.6, height=0.6)
    axes.set_yticks(places, [_label(names[i]) for i in order])
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlim=(0, 1), xlabel="share of the effect, with its 90% interval")
    axes.set_title(f"What matters for {_label(plan.aims.outputs[output])}")


def _label(name: str) -> str:
    return plain_label(shortened(name, LONGEST_LABEL))
