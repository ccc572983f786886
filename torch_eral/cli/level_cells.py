"""Where a table of levels has each level, in the layouts that people use."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from torch_eral.arguments import brief, listed, nearest_name, unknown_name
from torch_eral.io.reader import NoHeaderError, read_table
from torch_eral.io.summaries import NOTE_TITLES
from torch_eral.io.table import Row, Table, is_number
from torch_eral.io.titles import LONGEST_TITLE, Matcher, folded, letters, without_unit

KINDS = ("aspiration", "reservation")
PAIR_TITLES = ("pair", "case", "scenario", "round", "run", "set", "variant", "option", "plan")
LABEL_WORDS = (
    *PAIR_TITLES,
    *NOTE_TITLES,
    *("label", "name", "id", "no", "nr", "number", "index", "preference", "unnamed", "row"),
    *("trial", "experiment", "iteration", "step", "version", "date", "year", "unit", "units"),
    *("objective", "sense", "direction"),
)
_KIND = re.compile(r"(?<![^\W\d_])(asp(?:irations?)?|res(?:ervations?)?)(?![^\W\d_])")

Cell = tuple[Row, int]
Pair = dict[tuple[str, str], Cell]  # by objective and kind


def find_levels(path: Path, names: Sequence[str], sheet: str | None) -> tuple[Table, list[Pair]]:
    """The cells of each pair. A level that has none is open."""
    levels = {f"{name}_{kind}": (name, kind) for name in names for kind in KINDS}
    wanted = {title: _spellings(*level) for title, level in levels.items()}
    try:
        table = read_table(path, wanted, sheet=sheet)
    except NoHeaderError as error:
        try:
            table = read_table(
                path, _KindMatcher(dict.fromkeys(KINDS, ())), sheet=sheet, categories=names
            )
        except NoHeaderError:
            raise error from None
        if (pairs := _objectives_as_rows(table, names)) is None:
            raise
        return table, pairs
    missing = [title for title in wanted if title not in table.columns]
    _check_spare_columns(table, set(table.columns.values()), list(wanted), missing)
    columns = [(levels[title], column) for title, column in table.columns.items()]
    return table, [{level: (row, column) for level, column in columns} for row in table.rows]


def _spellings(name: str, kind: str) -> list[str]:
    words = (kind, kind.title(), f"{kind} level", f"{kind} point", kind[:3])
    forms = ("{0}_{1}", "{1}_{0}", "{0} {1}", "{1} {0}", "{1}: {0}", "{0} ({1})")
    return [form.format(name, word) for form in forms for word in words]


class _KindMatcher(Matcher):
    """Matches a title that has one kind of level, and perhaps a pair's label: "aspiration 2"."""

    def match(self, title: str) -> tuple[int, set[str]]:
        text = folded(title[:LONGEST_TITLE])
        return 0, {text} if len(_KIND.findall(text)) == 1 else set()


def _objectives_as_rows(table: Table, names: Sequence[str]) -> list[Pair] | None:
    """None if no column names an objective."""
    matcher, spare = Matcher(dict.fromkeys(names, ())), _spare(table, set(table.columns.values()))
    counts = {i: matcher.count([row.cells[i] for row in table.rows[:1000]]) for i in spare[:20]}
    if not any(counts.values()):
        return None
    names_at = max(counts, key=counts.__getitem__)
    objectives = [_objective(table, row, names_at, matcher) for row in table.rows]
    titles = PAIR_TITLES if len(set(objectives)) == len(objectives) else LABEL_WORDS
    pair_at = [
        i for word in titles for i in spare if i != names_at and word in _words(table.titles[i])
    ][:1]
    columns = {column: _kind_and_label(title) for title, column in table.columns.items()}
    if len(columns) == len({kind for kind, _ in columns.values()}):  # "hoped-for aspiration"
        columns = {column: (kind, "") for column, (kind, _) in columns.items()}
    found = {kind for kind, _ in columns.values()}
    missing = [kind for kind in KINDS if kind not in found or len(columns) % 2]
    _check_spare_columns(table, {*columns, names_at, *pair_at}, KINDS, missing)

    pairs: dict[tuple[str, str], Pair] = {}
    group = ""
    for row, name in zip(table.rows, objectives, strict=True):
        group = "".join(row.cells[i].strip() for i in pair_at) or group  # as under a merged cell
        for column, (kind, label) in sorted(columns.items()):
            pair = pairs.setdefault((group, label), {})
            if (name, kind) in pair:
                raise ValueError(
                    f"{table.place(row, column)} is a second {kind} for {brief(name)}: delete "
                    "one, or add a column 'pair' that tells the pairs apart"
                )
            pair[name, kind] = row, column
    return list(pairs.values())


def _kind_and_label(title: str) -> tuple[str, str]:
    before, word, after = _KIND.split(title)
    label = re.sub("levels?|points?", "", letters(f"{before} {after}"))
    return KINDS[word.startswith("res")], label


def _objective(table: Table, row: Row, column: int, matcher: Matcher) -> str:
    names = matcher.match(row.cells[column])[1]
    if len(names) != 1:
        error = unknown_name("objective", row.cells[column].strip(), matcher.names)
        raise ValueError(f"{table.place(row, column)}: {error}")
    return next(iter(names))


def _spare(table: Table, used: set[int]) -> list[int]:
    return [column for column in range(len(table.titles)) if column not in used]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(without_unit(title[:LONGEST_TITLE])))


def _check_spare_columns(
    table: Table, used: set[int], wanted: Sequence[str], missing: Sequence[str]
) -> None:
    """A mistyped title must not pass for a label, since its level would silently be open."""
    by_letters, passed = {letters(name): name for name in missing}, []
    counts = [[str(first + i) for i in range(len(table.rows))] for first in (0, 1)]
    for column in _spare(table, used):
        title, cells = table.titles[column], [row.cells[column].strip() for row in table.rows]
        words, key = _words(title), letters(title)
        if key in LABEL_WORDS or (words and all(word in LABEL_WORDS for word in words)):
            continue
        if not key and (not any(cells) or cells in counts):
            continue
        near = nearest_name(key, by_letters, cutoff=0.7)
        has_levels = any(map(is_number, cells)) and not (len(cells) > 2 and cells in counts)
        if near or any(kind in key for kind in KINDS) or (missing and has_levels):
            hint = f" Did you mean {brief(by_letters[near])}?" if near else ""
            raise ValueError(
                f"{table.place(table.header, column)} names no level of this problem.{hint} "
                f"Call it one of {listed(wanted)}; or 'label' if it holds no level"
            )
        passed.append(column)
    if missing and passed:
        others = f", as are {len(passed) - 1:,} more" if len(passed) > 1 else ""
        place = table.place(table.header, passed[0])
        warnings.warn(f"{place} names no level and is passed over{others}", stacklevel=3)
