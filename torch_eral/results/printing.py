"""Results and answers as they are printed."""

import math
import re
import textwrap
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_eral.arguments import listed
from torch_eral.ops.scenario import Scenario
from torch_eral.results.data import AnswerData, ResultData, has_levels
from torch_eral.results.explanations import objective_label
from torch_eral.results.judging import answers
from torch_eral.results.tables import answer_columns, context_cells, titles
from torch_eral.results.verdict import verdict

LINE_WIDTH = 88
MISSING = "-"
GLUE = "\N{NO-BREAK SPACE}"
MOST_ROWS_SHOWN = 12
MOST_VARIABLES_SHOWN = 12
MOST_OUTPUTS_SHOWN = 6
MOST_CONTEXT_SHOWN = 3
MOST_PAIRS_SHOWN = 24  # of more, the summary counts the scenarios and shows one pair of each


def answer_text(answer: AnswerData, verdict: str) -> str:
    """The verdict, and the designs themselves if they are few."""
    lines = _wrapped(verdict, LINE_WIDTH)
    if len(answer) > MOST_ROWS_SHOWN:
        lines += [f"{counted(len(answer), 'design')}:", *_ranges(answer)]
    elif len(answer):
        named, columns = titles(answer), answer_columns(answer)
        names = [
            *named.objectives,
            *(named.variables if len(named.variables) <= MOST_VARIABLES_SHOWN else ()),
            *(named.outputs if len(named.outputs) <= MOST_OUTPUTS_SHOWN else ()),
        ]
        lines += aligned(
            [names, *map(list, zip(*(_cells(columns[n]) for n in names), strict=True))]
        )
    return "\n".join(lines)


def summary(result: ResultData) -> str:
    """Each pair's pooled answer, and the runs' own scenarios where they differ."""
    pairs, seeds = result.scenario.shape
    passes = result.gradient_evaluations
    open_all = result.aspiration.isnan() & result.reservation.isnan()
    asked = "no levels" if open_all.all() else counted(pairs, "preference pair")
    lines = [
        f"{result.algorithm} on {result.problem_name or 'your problem'}: {asked}, "
        f"{counted(seeds, 'seed')}, {result.evaluations:,} "
        f"evaluations{f' and {passes:,} gradient passes' if passes else ''} a run"
    ]
    if failed := int(result.failures.sum()):
        lines.append(f"{counted(failed, 'evaluation')} failed in all")
    shown = dict(enumerate(answers(result)))
    if pairs > MOST_PAIRS_SHOWN:
        kinds = [_kind(answer) for answer in shown.values()]
        lines += [f"  {kind}: {counted(n, 'pair')}" for kind, n in Counter(kinds).most_common()]
        lines.append("The first pair of each kind follows.")
        shown = {p: shown[p] for p in sorted(map(kinds.index, set(kinds)))}
    for p, answer in shown.items():
        text = f"{verdict(answer)} {_disagreement(result.scenario[p].tolist())}"
        lines += ["", _heading(answer, p, pairs, seeds)]
        lines += [f"  {line}" for line in _wrapped(text, LINE_WIDTH - 2)]
        lines += _ranges(answer) if len(answer) else []
    return "\n".join(lines)


def _heading(answer: AnswerData, pair: int, pairs: int, seeds: int) -> str:
    designs = counted(len(answer), "design") + (f" from {seeds:,} seeds" if seeds > 1 else "")
    name, cells = f"Pair {pair}", context_cells(answer.context)
    if 0 < len(cells) <= MOST_CONTEXT_SHOWN:
        values = (f"{v:.6g}" if isinstance(v, np.floating) else v for v in cells.values())
        name += f" ({listed(f'{n} = {v}' for n, v in zip(cells, values, strict=True))})"
    if not has_levels(answer):
        return f"{'The whole front' if pairs == 1 else f'{name}, the whole front'}: {designs}"
    if answer.scenario > Scenario.UNREACHABLE:
        designs += f", {100 * int(answer.in_region.sum()) // max(1, len(answer))}% in the region"
    return f"{name}: {_kind(answer)}; {designs}"


def _kind(answer: AnswerData) -> str:
    return f"scenario {int(answer.scenario)}{'' if answer.settled else ', not settled'}"


def _wrapped(text: str, width: int) -> list[str]:
    """Lines that keep a limit such as ``<= 250`` beside its name."""
    glued = re.sub(r" ([<>=]=) ", rf"{GLUE}\1{GLUE}", text)
    return [line.replace(GLUE, " ") for line in textwrap.wrap(glued, width, break_on_hyphens=False)]


def _disagreement(scenarios: list[int]) -> str:
    tally = Counter(scenarios).most_common()
    if len(tally) == 1:
        return ""
    counts = ", ".join(f"scenario {scenario} in {runs:,}" for scenario, runs in tally)
    return f"Taken one by one, the seeds disagree: {counts} of {len(scenarios):,} runs."


def _ranges(answer: AnswerData) -> list[str]:
    levels = {"aspiration": answer.aspiration, "reservation": answer.reservation}
    levels = levels if has_levels(answer) else {}
    rows = [["objective", *levels, "best found", "worst found"]]
    for i, maximize in enumerate(answer.maximize):
        name = objective_label(answer, i)
        ends = sorted(map(float, answer.f[:, i].aminmax()), reverse=maximize)
        cells = _numbers([*(float(point[i]) for point in levels.values()), *ends])
        given = ["open" if cell == MISSING else cell for cell in cells[:-2]]
        rows.append([f"{name} (max)" if maximize else name, *given, *cells[-2:]])
    return aligned(rows)


def _cells(values: NDArray[Any]) -> list[str]:
    return _numbers(values.tolist()) if values.dtype.kind == "f" else list(map(str, values))


def _numbers(values: list[float]) -> list[str]:
    """Enough digits to tell the values apart, also where they share a large offset."""
    known = [value for value in values if math.isfinite(value)] or [0.0]
    size, spread = max(map(abs, known)), max(known) - min(known)
    digits = min(15, 4 + round(math.log10(max(1, size / spread)))) if spread else 6
    digits = max(digits, len(f"{size:.0f}")) if size < 1e7 else digits
    return [MISSING if math.isnan(value) else f"{value:.{digits}g}" for value in values]


def aligned(rows: list[list[str]]) -> list[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
