"""What a user asks of each output: a sense or a target, and limits. Free of torch.

Python, problem files and `suggest` all describe these in the same words.
"""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from torch_eral.arguments import brief, is_finite, plain, real_number, unknown_name
from torch_eral.io.labels import labelled, unlabelled
from torch_eral.io.toml_file import within
from torch_eral.problems.variables import checked_names

EQUALITY_TOLERANCE = 1e-4
TRUTH_TOLERANCE = 0.5  # True and False are 1 and 0, so a model's prediction counts as the nearer
RELATIONS = {"max": "<=", "min": ">=", "equals": "=="}

Bound = float | tuple[float, ...]  # a tuple has one for each entry of an array


class Constraint(NamedTuple):
    """The limits on one output. An open side is infinite, and an equality has equal sides.

    ``sides`` are the keys of `RELATIONS` that were given, and ``labels`` their names, such as
    ``stress <= 250``. Each side is a column of the ``g`` that ``problem(x)`` returns.
    """

    name: str
    lower: Bound
    upper: Bound
    tolerance: float
    sides: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def is_equality(self) -> bool:
        return self.sides == ("equals",)

    @property
    def is_at_most_zero(self) -> bool:
        return self.sides == ("max",) and self.upper == 0

    @property
    def is_stated(self) -> bool:
        """Whether the user gave its limits, and not its name alone."""
        return self.labels != (self.name,)

    @property
    def is_truth(self) -> bool:
        """Whether the output is True or False."""
        return self.is_stated and self.labels[:1] == (f"{self.name} == {bool(self.upper)}",)

    def bound(self, side: str) -> Bound:
        return self.lower if side == "min" else self.upper


def at_most_zero(name: str) -> Constraint:
    return Constraint(name, -math.inf, 0.0, 0.0, ("max",), (name,))


def equal_to_zero(name: str, tolerance: float) -> Constraint:
    return Constraint(name, 0.0, 0.0, tolerance, ("equals",), (name,))


def read_constraints(
    constraints: Any, equalities: Any = (), tolerance: Any = EQUALITY_TOLERANCE
) -> tuple[Constraint, ...]:
    """From limits by output, or from names of outputs that are at most 0. Equalities come last.

    >>> [c.labels for c in read_constraints({"gap": {"equals": 1}, "sag": {"min": 0, "max": 2}})]
    [('sag >= 0', 'sag <= 2'), ('gap == 1',)]
    """
    tolerance = real_number("tolerance", tolerance, 0)
    found = []
    if isinstance(constraints, Mapping):
        for name in _names("constraints", list(constraints)):
            with within(f"constraint {name!r}"):
                found.append(_stated(name, constraints[name], tolerance))
    else:
        found += map(at_most_zero, _names("constraints", constraints))
    if isinstance(equalities, Mapping):
        raise TypeError(
            f"equalities is {brief(equalities)}: list the outputs that must be 0, or give "
            "constraints={name: {'equals': value}}"
        )
    found += (equal_to_zero(name, tolerance) for name in _names("equalities", equalities))
    _names("the list of outputs", [constraint.name for constraint in found])
    return tuple(sorted(found, key=lambda constraint: constraint.is_equality))


def read_objectives(objectives: Any, least: int = 2) -> tuple[dict[str, bool], dict[str, float]]:
    """Whether each objective is maximised, and the targets of those that have one.

    >>> read_objectives({"yield": "max", "pH": {"target": 7}})
    ({'yield': True, 'pH': False}, {'pH': 7.0})
    """
    senses = labelled(objectives)
    if senses is None or len(senses) < least:
        raise (TypeError if senses is None else ValueError)(
            f"objectives must be a dict of {'two' if least > 1 else 'one'} or more, such as "
            f"{{'cost': 'min', 'life': 'max'}}, not {brief(objectives)}"
        )
    targets = {}
    for name, sense in senses.items():
        if isinstance(sense, Mapping) and list(sense) == ["target"]:
            targets[name] = finite_number(f"the target of {name!r}", sense["target"])
        elif not isinstance(sense, str) or sense not in ("min", "max"):
            raise ValueError(
                f"objective {name!r} has the sense {brief(sense)}: give 'min' or 'max', or a "
                "target such as {'target': 7}"
            )
    return {name: senses[name] == "max" for name in checked_names("objectives", senses)}, targets


def finite_number(what: str, given: Any) -> float:
    value = plain(given)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not is_finite(value):
        mend = ", without quotes" * isinstance(value, str)
        raise ValueError(f"{what} is {brief(given)}: give a finite number{mend}")
    return float(value)


def _names(argument: str, given: Any) -> tuple[str, ...]:
    return checked_names(argument, given) if plain(given) else ()


def _stated(name: str, entry: Any, tolerance: float) -> Constraint:
    if not isinstance(entry, Mapping) or not entry.keys() - {"tolerance"}:
        raise TypeError(f"{brief(entry)} is no bound: give its max, its min or what it equals")
    for key in entry:
        if key not in (*RELATIONS, "tolerance"):
            raise unknown_name("key", key, [*RELATIONS, "tolerance"])
    if len(entry) == 1 and isinstance(truth := plain(entry.get("equals")), bool):
        label = f"{name} == {truth}"
        return Constraint(name, float(truth), float(truth), TRUTH_TOLERANCE, ("equals",), (label,))
    bounds = {side: _bound(side, entry[side]) for side in entry if side in RELATIONS}
    lower, upper = bounds.get("min", -math.inf), bounds.get("max", math.inf)
    if _is_above(lower, upper):
        raise ValueError("min is above max: swap them")
    if "equals" in bounds:
        value = bounds["equals"]
        if _is_above(lower, value) or _is_above(value, upper):
            raise ValueError("equals lies outside min and max, so nothing is feasible: keep one")
        bounds, lower, upper = {"equals": value}, value, value
        tolerance = real_number("tolerance", entry.get("tolerance", tolerance), 0)
    elif "tolerance" in entry:
        raise ValueError("a tolerance goes with equals: move min or max instead")
    else:
        tolerance = 0.0
    labels = (f"{name} {RELATIONS[side]} {_written(bound)}" for side, bound in bounds.items())
    return Constraint(name, lower, upper, tolerance, tuple(bounds), tuple(labels))


def _bound(side: str, given: Any) -> Bound:
    value = given if isinstance(given, Mapping) else unlabelled(given)
    if isinstance(value, list | tuple) and value:
        return tuple(finite_number(f"an entry of {side}", entry) for entry in value)
    return finite_number(side, given)


def _is_above(first: Bound, second: Bound) -> bool:
    """Whether it is so in any entry."""
    if not isinstance(first, tuple):
        return first > (min(second) if isinstance(second, tuple) else second)
    if not isinstance(second, tuple):
        return max(first) > second
    if len(first) != len(second):
        raise ValueError(f"its lists have {len(first)} and {len(second)} entries: make them alike")
    return any(a > b for a, b in zip(first, second, strict=True))


def _written(bound: Bound) -> str:
    if isinstance(bound, tuple):
        return f"[{', '.join(map(_written, bound))}]"
    return repr(bound).removesuffix(".0")
