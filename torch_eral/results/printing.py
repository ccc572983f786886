"""Results and answers as they are printed."""

import math
import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from torch_eral.ops.scenario import Scenario
from torch_eral.results.tables import variable_values
from torch_eral.results.verdict import has_levels

if TYPE_CHECKING:
    from torch_eral.results.answer import Answer
    from torch_eral.results.result import Result

LINE_WIDTH = 88
MOST_ROWS_SHOWN = 12
MOST_VARIABLES_SHOWN = 12


def answer_text(answer: "Answer") -> str:
    """The verdict, and the designs themselves if they are few."""
    lines = textwrap.wrap(answer.verdict, LINE_WIDTH)
    if len(answer) > MOST_ROWS_SHOWN:
        lines += [f"{counted(len(answer), 'design')}:", *_ranges(answer)]
    elif len(answer):
        names, columns = list(answer.objective_names), list(answer.f.cpu().numpy().T)
        if len(answer.variable_names) <= MOST_VARIABLES_SHOWN:
            names += answer.variable_names
            columns += variable_values(answer)
        lines += aligned([names, *map(list, zip(*map(_cells, columns), strict=True))])
    return "\n".join(lines)


def summary(result: "Result") -> str:
    """Each pair's pooled answer, and the runs' own scenarios where they differ."""
    pairs, seeds = result.scenario.shape
    passes, open_all = (
        result.gradient_evaluations,
        result.aspiration.isnan() & result.reservation.isnan(),
    )
    asked = "no levels" if open_all.all() else counted(pairs, "preference pair")
    lines = [
        f"{result.algorithm} on {result.problem_name or 'your problem'}: {asked}, "
        f"{counted(seeds, 'seed')}, {result.evaluations:,} "
        f"evaluations{f' and {passes:,} gradient passes' if passes else ''} a run"
    ]
    if failed := int(result.failures.sum()):
        lines.append(f"{counted(failed, 'evaluation')} failed in all")
    for p, answer in enumerate(result):
        text = f"{answer.verdict} {_disagreement(result.scenario[p].tolist())}"
        lines += ["", _heading(answer, p, pairs, seeds)]
        lines += [f"  {line}" for line in textwrap.wrap(text, LINE_WIDTH - 2)]
        lines += _ranges(answer) if len(answer) else []
    return "\n".join(lines)


def _heading(answer: "Answer", pair: int, pairs: int, seeds: int) -> str:
    designs = counted(len(answer), "design") + (f" from {seeds:,} seeds" if seeds > 1 else "")
    if not has_levels(answer):
        return f"{'The whole front' if pairs == 1 else f'Pair {pair}, the whole front'}: {designs}"
    if answer.scenario > Scenario.UNREACHABLE:
        designs += f", {100 * int(answer.in_region.sum()) // max(1, len(answer))}% in the region"
    scenario = f"scenario {int(answer.scenario)}{'' if answer.settled else ', not settled'}"
    return f"Pair {pair}: {scenario}; {designs}"


def _disagreement(scenarios: list[int]) -> str:
    tally = Counter(scenarios).most_common()
    if len(tally) == 1:
        return ""
    counts = ", ".join(f"scenario {scenario} in {runs:,}" for scenario, runs in tally)
    return f"Taken one by one, the seeds disagree: {counts} of {len(scenarios):,} runs."


def _ranges(answer: "Answer") -> list[str]:
    levels = {"aspiration": answer.aspiration, "reservation": answer.reservation}
    levels = levels if has_levels(answer) else {}
    rows = [["objective", *levels, "best found", "worst found"]]
    for i, (name, maximize) in enumerate(zip(answer.objective_names, answer.maximize, strict=True)):
        ends = sorted(map(float, answer.f[:, i].aminmax()), reverse=maximize)
        values = [*(float(point[i]) for point in levels.values()), *ends]
        rows.append([f"{name} (max)" if maximize else name, *_numbers(values)])
    return aligned(rows)


def _cells(values: NDArray[Any]) -> list[str]:
    return _numbers(values.tolist()) if values.dtype.kind == "f" else list(map(str, values))


def _numbers(values: list[float]) -> list[str]:
    """Enough digits to tell the values apart, also where they share a large offset."""
    known = [value for value in values if math.isfinite(value)]
    size, spread = max(map(abs, known)), max(known) - min(known)
    digits = min(15, 4 + round(math.log10(max(1, size / spread)))) if spread else 6
    digits = max(digits, len(f"{size:.0f}")) if size < 1e7 else digits
    return ["open" if math.isnan(value) else f"{value:.{digits}g}" for value in values]


def aligned(rows: list[list[str]]) -> list[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
