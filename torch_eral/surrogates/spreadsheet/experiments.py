"""A table of experiments, and any list of candidates, read into designs and results."""

import difflib
import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import OptionError, brief, limits, listed, unknown_name
from torch_eral.io.table import is_blank
from torch_eral.problems.variables import Choice, Column, Variable, columns
from torch_eral.surrogates.domain import Domain, as_doubles
from torch_eral.surrogates.spreadsheet import kinds, roles
from torch_eral.surrogates.spreadsheet.sheet import Field, Sheet, read_sheet, text_of

MOST_VARIABLES = 200
SLIP = 0.85  # how alike two words are if one may be the other mistyped
SWITCH = {"false": 0.0, "true": 1.0}
Stated = Mapping[str, Variable | None]


@dataclass(frozen=True, eq=False)
class Candidates:
    """The designs ``x [C, n]`` that can be run, each from one of the ``rows [C]`` of a sheet."""

    sheet: Sheet
    fields: dict[str, Field]  # for the variables' columns, and for labels that go with them
    rows: Tensor
    x: Tensor


@dataclass(frozen=True, eq=False)
class Experiments:
    """Designs ``x [M, n]`` with results ``y [M, k]``, NaN where missing, from ``rows`` of a sheet.

    A text that is not among a variable's choices has an index beyond theirs.
    """

    sheet: Sheet
    fields: dict[str, Field]  # for the variables' columns and the objectives
    rows: list[int]
    variables: dict[str, Variable]  # in the order of their columns
    domain: Domain
    x: Tensor
    y: Tensor
    candidates: Candidates | None
    inferred: set[str]  # the variables that the user did not state
    unused: dict[str, str]  # the other columns, and why
    notes: list[str]


def read_experiments(
    table: Any,
    objectives: Sequence[str],
    stated: Stated,
    candidates: Any,
    ignore: Collection[str] | bool,
    sheet_name: str | None,
) -> Experiments:
    known = columns({name: kind for name, kind in stated.items() if kind is not None})
    names = [column.name for column in known] + [name for name in stated if stated[name] is None]
    if both := set(names) & set(objectives):
        raise ValueError(f"{listed(sorted(both))} cannot be a variable and an objective: drop one")
    texts = [text_of(label) for column in known for label in column.labels or ()]
    wanted, most = [*objectives, *names], limits.MOST_EVALUATIONS
    sheet = read_sheet("table", table, wanted, most, sheet=sheet_name, categories=texts)
    listing, offered = None, {}
    if candidates is not None:
        titles = [*names, *filter(None, sheet.table.titles)]
        most = limits.MOST_CANDIDATES
        listing = read_sheet("candidates", candidates, titles, most, categories=texts)
        offered = _offered(listing, sheet, objectives, names, ignore)
        names, ignore = list(offered), True
    fields, unused, rows = _assign_roles(sheet, objectives, names, ignore)
    inputs = {name: field for name, field in fields.items() if name not in objectives}
    if len(names := list(dict.fromkeys([*inputs, *names]))) > MOST_VARIABLES:
        raise OptionError(
            f"there are {len(names):,} variables, and the most is {MOST_VARIABLES}: "
            "name those that play no part in `ignore`"
        )
    variables = _variables(names, stated, inputs, rows, offered)
    # Sorted, so that the order of the columns plays no part in the choice.
    domain, notes = Domain(dict(sorted(variables.items()))), list[str]()
    mend = "write a number, or leave the cell blank if there is no result"
    results = [fields[name].numbers(rows, mend) if rows else [] for name in objectives]
    return Experiments(
        sheet,
        fields,
        rows,
        variables,
        domain,
        _designs(domain, inputs, rows, notes),
        as_doubles(results).T,
        None if listing is None else _candidates(listing, offered, domain, objectives, notes),
        {name for name in variables if stated.get(name) is None},
        unused,
        notes,
    )


def _required(sheet: Sheet, names: Collection[str]) -> dict[str, Field]:
    """Without rows, a sheet need not have all its titles yet."""
    found = sheet.find(names)
    for name in names if len(sheet) else ():
        if name not in found:
            titles = filter(None, sheet.table.titles)
            raise ValueError(f"{sheet.table.source}: {unknown_name('column', name, titles)}")
    return found


def _offered(
    listing: Sheet,
    sheet: Sheet,
    objectives: Sequence[str],
    names: Sequence[str],
    ignore: Collection[str] | bool,
) -> dict[str, Field]:
    """The candidates' columns that are variables."""
    if not len(listing):
        raise ValueError(f"{listing.table.source} has no rows: list what can be run")
    found = _required(listing, names)
    taken = {*found.values(), *listing.find(objectives).values()}
    if ignore is not True:
        ignored = listing.find(ignore or ())
        _required(sheet, [name for name in ignore or () if name not in ignored])
        taken |= {*ignored.values()}
        rest = (field for field in listing.fields if field not in taken)
        found |= {f.title: f for f in rest if not roles.description_of(f, objectives)}
    shared = sheet.find(found)
    if len(sheet) and (lacking := [name for name in found if name not in shared]):
        raise OptionError(
            f"{listing.table.source} has the column {brief(lacking[0])}, which "
            f"{sheet.table.source} lacks: add it there, or name it with `ignore`"
        )
    return dict(sorted(found.items(), key=lambda entry: entry[1].index))


def _assign_roles(
    sheet: Sheet, objectives: Sequence[str], names: Sequence[str], ignore: Collection[str] | bool
) -> tuple[dict[str, Field], dict[str, str], list[int]]:
    """The columns that are used, the others with the reason, and the rows that hold something."""
    fields = _required(sheet, [*names, *objectives])
    ignored = () if isinstance(ignore, bool) else _required(sheet, ignore).values()
    unused, unnamed = {}, []
    for field in sheet.fields:
        if field in fields.values():
            continue
        reason = roles.description_of(field, objectives)
        if reason is None and ignore is not True and field not in ignored:
            unnamed.append(field)
        elif field.title or field.kind != "empty":
            unused[field.title or f"column {field.index + 1}"] = reason or "not a variable"
    used = [*fields.values(), *unnamed]
    rows = [row for row in range(len(sheet)) if not all(is_blank(f.texts[row]) for f in used)]
    results = [field for name, field in fields.items() if name in objectives]
    doubts = roles.doubts_of(
        unnamed, [f for f in fields.values() if f not in results], results, rows
    )
    if names and len(doubts) == len(unnamed):  # the user has named all that clearly is a variable
        unused |= {field.title: "not a variable" for field in doubts}
        unnamed = []
    if asked := {f: why for f in unnamed if (why := doubts.get(f) or roles.flaw_of(f, rows))}:
        raise roles.question(sheet.table.source, asked)
    for field in unnamed:
        if fields.setdefault(field.title, field) is not field:
            raise ValueError(f"{sheet.table.source} has two columns {field.title!r}: rename one")
    return dict(sorted(fields.items(), key=lambda entry: entry[1].index)), unused, rows


def _variables(
    names: Sequence[str],
    stated: Stated,
    fields: Mapping[str, Field],
    rows: Sequence[int],
    offered: Mapping[str, Field],
) -> dict[str, Variable]:
    """The variables in the order of their columns, with the kinds that are not stated inferred."""
    known = {c.name: c for c in columns({k: v for k, v in stated.items() if v is not None})}
    if not names or not (rows or offered or known.keys() >= set(names)):
        lacking = listed([name for name in names if name not in known]) or "the variables"
        raise OptionError(
            f"no row shows what values {lacking} can take: state them in `variables`, or list "
            "what can be run in `candidates`"
        )
    found: dict[str, tuple[str, Variable]] = {}
    amounts = {}
    for name in names:
        field = offered.get(name) or fields.get(name)
        if name in known or field is None:
            kind = known[name].variable
            found[name] = known[name].key, kind if offered else kinds.settable(kind)
            continue
        its_rows = range(len(field.texts)) if offered else rows
        if field.kind in ("number", "percent"):
            values = _amounts(field, its_rows)
            found[name] = name, kinds.listed_kind(values) if offered else kinds.range_of(values)
            amounts[name] = values
        else:
            found[name] = name, _choices(field, its_rows, is_list=bool(offered))
    while not offered and (mixture := kinds.find_mixture(amounts)):
        assert not isinstance(mixture.parts, int)
        for part in mixture.parts:
            found[part] = " + ".join(mixture.parts), mixture
            del amounts[part]
    return dict(found.values())


def _choices(field: Field, rows: Sequence[int], is_list: bool) -> Choice:
    """The texts of a column. A list of candidates is trusted to spell them as it means them."""
    first = {field.texts[row]: row for row in reversed(rows)}
    if "" in first:
        raise _blank(field, first[""])
    if not is_list:
        counts = Counter(field.texts[row] for row in rows).most_common()
        kinds.check_spellings((), {text: field.place(first[text]) for text, _ in counts})
    values = [field.value(first[text]) for text in sorted(first)]
    return Choice([v if isinstance(v, str | int | float) else text_of(v) for v in values])


def _designs(
    domain: Domain, fields: Mapping[str, Field], rows: Sequence[int], notes: list[str]
) -> Tensor:
    """``x [M, n]`` of those rows, whether or not the variables can take their values."""
    entries = [
        _entries(column, fields[column.name], rows, notes) if rows else []
        for column in domain.columns
    ]
    return as_doubles(entries).T.contiguous()


def _entries(column: Column, field: Field, rows: Sequence[int], notes: list[str]) -> list[float]:
    if column.labels is None:
        if all(field.texts[row] in SWITCH for row in rows):
            return [SWITCH[field.texts[row]] for row in rows]
        return _amounts(field, rows)
    index = {text_of(label): i for i, label in enumerate(column.labels)}
    others = {field.texts[row]: row for row in reversed(rows) if field.texts[row] not in index}
    for text, row in others.items():
        if is_blank(text):
            raise _blank(field, row)
    kinds.check_spellings(index, {text: field.place(row) for text, row in others.items()})
    notes += _possible_slips(field, rows, list(index))
    index |= {text: len(column.labels) + i for i, text in enumerate(others)}
    return [index[field.texts[row]] for row in rows]


def _possible_slips(field: Field, rows: Sequence[int], choices: list[str]) -> list[str]:
    """Words that occur once and are nearly another. Formulas such as PPh2Me are often so alike."""
    counts = Counter(field.texts[row] for row in rows)
    words = [text for text in choices if text.isalpha() and text[1:].islower()]
    notes = []
    for text, count in counts.items() if len(words) * len(counts) < 10_000 else ():
        # Ethanol is no slip for methanol.
        rivals = [word for word in words if word[0] == text[0] and counts[word] != 1]
        for word in difflib.get_close_matches(text, rivals, 1, SLIP) if count == 1 else ():
            notes.append(
                f"Is {brief(text)} in {field.title} a slip for {brief(word)}? They are taken "
                "to be different."
            )
    return notes


def _amounts(field: Field, rows: Sequence[int]) -> list[float]:
    values = field.numbers(rows, "write a number, as in this column's other rows")
    for row, value in zip(rows, values, strict=True):
        if math.isnan(value):
            raise _blank(field, row)
    return values


def _blank(field: Field, row: int) -> ValueError:
    return ValueError(
        f"{field.place(row)} has no value, and a row needs one for each variable: fill it in "
        "(write 'none' if nothing was used), or delete the row"
    )


def _candidates(
    listing: Sheet,
    offered: dict[str, Field],
    domain: Domain,
    objectives: Sequence[str],
    notes: list[str],
) -> Candidates:
    x = _designs(domain, offered, range(len(listing)), [])
    rows = (domain.excess(x) == 0).nonzero().flatten()
    if len(rows) == 0:
        raise OptionError(
            f"no row of {listing.table.source} has values that `variables` allows: widen them"
        )
    if len(rows) < len(x):
        notes.append(f"{len(x) - len(rows):,} candidates are outside the variables' values.")
    labels = {
        field.title: field
        for field in listing.fields
        if field.title and roles.description_of(field, objectives) == roles.LABELS
    }
    return Candidates(listing, labels | offered, rows, torch.index_select(x, 0, rows))
