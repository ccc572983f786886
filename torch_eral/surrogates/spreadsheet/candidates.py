"""The list of all that can be run: a table of its own, or the rows of the table yet to be run."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torch_eral.arguments import OptionError, brief
from torch_eral.io.table import is_blank
from torch_eral.surrogates.spreadsheet import roles
from torch_eral.surrogates.spreadsheet.sheet import Field, Sheet
from torch_eral.surrogates.spreadsheet.ties import Tie, find_ties

PENDING = "PENDING"  # what EDBO+ writes for the results of a row that has not been run
PRIORITY = "priority"  # the column in which it ranks those rows


class Listing(NamedTuple):
    """The ``rows`` of a sheet that can be run, with the columns of the variables and of labels."""

    sheet: Sheet
    rows: list[int]
    settings: dict[str, Field]
    ties: dict[Field, Tie]
    labels: dict[str, Field]


def is_same_table(table: Any, candidates: Any) -> bool:
    if not all(isinstance(given, str | os.PathLike) for given in (table, candidates)):
        return table is candidates and table is not None
    return Path(table).exists() and Path(candidates).exists() and Path(table).samefile(candidates)


def known_in_advance(results: Mapping[str, Field], is_listed: bool) -> list[str]:
    """The results, such as a cost, that a table gives even for its rows yet to be run."""
    complete = _complete(results)
    others = [field for name, field in results.items() if name not in complete]
    return complete if rows_to_run(others, is_listed) else []


def listed_in_advance(results: Mapping[str, Field], listing: Sheet) -> list[str]:
    """Likewise for a table of candidates, if it has the very values of the rows that were run."""
    fields = listing.find(results)
    complete = _complete(fields)
    if len(complete) == len(results):
        return []
    return [n for n in complete if np.isin(results[n].numbers, fields[n].numbers).all()]


def _complete(fields: Mapping[str, Field]) -> list[str]:
    return [name for name, field in fields.items() if np.isfinite(field.numbers).all()]


def pending_rows(results: Collection[Field]) -> list[int]:
    """Those that have no result, and say PENDING in the place of one."""
    cells = enumerate(zip(*(field.texts for field in results), strict=True))
    return [row for row, texts in cells if PENDING in texts and all(map(is_blank, texts))]


def rows_to_run(results: Collection[Field], is_listed: bool) -> list[int]:
    """The rows of the table that are candidates, and so neither done nor under way.

    Those are the PENDING ones if they are at least half of all. If the table ``is_listed`` as its
    own candidates they are so however few, and without any such, all rows without results are.
    """
    pending, rows = pending_rows(results), list(zip(*(f.texts for f in results), strict=True))
    if is_listed:
        return pending or [row for row, texts in enumerate(rows) if all(map(is_blank, texts))]
    return pending if 2 * len(pending) >= len(rows) else []


def read_listing(
    listing: Sheet,
    table: Sheet,
    outputs: Sequence[str],
    names: Sequence[str],
    ignore: Collection[str] | bool,
) -> Listing:
    """A table of candidates. All its columns are variables, but for labels and results."""
    if not len(listing):
        raise ValueError(f"{listing.table.source} has no rows: list what can be run")
    named, rows = listing.require(names), list(range(len(listing)))
    taken = {*named.values(), *listing.find(outputs).values()}
    rest = {field.title: field for field in listing.fields if field.title and field not in taken}
    shared = table.find([*named, *rest])
    labels = labels_of(listing, outputs) | {
        title: field
        for title, field in rest.items()
        if len(table) and title not in shared and roles.has_label_title(field)
    }
    found = dict(named)
    if ignore is not True:
        ignored = listing.find(ignore or ())
        table.require([name for name in ignore or () if name not in ignored])
        found |= {
            title: field
            for title, field in rest.items()
            if title not in labels
            and field not in ignored.values()
            and not roles.description_of(field, outputs)
        }
    fields = sorted(found.values(), key=lambda field: (field not in taken, field.index))
    ties, _ = find_ties([field for field in fields if field.is_category], fields, rows)
    ties = {field: tie for field, tie in ties.items() if field not in taken and not tie.slips}
    found = {name: field for name, field in found.items() if field not in ties}
    if len(table) and (lacking := [name for name in found if name not in shared]):
        raise OptionError(
            f"{listing.table.source} has the column {brief(lacking[0])}, which "
            f"{table.table.source} lacks: add it there, or name it with `ignore`"
        )
    return Listing(
        listing, rows, dict(sorted(found.items(), key=lambda e: e[1].index)), ties, labels
    )


def labels_of(sheet: Sheet, outputs: Collection[str]) -> dict[str, Field]:
    """The columns that name a candidate, and so go with it into the suggestions."""
    titled = (field for field in sheet.fields if field.title)
    return {f.title: f for f in titled if roles.description_of(f, outputs) == roles.LABELS}
