"""One pair on one set of axes."""

from itertools import combinations, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from torch_eral.problems.designs import Array
from torch_eral.results.plots.canvas import (
    CONCESSION,
    FRONT,
    INFEASIBLE,
    INSIDE,
    OUTSIDE,
    PairView,
)

# Told apart by shape as well as by colour, for grey print and colour-blind readers.
BLUE, GREY, PURPLE, GREEN, ORANGE = "#0b63a8", "#8a8f98", "#b0458f", "#009268", "#d55e00"
POINTS: dict[str, dict[str, Any]] = {
    INSIDE: {"marker": "o", "color": BLUE, "linewidths": 0, "zorder": 4},
    OUTSIDE: {"marker": "o", "facecolors": "none", "edgecolors": GREY, "zorder": 3},
    INFEASIBLE: {"marker": "x", "color": PURPLE, "zorder": 3},
    CONCESSION: {"marker": "D", "color": "black", "linewidths": 2, "zorder": 6},
}
LINES = {
    INSIDE: (BLUE, "-", 3),
    OUTSIDE: (GREY, "--", 2),
    INFEASIBLE: (PURPLE, ":", 2),
    CONCESSION: ("black", "-", 4),
}
POINTS[FRONT], LINES[FRONT] = POINTS[INSIDE], LINES[INSIDE]
LEVELS: dict[str, dict[str, Any]] = {
    "aspiration": {"color": GREEN, "marker": "*", "markersize": 15, "markeredgecolor": "white"},
    "reservation": {"color": ORANGE, "marker": "s", "markersize": 8, "markeredgecolor": "white"},
}
BOX: dict[str, Any] = {"color": GREY, "alpha": 0.12, "linewidth": 0}
DASHES: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 1.1}


def scatter(axes: Axes, view: PairView) -> None:
    if view.box is not None:
        axes.fill_between(view.box[:, 0], view.box[0, 1], view.box[1, 1], **BOX)
    _draw_points(axes, view, {})
    for kind, point in view.levels.items():
        for level, draw_line in zip(point, (axes.axvline, axes.axhline), strict=True):
            if not np.isnan(level):
                draw_line(level, color=LEVELS[kind]["color"], label=kind, **DASHES)
        if not np.isnan(point).any():
            axes.plot(*point, label=kind, zorder=5, **LEVELS[kind], **DASHES)
    axes.set(xlabel=view.labels[0], ylabel=view.labels[1])
    axes.set(xlim=view.limits[:, 0], ylim=view.limits[:, 1])
    _tidy(axes)


def scatter_3d(axes: Any, view: PairView) -> None:
    axes.computed_zorder = False
    _draw_points(axes, view, {"depthshade": False})
    if view.box is not None:
        _draw_box_3d(axes, view, view.box)
    for letter, label, limits in zip("xyz", view.labels, view.limits.T, strict=True):
        axis = getattr(axes, f"{letter}axis")
        axes.set(**{f"{letter}label": label, f"{letter}lim": tuple(limits)})
        axis.set_major_locator(MaxNLocator(4))
        axis.set_pane_color((0.96, 0.965, 0.97))
        axis.set_rotate_label(True)
        axis.labelpad = 6 + 6 * label.count("\n")
    # Look at the front's face, a little off the diagonal along which the two points would overlap.
    x, y = (1 if up == view.maximize[2] else -1 for up in view.maximize[:2])
    axes.view_init(elev=20, azim=np.degrees(np.arctan2(0.45 * y, x)))
    axes.set_box_aspect((1, 1, 0.9), zoom=0.92)
    axes.tick_params(labelsize=8.5)
    axes.grid(False)


def parallel(axes: Axes, view: PairView) -> None:
    """Parallel coordinates. Each axis has its own scale, with the better values below."""
    bottom, top = np.where(view.maximize, view.limits[::-1], view.limits)
    places = np.arange(len(bottom))

    def height(values: Array) -> Array:
        return np.asarray((values - bottom) / (top - bottom))

    for label, f in view.groups.items():
        colour, dashes, order = LINES[label]
        paths = [np.column_stack([places, row]) for row in height(f)]
        lines = LineCollection(paths, colors=colour, linestyles=dashes, linewidths=0.9, label=label)
        lines.set(alpha=float(np.clip(4 / len(f) ** 0.55, 0.04, 0.9)), zorder=order)
        axes.add_collection(lines)
    if view.box is not None:
        _draw_box_parallel(axes, view, height(view.box))
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for i in places.tolist():
        low, high = view.limits[:, i]
        axes.axvline(i, color="#444444", linewidth=0.8, zorder=4)
        ticks = [t for t in MaxNLocator(5).tick_values(low, high) if low <= t <= high]
        for tick, text in zip(ticks, _tick_texts(ticks), strict=True):
            y = (tick - bottom[i]) / (top[i] - bottom[i])
            axes.plot(i, y, marker="_", color="#444444", zorder=4)
            axes.text(
                i - 0.11, y, text, ha="right", va="center", size=8, zorder=6, path_effects=halo
            )
    axes.set_xticks(places, view.labels, fontsize=9)
    axes.set(xlim=(-0.55, len(places) - 0.8), ylim=(0, 1), yticks=[], ylabel="← better")
    axes.tick_params(length=0, pad=9)
    axes.spines[:].set_visible(False)


def progress(
    axes: Axes, view: PairView, objective: int, generations: list[int], best: Array, worst: Array
) -> None:
    dot = "o" if np.isfinite(best).sum() == 1 else ""
    axes.fill_between(generations, best, worst, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(generations, best, color=BLUE, marker=dot, linewidth=1.6, label="best")
    axes.plot(generations, worst, color=BLUE, marker=dot, linewidth=0.7, label="worst")
    for kind, point in view.levels.items():
        if not np.isnan(point[objective]):
            axes.axhline(point[objective], color=LEVELS[kind]["color"], label=kind, **DASHES)
    if np.isnan(best).all():
        axes.text(0.5, 0.5, "nothing feasible", ha="center", transform=axes.transAxes)
    else:
        # Random first designs can be so far off that they would flatten all the rest.
        late = np.concatenate([best[len(best) // 4 :], worst[len(best) // 4 :]])
        shown = np.concatenate([late, view.limits[:, objective]])
        low, high = np.nanmin(shown), np.nanmax(shown)
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, low - 2 * (high - low)), min(top, high + 2 * (high - low)))
    axes.set(xlabel="generation", ylabel=view.labels[objective], xlim=(0, max(1, *generations)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    _tidy(axes)


def _draw_box_3d(axes: Any, view: PairView, box: Array) -> None:
    for start, end in combinations(product((0, 1), repeat=3), 2):
        if np.abs(np.subtract(start, end)).sum() == 1:
            edge = box[[start, end], range(3)]
            axes.plot(*edge.T, color=GREY, linewidth=0.7, zorder=2)
    for side, (kind, point) in enumerate(view.levels.items()):
        if np.isnan(point).all():
            continue
        corner = box[side]
        for i in range(3):  # the three edges that meet in this corner
            edge = np.stack([corner, np.where(np.arange(3) == i, box[1 - side], corner)])
            axes.plot(*edge.T, color=LEVELS[kind]["color"], linewidth=1.2, zorder=2.5)
        style = _hollow(kind) if np.isnan(point).any() else LEVELS[kind] | {"label": kind}
        axes.plot(*corner[:, None], linestyle="none", zorder=5, **style)


def _draw_box_parallel(axes: Axes, view: PairView, box: Array) -> None:
    places = np.arange(box.shape[1])
    axes.fill_between(places, box[0], box[1], **BOX)
    for heights, (kind, point) in zip(box, view.levels.items(), strict=True):
        if np.isnan(point).all():
            continue
        style, given = LEVELS[kind], ~np.isnan(point)
        axes.plot(places, heights, color=style["color"], zorder=5, **DASHES)
        marks: dict[str, Any] = {"linestyle": "none", "zorder": 7, "clip_on": False}
        axes.plot(places[given], heights[given], label=kind, **style, **marks)
        if not given.all():
            axes.plot(places[~given], heights[~given], **_hollow(kind), **marks)


def _draw_points(axes: Any, view: PairView, options: dict[str, Any]) -> None:
    count = sum(map(len, view.groups.values()))
    size, alpha = (24, 0.9) if count <= 250 else (11, 0.6)
    for label, f in view.groups.items():
        axes.scatter(*f.T, s=size, alpha=alpha, label=label, **POINTS[label], **options)


def _hollow(kind: str) -> dict[str, Any]:
    edge = LEVELS[kind]["color"]
    return LEVELS[kind] | {"color": "white", "markeredgecolor": edge, "label": f"{kind} (open)"}


def _tick_texts(ticks: list[float]) -> list[str]:
    """The fewest digits that show evenly spaced ticks, also beside a large offset."""
    step = ticks[1] - ticks[0] if len(ticks) > 1 else 1.0
    ticks = [0.0 if abs(tick) < step / 1e6 else tick for tick in ticks]
    enough = (
        digits
        for digits in range(6, 17)
        if all(abs(float(f"{tick:.{digits}g}") - tick) <= step / 100 for tick in ticks)
    )
    digits = next(enough, 17)
    return [f"{tick:.{digits}g}".replace("-", "−") for tick in ticks]


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GREY, alpha=0.15, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
