"""What all figures share: the canvas, the legend, and one pair's data."""

import io
import math
import textwrap
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from torch_eral.io.escaping import plain_label
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.designs import Array
from torch_eral.results.concessions import concessions
from torch_eral.results.data import AnswerData, ResultData, has_levels
from torch_eral.results.explanations import objective_label
from torch_eral.results.judging import pooled_answer

INSIDE, OUTSIDE, INFEASIBLE = "in the region", "outside the region", "infeasible"
FRONT = "non-dominated"  # where there are no levels, and so no region
CONCESSION = "concession"
MOST_DRAWN = 5000  # designs in one panel; more would only hide each other, slowly
MARGIN = 0.07  # of an axis's span
FINDINGS = {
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
    box: Array | None  # [2, k]: the levels, an open one at its axis's end; None if all are open


def new_figure(width: float, height: float) -> Figure:
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    return NotebookFigure(figsize=(width, height), layout=layout)


def add_legend(figure: Figure) -> None:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0].startswith(("asp", "res"))))
    if not entries:  # no levels, and every evaluation failed
        return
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
        if handle is not None and label in (INSIDE, FRONT, OUTSIDE, INFEASIBLE):
            handle.set_alpha(1)


def pair_view(result: ResultData, pair: int) -> PairView:
    answer = pooled_answer(result, pair)
    f = answer.f.double().cpu().numpy()
    feasible, inside = answer.feasible.cpu().numpy(), answer.in_region.cpu().numpy()
    levels = np.stack([answer.aspiration.cpu(), answer.reservation.cpu()])
    limits = _limits(np.concatenate([f, levels]))
    best_and_worst = np.where(result.maximize, limits[::-1], limits)
    bounded = has_levels(answer)
    masks = {
        INSIDE if bounded else FRONT: inside,
        OUTSIDE: feasible & ~inside,
        INFEASIBLE: ~feasible,
    }
    step = max(1, math.ceil(len(f) / MOST_DRAWN))
    groups = {label: f[mask][::step] for label, mask in masks.items() if mask.any()}
    if backing := [concession.row for concession in concessions(answer)]:
        groups[CONCESSION] = f[backing]

    finding = _finding(answer) + " (predicted)" * answer.predicted
    finding += f" (1 in {step} drawn)" if step > 1 else ""
    name = plain_label(textwrap.shorten(result.problem_name or "", 24, placeholder="…"))
    heading = f"Pair {pair}" if len(result.scenario) > 1 else name
    return PairView(
        heading=heading,
        title=f"{heading}: {finding}" if heading else finding.capitalize(),
        labels=[
            _axis_label(objective_label(result, i), maximize, levels[:, i], name_open=bounded)
            for i, maximize in enumerate(result.maximize)
        ],
        maximize=result.maximize,
        groups=groups,
        levels={"aspiration": levels[0], "reservation": levels[1]},
        limits=limits,
        box=np.where(np.isnan(levels), best_and_worst, levels) if bounded else None,
    )


def _finding(answer: AnswerData) -> str:
    if not answer.feasible.any():
        return f"no feasible design found{'' if answer.settled else ' yet'}"
    if answer.scenario == Scenario.UNREACHABLE and not answer.settled:
        return "an acceptable design was not found yet"
    finding = FINDINGS[answer.scenario] if has_levels(answer) else "the whole front"
    return finding if answer.settled else f"{finding} (not settled)"


def _limits(values: Array) -> Array:
    low, high = (np.nan_to_num(end.reduce(values)) for end in (np.fmin, np.fmax))
    span = np.where(high > low, high - low, np.where(high != 0, abs(high), 1.0))
    return np.stack([low - MARGIN * span, high + MARGIN * span])


def _axis_label(name: str, maximize: bool, levels: Array, name_open: bool) -> str:
    lines = textwrap.wrap(f"{name} (max)" if maximize else name, 18)
    kinds = zip(("aspiration", "reservation"), levels, strict=True)
    if name_open and (left_open := [kind for kind, level in kinds if np.isnan(level)]):
        lines.append(f"{left_open[0]} open" if len(left_open) == 1 else "levels open")
    return "\n".join(map(plain_label, lines))
