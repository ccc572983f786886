"""Signs in a column's numbers that it was measured, or was set. They only raise questions."""

from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile

import numpy as np

from torch_eral.problems.designs import Array
from torch_eral.surrogates.spreadsheet.kinds import common_step
from torch_eral.surrogates.spreadsheet.relations import find_relations, find_sums, least_squares
from torch_eral.surrogates.spreadsheet.sheet import Field

TELLING_ROWS = 6  # with fewer, any column may count up or have no value twice
DISTINCT = 0.9  # the least share of a measurement's values that differ
FINE, FINER = 100, 4  # steps in a measurement's range; times as many as in any setting's
DETERMINED, EXPLAINED, UNEXPLAINED = 0.8, 0.7, 0.3  # in R² on rows left out
SPARE_ROWS = 3  # that a linear fit needs beyond its number of terms
MOST_TERMS = 100


def measured_settings(
    settings: Sequence[Field], results: Sequence[Field], rows: Sequence[int]
) -> dict[Field, str]:
    """Those just left of the results that look like results themselves, and why."""
    first = min(field.index for field in results)
    left = [field for field in settings if field.index < first]
    done = [row for row in rows if any(np.isfinite(field.numbers[row]) for field in results)]
    if len(done) < TELLING_ROWS:
        return {}
    block = list(takewhile(lambda f: _may_be_measured(f, done, rows), reversed(left[1:])))
    found: dict[Field, str] = {}
    for field in reversed(block):
        before = [other for other in left if other.index < field.index and other not in found]
        steps = max((_steps(other, done) for other in before if other.is_numeric), default=0)
        is_finer = steps <= FINE * FINER and _steps(field, done) > max(FINE, FINER * steps)
        scores = [_explained(field, by, done) for by in (before, *([one] for one in before))]
        if is_finer and any(score > UNEXPLAINED for score in scores):
            found[field] = "has finer values than the columns before it, and partly follows them"
        elif scores[0] > DETERMINED and len(done) >= 2 * len(before) + SPARE_ROWS:
            found[field] = "largely follows from the columns before it"
    related = find_relations(numbers_of(settings, rows)) if found else []
    return {
        field: f"{why}, so it may be measured rather than set"
        for field, why in found.items()
        if not any(field.title in relation.factors for relation in related)
    }


def set_results(
    settings: Sequence[Field],
    named: Collection[Field],
    results: Mapping[Field, bool],
    rows: Sequence[int],
) -> dict[Field, str]:
    """The results that look like settings, and why. The user ``named`` some of the settings.

    ``results`` says of each whether its title, such as "yield", is that of a result.
    """
    if len(results) < 2 or not settings:
        return {}
    *earlier, last = sorted(results, key=lambda field: field.index)
    found = {}
    done = [row for row in rows if all(np.isfinite(field.numbers[row]) for field in results)]
    first, *others = *earlier, last
    is_coarse = not results[first] and 0 < _steps(first, done) <= FINE
    for other in others if is_coarse and _explained(first, settings, done) < UNEXPLAINED else ():
        without, beside = (_explained(other, by, done) for by in (settings, [*settings, first]))
        if beside > max(without + UNEXPLAINED, EXPLAINED):
            found[first] = f"does not follow from the settings, and {other.title} follows it"
    for relation in find_sums(numbers_of([*settings, *results], rows)):
        if any(field.title in relation.factors for field in settings):
            parts = (field for field in results if field.title in relation.factors)
            found |= dict.fromkeys(parts, f"is a part of {relation.as_rule()}")
    if last.index > (end := max((f.index for f in settings if f not in named), default=0)):
        among = (field for field in earlier if field.index < end)
        found |= dict.fromkeys(among, "stands among the settings")
    return found


def numbers_of(fields: Sequence[Field], rows: Sequence[int]) -> Mapping[str, Array]:
    """By title, the columns that have a number in each of those rows."""
    columns = {field.title: field.numbers[rows] for field in fields if field.is_numeric}
    return {title: values for title, values in columns.items() if np.isfinite(values).all()}


def _may_be_measured(field: Field, done: Sequence[int], rows: Sequence[int]) -> bool:
    """A value in a row that is under way was set."""
    if not field.is_numeric or np.isfinite(field.numbers[rows]).sum() > len(done):
        return False
    values = field.numbers[done]
    if not np.isfinite(values).all() or len(set(values)) < DISTINCT * len(done):
        return False
    is_round = [value == float(f"{value:.1g}") for value in values]  # as 0.003, 5 and 200 are
    return 2 * sum(is_round) < len(values)


def _steps(field: Field, rows: Sequence[int]) -> float:
    """How many of the step that all its values share make up a column's range."""
    values = field.numbers[rows]
    values = values[np.isfinite(values)]
    if len(set(values)) < 2:
        return 0
    return float(np.ptp(values)) / (common_step(values) or np.inf)


def _explained(field: Field, by: Sequence[Field], rows: Sequence[int]) -> float:
    """The R² of a linear fit, on each row left out in turn. NaN with too few rows."""
    terms = list(numbers_of(by, rows).values())
    if len(by) == len(terms) == 1:  # one column alone may have an optimum
        terms.append(np.abs(terms[0] - terms[0].mean()))
    for category in (other for other in by if not other.is_numeric):
        texts = np.array([category.texts[row] for row in rows])
        terms += [texts == text for text in np.unique(texts)[1 : MOST_TERMS + 2]]
    y = field.numbers[rows]
    if not 0 < len(terms) <= min(len(rows) - SPARE_ROWS - 1, MOST_TERMS):
        return np.nan
    with np.errstate(all="ignore"):
        x = np.stack(terms, 1).astype(float)
        _, errors, leverage = least_squares(x / np.abs(x).max(0).clip(min=1e-300), y)
        return float(1 - np.mean((errors / (1 - leverage).clip(min=1e-9)) ** 2) / y.var())
