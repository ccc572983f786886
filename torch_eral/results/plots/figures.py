"""Figures of a result. They leave pyplot, the backend and the global style alone."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from torch_eral.arguments import optional_module, whole_number
from torch_eral.results.data import ResultData

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PAIRS = 36  # beyond this, no panel could be read


def plot_solutions(result: ResultData, pair: int | None = None) -> "Figure":
    """The pooled answer and the levels, a panel for each pair."""
    return solutions_figure(result, _chosen(result, pair))


def plot_progress(result: ResultData, pair: int | None = None) -> "Figure":
    """Each objective's feasible range over the generations, as the median of the seeds."""
    return progress_figure(result, _chosen(result, pair))


def solutions_figure(result: ResultData, pairs: Sequence[int]) -> "Figure":
    optional_module("matplotlib", "plot")
    from torch_eral.results.plots import canvas, panels

    k = len(result.objective_names)
    draw = {2: panels.scatter, 3: panels.scatter_3d}.get(k, panels.parallel)
    columns = min(len(pairs), 3 if k <= 3 and len(pairs) != 4 else 2)
    rows = math.ceil(len(pairs) / columns)
    width, height = {2: (6.0, 4.2), 3: (6.0, 5.2)}.get(k, (max(6.4, 1.25 * k), 4.2))
    figure = canvas.new_figure(width * columns, height * rows + 0.4)
    for place, pair in enumerate(pairs, 1):
        axes = figure.add_subplot(rows, columns, place, projection="3d" if k == 3 else None)
        view = canvas.pair_view(result, pair)
        draw(axes, view)
        axes.set_title(view.title, loc="left", fontsize=11, pad=10)
    canvas.add_legend(figure)
    return figure


def progress_figure(result: ResultData, pairs: Sequence[int]) -> "Figure":
    optional_module("matplotlib", "plot")
    from torch_eral.results.plots import canvas, panels

    k = len(result.objective_names)
    rows = math.ceil(k / 5)
    columns = math.ceil(k / rows)
    figure = canvas.new_figure(3.6 * columns, 2.8 * rows * len(pairs) + 0.4)
    for block, pair in enumerate(pairs):
        view = canvas.pair_view(result, pair)
        best, worst = (
            history[pair].double().cpu().nanquantile(0.5, dim=0).numpy()
            for history in (result.history_best, result.history_worst)
        )
        for i in range(k):
            axes = figure.add_subplot(rows * len(pairs), columns, block * rows * columns + i + 1)
            generations = result.history_generations.tolist()
            panels.progress(axes, view, i, generations, best[:, i], worst[:, i])
            if i == 0:
                axes.set_title(view.heading, loc="left", fontsize=11, pad=10)
    canvas.add_legend(figure)
    return figure


def _chosen(result: ResultData, pair: int | None) -> Sequence[int]:
    count = len(result.scenario)
    if pair is None:
        if count > MOST_PAIRS:
            raise ValueError(f"{count} pairs do not fit one figure: choose one, as in pair=0")
        return range(count)
    index = whole_number("pair", pair, -count)
    if index >= count:
        raise ValueError(f"pair={index} is not in this result: choose from 0 to {count - 1}")
    return [index % count]
