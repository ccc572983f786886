"""An answer's verdict in words. They say what a search found, which is no proof."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torch_eral.ops.scenario import Scenario
from torch_eral.results.evidence import as_levels, minimised, scenario_shown
from torch_eral.results.settling import is_outdated

if TYPE_CHECKING:
    from torch_eral.results.answer import Answer

EXPENSIVE_LOOP = "expensive loop"  # the algorithm whose length is a budget, not generations


def verdict(answer: "Answer") -> str:
    sentences = _findings(answer) if len(answer) else ["Every evaluation failed."]
    return " ".join(filter(None, [*sentences, answer.remark]))


def has_levels(answer: "Answer") -> bool:
    return not (answer.aspiration.isnan().all() and answer.reservation.isnan().all())


def _findings(answer: "Answer") -> list[str]:
    if not answer.feasible.any():
        lead = "The search found no feasible design."
        if not answer.settled:
            lead = "A solution was not found yet: there is no feasible design so far."
        least = float(answer.violation.min())
        nearest = f"The least violating one exceeds the constraints by {least:.4g} in total."
        return [lead, nearest, _unsettled(answer, "the violation fell")]
    if not has_levels(answer):
        lead = "No levels were given, so these are the trade-offs found along the whole front."
        return [lead, _unsettled(answer, "the ranges moved")]

    levels = as_levels(answer.aspiration, answer.reservation, answer.maximize)
    f = minimised(answer.f, answer.maximize)
    scenario, shown, note = answer.scenario, scenario_shown(f, answer.feasible, levels), ""
    if is_outdated(*torch.tensor([scenario, shown], device=f.device)):
        if scenario != Scenario.UNDECIDED:
            note = f"The algorithm's own test, earlier in the run, gave scenario {int(scenario)}."
        scenario = shown
    over_aspiration, over_reservation = f - levels.aspiration, f - levels.reservation
    if scenario == Scenario.UNREACHABLE:
        return [_refusal(answer, over_reservation), _unsettled(answer, "the gap closed")]
    if scenario == Scenario.BEATABLE:
        lead = (
            "The aspiration can be beaten: the search found designs that are at least as good "
            "as every aspiration level."
        )
        return [lead, note]
    acceptable = over_aspiration[(over_reservation <= 0).all(1)].nan_to_num(posinf=0.0)
    lead = (_in_box if scenario == Scenario.IN_BOX else _beside_box)(answer, acceptable)
    return [lead, note or _unsettled(answer, "the gap to the aspiration closed")]


def _refusal(answer: "Answer", over_reservation: Tensor) -> str:
    if not answer.settled:
        lead = "An acceptable design was not found yet: so far none"
    else:
        points = (
            "The reservation point looks" if answer.aspiration.isnan().all() else "Both points look"
        )
        lead = f"{points} out of reach: the search found no design that"
    nearest = _nearest(answer, over_reservation)
    return f"{lead} meets all reservation levels. The closest misses {nearest}."


def _in_box(answer: "Answer", over_aspiration: Tensor) -> str:
    """``over_aspiration [M, k]`` is that of the acceptable designs, and 0 where open."""
    lead = "The front runs through the box: the search found"
    if answer.aspiration.isnan().all():
        return f"{lead} designs that meet all reservation levels."
    if (over_aspiration <= 0).all(1).any():
        return (
            f"{lead} designs that meet every level given, though at a cost in an objective whose "
            "aspiration is open."
        )
    if answer.reservation.isnan().all():
        return f"{lead} trade-offs that approach the aspiration, but none that meets all of it."
    return (
        f"{lead} designs that meet all reservation levels, but none that meets all aspiration "
        "levels."
    )


def _beside_box(answer: "Answer", over_aspiration: Tensor) -> str:
    """``over_aspiration [M, k]`` is that of the acceptable designs, and 0 where open."""
    text = "The front found misses the box:"
    if not answer.reservation.isnan().all():
        text += " the search found designs that meet all reservation levels, but"
    if (over_aspiration <= 0).all(1).any():
        text += " each design beats an aspiration level, and none is best in all that are open."
    else:
        text += " each design beats some aspiration levels and falls short of others."
    if (over_aspiration < 0).any():
        text += f" The nearest beats the aspiration for {_nearest(answer, -over_aspiration)}."
    return text


def _unsettled(answer: "Answer", what_moved: str) -> str:
    """How fast an unsettled search was still moving, and the mend."""
    if answer.settled:
        return ""
    if not answer.finished:
        lead, mend = "The search stopped early", "Let it run to its end"
    else:
        option = "the budget" if answer.algorithm == EXPENSIVE_LOOP else "generations"
        lead, mend = "The search had not settled", f"Raise {option}"
        if math.isnan(answer.closing):
            lead = "There is no sign that the search had settled"
    if not math.isnan(answer.closing):
        lead += f": in its last third, {what_moved} by {_percent(answer.closing)}"
    return f"{lead}. {mend} for a surer verdict."


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _nearest(answer: "Answer", excess: Tensor) -> str:
    """The positive entries of the row of ``excess [M, k]`` whose largest is least, to scale."""
    spread = answer.f.amax(0) - answer.f.amin(0)
    width = (answer.reservation - answer.aspiration).abs()
    width = torch.where(width > 0, width, torch.where(spread > 0, spread, 1.0))
    row = excess[(excess / width).amax(1).argmin()].tolist()
    names = answer.objective_names
    return " and ".join(f"{n} by {v:.3g}" for n, v in zip(names, row, strict=True) if v > 0)
