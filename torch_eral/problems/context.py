"""What differs between the instances of a problem: a load case, a customer, a day's prices."""

import base64
import inspect
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.arguments import brief, is_finite, plain
from torch_eral.arguments.values import bare_numbers
from torch_eral.io.labels import is_frame, labelled
from torch_eral.problems.outputs import entry_names

UNNAMED = "context"
Instances = Tensor | NDArray[Any]  # [P, ...] of numbers, or [P] of text


@dataclass(frozen=True)
class Context:
    """The ``entries`` of P instances, and the instance of each of M ``rows``.

    ``calls`` is how the function takes them: ``"torch"``, ``"numpy"`` or ``"each"``. Unless they
    are ``named``, there is one entry, and the function gets it bare.
    """

    entries: Mapping[str, Instances]
    named: bool
    calls: str
    rows: Tensor

    def take(self, rows: Tensor | slice) -> "Context":
        return replace(self, rows=self.rows[rows])

    def spread(self, count: int, what: str) -> "Context":
        """With ``count`` rows: its own, or a single instance for all."""
        if len(self.rows) not in (1, count):
            raise ValueError(
                f"context has {len(self.rows)} instances, and there are {count} {what}: give "
                "equally many, or a single one for all"
            )
        return replace(self, rows=self.rows.expand(count))

    def to(self, device: torch.device, dtype: torch.dtype) -> "Context":
        """For a function in torch, with the device and dtype of its designs."""
        if self.calls != "torch":
            return replace(self, rows=self.rows.to(device))
        entries = dict(self.entries)
        for name, entry in entries.items():
            if isinstance(entry, Tensor):
                entries[name] = entry.to(device, dtype if entry.is_floating_point() else None)
        return replace(self, entries=entries, rows=self.rows.to(device))

    def argument(self) -> Any:
        """A copy of each row's context, as the function gets it; with ``"each"``, a list."""
        if self.calls == "each":
            return [self.instance(row) for row in self.rows.tolist()]
        gathered = {}
        for name, entry in self.entries.items():
            if isinstance(entry, Tensor) and self.calls == "torch":
                gathered[name] = entry.index_select(0, self.rows)
            else:
                gathered[name] = np.asarray(entry)[self.rows.cpu().numpy()]
        return gathered if self.named else gathered[UNNAMED]

    def instance(self, index: int) -> Any:
        """One instance: Python values by name, or an array if it has no names."""
        if not self.named:
            return np.array(np.asarray(self.entries[UNNAMED])[index])[()]
        return {name: plain(entry[index]) for name, entry in self.entries.items()}

    @property
    def titles(self) -> list[str]:
        """Those of `cells`."""
        shapes = {name: tuple(entry.shape[1:]) for name, entry in self.entries.items()}
        return [title for name in shapes for title in entry_names(name, shapes[name])]

    def cells(self, index: int) -> list[Any]:
        """One instance as a row of a table."""
        entries = (entry[index : index + 1] for entry in self.entries.values())
        return [cell for entry in entries for cell in entry.reshape(-1).tolist()]


def read_context(given: Any, calls: str, variables: Collection[str], joins: bool) -> Context:
    """Check a context ``[P, ...]``, or a dict or frame of such. It gets a row for each instance.

    ``variables`` are the names that a design has taken. If the context ``joins`` the design, it
    must have names of its own.
    """
    if isinstance(given, list | tuple) and given and all(isinstance(r, Mapping) for r in given):
        if any(row.keys() != given[0].keys() for row in given):
            raise ValueError("the dicts in context have different keys: give each the same ones")
        given = {name: [row[name] for row in given] for name in given[0]}
    columns = labelled(given) if isinstance(given, Mapping) or is_frame(given) else None
    if columns is None and joins:
        raise TypeError(
            "with named variables, context must be a dict or frame with a value for each "
            f"instance, such as {{'load': [2, 5, 9]}}, not {brief(given)}"
        )
    entries, taken = {}, set(variables)
    for name, values in ({UNNAMED: given} if columns is None else columns).items():
        entries[name] = entry = _entry(f"context {name!r}" if columns else UNNAMED, values)
        if not isinstance(name, str) or taken & {name, *entry_names(name, entry.shape[1:])}:
            raise ValueError(f"context has {brief(name)}: give it a name that no variable has")
    counts = {name: len(entry) for name, entry in entries.items()}
    if len(set(counts.values())) != 1 or 0 in counts.values():
        raise ValueError(
            f"context has the lengths {brief(counts)}: give one value of each for every instance"
        )
    return Context(entries, columns is not None, calls, torch.arange(max(counts.values())))


def without_context(context: Context | None, designs: Any) -> Any:
    """Designs by name, less the context that `ask` or a result's table has beside them."""
    if context is None:
        return designs
    if isinstance(designs, list) and all(isinstance(row, Mapping) for row in designs):
        return [without_context(context, row) for row in designs]
    if not (isinstance(designs, Mapping) or is_frame(designs)) or not (named := labelled(designs)):
        return designs
    spare = {*context.entries, *context.titles}
    return {title: values for title, values in named.items() if title not in spare}


def check_takes_context(fn: Callable[..., Any]) -> None:
    """For a function without named variables, which gets the context as a second argument."""
    try:
        signature = inspect.signature(getattr(fn, "forward", fn))
    except (TypeError, ValueError):  # compiled code may not say
        return
    try:
        signature.bind("x", "context")
    except TypeError:
        raise TypeError(
            f"with context=, fn is called as fn(x, context), but it takes {signature}"
        ) from None


def describe_context(context: Context) -> dict[str, Any]:
    """The entries as JSON holds them, with all their bits."""
    entries: dict[str, Any] = {}
    for name, entry in context.entries.items():
        if isinstance(entry, Tensor):
            array = entry.numpy(force=True)
            data = base64.b64encode(array.tobytes()).decode()
            entries[name] = {"dtype": array.dtype.str, "shape": list(array.shape), "data": data}
        else:
            entries[name] = entry.tolist()
    return {"named": context.named, "entries": entries}


def rebuild_context(description: Mapping[str, Any]) -> Any:
    """What `read_context` takes, from what `describe_context` gave."""
    entries = dict(description["entries"])
    for name, entry in entries.items():
        if isinstance(entry, dict):
            array = np.frombuffer(base64.b64decode(entry["data"]), entry["dtype"])
            entries[name] = array.reshape(entry["shape"])
    return entries if description["named"] else entries[UNNAMED]


def _entry(what: str, given: Any) -> Instances:
    """A copy on the CPU, in float64, int64 or bool, so that equal contexts have equal bits."""
    mend = f"{what} is {brief(given)}: give a value, or an array of one shape, for each instance"
    values = bare_numbers(what, given)
    if isinstance(values, Tensor):
        values = (values.double() if values.is_floating_point() else values).numpy(force=True)
    elif isinstance(values, list):
        values = [plain(value) for value in values]
    try:
        array = np.array(values)
        if array.dtype.kind in "OU":  # NumPy would turn the numbers among texts into text
            array = np.array(values, dtype=object)
            if not any(isinstance(cell, str) for cell in array.flat):
                array = np.array([plain(cell) for cell in array])
    except (ValueError, TypeError) as error:
        raise ValueError(mend) from error
    if array.ndim == 1 and array.dtype == object and all(map(_is_cell, array)):
        return array
    if array.ndim == 0 or array.dtype.kind not in "biuf":
        raise TypeError(mend)
    kinds = {"b": np.bool_, "f": np.float64}
    return torch.from_numpy(array.astype(kinds.get(array.dtype.kind, np.int64), order="C"))


def _is_cell(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, numbers.Real) and is_finite(value))
