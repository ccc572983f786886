"""Fields of an algorithm that know their own range."""

import math
from collections.abc import Callable
from dataclasses import field, fields
from functools import partial
from typing import Any

from torch_eral.arguments import real_number, whole_number


def real(default: float | None, least: float, most: float = math.inf) -> Any:
    """A field for a finite number in that range. It may be None if its default is."""
    return _checked_field(default, partial(real_number, least=least, most=most))


def whole(default: int | None, least: int) -> Any:
    """A field for a whole number. It may be None if its default is."""
    return _checked_field(default, partial(whole_number, least=least))


def check_fields(algorithm: Any) -> None:
    """Refuse values out of range, and store the others as plain Python numbers."""
    for entry in fields(algorithm):
        value, check = getattr(algorithm, entry.name), entry.metadata.get("check")
        if check is not None and (value is not None or entry.default is not None):
            object.__setattr__(algorithm, entry.name, check(entry.name, value))


def _checked_field(default: float | None, check: Callable[[str, object], float]) -> Any:
    return field(default=default, metadata={"check": check})
