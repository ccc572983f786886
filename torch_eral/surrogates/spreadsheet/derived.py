"""Numeric columns that follow from others, though not linearly. They only raise questions.

Suggestions keep linear relations, and what goes with a text. These columns they would vary freely.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from torch_eral.arguments import brief
from torch_eral.surrogates.spreadsheet.kinds import MOST_LISTED
from torch_eral.surrogates.spreadsheet.measured import TELLING_ROWS, numbers_of
from torch_eral.surrogates.spreadsheet.relations import MOST_TERMS, find_relations
from torch_eral.surrogates.spreadsheet.sheet import Field
from torch_eral.surrogates.spreadsheet.ties import find_ties, pairs_off

ROUNDED_PRODUCT = 0.05  # of the least range among three logarithms: what rounding may leave


def derived_settings(
    settings: Sequence[Field], named: Collection[Field], rows: Sequence[int]
) -> dict[Field, str]:
    """Those of the ``settings`` that the user has not ``named``, each with the reason."""
    found = _products(settings, rows) | _lookups(settings, named, rows)
    found = {field: why for field, why in found.items() if field not in named}
    relations = find_relations(numbers_of(settings, rows)) if found else []
    kept = {title for relation in relations for title in relation.factors}
    return {field: why for field, why in found.items() if field.title not in kept}


def _lookups(
    settings: Sequence[Field], named: Collection[Field], rows: Sequence[int]
) -> dict[Field, str]:
    """Columns that describe a numbered category, as a sieve's aperture does its mesh number."""
    most = min(MOST_LISTED, len(rows) // 2)
    numbered = [f for f in settings if f.is_numeric and len(set(f.numbers[rows])) <= most]
    ties, _ = find_ties(sorted(numbered, key=lambda field: field not in named), settings, rows)
    return {
        field: f"has one value for each of {brief(tie.category.title)}, and may only describe it"
        for field, tie in ties.items()
        if field.is_numeric and pairs_off(field, tie)
    }


def _products(settings: Sequence[Field], rows: Sequence[int]) -> dict[Field, str]:
    """The last of any three columns of which one is in proportion to the others' product."""
    varied = [f for f in settings if f.is_numeric and len(set(f.numbers[rows])) > 2]
    logs = {f: np.log(f.numbers[rows]) for f in varied[:MOST_TERMS] if (f.numbers[rows] > 0).all()}
    found = {}
    for first, second, last in combinations(logs, 3):
        a, b, c = logs[first], logs[second], logs[last]
        error = min(np.ptp(a + b - c), np.ptp(a - b + c), np.ptp(b - a + c))
        if error > ROUNDED_PRODUCT * min(map(np.ptp, (a, b, c))):
            continue
        if len(set(zip(a, b, strict=True))) >= TELLING_ROWS:
            others = f"{brief(first.title)} and {brief(second.title)}"
            found[last] = f"is a product or ratio of {others}, so it may be worked out from them"
    return found
