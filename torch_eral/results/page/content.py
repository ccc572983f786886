"""Answers as the JSON data that the page's scripts read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_eral.ops.scenario import Scenario
from torch_eral.results.concessions import concessions
from torch_eral.results.data import AnswerData, has_levels
from torch_eral.results.page.columns import Extras, PageColumn, known, page_rows
from torch_eral.results.tables import context_cells
from torch_eral.results.verdict import verdict

MOST_DESIGNS = 10_000  # on one page
MOST_VALUES = 1_000_000  # in all their columns

Content = dict[str, Any]


def most_designs(columns: Sequence[PageColumn]) -> int:
    return max(1, min(MOST_DESIGNS, MOST_VALUES // len(columns)))


def answer_content(answer: AnswerData, most: int, extras: Extras, advise: bool = True) -> Content:
    """The levels, the verdict, and at most ``most`` designs as rows of `page_columns`."""
    headline, tone = _headline(answer)
    return {
        "aspiration": list(map(known, answer.aspiration.tolist())),
        "reservation": list(map(known, answer.reservation.tolist())),
        "headline": headline,
        "tone": tone,
        "verdict": verdict(answer, advise),
        "concessions": [[entry.objective, entry.rounded] for entry in concessions(answer)],
        "predicted": answer.predicted,
        "context": context_in_words(context_cells(answer.context)),
        "settled": answer.settled,
        "found": len(answer),
        "designs": page_rows(answer, even_subset(answer, most), extras),
    }


def context_in_words(cells: Mapping[str, Any]) -> str:
    """
    >>> context_in_words({"load": 1500.0, "season": "winter"})
    'load 1500, season winter'
    """
    return ", ".join(f"{name} {_cell_text(cell)}" for name, cell in cells.items())


def _cell_text(cell: object) -> str:
    return cell if isinstance(cell, str) else str(cell).removesuffix(".0")


def even_subset(answer: AnswerData, most: int) -> NDArray[np.intp]:
    """The designs behind the concessions, each objective's best, and others at even steps."""
    if len(answer) <= most:
        return np.arange(len(answer))
    f = answer.f.cpu().numpy()
    extremes = np.where(answer.maximize, f.argmax(0), f.argmin(0))
    kept = np.unique([*(entry.row for entry in concessions(answer)), *extremes])[:most]
    others = np.setdiff1d(np.arange(len(answer)), kept)
    spaced = np.linspace(0, len(others) - 1, most - len(kept)).round().astype(np.intp)
    return np.union1d(kept, others[spaced])


def _headline(answer: AnswerData) -> tuple[str, str]:
    """The verdict in a few words, and the tone that colours it."""
    yet = "" if answer.settled else " yet"
    if not answer.feasible.any():
        return f"No feasible design{yet}", "bad"
    if not has_levels(answer):
        return "The whole front", "front"
    return {
        Scenario.UNDECIDED: ("No verdict yet", "neutral"),
        Scenario.UNREACHABLE: ("Looks out of reach" if answer.settled else "Not met yet", "bad"),
        Scenario.BEATABLE: ("You can ask for more", "good"),
        Scenario.IN_BOX: ("Within your levels", "good"),
        Scenario.MISSES_BOX: ("Beside your levels", "mixed"),
    }[answer.scenario]
