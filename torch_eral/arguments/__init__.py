"""Checks of single arguments, worded alike everywhere. Free of torch."""

import difflib
import math
import numbers
import re
import reprlib
import sys
from collections.abc import Iterable, Mapping
from importlib import import_module
from itertools import islice
from types import ModuleType
from typing import Any

LONGEST_QUOTE = 200  # characters of a user's value in a message
MOST_COMPARED = 2000  # names among which the nearest is sought
FLAGS = {
    name: f"--{name.replace('_', '-')}"
    for name in (
        *("seeds", "pop_size", "generations", "n_obj", "n_var", "max_seconds", "gradient"),
        *("device", "count", "seed", "sheet", "max_evaluations", "stop_at", "budget"),
        *("batch_size", "workers", "timeout", "retries", "retry_failed"),
    )
}


class OptionError(ValueError):
    """A refused option, which each way of giving options can name in its own spelling.

    >>> error = OptionError("`pop_size` is too large: give fewer seeds")
    >>> str(error), error.for_command()
    ('pop_size is too large: give fewer seeds', '--pop-size is too large: give fewer seeds')
    """

    def __init__(self, template: str) -> None:
        self.template = template
        super().__init__(self.spelt({}))

    def spelt(self, spellings: Mapping[str, str]) -> str:
        return re.sub(r"`(\w+)`", lambda name: spellings.get(name[1], name[1]), self.template)

    def for_command(self) -> str:
        return self.spelt(FLAGS)


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxlist, self.maxtuple = 3, 12, 12
        self.maxstring, self.maxother = 80, LONGEST_QUOTE

    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to write out a whole number of thousands of digits.
        return repr(x) if abs(x) < 10**40 else f"about {'-' * (x < 0)}10**{math.log10(abs(x)):.0f}"


def brief(value: object) -> str:
    """A value as a message quotes it: its ``repr``, cut short.

    >>> brief(list(range(10**6)))
    '[0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, ...]'
    """
    return shortened(_Brief().repr(value), LONGEST_QUOTE)


def shortened(text: str, most: int = 80) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def listed(names: Iterable[object], most: int = 12) -> str:
    """
    >>> listed("abcde", most=2)
    'a, b and 3 more'
    """
    names = list(names)
    shown = ", ".join(shortened(str(name)) for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def plain(value: Any) -> Any:
    """Arrays and tensors as nested lists or Python numbers; anything else unchanged."""
    return value.tolist() if hasattr(value, "tolist") else value


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {brief(value)}")
    if int(number) < least:
        raise OptionError(f"{_marked(name)} must be at least {least}, not {brief(number)}")
    if most is not None and int(number) > most:
        raise OptionError(f"{_marked(name)} must be at most {most:,}, not {brief(number)}")
    return int(number)


def is_finite(number: Any) -> bool:
    """Whether a float can hold it. ``math.isfinite`` overflows on a vast whole number."""
    return bool(abs(number) <= sys.float_info.max)


def real_number(name: str, value: object, least: float, most: float = math.inf) -> float:
    number = plain(value)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{name} must be a number, not {brief(value)}")
    if not (is_finite(number) and least <= float(number) <= most):
        span = f"from {least:g} to {most:g}" if math.isfinite(most) else f"of at least {least:g}"
        raise OptionError(f"{_marked(name)} must be a finite number {span}, not {brief(number)}")
    return float(number)


def _marked(name: str) -> str:
    return f"`{name}`" if name.isidentifier() else name


def nearest_name(name: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    """The known name that ``name`` is most likely a slip for, whatever their letter case."""
    folded = {shortened(other.casefold()): other for other in islice(known, MOST_COMPARED)}
    near = difflib.get_close_matches(shortened(name.casefold()), folded, n=1, cutoff=cutoff)
    return folded[near[0]] if near else None


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the known ones, with the nearest match."""
    choices = list(known)
    nearest = nearest_name(str(name), choices)
    hint = "" if nearest is None else f" Did you mean {brief(nearest)}?"
    return ValueError(f"unknown {kind} {brief(name)}.{hint} Choose from: {listed(choices, 50)}")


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
