"""All that is unclear in a table, gathered so that one message can ask about it."""

from collections.abc import Sequence

from torch_eral.arguments import OptionError, brief, listed
from torch_eral.surrogates.spreadsheet.sheet import Field

MOST_ASKED = 40  # columns, texts in a column, or rows with a text


class Questions:
    """``columns`` may or may not be variables, each for a reason. ``cells`` are whole sentences."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.columns: dict[Field, str] = {}
        self.cells: list[str] = []

    def add_cells(self, field: Field, rows: Sequence[int], first_fault: str) -> None:
        """What is wrong with the first of these cells, and where the others are."""
        others = f". The same goes for {cells_of(field, rows[1:])}" if len(rows) > 1 else ""
        self.cells.append(first_fault + others)

    def ask(self) -> None:
        """Raise the error that holds them all, if there are any."""
        lines = _limited(self.cells)
        if self.columns:
            lead = "is this column" if len(self.columns) == 1 else "are these columns"
            doubts = sorted(self.columns.items(), key=lambda entry: entry[0].index)
            lines += [
                f"{self.source}: {lead} something that you set?",
                *_limited([f"  {brief(field.title)} {why}" for field, why in doubts]),
                "Name what you set with `variables`, and what plays no part with `ignore`.",
            ]
        if lines:
            raise OptionError("\n".join(lines))


def cells_of(field: Field, rows: Sequence[int]) -> str:
    """Such as "'<0.1' in lines 4, 9; a blank in line 7"."""
    by_text: dict[str, list[int]] = {}
    for row in rows:
        by_text.setdefault(field.texts[row], []).append(row)
    parts = [
        f"{brief(text) if text else 'a blank'} in {lines_of(field, its_rows)}"
        for text, its_rows in by_text.items()
    ]
    return "; ".join(_limited(parts))


def lines_of(field: Field, rows: Sequence[int]) -> str:
    """Such as "lines 4, 9"."""
    numbers = listed((field.table.rows[row].line for row in rows), MOST_ASKED)
    return f"{field.table.row_word}{'s' * (len(rows) > 1)} {numbers}"


def _limited(entries: list[str]) -> list[str]:
    spare = len(entries) - MOST_ASKED
    return entries[:MOST_ASKED] + [f"and {spare:,} more"] * (spare > 0)
