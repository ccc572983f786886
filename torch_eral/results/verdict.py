"""An answer's verdict in words. They say what a search found, which is no proof."""

import math

from torch import Tensor

from torch_eral.ops.scenario import Scenario
from torch_eral.results.data import AnswerData, has_levels
from torch_eral.results.evidence import levels_of, minimised, objective_units, supported_scenario
from torch_eral.results.explanations import (
    what_is_broken,
    what_is_predicted,
    what_is_pressed,
    what_to_give_up,
)

EXPENSIVE_LOOP = "expensive loop"  # the algorithm whose length is a budget, not generations


def verdict(answer: AnswerData, advise: bool = True) -> str:
    """Unless told not to ``advise``, it says how an unsettled search was moving, and the mend."""
    if not len(answer):
        return f"Every evaluation failed. {answer.remark}".rstrip()
    sentences = [
        what_is_predicted(answer),
        *_findings(answer),
        what_to_give_up(answer),
        what_is_pressed(answer),
    ]
    if advise and not answer.settled:
        sentences.append(_advice(answer))
    return " ".join(filter(None, [*sentences, answer.remark]))


def caveats(answer: AnswerData) -> str:
    """The sentences that qualify any verdict on these designs, whatever the levels."""
    return f"{what_is_predicted(answer)} {answer.remark}".strip()


def _findings(answer: AnswerData) -> list[str]:
    if not answer.feasible.any():
        lead = "The search found no feasible design."
        if not answer.settled:
            lead = "A solution was not found yet: there is no feasible design so far."
        return [lead, what_is_broken(answer)]
    if not has_levels(answer):
        return ["No levels were given, so these are the trade-offs found along the whole front."]

    levels = levels_of(answer)
    f, scenario, note = minimised(answer.f, answer.maximize), supported_scenario(answer), ""
    if answer.scenario not in (scenario, Scenario.UNDECIDED):
        note = f"The algorithm's test, earlier in the run, gave scenario {int(answer.scenario)}."
    over_aspiration, over_reservation = f - levels.aspiration, f - levels.reservation
    if scenario == Scenario.UNREACHABLE:
        return [_refusal(answer), _closest(answer)]
    if scenario == Scenario.BEATABLE:
        lead = (
            "The aspiration can be beaten: the search found designs that are at least as good "
            "as every aspiration level."
        )
        return [lead, note]
    acceptable = over_aspiration[(over_reservation <= 0).all(1)].nan_to_num(posinf=0.0)
    lead = (_in_box if scenario == Scenario.IN_BOX else _beside_box)(answer, acceptable)
    return [lead, note]


def _refusal(answer: AnswerData) -> str:
    if not answer.settled:
        lead = "An acceptable design was not found yet: so far none"
    else:
        points = (
            "The reservation point looks" if answer.aspiration.isnan().all() else "Both points look"
        )
        lead = f"{points} out of reach: the search found no design that"
    return f"{lead} meets all reservation levels."


def _closest(answer: AnswerData) -> str:
    excess = minimised(answer.f, answer.maximize) - levels_of(answer).reservation
    return f"The closest misses {_nearest(answer, excess)}."


def _in_box(answer: AnswerData, over_aspiration: Tensor) -> str:
    """``over_aspiration [M, k]`` is that of the acceptable designs, and 0 where open."""
    lead = "The front runs through the box: the search found"
    if answer.aspiration.isnan().all():
        return f"{lead} designs that meet all reservation levels."
    if _met_levels_given(answer, over_aspiration):
        return (
            f"{lead} designs that meet every level given, though at a cost in an objective whose "
            "aspiration is open."
        )
    # A published algorithm can lose every acceptable design after its test, and has none to name.
    if answer.aspiration.isnan().any() and len(over_aspiration):
        # Designs beyond a given level lie outside the box, so the search may have dropped some.
        kept = "trade-offs that approach the aspiration"
        if not answer.reservation.isnan().all():
            kept = "designs that meet all reservation levels"
        nearest = _nearest(answer, over_aspiration)
        return f"{lead} {kept}. The closest of those kept misses the aspiration for {nearest}."
    if answer.reservation.isnan().all():
        return f"{lead} trade-offs that approach the aspiration, but none that meets all of it."
    return (
        f"{lead} designs that meet all reservation levels, but none that meets all aspiration "
        "levels."
    )


def _met_levels_given(answer: AnswerData, over_aspiration: Tensor) -> bool:
    """By a design of the answer, or by one that the search saw and did not keep."""
    return (answer.settled and answer.closing == 1) or bool((over_aspiration <= 0).all(1).any())


def _beside_box(answer: AnswerData, over_aspiration: Tensor) -> str:
    """``over_aspiration [M, k]`` is that of the acceptable designs, and 0 where open."""
    text = "The front found misses the box:"
    if not answer.reservation.isnan().all():
        text += " the search found designs that meet all reservation levels, but"
    if _met_levels_given(answer, over_aspiration):
        text += " no design is best where the aspiration is open. Some meet every level given."
    else:
        text += " each design beats some aspiration levels and falls short of others."
    if (over_aspiration < 0).any():
        text += f" The nearest beats the aspiration for {_nearest(answer, -over_aspiration)}."
    return text


def _advice(answer: AnswerData) -> str:
    if not answer.finished:
        lead, mend = "The search stopped early", "Let it run to its end"
    else:
        option = "the budget" if answer.algorithm == EXPENSIVE_LOOP else "generations"
        lead, mend = "The search had not settled", f"Raise {option}"
        if math.isnan(answer.closing):
            lead = "There is no sign that the search had settled"
    if not math.isnan(answer.closing):
        lead += f": in its last third, {_what_moved(answer)} by {_percent(answer.closing)}"
    return f"{lead}. {mend} for a surer verdict."


def _what_moved(answer: AnswerData) -> str:
    if not answer.feasible.any():
        return "the violation fell"
    if not has_levels(answer):
        return "the ranges moved"
    refused = supported_scenario(answer) == Scenario.UNREACHABLE
    return "the gap closed" if refused else "the gap to the aspiration closed"


def _percent(share: float) -> str:
    return "over 99%" if share > 0.99 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


def _nearest(answer: AnswerData, excess: Tensor) -> str:
    """The positive entries of the row of ``excess [M, k]`` whose largest is least, to scale."""
    row = excess[(excess / objective_units(answer)).amax(1).argmin()].tolist()
    names = answer.objective_names
    return " and ".join(f"{n} by {v:.3g}" for n, v in zip(names, row, strict=True) if v > 0)
