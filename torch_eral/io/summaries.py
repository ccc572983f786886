"""Rows that sum up the others, such as a total or a mean. Free of torch.

A label alone proves nothing: a case may well be called "max". The numbers decide.
"""

import math
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from torch_eral.arguments import brief
from torch_eral.io.numerals import readings
from torch_eral.io.table import Row, Table, is_number, without_percent
from torch_eral.io.titles import folded, letters

MOST_LABELLED = 200  # rows whose labels, in one column, can still mark summaries
MOST_UNLABELLED = 10_000  # rows above one that is examined for its numbers alone
CLOSE = 5e-3  # the relative error up to which a row without a label is suspected
NOTE_TITLES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


def _mean(values: Sequence[float]) -> float:
    return sum(values) / len(values)


def _variance(values: Sequence[float], lost: int = 1) -> float:
    mean = _mean(values)
    return sum((value - mean) * (value - mean) for value in values) / max(1, len(values) - lost)


STATISTICS: dict[str, tuple[Callable[[Sequence[float]], float], ...]] = {
    "sum": (sum,),
    "mean": (_mean,),
    "median": (statistics.median,),
    "minimum": (min,),
    "maximum": (max,),
    "count": (len,),
    "range": (lambda v: max(v) - min(v),),
    "variance": (_variance, lambda v: _variance(v, 0)),
    "deviation": (
        lambda v: math.sqrt(_variance(v)),
        lambda v: math.sqrt(_variance(v, 0)),
        lambda v: math.sqrt(_variance(v) / len(v)),
    ),
}
_WORDS = {
    "sum": "sum sums total totals subtotal overall summe gesamt gesamtsumme zwischensumme insgesamt"
    " ergebnis gesamtergebnis somme suma soma somma totale totaal summa razem итого всего сумма"
    " 合计 总计 小计 合計 小計 합계 σ ∑",
    "mean": "mean means average averages avg ave mittelwert mittel durchschnitt ø moyenne media"
    " média promedio gemiddelde среднее 平均 平均值 평균",
    "median": "median médiane mediana",
    "minimum": "min minimum mínimo minimo lowest smallest best worst",
    "maximum": "max maximum máximo massimo highest largest best worst",
    "count": "count n anzahl nombre",
    "range": "range spannweite",
    "variance": "var variance varianz",
    "deviation": "std stdev stddev stdevp sd deviation sem stderr se stabw standardabweichung"
    " écart σ",
}
_MEANINGS = {
    word: [name for name, others in _WORDS.items() if word in others.split()]
    for word in " ".join(_WORDS.values()).split()
}
_FORMULA = re.compile(r"=\s*[\w.]+\((?:\d+[,;])?\$?([A-Z]+)\$?\d+:\$?\1\$?\d+\)", re.IGNORECASE)


class _Label(NamedTuple):
    column: int
    statistics: list[str]
    is_note: bool  # where such a word is more often prose, as in "mean of three"


def without_summaries(table: Table, categories: Collection[str]) -> list[Row]:
    """The other rows. ``categories`` are folded texts that mark a row as data."""
    labels, last = _labels(table, categories), table.rows[-1]
    kept: list[Row] = []
    start = end = 0  # among those kept, the group that a subtotal would cover
    for index, row in enumerate(table.rows):
        label = labels.get(row.line)
        if label is not None:
            below = [] if kept else [r for r in table.rows[index:] if r.line not in labels]
            group = kept[end if len(kept) > end else start :]
            found = _summary(table, row, label, (group, kept, below))
        else:
            found = _unlabelled_summary(table, row, kept) if row is last else None
        if found is None:
            kept.append(row)
            continue
        warnings.warn(f"{table.where(row)}: skipped as {found} of other rows", stacklevel=3)
        if len(kept) > end:
            start, end = end, len(kept)
    for row in takewhile(lambda row: row.line in labels, reversed(kept[1:])):
        _name_the_doubt(table, row, labels[row.line])
    return kept


def _name_the_doubt(table: Table, row: Row, label: _Label) -> None:
    """For a last row whose numbers belie its label. It may be a summary that is out of date."""
    text = row.cells[label.column].strip()
    if label.is_note:
        return
    doubt = f"{table.where(row)} is labelled {brief(text)}, but is not the {label.statistics[0]}"
    # A case may be named "average" or "max", but hardly "total".
    if label.column == 0 and letters(text) in ("total", "totals", "grandtotal", "sum"):
        raise ValueError(f"{doubt} of the rows above: delete it if it holds totals, or relabel it")
    warnings.warn(
        f"{doubt} of the rows above, so it is read like them: delete it if it is a summary",
        stacklevel=4,
    )


def _labels(table: Table, categories: Collection[str]) -> dict[int, _Label]:
    """By line, the first cell that names a statistic."""
    found: dict[int, _Label] = {}
    for column in range(len(table.titles)):
        is_note = letters(table.titles[column]) in NOTE_TITLES
        counts, meanings = Counter(row.cells[column] for row in table.rows), {}
        for cell, count in counts.items():
            # Only subtotals recur. Any other word that does is a category, such as max pooling.
            if (names := _named(cell)) and (count == 1 or "sum" in names):
                meanings[cell] = names
        for row in (
            table.rows if 0 < sum(map(counts.__getitem__, meanings)) <= MOST_LABELLED else ()
        ):
            cell = row.cells[column]
            if cell in meanings and not any(folded(text) in categories for text in row.cells):
                found.setdefault(row.line, _Label(column, meanings[cell], is_note))
    return found


def _named(cell: str) -> list[str]:
    """The statistics that a short label such as "Grand total" or "Std. dev." may stand for."""
    if len(cell) > 40 or cell[:1].isdigit():
        return []
    words = re.findall(r"[^\W\d_]+|∑", cell.casefold())
    words = [word for word in words if len(word) > 1 or word == cell.strip(" :").casefold()]
    known = (word for word in ("".join(words), *words) if word in _MEANINGS)
    return _MEANINGS.get(next(known, ""), []) if len(words) <= 4 else []


def _summary(table: Table, row: Row, label: _Label, groups: Sequence[list[Row]]) -> str | None:
    """What a labelled row is of one of the groups of rows, if anything."""
    if _has_formulas(row):
        return f"the {label.statistics[0]}"
    columns = _numeric_columns(table, row, label.is_note)
    for rows in filter(None, groups if columns else ()):
        for name in label.statistics:
            # A row of totals often averages the columns that it makes no sense to add up.
            names = [name, "mean"] if name == "sum" else [name]
            if all(_agrees(row, column, rows, names, math.inf) for column in columns):
                return f"the {name}"
    return None


def _unlabelled_summary(table: Table, row: Row, above: list[Row]) -> str | None:
    """Evenly spaced levels, or a design at the centre, agree by chance: it takes more to skip."""
    if _has_formulas(row):
        return "a summary"
    columns = _numeric_columns(table, row)
    if not 2 <= len(above) <= MOST_UNLABELLED or len(columns) < 2:
        return None
    if any(all(other.cells[i] == row.cells[i] for i in columns) for other in above):
        return None
    for name in ("sum", "mean", "deviation"):
        if all(_agrees(row, column, above, [name], CLOSE) for column in columns):
            gaps = [i for i, cell in enumerate(row.cells) if not cell.strip()]
            if any(all(other.cells[i].strip() for other in above) for i in gaps):
                return f"the {name}"
            warnings.warn(
                f"{table.where(row)} equals the {name} of the rows above, and is read like them: "
                "delete it if it is a summary",
                stacklevel=4,
            )
            break
    return None


def _has_formulas(row: Row) -> bool:
    """Whether it has one over a stretch of a single column, such as =SUM(B2:B9)."""
    return any(_FORMULA.fullmatch(cell) for cell in row.filled)


def _numeric_columns(table: Table, row: Row, every: bool = False) -> list[int]:
    """The wanted ones in which the row has a number; failing those, or if asked, every one."""
    columns = [i for i, cell in enumerate(row.cells) if is_number(cell)]
    wanted = sorted(set(columns) & set(table.columns.values()))
    return wanted if wanted and not every else columns


def _agrees(row: Row, column: int, rows: list[Row], names: list[str], closeness: float) -> bool:
    """Whether a cell is one of these statistics of its column, as far as the digits show."""
    for mark in ".,":
        shown, parts = list(_shown([row], column, mark)), list(_shown(rows, column, mark))
        if not shown:
            continue
        ((value, rounding),) = shown
        if "count" in names and value in (len(parts), len(rows)):
            return True
        values = [part for part, _ in parts]
        # Whole numbers among the data are taken to be exact.
        errors = [error if error < 0.5 else 0 for _, error in parts]
        for name in names if parts else ():
            slack = rounding + (sum(errors) if name == "sum" else max(errors))
            slack = min(slack, closeness * abs(value) if value else slack) + 1e-9 * abs(value)
            if any(abs(statistic(values) - value) <= slack for statistic in STATISTICS[name]):
                return True
    return False


def _shown(rows: list[Row], column: int, mark: str) -> Iterator[tuple[float, float]]:
    """Each number of a column under that decimal mark, and half a unit of its last digit."""
    for row in rows:
        text = without_percent(row.cells[column])
        if (value := readings(text).get(mark)) is not None:
            digits, _, exponent = text.lower().partition("e")
            decimals = sum(map(str.isdigit, digits.partition(mark)[2]))
            power = int(exponent) if re.fullmatch(r"[+-]?\d{1,2}", exponent) else 0
            yield value, 0.5 * 10.0 ** (power - decimals)
