"""The variables of a table: as stated, and else as its columns and their relations show."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from torch_eral.problems.designs import Array
from torch_eral.problems.variables import Choice, Column, Real, Shares, Variable, Variables, columns
from torch_eral.surrogates.spreadsheet import kinds
from torch_eral.surrogates.spreadsheet.questions import lines_of
from torch_eral.surrogates.spreadsheet.relations import ObservedRelation, find_relations
from torch_eral.surrogates.spreadsheet.runnable import Pattern
from torch_eral.surrogates.spreadsheet.sheet import Field, text_of

EXACT = 1e-9  # a relation with a larger error was rounded in the table
EXACT_DIGITS = 7  # the further decimals of a column that an exact relation gives
GROSS_SLIP = 0.1  # of a total: a row that misses it by more does not widen the parts' ranges


class Inference(NamedTuple):
    variables: dict[str, Variable]  # in the order of their columns
    pattern: Pattern
    notes: list[str]


def from_candidates(
    fields: Mapping[str, Field], rows: Sequence[int], stated: Variables
) -> Inference:
    inferred = {
        name: kinds.listed_kind(field.numbers[rows].tolist())
        if field.is_numeric
        else _choice(field, rows)
        for name, field in _unstated(fields, stated).items()
    }
    return Inference(_in_order(list(fields), {**stated, **inferred}), Pattern({}, [], {}), [])


def from_table(fields: Mapping[str, Field], rows: Sequence[int], stated: Variables) -> Inference:
    amounts = {n: field.numbers[rows] for n, field in fields.items() if rows and field.is_numeric}
    inferred = {
        name: kinds.range_of(amounts[name].tolist()) if name in amounts else _choice(field, rows)
        for name, field in _unstated(fields, stated).items()
    }
    known = {column.name: column for column in columns(stated)}
    free = {name: a for name, a in amounts.items() if name not in known or _is_free(known[name])}
    notes, relations = [], []
    mixtures: dict[str, Variable] = {}
    computed: dict[str, ObservedRelation] = {}
    for relation in find_relations(free):
        own = [name for name in relation.factors if name in inferred and name not in computed]
        if relation.factors.keys() <= known.keys():
            notes.append(
                f"The rows keep {relation.as_rule()}, but the suggestions need not, since you "
                "stated these variables. Give it as a rule if they must."
            )
            continue
        notes += _slips(relation, fields, rows)
        if (
            relation.is_sum
            and len(own) == len(relation.factors)
            and (shares := _shares(relation, free))
        ):
            mixtures[" + ".join(own)] = shares
            inferred = {name: kind for name, kind in inferred.items() if name not in own}
            continue
        relations.append(relation)
        if own:
            name = own[-1 if relation.is_sum else 0]
            inferred[name] = Real(free[name].min(), free[name].max())
            is_needed = any(name in earlier.factors for earlier in computed.values())
            computed = {name: relation, **computed} if is_needed else {**computed, name: relation}
    settable = {name: kinds.settable(kind) for name, kind in stated.items()}
    variables = _in_order(list(fields), settable | inferred | mixtures)
    digits = _digits(variables, amounts, stated, computed)
    return Inference(variables, Pattern(digits, relations, computed), notes)


def _unstated(fields: Mapping[str, Field], stated: Variables) -> dict[str, Field]:
    known = {column.name for column in columns(stated)}
    return {name: field for name, field in fields.items() if name not in known}


def _is_free(column: Column) -> bool:
    return column.labels is None and not isinstance(column.variable, Shares)


def _in_order(titles: Sequence[str], variables: Variables) -> dict[str, Variable]:
    keys = {column.name: column.key for column in columns(variables)}
    return {keys[name]: variables[keys[name]] for name in (*titles, *keys)}


def _choice(field: Field, rows: Sequence[int]) -> Choice:
    first = {field.texts[row]: row for row in reversed(rows)}
    values = [field.value(first[text]) for text in sorted(first)]
    return Choice([v if isinstance(v, str | int | float) else text_of(v) for v in values])


def _shares(relation: ObservedRelation, amounts: Mapping[str, Array]) -> Shares | None:
    """The mixture, with each part in the range that it has had."""
    table = np.stack([amounts[name] for name in relation.factors], 1)
    table = table[np.abs(table.sum(1) - relation.total) <= GROSS_SLIP * abs(relation.total)]
    lower, upper = table.min(0).tolist(), table.max(0).tolist()
    is_possible = sum(lower) <= relation.total <= sum(upper)
    return Shares(list(relation.factors), relation.total, lower, upper) if is_possible else None


def _slips(
    relation: ObservedRelation, fields: Mapping[str, Field], rows: Sequence[int]
) -> list[str]:
    """A note on the rows that break a relation, or that miss it by more than their rounding."""
    sums = sum(factor * fields[name].numbers[rows] for name, factor in relation.factors.items())
    misses = np.abs(sums - relation.total) > 1e-6 * max(abs(relation.total), np.abs(sums).max())
    is_exact = relation.is_sum and 5 * misses.sum() <= len(rows)
    odd = np.flatnonzero(misses).tolist() if is_exact else relation.slips
    if not odd:
        return []
    where = lines_of(fields[next(iter(relation.factors))], [rows[i] for i in odd])
    values = ", ".join(dict.fromkeys(f"{np.asarray(sums)[i]:.7g}" for i in odd[:3]))
    return [
        f"Warning: {relation.left_side()} is {values} in {where}, and {text_of(relation.total)} in "
        "the other rows and in the suggestions. If that is a slip, mend it."
    ]


def _digits(
    variables: Variables,
    amounts: Mapping[str, Array],
    stated: Variables,
    computed: Mapping[str, ObservedRelation],
) -> dict[str, int]:
    """The decimals of each column that has no step and no log scale."""
    layout, digits = columns(variables), dict[str, int]()
    for column in layout:
        kind = column.variable
        if isinstance(kind, Shares) and column.name not in digits:
            parts = [part.name for part in layout if part.key == column.key]
            shown = [amount for part in parts for amount in amounts.get(part, ())]
            digits |= dict.fromkeys(parts, kinds.weighed_digits(kind, shown, column.key in stated))
        elif column.name in computed and computed[column.name].error > EXACT:
            digits[column.name] = max(0, *map(kinds.decimals, amounts[column.name]))
        elif isinstance(kind, Real) and not kind.step and not kind.log and kind.lower < kind.upper:
            finer = EXACT_DIGITS if column.name in computed else 0
            digits[column.name] = kinds.digits_for(kind.upper - kind.lower) + finer
    return digits
