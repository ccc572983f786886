"""A table of experiments, and any list of candidates, as designs and results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import OptionError, listed
from torch_eral.problems.variables import Column, Variable, Variables, columns
from torch_eral.surrogates.domain import Domain, as_doubles
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.spreadsheet import inference
from torch_eral.surrogates.spreadsheet.candidates import Listing
from torch_eral.surrogates.spreadsheet.cells import possible_slips
from torch_eral.surrogates.spreadsheet.reading import Reading, Stated
from torch_eral.surrogates.spreadsheet.runnable import Runnable
from torch_eral.surrogates.spreadsheet.sheet import Field, text_of
from torch_eral.surrogates.spreadsheet.ties import Follower, follower_of


class Candidates(NamedTuple):
    """The designs ``x [C, n]`` that can be run, each from one of the ``rows [C]`` of a listing."""

    listing: Listing
    rows: Tensor
    x: Tensor


@dataclass(frozen=True, eq=False)
class Experiments:
    """The rows of a ``reading`` as designs ``x [M, n]`` with results ``y [M, k + m]``.

    A missing result is NaN. A text that is none of a variable's choices has an index beyond them.
    """

    reading: Reading
    variables: dict[str, Variable]  # in the order of their columns
    stated: Variables
    followers: list[Follower]
    runnable: Runnable
    measurements: Measurements
    candidates: Candidates | None
    notes: list[str]

    @property
    def outside(self) -> Tensor:
        """``[M]`` bool: the rows with a value that the stated variables cannot take."""
        x, layout = self.measurements.x, self.measurements.domain.columns
        if not self.stated or not len(x):
            return x.new_zeros(len(x)).bool()
        places = {column.name: place for place, column in enumerate(layout)}
        domain = Domain(self.stated)
        return domain.excess(x[:, [places[column.name] for column in domain.columns]]) > 0


def experiments_of(
    reading: Reading, outputs: Sequence[str], given: Stated, rules: Any
) -> Experiments:
    listing, rows = reading.listing, reading.rows
    stated = {name: kind for name, kind in given.items() if kind is not None}
    if listing is None:
        variables, pattern, notes = inference.from_table(reading.settings, rows, stated)
    else:
        variables, pattern, notes = inference.from_candidates(
            listing.settings, listing.rows, stated
        )
    ordered = dict(sorted(variables.items()))  # so that the order of the columns plays no part
    layout = columns(ordered)
    texts = {c.name: _texts(c, reading.settings.get(c.name), rows) for c in layout if c.labels}
    for column in (column for column in layout if column.labels and rows):
        own = texts[column.name][: len(column.labels or ())]
        notes += possible_slips(reading.settings[column.name], rows, own)
    followers = _followers(reading, layout, texts)
    runnable = Runnable(ordered, pattern, followers, rules)
    domain = Domain(
        ordered,
        runnable=runnable if listing is None else runnable.allowed,
        descriptors=_descriptors(followers),
    )
    x = _designs(layout, texts, reading.settings, rows)
    y, settings = _results(reading, outputs, layout)
    measurements = Measurements(domain, x, y, settings=settings)
    candidates = listing and _candidates(listing, reading, domain, texts, runnable, notes)
    notes = [*reading.notes, *notes]
    return Experiments(
        reading, variables, stated, followers, runnable, measurements, candidates, notes
    )


def _texts(column: Column, field: Field | None, rows: Sequence[int]) -> list[str]:
    """A variable's choices, and then the other texts in its column."""
    others = [field.texts[row] for row in rows] if field else []
    choices = list(map(text_of, column.labels or ()))
    return choices + [text for text in dict.fromkeys(others) if text not in choices]


def _designs(
    layout: Sequence[Column],
    texts: Mapping[str, Sequence[str]],
    fields: Mapping[str, Field],
    rows: Sequence[int],
) -> Tensor:
    """``x [M, n]`` of those rows, whether or not the variables can take their values."""
    x = np.empty((len(rows), len(layout)))
    for column, entries in zip(layout, x.T, strict=True) if rows else ():
        field = fields[column.name]
        if column.labels is None:
            entries[:] = field.numbers[rows]
        else:
            index = {text: i for i, text in enumerate(texts[column.name])}
            entries[:] = [index.get(field.texts[row], len(index)) for row in rows]
    return torch.from_numpy(x)


def _results(
    reading: Reading, outputs: Sequence[str], layout: Sequence[Column]
) -> tuple[Tensor, dict[int, int]]:
    """``y [M, k + m]``, and the column of ``x`` for each output that is a setting."""
    places = {column.name: place for place, column in enumerate(layout)}
    settings = {output: places[name] for output, name in enumerate(outputs) if name in places}
    if texts := [outputs[output] for output, at in settings.items() if layout[at].labels]:
        raise ValueError(f"{listed(texts)} is a choice among texts, and so no objective or limit")
    y = np.empty((len(reading.rows), len(outputs)))
    for name, values in zip(outputs, y.T, strict=True) if reading.rows else ():
        values[:] = reading.results[name].numbers[reading.rows]
    y[np.isnan(np.delete(y, list(settings), 1)).all(1)] = np.nan  # under way
    return torch.from_numpy(y), settings


def _followers(
    reading: Reading, layout: Sequence[Column], texts: Mapping[str, Sequence[str]]
) -> list[Follower]:
    fields = reading.listing.settings if reading.listing else reading.settings
    names, followers = {field: name for name, field in fields.items()}, []
    choices = {column.name: len(column.labels or ()) for column in layout}
    for field, tie in sorted(reading.ties.items(), key=lambda entry: entry[0].index):
        name = names[tie.category]
        unknown = [text for text in texts[name][: choices[name]] if text not in tie.rows]
        if unknown and reading.listing is None:
            raise OptionError(
                f"{field.title} follows {name}, but no row gives it for {listed(unknown)}: list "
                "what can be run in `candidates`, or leave such columns out with `ignore`"
            )
        followers.append(follower_of(field, tie, name, texts[name]))
    return followers


def _descriptors(followers: Sequence[Follower]) -> dict[str, Tensor]:
    """For each category, the numbers ``[values, d]`` that follow it."""
    found: dict[str, list[Tensor]] = {}
    for follower in followers:
        if follower.kind.ordered:
            found.setdefault(follower.category, []).append(follower.entries)
    return {category: torch.stack(entries, 1) for category, entries in found.items()}


def _candidates(
    listing: Listing,
    reading: Reading,
    domain: Domain,
    texts: Mapping[str, Sequence[str]],
    runnable: Runnable,
    notes: list[str],
) -> Candidates:
    begun = set(reading.rows if listing.sheet is reading.sheet else ())
    rows = [row for row in listing.rows if row not in begun]
    x, source = _designs(domain.columns, texts, listing.settings, rows), listing.sheet.table.source
    numbers = as_doubles(rows).long()
    tests = (
        (lambda x: domain.excess(x) == 0, "are outside the variables' values", "`variables`"),
        (runnable.met, "break a rule", "`rules`"),
    )
    for test, fault, option in tests if rows else ():
        if not (kept := test(x)).any():
            raise OptionError(f"no row of {source} has values that {option} allows: ease that")
        if not kept.all():
            notes.append(f"{int((~kept).sum()):,} candidates {fault}.")
        x, numbers = x[kept], numbers[kept]
    return Candidates(listing, numbers, x)
