"""What would turn a refusal into an acceptance: one reservation level, moved far enough."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

import torch

from torch_eral.ops.scenario import Scenario
from torch_eral.results.data import AnswerData
from torch_eral.results.evidence import levels_of, minimised, supported_scenario

FEWEST_DIGITS = 3
ROUNDING_SHARE = 0.02  # of the concession: rounding asks for at most this much more


class Concession(NamedTuple):
    """With ``value`` in place of an objective's reservation ``level``, the answer's design at
    ``row`` meets all reservation levels. So it does with ``rounded``, which has few digits.
    """

    objective: int
    name: str
    level: float
    value: float
    rounded: float
    row: int

    @property
    def text(self) -> str:
        return exact_text(self.rounded)


def concessions(answer: AnswerData) -> list[Concession]:
    """The least concession in each objective that has one. Only a refusal has any."""
    if supported_scenario(answer) != Scenario.UNREACHABLE:
        return []
    f = minimised(answer.f, answer.maximize)
    missed = f > levels_of(answer).reservation
    alone = missed & (answer.feasible & (missed.sum(1) == 1)).unsqueeze(1)
    rows = f.masked_fill(~alone, torch.inf).argmin(0).tolist()
    found = []
    for i in alone.any(0).nonzero().flatten().tolist():
        level, value = float(answer.reservation[i]), float(answer.f[rows[i], i])
        rounded = rounded_away(value, level)
        found.append(Concession(i, answer.objective_names[i], level, value, rounded, rows[i]))
    return found


def rounded_away(value: float, level: float) -> float:
    """``value`` in few digits, and no nearer to ``level``.

    >>> rounded_away(4.0012, 2), rounded_away(0.8349, 0.9), rounded_away(1000.4321, 1000)
    (4.01, 0.834, 1000.44)
    """
    rounding = ROUND_CEILING if value > level else ROUND_FLOOR
    for digits in range(FEWEST_DIGITS, 17):
        rounded = float(Context(digits, rounding).plus(Decimal(repr(value))))
        if math.isclose(rounded, value, rel_tol=0, abs_tol=ROUNDING_SHARE * abs(value - level)):
            return rounded
    return value


def exact_text(number: float) -> str:
    """The shortest text that reads back as the number.

    >>> exact_text(250.0), exact_text(0.0015)
    ('250', '0.0015')
    """
    return repr(float(number) + 0.0).removesuffix(".0")
