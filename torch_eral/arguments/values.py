"""Values that would lose their meaning on the way to a float. Free of torch."""

import math
import sys
from typing import Any


def bare_numbers(what: str, value: Any) -> Any:
    """``value`` with NaN for its masked entries. Quantities with units are refused.

    Lists and tuples are searched too.
    """
    if isinstance(value, list | tuple):
        return [entry if type(entry) is float else bare_numbers(what, entry) for entry in value]
    # Not by getattr, which xarray answers from a mere note among an array's attributes.
    for name in ("units", "unit"):
        if hasattr(type(value), name) or name in getattr(value, "__dict__", ()):
            raise TypeError(
                f"{what} has the unit {getattr(value, name)}, and levels and limits have none: "
                "convert it to the unit that you mean, and return the plain number"
            )
    masked = sys.modules.get("numpy.ma")
    if masked is not None and isinstance(value, masked.MaskedArray):
        if not masked.is_masked(value):
            return value.data
        return (value.astype(float) if value.dtype.kind in "biu" else value).filled(math.nan)
    if type(value).__name__ == "MaskedTensor":
        return value.get_data().double().where(value.get_mask(), math.nan)
    return value
