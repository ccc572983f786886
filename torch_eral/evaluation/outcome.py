"""One call of the user's function, and what came of it. Free of torch, as workers import it."""

import json
import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch_eral.arguments import brief, listed, nearest_name, plain, shortened
from torch_eral.io.labels import DefaultNames, labelled

# Each status as a record stores it, and as a warning words it.
CAUSES = {
    "no value": "NaN or infinity",
    "error": "exception",
    "bad output": "bad output",
    "timeout": "time-out",
    "crash": "crashed worker",
}
OK = "ok"
LONGEST_CELL = 32_000  # characters; about what a spreadsheet's cell holds
DESIGN_NOTE = "torch_eral: at the design"  # begins the note on an exception that names it


@dataclass(frozen=True)
class Outcome:
    """``values`` are the problem's outputs in order, and ``extras`` the function's other ones."""

    status: str
    message: str = ""
    seconds: float = 0.0
    values: tuple[float, ...] | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    error: BaseException | None = None  # what errors="raise" raises


def failure(status: str, error: BaseException, seconds: float) -> Outcome:
    text = type(error).__name__ + (str(error) and f": {error}")
    return Outcome(status, text, seconds, error=error)


@dataclass(frozen=True)
class Task:
    """Calls ``fn`` on one design, and reads its outputs ``names``, the objectives first.

    With ``in_order``, they may come without names too: as ``f [k]``, or as ``(f [k], g [c])``.
    """

    fn: Callable[[Any], Any]
    names: tuple[str, ...]
    n_obj: int
    in_order: bool

    def __call__(self, argument: Any) -> Outcome:
        begun = time.perf_counter()
        try:
            output = self.fn(argument)
        except (Exception, SystemExit) as error:
            return failure("error", error, time.perf_counter() - begun)
        seconds = time.perf_counter() - begun
        if output is None or _is_lone_nan(output):
            return Outcome("no value", f"fn returned {output}", seconds)
        try:
            entries = self._by_name(output, self.names)
            values = tuple(_number(name, entries.pop(name)) for name in self.names)
            extras = {str(name): _storable(value) for name, value in entries.items()}
        except Exception as error:
            return failure("bad output", error, seconds)
        for place, (name, value) in enumerate(zip(self.names, values, strict=True)):
            surely_feasible = value == -math.inf and place >= self.n_obj
            if not math.isfinite(value) and not surely_feasible:
                return Outcome("no value", f"{name} is {value}", seconds, values, extras)
        return Outcome(OK, "", seconds, values, extras)

    def _by_name(self, output: Any, names: tuple[str, ...]) -> dict[Any, Any]:
        if self.in_order and not self._is_named(output):
            return self._by_position(output, names)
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
        objectives = self.names[: self.n_obj]
        if objectives == tuple(f"f{i + 1}" for i in range(self.n_obj)):
            objectives = DefaultNames(objectives)
        return isinstance(output, Mapping) or labelled(output, objectives) is not None

    def _by_position(self, output: Any, names: tuple[str, ...]) -> dict[Any, Any]:
        objectives, constraints = names[: self.n_obj], names[self.n_obj :]
        if not constraints:
            return _row("objectives f", output, "n_obj", objectives)
        if not isinstance(output, tuple | list) or len(output) != 2:
            raise ValueError(
                f"n_constraints is {len(constraints)}: "
                f"fn must return (f, g) for a design, not {brief(output)}"
            )
        f, g = output
        limits = _row("constraints g", g, "n_constraints", constraints)
        return self._by_name(f, objectives) | limits


def _row(what: str, values: Any, argument: str, names: tuple[str, ...]) -> dict[str, float]:
    import numpy as np  # late: a worker that runs another program needs none

    expected = f"{what} of one design: expected shape [{len(names)}]"
    mend = f"return that many numbers (NaN for a failure), or correct {argument}={len(names)}"
    try:
        row = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"{expected}, got {brief(values)}; {mend}. (f, g) needs n_constraints"
        ) from error
    if row.shape != (len(names),):
        raise ValueError(f"{expected}, got {list(row.shape)}; {mend}")
    return dict(zip(names, row.tolist(), strict=True))


def _is_lone_nan(output: Any) -> bool:
    value = plain(output)
    return isinstance(value, float) and math.isnan(value)


def _number(name: str, given: Any) -> float:
    value = plain(given)
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if value is None:
        return math.nan
    if not isinstance(value, numbers.Number) or isinstance(value, complex):
        raise TypeError(f"output {name!r} of one design must be a number, not {brief(given)}")
    return float(value)  # type: ignore[arg-type]


def _storable(given: Any) -> Any:
    """A copy that any process can unpickle, and one cell can hold."""
    value = given if math.prod(getattr(given, "shape", ())) > LONGEST_CELL else plain(given)
    if value is None or type(value) in (bool, int, float):
        return value
    if isinstance(value, list | tuple | dict):
        value = json.dumps(value, skipkeys=True, default=_storable)
    return shortened(str(value), LONGEST_CELL)
