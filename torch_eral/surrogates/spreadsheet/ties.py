"""Columns that a category determines, such as a solvent's formula and its boiling point."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from torch_eral.problems.variables import Choice
from torch_eral.surrogates.domain import as_doubles
from torch_eral.surrogates.spreadsheet.kinds import whole_if_so
from torch_eral.surrogates.spreadsheet.relations import CONVINCING, most_slips
from torch_eral.surrogates.spreadsheet.sheet import Field

SAMPLED = 1000  # rows in which a tie is sought first
MOST_COMPARED = 100_000  # pairs of columns; a table with more is refused for its many variables
# Two columns whose values go together are asked about from this many values, or else rows.
LEAST_PAIRS, LEAST_ROWS = 3, 6


class Tie(NamedTuple):
    """A column that follows the ``category``. ``rows`` has one that shows its value for each text
    of that, and the ``slips`` show another."""

    category: Field
    rows: dict[str, int]
    slips: list[int]
    evidence: float


class Follower(NamedTuple):
    """A tied column's ``values`` for each index of its ``category``, and ``entries [L]`` as a
    design of the ``kind`` would hold them. They are None and NaN where no row gives one."""

    name: str
    category: str
    kind: Choice
    values: list[Any]
    entries: Tensor


def follower_of(field: Field, tie: Tie, category: str, texts: Sequence[str]) -> Follower:
    """``texts`` are the category's, in the order of their indices."""
    rows = [tie.rows.get(text) for text in texts]
    values: list[Any] = [None if row is None else _value(field, row) for row in rows]
    known = list(dict.fromkeys(value for value in values if value is not None)) or [0]
    entries = [v if field.is_numeric or v is None else known.index(v) for v in values]
    numbers = as_doubles([math.nan if entry is None else entry for entry in entries])
    return Follower(field.title, category, Choice(known), values, numbers)


def find_ties(
    categories: Sequence[Field], fields: Sequence[Field], rows: Sequence[int]
) -> tuple[dict[Field, Tie], dict[Field, Tie]]:
    """The ``fields`` that follow a category, and those that may but have too few rows to show it.

    Of two categories that follow each other, the earlier one leads.
    """
    if len(categories) * len(fields) > MOST_COMPARED:
        return {}, {}
    # At random, since even strides through a grid of candidates would tie its columns.
    sample = sorted(random.Random(0).sample(rows, min(len(rows), SAMPLED)))
    # A replicate agrees with its original whatever is tied.
    sample = list({tuple(f.texts[row] for f in fields): row for row in sample}.values())
    ties: dict[Field, Tie] = {}
    possible: dict[Field, Tie] = {}
    for category in sorted(categories, key=lambda field: -len({field.texts[r] for r in sample})):
        if category in ties or category in possible:
            continue
        taken = {category, *ties, *(tie.category for tie in ties.values())}
        found = {f: tie for f in fields if f not in taken and (tie := _tie(category, f, sample))}
        # Columns that pair off with the category are likelier by chance alone than together.
        paired = {f: tie for f, tie in found.items() if pairs_off(f, tie)}
        together = sum(tie.evidence for tie in paired.values())
        for field, tie in found.items():
            if (together if field in paired else tie.evidence) < CONVINCING:
                if field in paired and (len(tie.rows) >= LEAST_PAIRS or len(sample) >= LEAST_ROWS):
                    possible[field] = tie
            elif whole := _tie(category, field, rows):
                ties[field] = whole
    return ties, {field: tie for field, tie in possible.items() if field not in ties}


def pairs_off(field: Field, tie: Tie) -> bool:
    """Whether the column has another value for each of the category's."""
    values = {field.texts[row] for row in tie.rows.values()}
    return len(values) == len(tie.rows) and not tie.slips


def _tie(category: Field, field: Field, rows: Sequence[int]) -> Tie | None:
    filled, pairs, seen, allowed = [], [], dict[str, set[Any]](), most_slips(len(rows))
    for row in rows:
        if (text := category.texts[row]) and (value := _value(field, row)) is not None:
            filled.append(row)
            pairs.append((text, value))
            values = seen.setdefault(text, {value})
            allowed -= value not in values
            values.add(value)
            if allowed < 0:  # as for most columns, after a few rows
                return None
    counts = Counter(pairs)
    usual = {text: (text, value) for (text, value), _ in reversed(counts.most_common())}
    slips = [row for row, pair in zip(filled, pairs, strict=True) if usual[pair[0]] != pair]
    if len(slips) > most_slips(len(rows)) or len({value for _, value in usual.values()}) < 2:
        return None
    # Were the columns unrelated, each further row of a category would agree by this chance.
    shares = Counter(value for _, value in pairs)
    evidence = sum((counts[p] - 1) * math.log(len(pairs) / shares[p[1]]) for p in usual.values())
    evidence -= len(slips) * 2 * math.log(len(rows))
    shown = {category.texts[row]: row for row in rows}  # stays for a category without a value
    shown |= {p[0]: row for row, p in zip(filled, pairs, strict=True) if usual[p[0]] == p}
    return Tie(category, shown, slips, evidence) if evidence > 0 else None


def _value(field: Field, row: int) -> str | float | None:
    if not field.is_numeric:
        return field.texts[row] or None
    return None if math.isnan(number := float(field.numbers[row])) else whole_if_so(number)
