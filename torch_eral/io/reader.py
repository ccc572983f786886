"""The one reader of users' tables: CSV and workbooks as people keep them. Free of torch."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, repeat, zip_longest
from pathlib import Path
from typing import NamedTuple

from torch_eral.arguments import OptionError, brief, listed, nearest_name
from torch_eral.arguments.limits import MOST_COLUMNS, MOST_TABLE_BYTES, check_table_size
from torch_eral.io.notes import is_footnote, without_notes
from torch_eral.io.numerals import readings
from torch_eral.io.summaries import without_summaries
from torch_eral.io.table import RawTable, Row, Table, is_number
from torch_eral.io.text_files import text_tables
from torch_eral.io.titles import Matcher, Wanted, folded, letters
from torch_eral.io.workbooks import is_workbook, sheet_tables

HEADER_WITHIN = 50  # rows
GLANCED_CELLS = 50_000  # after which the search for a header reads no further row
TITLES_WITHIN = 3  # columns, where the titles run down one
NEAR_MISSES_SOUGHT = 20  # names that are compared with titles that match none


class NoHeaderError(ValueError):
    """No row or column of the file names anything that is wanted."""


class _Heading(NamedTuple):
    """A place where a raw table may have its titles."""

    names: int  # how many of the wanted ones it has
    raw: RawTable
    row: Row
    column: int | None = None  # if they run down this column instead


def read_table(
    path: str | os.PathLike[str],
    wanted: Wanted | Matcher,
    *,
    sheet: str | None = None,
    allow_empty: bool = False,
    categories: Collection[str] = (),
    separators: str = ",;\t",
) -> Table:
    """The rows of data below the header that names the most ``wanted`` columns.

    Encoding, separator, sheet and the header's place are those under which these names appear.

    Args:
        wanted: Maps each column's name to its other spellings.
        sheet: The name of a workbook's sheet.
        allow_empty: Whether the table may lack rows, and a row its last cells.
        categories: Texts that are known to be data, even if they read like "mean" or a note.
        separators: Those that text may have, unless it declares one.
    """
    matcher = wanted if isinstance(wanted, Matcher) else Matcher(wanted)
    raw_tables = _raw_tables(Path(path), [*matcher.names, *categories], sheet, separators)
    heading = _find_heading(path, raw_tables, matcher)
    if heading.column is None:
        table = _upright(heading, raw_tables)
    else:
        table = _turned(heading.raw, heading.column, matcher)
    untitled = replace(table, header=Row(table.header.line, [""] * len(table.titles)))
    columns = matcher.columns(table.header.cells, lambda i: untitled.place(table.header, i))
    table = replace(table, columns=columns)
    is_cut = heading.raw.separator is not None and heading.column is None
    table = _data_rows(table, {folded(text) for text in categories}, is_cut, allow_empty)
    if not table.rows and not allow_empty:
        raise ValueError(f"{table.where(table.header)} is a header with no rows of data: add some")
    return table


def read_numbers(path: str | os.PathLike[str], width: int) -> Table:
    """A table of ``width`` columns that go by position. Spaces may separate them too."""

    def is_full(row: Row) -> bool:
        return len(row.filled) == width and all(map(is_number, row.filled))

    raw_tables = _raw_tables(Path(path), [], None, ";\t, ")
    full = [[row for row in _glance(raw, width) if is_full(row)] for raw in raw_tables]
    if not any(full):
        raise ValueError(f"{path} has no row of {width} numbers near its top")
    raw, rows = max(zip(raw_tables, full, strict=True), key=lambda entry: len(entry[1]))
    first = rows[0]
    columns = {str(i): i for i, cell in enumerate(first.cells) if cell.strip()}
    header = Row(first.line, [""] * len(first.cells))
    rows = [
        row
        for row in raw.read()
        if not row.filled[0].startswith("#")
        and (row.line >= first.line or is_number(row.filled[0]))
    ]
    if raw.separator is None:
        header = _widened(header, rows)
    table = Table(raw.source, raw.separator or ",", header, columns, rows)
    return _data_rows(table, (), is_cut=raw.separator is not None, allow_short=False)


def _raw_tables(
    path: Path, names: Sequence[str], sheet: str | None, separators: str
) -> list[RawTable]:
    try:
        with path.open("rb") as file:
            # In pieces, since a pipe has no size to ask for.
            pieces = iter(lambda: file.read(10**6), b"")
            data = b"".join(islice(pieces, MOST_TABLE_BYTES // 10**6 + 1))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MOST_TABLE_BYTES:
        raise ValueError(
            f"{path} is larger than the {MOST_TABLE_BYTES // 10**6} MB that a table may have: "
            "keep only the rows and columns that are needed"
        )
    if is_workbook(data):
        return sheet_tables(str(path), data, sheet)
    return text_tables(str(path), data, names, separators)


def _glance(raw: RawTable, n_wanted: int) -> list[Row]:
    """The first rows."""
    rows, cells = [], 0
    for row in islice(raw.glance(), HEADER_WITHIN):
        if len(row.cells) > MOST_COLUMNS + n_wanted:
            raise ValueError(
                f"{raw.source}, line {row.line} has {len(row.cells):,} columns, and a table may "
                f"have {MOST_COLUMNS:,} to spare: keep only those that are needed"
            )
        rows.append(row)
        if (cells := cells + len(row.cells)) > GLANCED_CELLS:
            break
    return rows


def _find_heading(path: object, raw_tables: list[RawTable], matcher: Matcher) -> _Heading:
    glances = [(raw, _glance(raw, len(matcher.names))) for raw in raw_tables]
    headings = [_best_heading(raw, rows, matcher) for raw, rows in glances if rows]
    if not headings:
        for raw in raw_tables:
            next(raw.read(), None)  # raises what kept even the first row from being read
        raise ValueError(f"{path} is empty: give a header row and at least one row of numbers")
    best = max(headings, key=lambda heading: (heading.names, len(heading.row.filled)))
    if not best.names:
        first = next(rows[0] for _, rows in glances if rows)
        if near := _near_miss(best.row, matcher.names):
            raise NoHeaderError(f"{best.raw.source}, line {best.row.line} {near}")
        raise NoHeaderError(
            f"{path} has no header row that names its columns (it begins "
            f"{brief(','.join(first.cells))}): add one with {listed(matcher.names)}"
            + (", separated by commas, semicolons or tabs" if best.raw.separator else "")
        )
    rivals = [heading.raw.source for heading in headings if heading.names == best.names]
    if len(set(rivals)) > 1:
        sheets = listed(source.removeprefix(f"{Path(str(path))}, sheet ") for source in rivals)
        raise OptionError(f"{path} has such a table on the sheets {sheets}: name one with `sheet`")
    return best


def _near_miss(row: Row, names: Sequence[str]) -> str | None:
    """What to say of a row of titles if one of them is almost a wanted name."""
    titles = [title for title in row.filled if not is_number(title)]
    for name in names[:NEAR_MISSES_SOUGHT] if len(titles) > 1 else ():
        longer = (title for title in titles if folded(title).startswith(f"{folded(name)} "))
        if title := next(longer, None) or nearest_name(name, titles, cutoff=0.7):
            return (
                f"has no column {brief(name)}. Did you mean {brief(title)}? "
                "Spell the name and the title alike"
            )
    return None


def _best_heading(raw: RawTable, rows: list[Row], matcher: Matcher) -> _Heading:
    """Of equals, the fuller row: a title above the table may be one of the names."""
    across = max(
        (_Heading(matcher.count(row.cells), raw, row) for row in _headers(rows, matcher)),
        key=lambda heading: (heading.names, len(heading.row.filled)),
    )
    columns = islice(zip_longest(*(row.cells for row in rows), fillvalue=""), TITLES_WITHIN)
    column, titles = max(enumerate(columns), key=lambda entry: matcher.count(entry[1]))
    down = _Heading(matcher.count(titles), raw, across.row, column)
    beside, below = (any(map(is_number, cells)) for cells in (across.row.cells, titles))
    has_values = len(across.row.filled) > 1
    return down if has_values and (down.names, beside) > (across.names, below) else across


def _headers(rows: Iterable[Row], matcher: Matcher) -> Iterator[Row]:
    """Each row, alone and joined to the row above, whose cells may span several columns."""
    above: list[str] = []
    for row in rows:
        yield row
        group, titles = "", []
        for upper, own in zip(chain(above, repeat("")), row.cells, strict=False):
            group = upper.strip() or group
            is_part = group and letters(own) and not is_number(own) and not matcher.match(group)[1]
            joined = f"{group} {own}"
            titles.append(joined if is_part and matcher.match(joined)[1] else own)
        if titles != row.cells:
            yield Row(row.line, titles)
        above = row.cells


def _upright(heading: _Heading, raw_tables: list[RawTable]) -> Table:
    raw, header = heading.raw, heading.row
    separator = raw.separator or ","
    if len(header.cells) == 1 and raw.separator:  # nothing to separate: a comma is a number's
        raw, separator = next((other for other in raw_tables if other.separator == ";"), raw), ","
    rows = [row for row in raw.read() if row.line > header.line]
    if raw.separator is None:
        header = _widened(header, rows)
    return Table(raw.source, separator, header, {}, rows)


def _widened(header: Row, rows: list[Row]) -> Row:
    """On a sheet, a cell beyond the titles has shifted no other: its column merely lacks one."""
    width = max(len(row.cells) for row in (header, *rows))
    return Row(header.line, header.cells + [""] * (width - len(header.cells)))


def _turned(raw: RawTable, column: int, matcher: Matcher) -> Table:
    """The table whose rows are the raw table's columns to the right of its titles."""

    def is_named(row: Row) -> bool:
        return column < len(row.cells) and bool(matcher.match(row.cells[column])[1])

    rows = list(islice(raw.read(), MOST_COLUMNS + len(matcher.names) + 1))
    if len(rows) > MOST_COLUMNS + len(matcher.names):
        raise ValueError(
            f"{raw.source} has its titles down a column, and then may have {MOST_COLUMNS:,} "
            "lines to spare: keep only those that are needed"
        )
    rows = [r for r in rows if is_named(r) or (len(r.filled) > 1 and not is_footnote(r))]
    named = list(filter(is_named, rows))
    for row in named if raw.separator else ():
        if len(row.cells) != len(named[0].cells):
            raise ValueError(
                f"{raw.source}, line {row.line} has {len(row.cells)} cells, but line "
                f"{named[0].line} has {len(named[0].cells)}: keep the separators of blank cells, "
                "and put quotes round any cell that holds the separator"
            )
    check_table_size(raw.source, len(rows), len(rows) * max(len(row.cells) for row in rows))
    cells = zip_longest(*(row.cells for row in rows), fillvalue="")
    header, *others = [Row(i, list(texts)) for i, texts in enumerate(cells, 1)][column:]
    others = [row for row in others if row.filled]
    return Table(raw.source, raw.separator or ",", header, {}, others, [r.line for r in rows])


def _data_rows(table: Table, categories: Collection[str], is_cut: bool, allow_short: bool) -> Table:
    """Without notes and summaries, and with every row as long as the header.

    Where the rows were cut from lines of text, another length may mean that cells have shifted.
    """
    width, last = len(table.titles), max(table.columns.values())
    named = max([last, *(i for i, title in enumerate(table.titles) if title)]) + 1
    check_table_size(table.source, len(table.rows), len(table.rows) * width, memory=False)
    table = replace(table, rows=without_notes(table, categories))
    lengths = {row.line: len(row.cells) for row in table.rows if len(row.cells) < width}
    for row in table.rows:
        if is_cut and len(row.cells) > named:
            _check_spare_cells(table, row, named)
        row.cells[width:] = [""] * (width - len(row.cells))
    if table.rows:
        table = replace(table, rows=without_summaries(table, categories))
    for row in table.rows if is_cut and not allow_short else ():
        if lengths.get(row.line, width) <= last:
            mend = "complete the row, keeping the separators of blank cells, or delete it"
            raise _width_error(table, row, lengths[row.line], mend)
    return table


def _check_spare_cells(table: Table, row: Row, named: int) -> None:
    """Cells beyond the last title may show that a separator has split one."""
    cells, width = row.cells, len(table.titles)
    # In 1,5,2, the comma that splits a number would pass for a spare one at the end.
    split = table.separator == "," and re.search(r"(^|,)[+-]?\d+,\d", ",".join(cells))
    if len(cells) > width and (split or any(map(str.strip, cells[width:]))):
        mend = "delete the spare ones, and put quotes round any cell that holds the separator"
        raise _width_error(table, row, len(cells), mend)
    if split and named < width and readings(cells[named]):
        raise ValueError(
            f"{table.place(row, named)} holds a number but has no title: name or delete the "
            "column, or put quotes round numbers that hold a comma"
        )


def _width_error(table: Table, row: Row, length: int, mend: str) -> ValueError:
    return ValueError(
        f"{table.where(row)} has {length} cells, but line {table.header.line} has "
        f"{len(table.titles)}: {mend}"
    )
