"""A variable's kind, range and precision, as far as a column's values show them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import combinations

import numpy as np

from torch_eral.arguments import OptionError, brief
from torch_eral.io.titles import folded
from torch_eral.problems.variables import Choice, Integer, Real, Shares, Variable
from torch_eral.surrogates.domain import spans_decades

LEAST_STEPS = 30  # in a range whose step is not stated; there are under ten times as many
MOST_LISTED = 24  # numbers among candidates that count as a list rather than a range
MIXTURE_TOTALS, MIXTURE_ROWS = (1, 100), 4
MIXTURE_ROUNDING = 0.011  # of the total: three parts of 33% are a mixture
MOST_PARTS_TRIED = 14


def range_of(values: Sequence[float]) -> Variable:
    """The range of the experiments so far, in steps no finer than they were set in.

    >>> range_of([90, 105, 120]), range_of([0.057, 0.1, 0.153]).step
    (Integer(lower=90, upper=120, log=False, step=1), 0.001)
    """
    least, most = min(values), max(values)
    if least == most:
        return Choice([whole_if_so(least)])
    if spans_decades(values):
        if all(float(value).is_integer() for value in values) and most < 1000:
            return Integer(int(least), int(most), log=True)
        return Real(least, most, log=True)
    digits = min(max(map(decimals, values)), digits_for(most - least))
    return _stepped(least, most, digits)


def listed_kind(values: Sequence[float]) -> Variable:
    """The kind of a column of candidates."""
    distinct = sorted(set(values))
    if len(distinct) <= MOST_LISTED:
        return Choice([whole_if_so(value) for value in distinct])
    return Real(distinct[0], distinct[-1], log=spans_decades(distinct))


def settable(variable: Variable) -> Variable:
    """A plain range with steps that a person can set; any other variable as it is.

    >>> settable(Real(0.25, 4)).step
    0.01
    """
    if not isinstance(variable, Real) or variable.step or variable.log:
        return variable
    least, most = variable.lower, variable.upper
    if least == most:
        return variable
    coarse = digits_for(most - least)
    # One more digit is worth it if the bounds themselves can then be set.
    finer = max(decimals(least), decimals(most)) == coarse + 1
    return _stepped(least, most, coarse + finer)


def digits_for(width: float) -> int:
    """The decimals that divide a range into some dozens or hundreds of steps."""
    return -math.floor(math.log10(width / LEAST_STEPS) + 1e-9)


def decimals(value: float) -> int:
    return max(0, -int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent))


def whole_if_so(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value


def find_mixture(columns: Mapping[str, Sequence[float]]) -> Shares | None:
    """The columns that add up to 1 or to 100 in every row, each within its range so far."""
    amounts = {name: np.array(values) for name, values in columns.items()}
    found = []
    for total in MIXTURE_TOTALS:
        slack = MIXTURE_ROUNDING * total
        parts = [name for name, a in amounts.items() if 0 <= a.min() <= a.max() <= total]
        for size in range(2, min(len(parts), MOST_PARTS_TRIED) + 1):
            for names in combinations(parts[:MOST_PARTS_TRIED], size):
                table = np.stack([amounts[name] for name in names], 1)
                error = np.abs(table.sum(1) - total).max() / slack
                varied = error <= 1 and np.ptp(table, axis=0).max() > 4 * slack
                if varied and len(np.unique(table, axis=0)) >= MIXTURE_ROWS:
                    found.append((round(error, 6), size, names, total))
    if not found:
        return None
    _, _, names, total = min(found)
    lower, upper = ([end(columns[name]) for name in names] for end in (min, max))
    return Shares(names, total, lower, upper) if sum(lower) <= total <= sum(upper) else None


def check_spellings(known: Iterable[str], places: Mapping[str, str]) -> None:
    """Ask about a text of ``places`` that differs from another only in case, spaces or hyphens."""
    spelt = {_spelling(text): text for text in known}
    for text, place in places.items():
        if (other := spelt.setdefault(_spelling(text), text)) != text:
            raise OptionError(
                f"{place}: is {brief(text)} the same as {brief(other)}? If so, spell them alike; "
                "if not, list both among this column's choices in `variables`"
            )


def _spelling(text: str) -> str:
    # A sign, as in (+)-X, and a mark between digits, as in 1-2, carry meaning.
    return re.sub(r"\s|(?<=[^\W\d])[-_.–]+(?=\w)|(?<=\w)[-_.–]+(?=[^\W\d])|\.$", "", folded(text))


def _stepped(least: float, most: float, digits: int) -> Variable:
    """The numbers of that many decimals between the two."""
    step = Decimal(10) ** -digits
    first, last = (Decimal(f"{end:.15g}") / step for end in (least, most))
    lower, upper = math.ceil(first) * step, math.floor(last) * step
    if digits <= 0 and max(-lower, upper) < 2**53:
        return Integer(int(lower), int(upper), step=int(step))
    return Real(float(lower), float(upper), step=float(step))
