"""What all figures share: the canvas, the legend, and one pair's data."""

import io
import textwrap
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from numpy.typing import NDArray

from torch_eral.io.escaping import plain_label
from torch_eral.ops.scenario import Scenario

if TYPE_CHECKING:
    from torch_eral.results.result import Result

Array = NDArray[np.float64]
INSIDE, OUTSIDE, INFEASIBLE = "in the region", "outside the region", "infeasible"
MARGIN = 0.07  # of an axis's span
FINDINGS = {
    Scenario.UNDECIDED: "no verdict",
    Scenario.UNREACHABLE: "the levels look out of reach",
    Scenario.BEATABLE: "the aspiration can be beaten",
    Scenario.IN_BOX: "the front runs through the box",
    Scenario.MISSES_BOX: "the front misses the box",
}


class NotebookFigure(Figure):
    """Shows as a cell's value even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class PairView:
    heading: str
    title: str
    labels: list[str]  # [k]
    maximize: tuple[bool, ...]
    groups: dict[str, Array]  # [M, k] under each legend entry that has designs
    levels: dict[str, Array]  # aspiration and reservation [k]; NaN where open
    limits: Array  # [2, k]: the low and high ends of the axes
    box: Array  # [2, k]: aspiration and reservation, with an open level at its axis's end


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    return NotebookFigure(figsize=(width, height), layout=layout)


def add_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0].startswith(("asp", "res"))))
    legend = figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=min(len(entries), max(3, int(figure.get_figwidth() / 1.45))),
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
        handletextpad=0.4,
    )
    for handle, label in zip(legend.legend_handles, entries, strict=True):
        if handle is not None and label in (INSIDE, OUTSIDE, INFEASIBLE):
            handle.set_alpha(1)


def pair_view(result: "Result", pair: int) -> PairView:
    answers = [result[pair, s] for s in range(len(result.seeds))]
    f = np.concatenate([answer.f.double().cpu().numpy() for answer in answers])
    feasible = np.concatenate([answer.feasible.cpu().numpy() for answer in answers])
    inside = np.concatenate([answer.in_region.cpu().numpy() for answer in answers])
    masks = {INSIDE: inside, OUTSIDE: feasible & ~inside, INFEASIBLE: ~feasible}
    levels = np.stack([result.aspiration[pair].cpu(), result.reservation[pair].cpu()])
    limits = _limits(np.concatenate([f, levels]))
    best_and_worst = np.where(result.maximize, limits[::-1], limits)

    scenario, runs = Counter(answer.scenario for answer in answers).most_common(1)[0]
    finding = FINDINGS[scenario] if feasible.any() else "no feasible design found"
    if runs < len(answers):
        finding += f" ({runs} of {len(answers)} runs)"
    name = plain_label(textwrap.shorten(result.problem_name or "", 24, placeholder="…"))
    heading = f"Pair {pair}" if len(result.scenario) > 1 else name
    return PairView(
        heading=heading,
        title=f"{heading}: {finding}" if heading else finding.capitalize(),
        labels=list(map(_axis_label, result.objective_names, result.maximize, levels.T)),
        maximize=result.maximize,
        groups={label: f[mask] for label, mask in masks.items() if mask.any()},
        levels={"aspiration": levels[0], "reservation": levels[1]},
        limits=limits,
        box=np.where(np.isnan(levels), best_and_worst, levels),
    )


def _limits(values: Array) -> Array:
    low, high = (np.nan_to_num(end.reduce(values)) for end in (np.fmin, np.fmax))
    span = np.where(high > low, high - low, np.where(high != 0, abs(high), 1.0))
    return np.stack([low - MARGIN * span, high + MARGIN * span])


def _axis_label(name: str, maximize: bool, levels: Array) -> str:
    lines = textwrap.wrap(f"{name} (max)" if maximize else name, 18)
    kinds = zip(("aspiration", "reservation"), levels, strict=True)
    if left_open := [kind for kind, level in kinds if np.isnan(level)]:
        lines.append(f"{left_open[0]} open" if len(left_open) == 1 else "levels open")
    return "\n".join(map(plain_label, lines))
