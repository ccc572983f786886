"""The kinds of variable, the columns that they take in a design, and their stored form."""

import math
import numbers
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from fractions import Fraction
from operator import length_hint
from typing import Any, NamedTuple

from torch_eral.arguments import brief, limits, plain, unknown_name, whole_number
from torch_eral.io.labels import by_name, labelled

Value = str | int | float | bool | None
MOST_WHOLE = 2**53  # float64 holds every whole number up to here
ROUNDING = 1e-12  # a relative difference this small is put down to floating-point arithmetic


@dataclass(frozen=True, repr=False)
class Real:
    """A number between two bounds, or an array of them.

    Args:
        lower, upper: The bounds, which a design may take.
        log: Search on a logarithmic scale, for a positive range that spans decades.
        step: Take only ``lower``, ``lower + step`` and so on, as far as ``upper``.
        size: Make it an array of so many. The function gets ``[M, size]``, or a list.

    >>> Real(1e-6, 10, log=True)
    Real(lower=1e-06, upper=10.0, log=True, step=None)
    """

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    size: int | None = None

    def __repr__(self) -> str:
        return _shown(self)

    def __post_init__(self) -> None:
        _refuse_lists(self)
        _assign(self, lower=_finite("Real's lower", self.lower))
        _assign(self, upper=_finite("Real's upper", self.upper))
        if self.step is not None:
            _assign(self, step=_finite("Real's step", self.step))
        _check_range(self)


@dataclass(frozen=True, repr=False)
class Integer:
    """A whole number between two bounds, or an array of them.

    Args:
        lower, upper: The bounds, which a design may take.
        log: Search on a logarithmic scale, for a positive range that spans decades.
        step: Take only ``lower``, ``lower + step`` and so on, as far as ``upper``.
        size: Make it an array of so many. The function gets ``[M, size]``, or a list.

    >>> Integer(1, 8)
    Integer(lower=1, upper=8, log=False, step=1)
    """

    lower: int
    upper: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    size: int | None = None

    def __repr__(self) -> str:
        return _shown(self)

    def __post_init__(self) -> None:
        _refuse_lists(self)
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
        _assign(self, parts=_names_or_count("Shares' parts", parts))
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


@dataclass(frozen=True, init=False)
class Permutation:
    """An order of items, such as jobs on a machine or the stops of a tour.

    The function gets the items' indices ``[M, size]``, first to last, or for one design a list of
    the items.

    Args:
        items: Their names, or how many there are.

    >>> Permutation(["cut", "weld", "paint"]).size
    3
    """

    items: tuple[str, ...] | int

    def __init__(self, items: Iterable[str] | int) -> None:
        _assign(self, items=_names_or_count("Permutation's items", items))

    @property
    def size(self) -> int:
        """How many items there are."""
        return self.items if isinstance(self.items, int) else len(self.items)


@dataclass(frozen=True, init=False)
class Subset:
    """Some of the items, such as the sites that get a depot.

    The function gets bools ``[M, size]``, or for one design a list of the items chosen.

    Args:
        items: Their names, or how many there are.
        count: How many are chosen. By default any number are, from none to all.

    >>> Subset(25, count=5)
    Subset(items=25, count=5)
    """

    items: tuple[str, ...] | int
    count: int | None

    def __init__(self, items: Iterable[str] | int, count: int | None = None) -> None:
        _assign(self, items=_names_or_count("Subset's items", items))
        if count is not None:
            count = whole_number("Subset's count", count, 1, self.size)
        _assign(self, count=count)

    @property
    def size(self) -> int:
        """How many items there are."""
        return self.items if isinstance(self.items, int) else len(self.items)


Variable = Real | Integer | Choice | Shares | Permutation | Subset
Variables = Mapping[str, Variable]
KINDS: dict[str, type[Variable]] = {
    "real": Real,
    "integer": Integer,
    "choice": Choice,
    "shares": Shares,
    "permutation": Permutation,
    "subset": Subset,
}


class Column(NamedTuple):
    """One entry of a design's ``x``, between its bounds. ``key`` is the variable's name.

    ``variable`` is the kind of this entry alone: a single number of an array, a `Choice` or
    `Integer` for a place in an order, and ``Choice([False, True])`` for an item of a subset. Only
    the parts of `Shares` have the whole variable.
    """

    name: str
    key: str
    variable: Real | Integer | Choice | Shares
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


def size_of(variable: Variable) -> int | None:
    """How many entries its array has; None for a single value."""
    return None if isinstance(variable, Choice) else variable.size


def part_names(variable: Variable) -> tuple[str, ...] | None:
    """The names of an array's entries, if the user gave them any."""
    if isinstance(variable, Shares | Subset):
        parts = variable.parts if isinstance(variable, Shares) else variable.items
        return None if isinstance(parts, int) else parts
    return None


def total_of(variable: Variable) -> float | None:
    """What its columns add up to, if that is fixed and they are otherwise free."""
    if isinstance(variable, Subset):
        return variable.count
    return variable.total if isinstance(variable, Shares) else None


def columns(variables: Variables) -> list[Column]:
    """The entries of a design's ``x``: one for each single value and each entry of an array."""
    taken = Counter(name for key, kind in variables.items() for name in _column_names(key, kind))
    found = []
    for key, variable in variables.items():
        names = _column_names(key, variable)
        if size_of(variable) and any(taken[name] > 1 or name in variables for name in names):
            names = [f"{key}.{name}" for name in names]
        if isinstance(variable, Shares):
            bounds = zip(names, variable.lower, variable.upper, strict=True)
            found += [Column(name, key, variable, low, high) for name, low, high in bounds]
            continue
        entry = _entry(variable)
        if isinstance(entry, Choice):
            ends: Any = entry.values if entry.ordered else (0, len(entry.values) - 1)
        else:
            ends = entry.lower, entry.upper
        low, high = float(min(ends)), float(max(ends))
        found += [Column(name, key, entry, low, high) for name in names]
    return found


def places(variables: Variables) -> list[int | slice]:
    """Where each variable is in a design's ``x``: at an index, or in a slice if it is an array."""
    found: list[int | slice] = []
    start = 0
    for size in map(size_of, variables.values()):
        found.append(start if size is None else slice(start, start + size))
        start += size or 1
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
                "Integer(lower, upper), Choice(values), Shares(parts), Permutation(items) or "
                "Subset(items)"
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
        | {key: list(v) if isinstance(v, tuple) else v for key, v in _arguments(variable)}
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


def _arguments(variable: Variable) -> list[tuple[str, Any]]:
    """A single value has no ``size``, so files from before there were arrays describe it alike."""
    return [item for item in vars(variable).items() if item != ("size", None)]


def _shown(variable: Variable) -> str:
    arguments = ", ".join(f"{name}={value!r}" for name, value in _arguments(variable))
    return f"{type(variable).__name__}({arguments})"


def _column_names(key: str, variable: Variable) -> Sequence[str]:
    if (size := size_of(variable)) is None:
        return [key]
    return part_names(variable) or [f"{key}{i + 1}" for i in range(size)]


def _entry(variable: Real | Integer | Choice | Permutation | Subset) -> Real | Integer | Choice:
    if isinstance(variable, Permutation):
        items = variable.items
        return Integer(0, items - 1) if isinstance(items, int) else Choice(items)
    if isinstance(variable, Subset):
        return Choice([False, True])
    if isinstance(variable, Choice) or variable.size is None:
        return variable
    return replace(variable, size=None)


def _assign(variable: Variable, **values: object) -> None:
    """Store checked values in a frozen instance."""
    vars(variable).update(values)


def _finite(argument: str, given: object) -> float:
    number = plain(given)
    if isinstance(number, bool) or not isinstance(number, numbers.Real):
        raise TypeError(f"{argument} must be a number, not {brief(given)}")
    size: Any = abs(number)
    if not size <= sys.float_info.max:  # also a whole number that no float can hold
        raise ValueError(f"{argument} is {brief(number)}: give a finite number")
    return float(number)


def _refuse_lists(variable: Real | Integer) -> None:
    if any(isinstance(plain(bound), list | tuple) for bound in (variable.lower, variable.upper)):
        raise TypeError(
            f"{type(variable).__name__}'s bounds must be numbers, which all of an array shares: "
            "narrow single entries by a rule such as 'flow <= [3, 5, 4]'"
        )


def _check_range(variable: Real | Integer) -> None:
    kind, low, high, step = type(variable).__name__, variable.lower, variable.upper, variable.step
    if variable.size is not None:
        _assign(
            variable, size=whole_number(f"{kind}'s size", variable.size, 1, limits.MOST_COLUMNS)
        )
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


def _names_or_count(argument: str, given: Any) -> tuple[str, ...] | int:
    if isinstance(plain(given), numbers.Number):
        return whole_number(f"the number of {argument}", given, 2, limits.MOST_COLUMNS)
    names = checked_names(argument, given)
    whole_number(f"the number of {argument}", len(names), 2, limits.MOST_COLUMNS)
    return names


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
