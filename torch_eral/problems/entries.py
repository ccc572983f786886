"""A problem's arguments that have an entry for each variable or objective, by name or in order."""

import math
import numbers
from collections.abc import Sequence
from operator import length_hint
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, is_finite, limits, plain
from torch_eral.io.labels import DefaultNames, by_name, is_frame, labelled, unlabelled
from torch_eral.problems.variables import checked_names


def read_entries(argument: str, values: Any, count: int | None = None) -> list[Any]:
    size = math.prod(values.shape) if hasattr(values, "shape") else length_hint(values)
    if size > limits.MOST_VARIABLES:
        raise ValueError(f"{argument} has {size:,} entries: the most is {limits.MOST_VARIABLES:,}")
    entries = unlabelled(_only_row(values))
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        raise TypeError(f"{argument} must be a list with one entry each, not {brief(values)}")
    if not entries or (count is not None and len(entries) != count):
        raise ValueError(f"{argument} has {len(entries)} entries: give {count or 'at least one'}")
    return [plain(entry) for entry in entries]


def read_numbers(argument: str, values: Any, kind: str, names: tuple[str, ...]) -> Tensor:
    if (named := labelled(_only_row(values), names)) is not None:
        values = by_name(argument, kind, named, names)
    entries = read_entries(argument, values, len(names))
    for name, entry in zip(names, entries, strict=True):
        if not isinstance(entry, numbers.Real) or not is_finite(entry):
            raise ValueError(f"{argument} is {brief(entry)} for {name!r}: give a finite number")
    return torch.tensor([float(entry) for entry in entries], dtype=torch.float64, device="cpu")


def read_flags(argument: str, values: Any, kind: str, names: tuple[str, ...]) -> tuple[bool, ...]:
    if (named := labelled(_only_row(values), names)) is not None:
        values = by_name(argument, kind, dict.fromkeys(names, False) | named, names)
    values, count = unlabelled(values), len(names)
    flags = [values] * count if isinstance(values, bool) else read_entries(argument, values, count)
    if not all(isinstance(flag, bool) for flag in flags):
        raise TypeError(f"{argument} must be True, False or {count} of them, not {brief(values)}")
    return tuple(flags)


def _only_row(values: Any) -> Any:
    """A frame of one row as a dict, since polars has no series with labels."""
    if is_frame(values) and len(values) == 1:
        return {label: unlabelled(values[label])[0] for label in values.columns}
    return values


def read_names(argument: str, values: Any, letter: str, count: int) -> tuple[str, ...]:
    if values is None:
        return DefaultNames(f"{letter}{i + 1}" for i in range(count))
    return checked_names(argument, read_entries(argument, values, count))
