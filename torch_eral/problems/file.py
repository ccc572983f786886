"""A problem as a TOML file: its variables, outputs and levels. Free of torch."""

import inspect
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch_eral.arguments import brief, nearest_name, unknown_name
from torch_eral.evaluation.program import Program
from torch_eral.evaluation.readings import Limit
from torch_eral.io.toml_file import check_keys, read_toml, within
from torch_eral.problems.command import read_command, typed
from torch_eral.problems.variables import KINDS, Variable

TABLES = (
    *("name", "variables", "objectives", "constraints", "tolerance"),
    *("aspiration", "reservation", "command", "outputs"),
)
# Each kind of bound: how a constraint's name writes it, and the sign that makes it "at most 0".
BOUNDS = {"max": ("<=", 1), "min": (">=", -1), "equals": ("==", 1)}

Points = list[list[float | None]] | None


class ProblemFile(NamedTuple):
    """The arguments of `Problem.from_variables`, and the levels ``[P, k]`` if there are any."""

    fn: Program | None
    variables: dict[str, Variable]
    objectives: dict[str, str]
    options: dict[str, Any]
    aspiration: Points
    reservation: Points


def read_problem_file(path: str | Path) -> ProblemFile:
    """What the file describes. Paths in it are relative to the file."""
    path = Path(path).expanduser()
    table = read_toml(path, "workers")
    with within(str(path)):
        check_keys(table, TABLES, ("variables", "objectives"))
        variables = {}
        for name, entry in typed(table, "variables", dict).items():
            with within(f"variable {name!r}"):
                variables[name] = _variable(entry)
        objectives = typed(table, "objectives", dict)
        for name, sense in objectives.items():
            if sense not in ("min", "max"):
                raise ValueError(f'objective {name!r} is {brief(sense)}: write "min" or "max"')
        limits, equalities = _constraints(typed(table, "constraints", dict, {}))
        options = {
            "name": typed(table, "name", str, path.stem),
            "constraints": [name for name in limits if name not in equalities],
            "equalities": equalities,
        } | {key: table[key] for key in ["tolerance"] if key in table}
        program = None
        if "command" in table:
            program, how = read_command(table, path.resolve(), variables, list(objectives), limits)
            options |= {"calls": "each", **how}
        levels = (_points(table, key, list(objectives)) for key in ("aspiration", "reservation"))
        return ProblemFile(program, variables, objectives, options, *levels)


def _variable(entry: Any) -> Variable:
    if not isinstance(entry, dict):
        raise TypeError(
            f"{brief(entry)} is no table: write {{ lower = 0, upper = 1 }} for a range, or "
            "{ values = [1, 2, 5] } for a choice"
        )
    arguments = dict(entry)
    shown = {nearest_name(key, ("values", "parts"), cutoff=0.7) for key in entry}
    implied = "choice" if "values" in shown else "shares" if "parts" in shown else "real"
    kind = arguments.pop("kind", implied)
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    keys = inspect.signature(KINDS[kind]).parameters
    check_keys(entry, ["kind", *keys])
    for key, parameter in keys.items():
        if key not in entry and parameter.default is parameter.empty:
            raise ValueError(f"the key {key!r} is missing: add it")
    variable: Variable = KINDS[kind](**arguments)
    return variable


def _constraints(table: dict[str, Any]) -> tuple[dict[str, Limit], list[str]]:
    """Each bound under a name such as ``stress <= 250``, and the names of the equalities."""
    limits, equalities = {}, []
    for output, entry in table.items():
        with within(f"constraint {output!r}"):
            if not isinstance(entry, dict) or not entry:
                raise TypeError(f"{brief(entry)} is no bound: write {{ max = 0 }}, min or equals")
            check_keys(entry, BOUNDS)
            bounds = {key: _finite(key, value) for key, value in entry.items()}
            if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
                raise ValueError("min is above max: swap them")
        for key, bound in bounds.items():
            relation, sign = BOUNDS[key]
            name = f"{output} {relation} {repr(bound).removesuffix('.0')}"
            limits[name] = Limit(output, sign, bound)
            equalities += [name] * (key == "equals")
    return limits, equalities


def _points(table: dict[str, Any], key: str, objectives: Sequence[str]) -> Points:
    """From ``[key]``, or from several ``[[key]]``. An objective that is left out is open."""
    if key not in table:
        return None
    points = []
    with within(f"[{key}]"):
        for entry in table[key] if isinstance(table[key], list) else [table[key]]:
            check_keys(entry, objectives)
            points.append([_finite(n, entry[n]) if n in entry else None for n in objectives])
    return points or None


def _finite(key: str, value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{key} is {brief(value)}: give a finite number, without quotes")
    return float(value)
