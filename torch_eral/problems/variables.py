"""The kinds of variable, the columns that they take in a design, and their stored form."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from fractions import Fraction
from operator import length_hint
from typing import Any, NamedTuple

from torch_eral.arguments import brief, limits, plain, unknown_name, whole_number
from torch_eral.io.labels import by_name, labelled

Value = str | int | float | bool | None
MOST_WHOLE = 2**53  # float64 holds every whole number up to here
ROUNDING = 1e-12  # a relative difference this small is put down to floating-point arithmetic


@dataclass(frozen=True)
class Real:
    """A number between two bounds.

    Args:
        lower, upper: The bounds, which a design may take.
        log: Search on a logarithmic scale, for a positive range that spans decades.
        step: Take only ``lower``, ``lower + step`` and so on, as far as ``upper``.

    >>> Real(1e-6, 10, log=True)
    Real(lower=1e-06, upper=10.0, log=True, step=None)
    """

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        _assign(self, lower=_finite("Real's lower", self.lower))
        _assign(self, upper=_finite("Real's upper", self.upper))
        if self.step is not None:
            _assign(self, step=_finite("Real's step", self.step))
        _check_range(self)


@dataclass(frozen=True)
class Integer:
    """A whole number between two bounds.

    Args:
        lower, upper: The bounds, which a design may take.
        log: Search on a logarithmic scale, for a positive range that spans decades.
        step: Take only ``lower``, ``lower + step`` and so on, as far as ``upper``.

    >>> Integer(1, 8)
    Integer(lower=1, upper=8, log=False, step=1)
    """

    lower: int
    upper: int
    _: KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "step"):
            number = _finite(f"Integer's {name}", getattr(self, name))
            if not number.is_integer() or abs(getattr(self, name)) > MOST_WHOLE:
                raise ValueError(
                    f"Integer's {name} is {getattr(self, name)}: give a whole number within "
                    "±2**53, or use Real"
                )
            _assign(self, **{name: int(number)})
        _check_range(self)


@dataclass(frozen=True)
class Choice:
    """One value from a list.

    Numbers are searched in order of size, and a design's ``x`` holds the number. Text has no
    order, and ``x`` holds its index in the list.

    Args:
        values: Distinct texts or numbers. A list that mixes them, or holds None, has no order.

    >>> Choice(["glass", "carbon"]).ordered, Choice([1, 1.5, 2]).ordered
    (False, True)
    """

    values: Sequence[Value]

    def __post_init__(self) -> None:
        values = tuple(map(_choosable, _listed("Choice's values", self.values)))
        _check_distinct("Choice's values", values)
        _assign(self, values=values)
        if self.ordered and any(float(value) != value for value in values):  # type: ignore[arg-type]
            raise ValueError("Choice holds a whole number beyond 2**53: give such labels as text")

    @property
    def ordered(self) -> bool:
        """Whether all the values are numbers."""
        return all(isinstance(value, int | float) for value in self.values)


@dataclass(frozen=True, init=False)
class Shares:
    """Amounts that add up to a total, such as a mixture or a budget. They need no constraint.

    Args:
        parts: The parts' names, or how many there are.
        total: What they add up to.
        lower, upper: One bound for all parts, one for each, or a dict by part. By default a
            part may be absent, or be all of the total.

    >>> Shares(["resin", "filler"], upper={"filler": 0.4}).upper
    (1.0, 0.4)
    """

    parts: tuple[str, ...] | int
    total: float
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    def __init__(
        self, parts: Iterable[str] | int, total: float = 1, lower: Any = 0, upper: Any = None
    ) -> None:
        if isinstance(plain(parts), numbers.Number):
            _assign(self, parts=whole_number("Shares' count", parts, 2, limits.MOST_COLUMNS))
        else:
            _assign(self, parts=checked_names("Shares' parts", parts))
            whole_number("the number of Shares' parts", self.size, 2)
        _assign(self, total=_finite("Shares' total", total))
        _assign(self, lower=self._bounds("lower", lower, 0.0))
        # With negative lower bounds, one part may exceed the total.
        most = self.total - math.fsum(min(bound, 0) for bound in self.lower)
        _assign(self, upper=self._bounds("upper", upper, most))
        self._check_possible()

    @property
    def size(self) -> int:
        """How many parts there are."""
        return self.parts if isinstance(self.parts, int) else len(self.parts)

    def _labels(self) -> Sequence[str]:
        if isinstance(self.parts, int):
            return [f"part {i + 1}" for i in range(self.parts)]
        return self.parts

    def _bounds(self, side: str, given: Any, default: float) -> tuple[float, ...]:
        argument = f"Shares' {side}"
        if (named := labelled(given)) is not None and not isinstance(self.parts, int):
            bounds = by_name(argument, "part", dict.fromkeys(self.parts) | named, self.parts)
        elif given is None or isinstance(plain(given), numbers.Number):
            bounds = [given] * self.size
        else:
            bounds = _listed(argument, given)
        if len(bounds) != self.size:
            raise ValueError(f"{argument} has {len(bounds)} entries: give one, or {self.size}")
        return tuple(default if bound is None else _finite(argument, bound) for bound in bounds)

    def _check_possible(self) -> None:
        least, most = math.fsum(self.lower), math.fsum(self.upper)
        slack = ROUNDING * max(abs(self.total), *map(abs, self.lower))
        if least > self.total + slack:
            raise ValueError(
                f"Shares' lower bounds add up to {least:.12g}, more than the total "
                f"{self.total:.12g}: lower them, or raise the total"
            )
        for part, low, high in zip(self._labels(), self.lower, self.upper, strict=True):
            if low > high:
                raise ValueError(
                    f"the share of {part!r} has lower bound {low} above upper bound {high}: "
                    "swap them"
                )
        if most < self.total - slack:
            raise ValueError(
                f"Shares' upper bounds add up to {most:.12g}, less than the total "
                f"{self.total:.12g}: raise them, or lower the total"
            )


Variable = Real | Integer | Choice | Shares
Variables = Mapping[str, Variable]
KINDS: dict[str, type[Variable]] = {
    "real": Real,
    "integer": Integer,
    "choice": Choice,
    "shares": Shares,
}


class Column(NamedTuple):
    """One entry of a design's ``x``, between its bounds. ``key`` is the variable's name."""

    name: str
    key: str
    variable: Variable
    lower: float
    upper: float

    @property
    def labels(self) -> Sequence[Value] | None:
        """The values that the entry is an index of, if it is a choice without order."""
        variable = self.variable
        return variable.values if isinstance(variable, Choice) and not variable.ordered else None

    @property
    def log(self) -> bool:
        return isinstance(self.variable, Real | Integer) and self.variable.log

    @property
    def whole(self) -> bool:
        """Whether the entry takes only whole numbers."""
        if isinstance(self.variable, Choice) and self.variable.ordered:
            return all(isinstance(value, int) for value in self.variable.values)
        return isinstance(self.variable, Integer | Choice)


class Grid(NamedTuple):
    """The values ``(first + i * stride) / scale`` for i from 0 to ``last``.

    With whole numbers above the line, three steps of 0.1 are 0.3 and not 0.30000000000000004.
    """

    first: float
    stride: float
    scale: float
    last: int


def grid_of(variable: Variable) -> Grid | None:
    """The values of a range with steps; None for any other variable."""
    if not isinstance(variable, Real | Integer) or variable.step is None:
        return None
    low, high, step = (Fraction(str(v)) for v in (variable.lower, variable.upper, variable.step))
    last = math.floor((high - low) / step + Fraction(1, 10**9))  # a step of 1 / 3 was rounded
    scale = math.lcm(low.denominator, step.denominator)
    if max(-low, high, high - low, Fraction(1)) * scale > MOST_WHOLE:
        scale = 1
    return Grid(float(low * scale), float(step * scale), float(scale), last)


def columns(variables: Variables) -> list[Column]:
    """The entries of a design's ``x``: one for each variable, or for each part of its shares."""
    taken = Counter(name for key, kind in variables.items() for name in _column_names(key, kind))
    found = []
    for key, variable in variables.items():
        names = _column_names(key, variable)
        if isinstance(variable, Shares):
            if any(taken[name] > 1 or name in variables for name in names):
                names = [f"{key}.{name}" for name in names]
            bounds = zip(names, variable.lower, variable.upper, strict=True)
            found += [Column(name, key, variable, low, high) for name, low, high in bounds]
        elif isinstance(variable, Choice):
            ends: Any = variable.values if variable.ordered else (0, len(variable.values) - 1)
            found.append(Column(key, key, variable, float(min(ends)), float(max(ends))))
        else:
            found.append(Column(key, key, variable, float(variable.lower), float(variable.upper)))
    return found


def places(variables: Variables) -> list[int | slice]:
    """Where each variable is in a design's ``x``."""
    found: list[int | slice] = []
    start = 0
    for variable in variables.values():
        size = variable.size if isinstance(variable, Shares) else 1
        found.append(slice(start, start + size) if isinstance(variable, Shares) else start)
        start += size
    return found


def checked_variables(variables: Any) -> dict[str, Variable]:
    if not isinstance(variables, Mapping) or not variables:
        raise TypeError(
            "variables must be a dict by name, such as {'depth': Real(1, 5)}, "
            f"not {brief(variables)}"
        )
    for name in checked_names("variables' names", variables):
        if not isinstance(variables[name], Variable):
            raise TypeError(
                f"variable {name!r} is {brief(variables[name])}: give Real(lower, upper), "
                "Integer(lower, upper), Choice(values) or Shares(parts)"
            )
    return dict(variables)


def checked_names(argument: str, given: Any) -> tuple[str, ...]:
    names = _listed(argument, given)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"{argument} must hold text that is not blank, not {brief(name)}")
    _check_distinct(argument, names)
    return tuple(names)


def describe_variables(variables: Variables) -> list[dict[str, Any]]:
    """The variables as JSON holds them."""
    kinds = {kind: name for name, kind in KINDS.items()}
    return [
        {"name": name, "kind": kinds[type(variable)]}
        | {key: list(v) if isinstance(v, tuple) else v for key, v in vars(variable).items()}
        for name, variable in variables.items()
    ]


def rebuild_variables(description: Iterable[Mapping[str, Any]]) -> dict[str, Variable]:
    """The inverse of `describe_variables`. Arguments that have a default may be left out."""
    entries = [dict(entry) for entry in description]
    names = checked_names("variables' names", [entry.pop("name", None) for entry in entries])
    variables = {}
    for name, entry in zip(names, entries, strict=True):
        try:
            variables[name] = _rebuilt(entry.pop("kind", None), entry)
        except (TypeError, ValueError) as error:
            raise type(error)(f"variable {name!r}: {error}") from error
    return variables


def _rebuilt(kind: Any, arguments: dict[str, Any]) -> Variable:
    if kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    known = [field.name for field in fields(KINDS[kind])]
    for key in arguments:
        if key not in known:
            raise unknown_name("key", key, known)
    return KINDS[kind](**arguments)


def _column_names(key: str, variable: Variable) -> list[str]:
    if not isinstance(variable, Shares):
        return [key]
    if isinstance(variable.parts, int):
        return [f"{key}{i + 1}" for i in range(variable.parts)]
    return list(variable.parts)


def _assign(variable: Variable, **values: object) -> None:
    """Store checked values in a frozen instance."""
    vars(variable).update(values)


def _finite(argument: str, given: object) -> float:
    number = plain(given)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{argument} must be a number, not {brief(given)}")
    if not math.isfinite(number):
        raise ValueError(f"{argument} is {number}: give a finite number")
    return float(number)


def _check_range(variable: Real | Integer) -> None:
    kind, low, high, step = type(variable).__name__, variable.lower, variable.upper, variable.step
    if not isinstance(variable.log, bool):
        raise TypeError(f"{kind}'s log must be True or False, not {brief(variable.log)}")
    if low > high:
        raise ValueError(f"{kind} has lower bound {low} above upper bound {high}: swap them")
    if variable.log and low <= 0:
        raise ValueError(f"{kind} with log=True needs a lower bound above 0, not {low}")
    if step is not None and (step <= 0 or 0 < high - low < step * (1 - ROUNDING)):
        raise ValueError(
            f"{kind}'s step is {step}: it must be above 0, and fit between {low} and {high}"
        )


def _listed(argument: str, given: Any) -> list[Any]:
    if length_hint(given) > limits.MOST_VARIABLES:
        raise ValueError(f"{argument} has over {limits.MOST_VARIABLES:,} entries: give fewer")
    entries = plain(given)
    if isinstance(entries, set | frozenset):
        raise TypeError(f"{argument} is a set, whose order changes from run to run: use sorted()")
    if isinstance(entries, str | bytes) or not isinstance(entries, Iterable):
        raise TypeError(f"{argument} must be a list, not {brief(given)}")
    if not (entries := [plain(entry) for entry in entries]):
        raise ValueError(f"{argument} is empty: give at least one")
    return entries


def _choosable(value: Any) -> Value:
    if not isinstance(value, str | int | float | None):
        raise TypeError(
            f"Choice holds {brief(value)}, which is neither text nor a number: give names, "
            "and look the objects up in your function"
        )
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"Choice holds {value}: give finite numbers")
    return value


def _check_distinct(argument: str, entries: Sequence[Value]) -> None:
    entry, count = Counter(entries).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{argument} holds {brief(entry)} twice: make them distinct")
