"""Writing CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from torch_eral.arguments import plain
from torch_eral.io.escaping import plain_cell
from torch_eral.io.files import FilePath, atomic_file


def write_csv(
    path: FilePath, header: Sequence[str], rows: Iterable[Iterable[object]], excel: bool = False
) -> None:
    """Write UTF-8 CSV, atomically.

    Text that a spreadsheet would run gets a leading apostrophe. Numbers have the fewest digits
    that read back to the same value in their dtype. None and NaN are left blank.

    Excel takes a file for UTF-8 only if it begins with a byte-order mark. Many programs would
    take that mark for a part of the first title, so it is written only for ``excel``.
    """
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8-sig" if excel else "utf-8", newline="")
        try:
            writer = csv.writer(text)
            writer.writerow(map(_cell, header))
            writer.writerows(map(_cell, row) for row in rows)
        finally:
            text.detach()  # flushes, and leaves the file open for atomic_file


def _cell(value: object) -> str:
    if not isinstance(value, np.floating):
        value = plain(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value)
    if isinstance(value, int):
        return str(value)
    return "" if value is None else plain_cell(str(value))
