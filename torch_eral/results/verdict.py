"""Results in words. They say what a search found, which is no proof."""

import math
import textwrap
from collections import Counter
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torch_eral.ops.scenario import Scenario

if TYPE_CHECKING:
    from torch_eral.results.answer import Answer
    from torch_eral.results.result import Result

LINE_WIDTH = 88
MOST_ROWS_SHOWN = 12


def verdict(answer: "Answer") -> str:
    if len(answer) == 0:
        return "Every evaluation of this run failed."
    if not answer.feasible.any():
        return (
            "The search found no feasible design. The least violating one exceeds the "
            f"constraints by {float(answer.violation.min()):.4g} in total."
        )
    sign = torch.tensor([-1.0 if m else 1.0 for m in answer.maximize], device=answer.f.device)
    over_reservation = (answer.f - answer.reservation) * sign
    over_aspiration = (answer.f - answer.aspiration) * sign
    hoped, limited = not answer.aspiration.isnan().all(), not answer.reservation.isnan().all()
    acceptable = ~(over_reservation > 0).any(1)

    if answer.scenario == Scenario.UNDECIDED:
        return "No verdict yet: the search stopped before it tested the levels."
    if answer.scenario == Scenario.UNREACHABLE:
        if acceptable.any():
            return (
                "The reservation levels looked out of reach when the search tested them, but "
                "later designs meet them. More generations would give a surer verdict."
            )
        return (
            f"{'Both points look' if hoped else 'The reservation point looks'} out of reach: the "
            "search found no design that meets all reservation levels. The closest misses "
            f"{_nearest(answer, over_reservation)}."
        )
    if answer.scenario == Scenario.BEATABLE:
        return (
            "The aspiration can be beaten: the search found designs that are at least as good "
            "as every aspiration level."
        )
    met = "the search found designs that meet all reservation levels"
    if answer.scenario == Scenario.MISSES_BOX:
        text = (
            f"The front found misses the box: {met}, but"
            if limited
            else "The front found misses the box:"
        )
        text += " each design beats some aspiration levels and falls short of others."
        beyond = -over_aspiration[acceptable]
        if (beyond > 0).any():
            text += f" The nearest beats the aspiration for {_nearest(answer, beyond)}."
        return text
    if not hoped:
        return f"The front runs through the box: {met}."
    if not limited:
        return (
            "The front runs through the box: the search found trade-offs that approach the "
            "aspiration, but none that meets all of it."
        )
    return f"The front runs through the box: {met}, but none that meets all aspiration levels."


def _nearest(answer: "Answer", excess: Tensor) -> str:
    """The positive entries of the row of ``excess [M, k]`` whose largest is least, to scale."""
    spread = answer.f.amax(0) - answer.f.amin(0)
    width = (answer.reservation - answer.aspiration).abs()
    width = torch.where(width > 0, width, torch.where(spread > 0, spread, 1.0))
    excess = excess.nan_to_num(0.0)
    row = excess[(excess / width).amax(1).argmin()].tolist()
    names = answer.objective_names
    return " and ".join(f"{n} by {v:.3g}" for n, v in zip(names, row, strict=True) if v > 0)


def answer_text(answer: "Answer") -> str:
    """The verdict, and the designs themselves if they are few."""
    lines = textwrap.wrap(answer.verdict, LINE_WIDTH)
    if len(answer) > MOST_ROWS_SHOWN:
        lines += [f"{len(answer)} designs:", *_ranges(answer, answer.f)]
    elif len(answer):
        shown = answer.variable_names if len(answer.variable_names) <= MOST_ROWS_SHOWN else ()
        columns = [*answer.f.T.tolist(), *answer.x.T.tolist()[: len(shown)]]
        rows = zip(*map(_numbers, columns), strict=True)
        lines += _aligned([[*answer.objective_names, *shown], *map(list, rows)])
    return "\n".join(lines)


def summary(result: "Result") -> str:
    pairs, seeds = result.scenario.shape
    passes = result.gradient_evaluations
    lines = [
        f"{result.algorithm} on {result.problem_name or 'your problem'}: "
        f"{_count(pairs, 'preference pair')}, {_count(seeds, 'seed')}, {result.evaluations:,} "
        f"evaluations{f' and {passes:,} gradient passes' if passes else ''} a run"
    ]
    if failed := int(result.failures.sum()):
        lines.append(f"{_count(failed, 'evaluation')} failed in all")
    for p in range(pairs):
        answers = [result[p, s] for s in range(seeds)]
        tally = Counter(answer.scenario for answer in answers).most_common()
        typical = min(
            (answer for answer in answers if answer.scenario == tally[0][0]),
            key=lambda answer: float(answer.violation.min()) if len(answer) else math.inf,
        )
        scenarios = ", ".join(f"scenario {int(kind)} in {runs}" for kind, runs in tally)
        share = math.floor(100 * float(result.in_region[p].double().mean()) + 1e-9)
        text = typical.verdict
        if len(tally) > 1:
            text += " The seeds disagree: more generations would give a surer verdict."
        heading = f"Pair {p}: {scenarios} of {_count(seeds, 'run')}; {share}% in the region"
        lines += ["", heading, *(f"  {line}" for line in textwrap.wrap(text, LINE_WIDTH - 2))]
        feasible = [answer.f for answer in answers if answer.feasible.any()]
        if len(found := torch.cat(feasible or [answer.f for answer in answers])):
            lines += _ranges(typical, found)
    return "\n".join(lines)


def _ranges(answer: "Answer", f: Tensor) -> list[str]:
    rows = [["objective", "aspiration", "reservation", "best found", "worst found"]]
    for i, (name, maximize) in enumerate(zip(answer.objective_names, answer.maximize, strict=True)):
        ends = sorted([float(f[:, i].min()), float(f[:, i].max())], reverse=maximize)
        values = [float(answer.aspiration[i]), float(answer.reservation[i]), *ends]
        rows.append([f"{name} (max)" if maximize else name, *_numbers(values)])
    return _aligned(rows)


def _numbers(values: list[float]) -> list[str]:
    """Enough digits to tell the values apart, also where they share a large offset."""
    known = [value for value in values if math.isfinite(value)]
    size, spread = max(map(abs, known)), max(known) - min(known)
    digits = min(15, 4 + max(0, round(math.log10(size / spread)))) if spread else 6
    digits = max(digits, len(f"{size:.0f}")) if size < 1e7 else digits
    return ["open" if math.isnan(value) else f"{value:.{digits}g}" for value in values]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
