"""The sentences of a verdict that say which limit is in the way, and what to give up."""

import math
from collections.abc import Sequence

from torch_eral.ops.scenario import Scenario
from torch_eral.results.concessions import concessions, exact_text, rounded_away
from torch_eral.results.constraints import (
    Binding,
    Broken,
    binding,
    broken,
    each_was_met,
    output_scale,
)
from torch_eral.results.data import AnswerData, Description
from torch_eral.results.evidence import objective_units, supported_scenario

MOST_NAMED = 3  # in one sentence, so that a verdict is still read at a glance
LONGEST_NAME = 56


def objective_label(source: Description, i: int) -> str:
    """Its name, and for a target also what the values are."""
    name = source.objective_names[i]
    target = source.targets.get(name)
    return name if target is None else f"{name} (distance from {exact_text(target)})"


def what_is_broken(answer: AnswerData) -> str:
    """For an answer with nothing feasible."""
    found, sentences = broken(answer), []
    if never := [entry for entry in found if entry.ever_met is False]:
        phrases = [_with_value(answer, entry, "at best", entry.nearest) for entry in never]
        sentences.append(f"No design met {_series(phrases, 'or')}.")
        others = [_with_value(answer, entry, "at", entry.value) for entry in found[len(never) :]]
        if others and len(found) <= MOST_NAMED:
            deeds = [f"also breaks {_series(others, 'and')}"]
        else:
            deeds = [f"breaks {len(others):,} more"] if others else []
    elif found:
        if each_was_met(answer):
            sentences.append("Each limit was met by some design, but never all together.")
        phrases = [_with_value(answer, entry, "at", entry.value) for entry in found]
        deeds = [f"breaks {_series(phrases, 'and')}"]
    else:  # an older file has only the sum
        deeds = [f"exceeds the constraints by {float(answer.violation.min()):.4g} in total"]
    if pressed := [_text(entry) for entry in binding(answer)]:
        deeds.append(f"presses against {_series(pressed, 'and')}")
    if deeds:
        sentences.append(f"The least violating one {', and '.join(deeds)}.")
    return " ".join(sentences)


def what_to_give_up(answer: AnswerData) -> str:
    """A refusal's concessions. Of many, the smallest are named."""
    units, found = objective_units(answer).tolist(), concessions(answer)
    if len(found) > MOST_NAMED:
        found.sort(key=lambda entry: abs(entry.value - entry.level) / units[entry.objective])
    phrases = [
        f"{c.text} in place of {c.level:.12g} for {objective_label(answer, c.objective)}"
        for c in found[:MOST_NAMED]
    ]
    return f"Accept {', or '.join(phrases)}." if phrases else ""


def what_is_pressed(answer: AnswerData) -> str:
    """The limits and bounds that the designs press against, and what easing one is worth."""
    if not answer.feasible.any() or not (found := binding(answer)):
        return ""
    phrases = [_text(entry) for entry in found]
    if supported_scenario(answer) == Scenario.UNREACHABLE:
        subject = "The closest designs press"
    else:
        subject = "The designs press"
        partly = [i for i, entry in enumerate(found) if entry.share < 1]
        for i in partly:
            phrases[i] += f" ({_percent(found[i].share)}{' of them' * (i == partly[0])})"
    return f"{subject} against {_series(phrases, 'and')}. {_estimate(answer, found)}".rstrip()


def what_is_predicted(answer: AnswerData) -> str:
    if not answer.predicted:
        return ""
    text = "This is a model's prediction"
    if answer.outside_data is not None and len(answer):
        outside = int(answer.outside_data.sum())
        verb = "lies" if outside == 1 else "lie"
        text += f", and {outside:,} of the {len(answer):,} designs {verb} outside its training data"
    return f"{text}: test a design before you rely on it."


def _estimate(answer: AnswerData, found: list[Binding]) -> str:
    """For the limit that is worth most, a round step of about a hundredth of its scale."""
    units = dict(zip(answer.objective_names, objective_units(answer).tolist(), strict=True))
    scaled = [
        (entry, scale)
        for entry in found
        if entry.worth and entry.output is not None
        if (scale := output_scale(answer, entry.output, entry.limit))
    ]
    if not scaled:
        return ""
    entry, scale = max(
        scaled, key=lambda e: e[1] * max(w / units[n] for n, w in e[0].worth.items())
    )
    step = 10.0 ** round(math.log10(scale / 100))
    gains = [f"{name} by {float(f'{step * gain:.2g}'):g}" for name, gain in entry.worth.items()]
    return (
        f"As an estimate, easing {_text(entry)} by {step:g} would improve {_series(gains, 'and')}."
    )


def _with_value(answer: AnswerData, entry: Broken, lead: str, value: float) -> str:
    text, kind = _text(entry), answer.output_columns[entry.output].kind
    if kind != "number":
        return text
    # A value must not be rounded to the limit that it breaks.
    shown = float(f"{value:.4g}")
    if math.isfinite(value) and abs(shown - value) > 0.1 * abs(value - entry.limit):
        shown = rounded_away(value, entry.limit)
    return f"{text} ({lead} {exact_text(shown)})"


def _text(entry: Binding | Broken) -> str:
    """A long name loses its middle, since names that begin alike differ at their ends."""
    name, half = entry.name, LONGEST_NAME // 2
    short = name if len(name) <= LONGEST_NAME else f"{name[:half]}...{name[3 - half :]}"
    return entry.text.replace(name, short, 1)


def _series(phrases: Sequence[str], conjunction: str) -> str:
    """
    >>> _series("ab", "or"), _series("abcde", "and")
    ('a or b', 'a, b, c and 2 more')
    """
    parts = list(phrases[:MOST_NAMED])
    if len(phrases) > MOST_NAMED:
        parts.append(f"{len(phrases) - MOST_NAMED:,} more")
    return f" {conjunction} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _percent(share: float) -> str:
    """Of some but not all designs, so it is never rounded to 0% or 100%."""
    return f"{min(max(share, 0.01), 0.99):.0%}"
