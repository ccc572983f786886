"""A variable's kind, range and precision, as far as a column's values show them."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal

from torch_eral.problems.variables import Choice, Integer, Real, Shares, Variable
from torch_eral.surrogates.domain import spans_decades

LEAST_STEPS = 30  # in a range whose step is not stated; there are under ten times as many
FINER = 2  # decimals beyond those that a table's own values may ask for
MOST_LISTED = 24  # numbers among candidates that count as a list rather than a range


def range_of(values: Sequence[float]) -> Variable:
    """The range of the experiments so far, in the decimals that they were set in.

    >>> range_of([25, 150, 325]), range_of([0.057, 0.1, 0.153]).step, range_of([0, 1 / 3]).step
    (Integer(lower=25, upper=325, log=False, step=1), 0.001, None)
    """
    least, most = min(values), max(values)
    if least == most:
        return Choice([whole_if_so(least)])
    if spans_decades(values):
        if all(float(value).is_integer() for value in values) and most < 1000:
            return Integer(int(least), int(most), log=True)
        return Real(least, most, log=True)
    coarse, shown = digits_for(most - least), max(map(decimals, values))
    if shown > coarse + FINER:
        return Real(least, most)
    return _stepped(least, most, max(shown, min(coarse, 0)))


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
    if not isinstance(variable, Real) or variable.step or variable.log or variable.size:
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


def share_digits(shares: Shares) -> int:
    """The decimals to which a mixture's parts are weighed, if no table shows them."""
    rooms = [high - low for low, high in zip(shares.lower, shares.upper, strict=True)]
    narrowest = min((room for room in rooms if room > 0), default=1.0)
    fixed = [low for low, room in zip(shares.lower, rooms, strict=True) if room == 0]
    # The narrowest part gets at least ten steps, and the widest some dozens.
    widths = (3 * narrowest, max(rooms) or 1.0)
    return max(*map(digits_for, widths), *map(decimals, [shares.total, *fixed]))


def weighed_digits(shares: Shares, amounts: Iterable[float], is_stated: bool) -> int:
    """The decimals of a mixture's parts, given the ``amounts`` in a table."""
    usual = share_digits(shares)
    shown = max(0, *map(decimals, [shares.total, *amounts]))
    return usual if shown > usual + FINER else max(shown, usual) if is_stated else shown


def significant_digits(scale: Real) -> int:
    """Those of the values on a logarithmic scale."""
    decades = math.log10(scale.upper / scale.lower) or 1
    return 2 + max(0, -math.floor(math.log10(decades)))


def decimals(value: float) -> int:
    """
    >>> decimals(0.25), decimals(3), decimals(1200)
    (2, 0, -2)
    """
    return -int(Decimal(f"{value:.12g}").normalize().as_tuple().exponent) if value else -300


def common_step(values: Iterable[float]) -> float:
    """The largest step that leads from each value to the others; 0 if they are all the same.

    >>> common_step([20, 35, 80]), common_step([0.5, 1.25])
    (15.0, 0.75)
    """
    first, *others = exact = [Decimal(f"{value:.12g}") for value in set(values)]
    digits = -min(int(value.as_tuple().exponent) for value in exact)
    steps = math.gcd(*(int((value - first).scaleb(digits)) for value in others))
    return float(Decimal(steps).scaleb(-digits))


def whole_if_so(value: float) -> float:
    return int(value) if float(value).is_integer() and abs(value) < 2**53 else value


def _stepped(least: float, most: float, digits: int) -> Variable:
    """The numbers of that many decimals between the two."""
    step = Decimal(10) ** -digits
    first, last = (Decimal(f"{end:.15g}") / step for end in (least, most))
    lower, upper = math.ceil(first) * step, math.floor(last) * step
    if digits <= 0 and max(-lower, upper) < 2**53:
        return Integer(int(lower), int(upper), step=int(step))
    return Real(float(lower), float(upper), step=float(step))
