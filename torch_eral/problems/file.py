"""A problem as a TOML file: its variables, outputs and levels. Free of torch."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torch_eral.arguments import brief, nearest_name, unknown_name
from torch_eral.evaluation.program import Program
from torch_eral.io.toml_file import check_keys, read_toml, typed, within
from torch_eral.problems.command import read_command
from torch_eral.problems.constraints import (
    EQUALITY_TOLERANCE,
    finite_number,
    read_constraints,
    read_objectives,
)
from torch_eral.problems.variables import KINDS, Variable

TABLES = (
    *("name", "variables", "objectives", "constraints", "tolerance", "rules"),
    *("aspiration", "reservation", "command", "outputs"),
)
# A variable's kind, if it is not stated, by the first of these keys that it has.
IMPLIED_KINDS = {"values": "choice", "parts": "shares", "count": "subset"}

Points = list[list[float | None]] | None


class ProblemFile(NamedTuple):
    """The arguments of `Problem.from_variables`, and the levels ``[P, k]`` if there are any."""

    fn: Program | None
    variables: dict[str, Variable]
    objectives: dict[str, Any]
    options: dict[str, Any]
    aspiration: Points
    reservation: Points


def read_problem_file(path: str | Path) -> ProblemFile:
    """What the file describes. Paths in it are relative to the file."""
    path = Path(path).expanduser()
    table = read_toml(path, "workers")
    with within(str(path)):
        check_keys(table, TABLES, ("variables", "objectives"))
        for title, entries in table.items():
            if isinstance(entries, dict) and isinstance(entries.get("rules"), list):
                raise ValueError(f"rules is within [{title}]: move it above the first [table]")
        variables = {}
        for name, entry in typed(table, "variables", dict).items():
            with within(f"variable {name!r}"):
                variables[name] = _variable(entry)
        objectives = typed(table, "objectives", dict)
        read_objectives(objectives, least=1)
        options = {
            "name": typed(table, "name", str, path.stem),
            "constraints": typed(table, "constraints", dict, {}),
            "tolerance": table.get("tolerance", EQUALITY_TOLERANCE),
            "rules": typed(table, "rules", list, []),
        }
        constraints = read_constraints(options["constraints"], (), options["tolerance"])
        program = None
        if "command" in table:
            needed = list(dict.fromkeys([*objectives, *(c.name for c in constraints)]))
            program, how = read_command(table, path.resolve(), variables, needed)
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
    shown = {nearest_name(key, IMPLIED_KINDS, cutoff=0.7) for key in entry}
    implied = next((kind for key, kind in IMPLIED_KINDS.items() if key in shown), "real")
    if "items" in entry and not entry.keys() & {"kind", "count"}:
        raise ValueError('items may be ordered or chosen: add kind = "permutation" or "subset"')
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


def _points(table: dict[str, Any], key: str, objectives: Sequence[str]) -> Points:
    """From ``[key]``, or from several ``[[key]]``. An objective that is left out is open."""
    if key not in table:
        return None
    points = []
    with within(f"[{key}]"):
        for entry in table[key] if isinstance(table[key], list) else [table[key]]:
            check_keys(entry, objectives)
            points.append([finite_number(n, entry[n]) if n in entry else None for n in objectives])
    return points or None
