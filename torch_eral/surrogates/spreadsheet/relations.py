"""The linear relations that a table's rows keep, such as the total of a mixture."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from torch_eral.problems.designs import Array
from torch_eral.surrogates.spreadsheet.kinds import common_step, decimals
from torch_eral.surrogates.spreadsheet.sheet import text_of

CONVINCING = math.log(100)  # in the logarithm of the odds against a coincidence
ROUNDED = 0.011  # of a total or a range: three parts of 33% are a mixture
EXACT = 1e-6  # of the largest term: what float32 or seven digits leave of an exact relation
USUAL_TOTALS, USUAL_ROWS = (1, 100), 4  # such a total is believed from that many rows
MOST_COMBINED = 14  # columns of which every subset is tried; of more, only neighbours are
MOST_TERMS = 24  # columns before it by which one is explained
SAMPLED, MOST_JUDGED = 100, 200  # rows in which relations are sought; sums that are then examined


class ObservedRelation(NamedTuple):
    """The columns times their ``factors`` add up to ``total``, in all rows but the ``slips``.

    ``error`` is the most by which another row misses it, as a share of the largest term.
    """

    factors: dict[str, float]
    total: float
    error: float
    slips: list[int]

    @property
    def is_sum(self) -> bool:
        return set(self.factors.values()) == {1}

    def left_side(self, quoted: bool = False) -> str:
        """
        >>> ObservedRelation({"a": -1.0, "b": 1.0, "c": -2.5}, 0, 0, []).left_side()
        '-a + b - 2.5 * c'
        """
        terms = (
            f"{'-' if factor < 0 else '+'} {f'{text_of(abs(factor))} * ' * (abs(factor) != 1)}"
            + (f"`{name.replace('`', '``')}`" if quoted else name)
            for name, factor in self.factors.items()
        )
        text = " ".join(terms)
        return text[2:] if text[0] == "+" else f"-{text[2:]}"

    def as_rule(self, quoted: bool = False) -> str:
        return f"{self.left_side(quoted)} == {text_of(self.total)}"


def most_slips(rows: int) -> int:
    """How many mistyped rows a pattern survives. More would pass a settled campaign for one."""
    return max(min(2, rows // 5), rows // 50)


def find_sums(columns: Mapping[str, Array]) -> list[ObservedRelation]:
    """The groups of columns ``[M]`` that have a constant total. No two share a column."""
    left, found = _varied(columns), []
    while sums := list(_sums(left)):
        found.append(min(sums, key=lambda r: (len(r.slips), round(r.error, 6), len(r.factors))))
        left = {name: values for name, values in left.items() if name not in found[-1].factors}
    return found


def find_relations(columns: Mapping[str, Array]) -> list[ObservedRelation]:
    """The sums among columns ``[M]``, and then each column that those before it determine."""
    columns, found = _varied(columns), find_sums(columns)
    remainders = {list(relation.factors)[-1] for relation in found}
    free: dict[str, Array] = {}
    for name in (name for name in columns if name not in remainders):
        if free and (relation := _explanation(name, list(free)[-MOST_TERMS:], columns)):
            found.append(relation)
        else:
            free[name] = columns[name]
    return found


def _varied(columns: Mapping[str, Array]) -> dict[str, Array]:
    return {name: v for name, v in columns.items() if len(v) and np.ptp(v) > 0}


def _sample(table: Array) -> Array:
    distinct = np.unique(table, axis=0)
    return distinct[:: math.ceil(len(distinct) / SAMPLED)]


def _sums(columns: Mapping[str, Array]) -> Iterator[ObservedRelation]:
    names, count = list(columns), len(columns)
    if count < 2:
        return
    first = range(min(count, MOST_COMBINED))
    groups = {group for size in first[1:] for group in combinations(first, size + 1)}
    groups |= {tuple(range(start, end + 1)) for start, end in combinations(range(count), 2)}
    members = np.zeros([len(groups), count])
    for row, group in zip(members, sorted(groups), strict=True):
        row[list(group)] = 1
    sample = _sample(np.stack(list(columns.values()), 1))
    sums = sample @ members.T
    totals = np.median(sums, 0)
    errors, spreads = np.abs(sums - totals), np.sqrt(members @ sample.var(0))
    misses = (errors > ROUNDED * np.abs(totals)).sum(0)
    tightness = errors.mean(0) / spreads.clip(min=1e-300)
    hopeful = np.flatnonzero(misses <= most_slips(len(sample)))
    for index in hopeful[tightness[hopeful].argsort(kind="stable")][:MOST_JUDGED]:
        factors = {names[i]: 1.0 for i in np.flatnonzero(members[index])}
        if relation := _judged(factors, columns, ROUNDED * abs(totals[index]), 1, len(groups)):
            yield relation


def _explanation(
    name: str, others: list[str], columns: Mapping[str, Array]
) -> ObservedRelation | None:
    """One column as a linear function of some of the others, to within its last digit."""
    sample = _sample(np.stack([columns[key] for key in (*others, name)], 1))
    if len(sample) < USUAL_ROWS or not np.ptp(sample, axis=0).all():
        return None
    terms = np.arange(len(others))[-(len(sample) - 2) :]
    x, y = sample[:, :-1], sample[:, -1]
    unit = 10.0 ** -max(map(decimals, y))
    slack = max(min(unit, ROUNDED * np.ptp(y)), EXACT * np.abs(y).max())
    for _ in range(min(most_slips(len(y)), len(y) - len(terms) - 2) + 1):
        factors, errors, leverage = least_squares(x[:, terms], y)
        if np.abs(errors).max() <= slack:
            break
        worst = (errors**2 / (1 - leverage).clip(min=1e-9)).argmax()
        x, y = np.delete(x, worst, 0), np.delete(y, worst)
    else:
        return None
    noise = max(4 * np.abs(errors).max(), EXACT * np.abs(y).max())
    if not len(terms := terms[np.abs(factors) * np.ptp(x[:, terms], axis=0) > noise]):
        return None
    factors, errors, _ = least_squares(x[:, terms], y)
    # The factors that a person chose have few digits.
    allowed = 1.5 * np.ptp(errors) + 1e-9 * np.ptp(y)
    shortened = (np.array([float(f"{f:.{digits}g}") for f in factors]) for digits in range(1, 13))
    factors = next((f for f in shortened if np.ptp(y - x[:, terms] @ f) <= allowed), factors)
    if len(np.unique(x[:, terms], axis=0)) <= len(terms) + 1:  # any two points lie on a line
        return None
    relation = {name: 1.0} | {others[i]: -float(f) for i, f in zip(terms, factors, strict=True)}
    return _judged(relation, columns, slack, len(relation), math.comb(len(others), len(terms)))


def least_squares(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """The factors ``[p]`` that fit ``x [M, p]`` and a constant to ``y [M]``, and each row's error
    and leverage ``[M]``."""
    scales = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
    centred = (x - x.mean(0)) / scales
    inverse = np.linalg.pinv(centred, rcond=1e-10)
    factors = inverse @ (y - y.mean())
    leverage = (centred * inverse.T).sum(1) + 1 / len(y)
    return factors / scales, y - y.mean() - centred @ factors, leverage


def _judged(
    factors: dict[str, float], columns: Mapping[str, Array], slack: float, fitted: int, tried: int
) -> ObservedRelation | None:
    """The relation, if too many rows keep it within ``slack`` for a coincidence.

    ``fitted`` of its numbers were taken from the rows, and it is one of ``tried`` that might hold.
    """
    terms = np.stack([factor * columns[name] for name, factor in factors.items()], 1)
    sums, largest = terms.sum(1), np.abs(terms).max()
    middle = float(np.sort(sums)[len(sums) // 2])
    kept = np.abs(sums - middle) <= slack + 1e-9 * largest
    slips = np.flatnonzero(~kept).tolist()
    if len(slips) > most_slips(len(sums)) or not np.ptp(terms[kept], axis=0).all():
        return None
    error = np.abs(sums[kept] - middle).max() + 1e-12 * largest
    roundings = (round(middle, digits) + 0.0 for digits in range(-12, 300))
    total = next((value for value in roundings if abs(value - middle) <= error), middle)
    # The chance that a row of unrelated columns comes as close to the total.
    window = max(2 * error, min(map(common_step, terms[kept].T)))
    chance = min(1, window / math.sqrt(2 * math.pi * terms[kept].var(0).sum() or math.inf) or 1)
    rows = len(np.unique(np.stack(list(columns.values()), 1)[kept], axis=0))
    evidence = -(rows - fitted) * math.log(chance) - math.log(tried * len(sums) ** len(slips))
    relation = ObservedRelation(factors, total, float(error / largest), slips)
    is_usual = relation.is_sum and total in USUAL_TOTALS and not slips and terms.min() >= 0
    is_usual &= len(np.unique(terms, axis=0)) >= USUAL_ROWS
    is_usual &= np.ptp(terms, axis=0).max() > 4 * ROUNDED * total
    return relation if is_usual or (evidence >= CONVINCING and chance < 0.5) else None
