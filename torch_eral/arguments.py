"""Checks of single arguments, worded alike everywhere. Free of torch."""

import difflib
import math
import numbers
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType
from typing import Any


def plain(value: Any) -> Any:
    """Arrays and tensors as nested lists or Python numbers; anything else unchanged."""
    return value.tolist() if hasattr(value, "tolist") else value


def whole_number(name: str, value: object, least: int) -> int:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(number) < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return int(number)


def real_number(name: str, value: object, least: float, most: float = math.inf) -> float:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not (least <= float(number) <= most and math.isfinite(number)):
        span = f"from {least:g} to {most:g}" if math.isfinite(most) else f"of at least {least:g}"
        raise ValueError(f"{name} must be a finite number {span}, not {number}")
    return float(number)


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the known ones, with the nearest match."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}")


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a package that one of the extras installs."""
    try:
        return import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(
            f"this needs {package}, which did not import ({error}): "
            f"run `pip install {package}`, or install torch-eral with its [{extra}] extra"
        ) from error
