"""What each column and row of a table is for. All that is unclear is asked in one message."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from torch_eral.arguments import OptionError, brief, limits, listed
from torch_eral.problems.variables import Column, Variable, columns
from torch_eral.surrogates.spreadsheet import candidates as lists
from torch_eral.surrogates.spreadsheet import cells
from torch_eral.surrogates.spreadsheet.aims import Aims
from torch_eral.surrogates.spreadsheet.candidates import Listing
from torch_eral.surrogates.spreadsheet.derived import derived_settings
from torch_eral.surrogates.spreadsheet.measured import set_results
from torch_eral.surrogates.spreadsheet.questions import Questions, lines_of
from torch_eral.surrogates.spreadsheet.roles import assign_roles, has_result_title
from torch_eral.surrogates.spreadsheet.sheet import Field, Sheet, check_length, read_sheet, text_of
from torch_eral.surrogates.spreadsheet.ties import Tie

MOST_VARIABLES = 200
Stated = Mapping[str, Variable | None]  # None only says that a column is a variable


class Reading(NamedTuple):
    """The ``rows`` that are done or under way, and the columns. A setting may be a result too."""

    sheet: Sheet
    rows: list[int]
    settings: dict[str, Field]
    results: dict[str, Field]
    ties: dict[Field, Tie]
    listing: Listing | None
    unused: dict[str, str]  # the other columns, and why
    notes: list[str]


def read_experiments(
    table: Any,
    aims: Aims,
    stated: Stated,
    candidates: Any,
    ignore: Collection[str] | bool,
    sheet_name: str | None,
) -> Reading:
    outputs = aims.outputs
    known = {c.name: c for c in columns({k: v for k, v in stated.items() if v is not None})}
    names = [*known, *(name for name in stated if stated[name] is None)]
    if set(outputs) <= set(names):
        raise ValueError(f"{listed(outputs)} is set and not measured: name a result to improve")
    texts = [text_of(label) for column in known.values() for label in column.labels or ()]
    sheet = read_sheet("table", table, [*outputs, *names], sheet=sheet_name, categories=texts)
    results, questions = sheet.require(outputs), Questions(sheet.table.source)
    is_listed, listing = lists.is_same_table(table, candidates), None
    if candidates is None or is_listed:
        names += [name for name in lists.known_in_advance(results, is_listed) if name not in names]
    else:
        titles = [*names, *filter(None, sheet.table.titles)]
        offered = read_sheet("candidates", candidates, titles, categories=texts)
        names += [name for name in lists.listed_in_advance(results, offered) if name not in names]
        listing = lists.read_listing(offered, sheet, outputs, names, ignore)
        names, ignore = list(listing.settings), True
    measured = [field for name, field in results.items() if name not in names]
    to_run = lists.rows_to_run(measured, is_listed)
    check_length(sheet.table.source, len(sheet) - len(to_run), limits.MOST_EVALUATIONS)
    named = sheet.require(names)
    ignored = sheet.fields if ignore is True else [*sheet.require(ignore or ()).values()]
    ranks = [field for field in sheet.fields if to_run and field.title == lists.PRIORITY]
    settings, ties, unused, rows = assign_roles(sheet, named, results, ignored + ranks, questions)
    _check_count(names, known, settings, has_rows=bool(rows or listing), questions=questions)
    waiting = set(to_run)
    done = [row for row in rows if row not in waiting]
    notes = _tie_slips(ties)
    titled = {field: has_result_title(field) for field in measured}
    doubts = {} if listing else set_results([*settings.values()], named.values(), titled, done)
    for field in doubts.keys() - set(ignored):  # to ignore a result only says that it is no setting
        questions.columns[field] = f"{doubts[field]}; either way, it stays an objective or limit"
    if listing is None and (to_run or is_listed):
        listing = Listing(sheet, rows, settings, ties, lists.labels_of(sheet, outputs))
        notes.append(f"The {len(to_run):,} rows yet to be run are the candidates.")
    elif listing is None and lists.pending_rows(measured):
        notes.append(
            "The PENDING rows are taken to be under way. If they list what can be run, give this "
            "table as the candidates too."
        )
    elif listing is not None:
        ties = listing.ties
        followed = {field.title for field in sheet.find(field.title for field in ties).values()}
        unused = {title: why for title, why in unused.items() if title not in followed}
    if listing is None:  # each row of a listing can be run, whatever follows from what
        derived = derived_settings([*settings.values()], named.values(), done)
        questions.columns = derived | questions.columns
    reading = Reading(sheet, done, settings, results, ties, listing, unused, notes)
    _check_cells(reading, rows, known, questions)
    questions.ask()
    return reading


def _check_cells(
    reading: Reading, rows: Sequence[int], stated: Mapping[str, Column], questions: Questions
) -> None:
    listing = reading.listing
    offered = listing.settings if listing else {}
    for name, field in reading.settings.items():
        _check_setting(field, rows, stated.get(name), offered.get(name), questions)
    if listing is not None and listing.sheet is not reading.sheet:
        for name, field in offered.items():
            _check_setting(field, listing.rows, stated.get(name), field, questions)
    for name, field in reading.results.items():
        if name not in reading.settings:
            cells.check_results(field, rows, questions)
    for field in reading.ties:
        cells.check_formulas(field, range(len(field.texts)), questions)


def _check_count(
    names: Sequence[str],
    known: Collection[str],
    settings: Collection[str],
    has_rows: bool,
    questions: Questions,
) -> None:
    names = list(dict.fromkeys([*settings, *names]))
    if len(names) > MOST_VARIABLES:
        raise OptionError(
            f"there are {len(names):,} variables, and the most is {MOST_VARIABLES}: "
            "name those that play no part in `ignore`"
        )
    lacking = [name for name in names if name not in known]
    if not questions.columns and (not names or (lacking and not has_rows)):
        raise OptionError(
            f"no row shows what values {listed(lacking) or 'the variables'} can take: state them "
            "in `variables`, or list what can be run in `candidates`"
        )


def _check_setting(
    field: Field,
    rows: Sequence[int],
    stated: Column | None,
    offered: Field | None,
    questions: Questions,
) -> None:
    """A list of candidates, whose column is ``offered``, is trusted to spell what it means."""
    if stated is None:
        is_text = not (offered or field).is_numeric
        choices = set(offered.texts) - {""} if offered else set()
    else:
        is_text, choices = stated.labels is not None, set(map(text_of, stated.labels or ()))
    if is_text:
        cells.check_texts(field, rows, choices, questions)
    else:
        cells.check_amounts(field, rows, questions)


def _tie_slips(ties: Mapping[Field, Tie]) -> list[str]:
    return [
        f"Warning: {brief(field.title)} goes with {tie.category.title} in all rows but "
        f"{lines_of(field, tie.slips)}. If that is a slip, mend it."
        for field, tie in ties.items()
        if tie.slips
    ]
