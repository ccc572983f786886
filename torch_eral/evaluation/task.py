"""One call of the user's function, and what came of it. Free of torch, as workers import it."""

import errno
import json
import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch_eral.arguments import brief, listed, nearest_name, plain, shortened
from torch_eral.arguments.values import bare_numbers
from torch_eral.io.labels import DefaultNames, labelled

OK = "ok"
SKIPPED = "skipped"  # the objectives are NaN beside a broken limit, which is no failure
NO_VALUE = "no value"
# Each failure's status as a record stores it, and as a warning words it.
FAILURES = {
    NO_VALUE: "NaN or infinity",
    "error": "exception",
    "bad output": "bad output",
    "timeout": "time-out",
    "crash": "crashed worker",
}
DISK = "disk"  # no fault of the design: it ends the search, and is not recorded
DISK_ERRORS = (errno.ENOSPC, errno.EROFS, errno.EDQUOT)
LONGEST_CELL = 32_000  # characters; about what a spreadsheet's cell holds
DESIGN_NOTE = "torch_eral: at the design"  # begins the note on an exception that names it

Value = float | list[Any]  # a float may be a bool, and a list may be nested


class DiskError(OSError):
    """An evaluation's files cannot be written."""


class ProgramError(RuntimeError):
    """Another program failed, or its outputs could not be read."""


class ProgramCrash(ProgramError):
    """Another program ended with a status other than 0."""


@dataclass(frozen=True)
class Evaluation:
    """``outputs`` are those that the problem names, and ``extras`` the function's other ones."""

    status: str
    message: str = ""
    seconds: float = 0.0
    outputs: dict[str, Value] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    error: BaseException | None = None  # what errors="raise" raises

    @property
    def failed(self) -> bool:
        return self.status in FAILURES

    @property
    def worth_retrying(self) -> bool:
        return self.status in ("timeout", "crash") or isinstance(self.error, ProgramCrash)


def failure(status: str, error: BaseException, seconds: float) -> Evaluation:
    text = type(error).__name__ + (str(error) and f": {error}")
    return Evaluation(status, text, seconds, error=error)


@dataclass(frozen=True)
class Task:
    """Calls ``fn`` on one design, and reads the outputs that the problem names.

    With ``in_order``, they may come without names too: as ``f``, ``(f, g)`` or ``(f, g, h)``.
    """

    fn: Callable[..., Any]
    objectives: tuple[str, ...]
    inequalities: tuple[str, ...]
    equalities: tuple[str, ...]
    in_order: bool

    def __call__(self, argument: Any) -> Evaluation:
        """A tuple holds several arguments."""
        begun = time.perf_counter()
        try:
            output = self.fn(*argument) if isinstance(argument, tuple) else self.fn(argument)
        except (Exception, SystemExit) as error:
            is_disk = isinstance(error, DiskError) or getattr(error, "errno", 0) in DISK_ERRORS
            return failure(DISK if is_disk else "error", error, time.perf_counter() - begun)
        seconds = time.perf_counter() - begun
        try:
            if _is_nothing(output):
                return Evaluation(NO_VALUE, f"fn returned {output}", seconds)
            names = (*self.objectives, *self.inequalities, *self.equalities)
            entries = self._by_name(output, names)
            outputs = {name: self._value(name, entries[name]) for name in names}
            extras = {str(k): _storable(v) for k, v in entries.items() if k not in outputs}
        except Exception as error:
            return failure("bad output", error, seconds)
        return Evaluation(OK, "", seconds, outputs, extras)

    def _value(self, name: str, given: Any) -> Value:
        what = f"output {name!r} of one design"
        value = _numbers(what, given)
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if isinstance(value, list) and (self.in_order or name in self.objectives or not value):
            raise TypeError(f"{what} must be a number, not {brief(given)}")
        return value

    def _by_name(self, output: Any, names: tuple[str, ...]) -> dict[Any, Any]:
        if self.in_order and not self._is_named(output):
            if names == self.objectives:
                return _row("objectives f", output, "n_obj", names)
            return self._by_position(output)
        entries = labelled(output)
        if entries is None:
            raise ValueError(
                f"fn must return a dict with {listed(names)} for a design (or None for "
                f"a failure), not {brief(output)}"
            )
        for name in names:
            if name not in entries:
                near = nearest_name(name, (str(key) for key in entries if key not in names))
                hint = f"Is {near!r} meant?" if near else f"It has {brief(list(entries))}"
                raise ValueError(f"fn's output has no {name!r}. {hint}")
        return entries

    def _is_named(self, output: Any) -> bool:
        """Labels on a problem that was given no names go by position."""
        objectives = self.objectives
        if objectives == tuple(f"f{i + 1}" for i in range(len(objectives))):
            objectives = DefaultNames(objectives)
        return isinstance(output, Mapping) or labelled(output, objectives) is not None

    def _by_position(self, output: Any) -> dict[Any, Any]:
        parts = list(output) if isinstance(output, tuple | list) else []
        if len(parts) == 2 and not self.inequalities:
            parts.insert(1, None)
        if len(parts) != 2 + bool(self.equalities):
            counts = f"n_constraints is {len(self.inequalities)}: fn must return (f, g)"
            if self.equalities:
                counts = f"n_equalities is {len(self.equalities)}: fn must return (f, g, h)"
            raise ValueError(f"{counts} for a design, not {brief(output)}")
        entries = self._by_name(parts[0], self.objectives)
        if parts[1] is not None or self.inequalities:
            entries |= _row("constraints g", parts[1], "n_constraints", self.inequalities)
        if self.equalities:
            entries |= _row("equalities h", parts[2], "n_equalities", self.equalities)
        return entries


def _row(what: str, given: Any, argument: str, names: tuple[str, ...]) -> dict[str, Any]:
    import numpy as np  # late: a worker that runs another program needs none

    expected = f"{what} of one design: expected shape [{len(names)}]"
    mend = f"return that many numbers (NaN for a failure), or correct {argument}={len(names)}"
    values = bare_numbers(what, given)
    try:
        # As objects, so that a comparison stays a bool and a complex number is seen.
        row = np.atleast_1d(np.array(plain(values), dtype=object))
        entries = [float(entry) if isinstance(entry, str) else entry for entry in row]
        if row.ndim == 1 and any(np.size(plain(entry)) != 1 for entry in entries):
            raise ValueError("its entries are no single numbers")
    except (ValueError, TypeError, RuntimeError) as error:
        raise ValueError(
            f"{expected}, got {brief(given)}; {mend}. (f, g) needs n_constraints"
        ) from error
    if row.shape != (len(names),):
        raise ValueError(f"{expected}, got {list(row.shape)}; {mend}")
    return dict(zip(names, entries, strict=True))


def _is_nothing(output: Any) -> bool:
    """None, a lone NaN or a lone masked value."""
    value = plain(output) if getattr(output, "shape", None) == () else output
    return value is None or (isinstance(value, float) and math.isnan(value))


def _numbers(what: str, given: Any) -> Value:
    """A float or a bool, or lists of them. What is missing or masked is NaN."""
    value = plain(bare_numbers(what, given))
    if not isinstance(value, list) and hasattr(value, "__array__"):
        value = value.__array__().tolist()
    if isinstance(value, list):
        return [entry if type(entry) is float else _numbers(what, entry) for entry in value]
    if value is None:
        return math.nan
    if isinstance(value, complex):
        raise TypeError(f"{what} is complex: return its real part or its magnitude")
    if not isinstance(value, numbers.Number):
        raise TypeError(f"{what} must be a number, not {brief(given)}")
    return value if isinstance(value, bool) else float(value)  # type: ignore[arg-type]


def _storable(given: Any) -> Any:
    """A copy that any process can unpickle, and one cell can hold."""
    value = given
    if math.prod(getattr(given, "shape", ())) <= LONGEST_CELL and not hasattr(given, "unit"):
        value = given if hasattr(given, "units") else plain(given)  # as text, a unit is kept
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, skipkeys=True, default=_storable)
    return shortened(str(value), LONGEST_CELL)
