"""What `assets/stored.js` shows: designs that are at hand, with no search behind them.

Each of its ``answers`` has a pair of levels and some designs. Moved levels are judged in the
browser, by the ``best`` designs of all the answers in the same ``pool``.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import torch

from torch_eral.ops.scenario import Scenario
from torch_eral.problems.preferences import Point
from torch_eral.results.constraints import nearest_values
from torch_eral.results.data import AnswerData, Designs, ResultData, fields_of, limits_of, select
from torch_eral.results.explanations import what_is_broken
from torch_eral.results.judging import answers
from torch_eral.results.page.columns import Extras, PageColumn, page_columns, page_rows
from torch_eral.results.page.content import (
    Content,
    answer_content,
    context_in_words,
    even_subset,
    most_designs,
)
from torch_eral.results.pooling import pooled_rows, undominated
from torch_eral.results.verdict import caveats

Pairs = Sequence[tuple[Point, Point]]


def result_content(result: ResultData, pairs: Pairs = ()) -> Content:
    """The further ``pairs`` of levels come first, and then the result's own."""
    columns, found = page_columns(result), answers(result)
    shares = _fair_shares([len(answer) for answer in found], most_designs(columns))
    own = [answer_content(answer, most, {}) for answer, most in zip(found, shares, strict=True)]
    # A design that was evaluated in one context shows nothing about another.
    pools = [own] if result.context is None else [[content] for content in own]
    further = []
    for pool, contents in enumerate(pools):
        for content, best in zip(contents, _best_rows(contents, columns), strict=True):
            content |= {"pool": pool, "best": best}
        further += [_unsearched(pair, pool, contents[0]["context"]) for pair in pairs]
    return {
        "columns": columns,
        "answers": further + own,
        "caveats": caveats(replace(found[0], outside_data=None)),
        "predicted": result.predicted,
    }


def record_content(
    designs: Designs, extras: Extras, context: Sequence[str], pairs: Pairs
) -> Content:
    """Evaluated ``designs [M]`` with their other columns, for at least one pair of levels.

    ``context`` names those of the ``extras`` that were given to the function.
    """
    columns = page_columns(designs, extras, context)
    pools: dict[str, list[int]] = {}
    for row in range(len(designs.x)):
        words = context_in_words({name: extras[name][row] for name in context})
        pools.setdefault(words, []).append(row)
    shares = _fair_shares(list(map(len, pools.values())), most_designs(columns))
    contents = []
    for pool, ((words, rows), most) in enumerate(zip(pools.items(), shares, strict=True)):
        first, *further = (_unsearched(pair, pool, words) for pair in pairs)
        own = _unjudged(replace(designs, **select(designs, rows)))
        cells = {name: [values[row] for row in rows] for name, values in extras.items()}
        contents += [first | _evaluations(own, cells, most), *further]
    return {"columns": columns, "answers": contents}


def _evaluations(every: AnswerData, extras: Extras, most: int) -> Content:
    """The best designs, and as far as there is room those that are ``beaten`` or infeasible."""
    parts = (every.x, every.f, every.violation, every.feasible)
    x, f, violation, feasible = (part.numpy() for part in parts)
    front = pooled_rows(x, f, violation, feasible, every.maximize)
    answer = replace(every, **select(every, front))
    best, others = front[even_subset(answer, most)], np.setdiff1d(np.arange(len(x)), front)
    others = others[
        np.linspace(0, len(others) - 1, min(len(others), most - len(best)), dtype=np.intp)
    ]
    designs, beaten = (page_rows(every, rows, extras) for rows in (best, others))
    content = {"found": len(front), "designs": designs, "beaten": beaten, "evaluations": len(x)}
    if feasible.any():
        return content | {"best": list(range(len(best)))}
    verdict = f"None of the recorded designs is feasible. {what_is_broken(answer)}"
    return content | {"headline": "No feasible design", "tone": "bad", "verdict": verdict}


def _unjudged(designs: Designs) -> AnswerData:
    """All the designs, as an answer to no levels."""
    no_levels = torch.full((len(designs.maximize),), torch.nan, dtype=torch.float64, device="cpu")
    return AnswerData(
        **fields_of(designs, Designs),
        in_region=torch.zeros_like(designs.feasible),
        scenario=Scenario.UNDECIDED,
        aspiration=no_levels,
        reservation=no_levels,
        seed=None,
        nearest_outputs=nearest_values(designs.output_values, limits_of(designs)),
    )


def _unsearched(pair: tuple[Point, Point], pool: int, context: str) -> Content:
    """Levels without a verdict, which the page then gives."""
    levels = {"aspiration": pair[0], "reservation": pair[1], "pool": pool, "context": context}
    return levels | {"found": 0, "designs": [], "best": [], "concessions": []}


def _best_rows(contents: list[Content], columns: list[PageColumn]) -> list[list[int]]:
    """For each answer, its feasible designs that no design of any of them dominates."""
    feasible = [column["role"] for column in columns].index("feasible")
    signs = {i: 1 - 2 * c["maximize"] for i, c in enumerate(columns) if c["role"] == "objective"}
    points = {
        (n, row): [sign * design[i] for i, sign in signs.items()]
        for n, content in enumerate(contents)
        for row, design in enumerate(content["designs"])
        if design[feasible]
    }
    best: list[list[int]] = [[] for _ in contents]
    if points:
        for n, row in compress(points, undominated(np.array(list(points.values())))):
            best[n].append(row)
    return best


def _fair_shares(sizes: list[int], total: int) -> list[int]:
    """How many designs each answer may show. What a small one leaves goes to the others.

    >>> _fair_shares([900, 10, 500], 100)
    [45, 10, 45]
    """
    shares = [0] * len(sizes)
    for served, i in enumerate(sorted(range(len(sizes)), key=sizes.__getitem__)):
        shares[i] = min(sizes[i], max(1, total // (len(sizes) - served)))
        total -= shares[i]
    return shares
