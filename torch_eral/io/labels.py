"""Dicts, series and data frames, recognised by their attributes and matched by name."""

import numbers
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from torch_eral.arguments import plain, unknown_name


class DefaultNames(tuple[str, ...]):
    """Names that we made up, such as x1 and x2, which users' labels need not match."""


def is_frame(value: object) -> bool:
    """Whether it is a data frame of pandas, polars or their like."""
    return hasattr(value, "shape") and hasattr(value, "columns") and not _is_series(value)


def labelled(value: Any, names: Sequence[str] = ()) -> dict[Any, Any] | None:
    """A dict's or a series' entries, or a frame's columns as arrays, by label.

    None if it goes by position: it has no labels, or only those that its library gives by
    default, or ``names`` are `DefaultNames` and its labels are others.
    """
    if isinstance(value, Mapping):
        labels = list(value)
    elif _is_series(value) or is_frame(value):
        labels = list(value.columns if is_frame(value) else value.index)
        # Row numbers stay behind when a frame is filtered or sorted, and name nothing.
        if all(isinstance(label, numbers.Integral) for label in labels):
            return None
    else:
        return None
    counted = range(len(labels))
    if labels and labels in (list(counted), [f"column_{i}" for i in counted]):  # pandas, polars
        return None
    distinct = set(labels)
    if isinstance(names, DefaultNames) and not (distinct >= set(names) or distinct <= set(names)):
        return None
    if len(distinct) < len(labels):
        raise ValueError(
            f"the label {Counter(labels).most_common(1)[0][0]!r} is repeated: keep one"
        )
    if is_frame(value):
        return {label: value[label].to_numpy() for label in labels}
    return dict(zip(labels, unlabelled(value), strict=True))


def unlabelled(value: Any) -> Any:
    """The entries in their order, as nested lists; a frame's row by row."""
    if is_frame(value):
        return value.to_numpy().tolist()
    if isinstance(value, Mapping):
        return list(value.values())
    return value.to_list() if hasattr(value, "to_list") else plain(value)


def by_name(
    argument: str,
    kind: str,
    entries: Mapping[Any, Any],
    names: Sequence[str],
    spare: Collection[Any] = (),
) -> list[Any]:
    """The entries in the order of ``names``. Only ``spare`` labels may be there besides."""
    known = set(names)
    for label in entries:
        if label not in known and label not in spare:
            raise ValueError(f"{argument}: {unknown_name(kind, label, names)}")
    for name in names:
        if name not in entries:
            raise ValueError(f"{argument} has nothing for {kind} {name!r}: add it")
    return [entries[name] for name in names]


def is_missing(value: object) -> bool:
    """Whether it is how some frame holds an empty cell: None, NaN or pandas' NA."""
    if isinstance(value, numbers.Real):
        return value != value
    return value is None or type(value).__name__ == "NAType"


def _is_series(value: Any) -> bool:
    return getattr(value, "ndim", None) == 1 and not callable(getattr(value, "index", list))
