"""A sample of a Pareto front, from a table or a ``.npy`` file."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from torch_eral.arguments import listed
from torch_eral.io.labels import DefaultNames
from torch_eral.io.reader import NoHeaderError, read_numbers, read_table
from torch_eral.io.table import Table
from torch_eral.io.toml_file import within


def read_front(path: Path, names: Sequence[str]) -> Any:
    """Rows ``[M, k]``. Columns go by name if every objective has one, else by position."""
    if not path.is_file():
        raise ValueError(f"there is no front file {path}")
    with within("the front must have a row of objective values for each point"):
        if path.suffix == ".npy":
            try:  # mapped, so that a header which promises too much allocates nothing
                return np.load(path, allow_pickle=False, mmap_mode="r")
            except (ValueError, EOFError) as error:
                raise ValueError(f"{path} holds no array of numbers ({error})") from None
        table, columns = _table(path, names)
        mend = "write one such as -1.5, or delete the point"
        return [[table.number(row, column, mend) for column in columns] for row in table.rows]


def _table(path: Path, names: Sequence[str]) -> tuple[Table, list[int]]:
    with suppress(NoHeaderError):
        table = read_table(path, dict.fromkeys(names, ()), separators=",;\t ")
        if not (missing := [name for name in names if name not in table.columns]):
            return table, [table.columns[name] for name in names]
        in_order = all(names.index(name) == column for name, column in table.columns.items())
        if not in_order and not isinstance(names, DefaultNames):
            raise ValueError(f"{table.where(table.header)} has no column for {listed(missing)}")
    table = read_numbers(path, len(names))
    return table, list(table.columns.values())
