"""Answers as the JSON data that the page's scripts read."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from torch_eral.ops.scenario import Scenario
from torch_eral.problems.problem import Problem
from torch_eral.problems.variables import columns
from torch_eral.results.answer import Answer
from torch_eral.results.tables import answer_columns, titles
from torch_eral.results.verdict import has_levels

if TYPE_CHECKING:
    from torch_eral.results.result import Result

MOST_DESIGNS = 10_000  # on one page
MOST_VALUES = 1_000_000  # of all their objectives and variables
MOST_VARIABLES = 50  # in the table and the menus


def page_columns(source: "Problem | Result") -> list[dict[str, Any]]:
    """The columns of `Answer.to_csv`: each one's title there, its own name, and its role."""
    named = titles(source)
    kinds = None if isinstance(source, Problem) and not source.named else source.variables
    logarithmic = {column.name for column in columns(kinds or {}) if column.log}
    marks = zip(named.marks, ("feasible", "in_region", "violation"), strict=True)
    objectives = zip(named.objectives, source.objective_names, source.maximize, strict=True)
    return [
        *({"title": title, "role": role} for title, role in marks),
        *({"title": t, "role": "objective", "name": n, "maximize": m} for t, n, m in objectives),
        *(
            {"title": name, "role": "variable", "name": name, "log": name in logarithmic}
            for name in named.variables
        ),
    ]


def most_designs(source: "Problem | Result") -> int:
    width = len(source.objective_names) + len(source.variable_names)
    return max(1, min(MOST_DESIGNS, MOST_VALUES // width))


def answer_content(answer: Answer, most: int) -> dict[str, Any]:
    """The levels, the verdict, and at most ``most`` designs as rows of `page_columns`."""
    rows = _subset(answer, most)
    values = [_plain(column[rows]) for column in answer_columns(answer).values()]
    headline, tone = _headline(answer)
    aspiration, reservation = (
        [None if math.isnan(level) else level for level in point.tolist()]
        for point in (answer.aspiration, answer.reservation)
    )
    return {
        "aspiration": aspiration,
        "reservation": reservation,
        "headline": headline,
        "tone": tone,
        "verdict": answer.verdict,
        "settled": answer.settled,
        "found": len(answer),
        "designs": list(zip(*values, strict=True)),
    }


def _subset(answer: Answer, most: int) -> NDArray[np.intp]:
    """The best design for each objective, and others at even steps along the first."""
    if len(answer) <= most:
        return np.arange(len(answer))
    f = answer.f.cpu().numpy()
    best = np.unique(np.where(answer.maximize, f.argmax(0), f.argmin(0)))[:most]
    others = np.setdiff1d(np.arange(len(answer)), best)
    spaced = np.linspace(0, len(others) - 1, most - len(best)).round().astype(np.intp)
    return np.union1d(best, others[spaced])


def _plain(values: NDArray[Any]) -> Any:
    """Python values. A float32 keeps its own few digits, as in the CSV file."""
    return (values.astype(str).astype(float) if values.dtype == np.float32 else values).tolist()


def _headline(answer: Answer) -> tuple[str, str]:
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
