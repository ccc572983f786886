"""What a simulator and its record know of the problem that they serve."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torch_eral.evaluation.task import NO_VALUE, OK, SKIPPED, Evaluation, Value

Columns = dict[str, NDArray[np.float64]]  # by output: [M], or [M, ...] for an array
_SIGNS = (("max", 1), ("min", -1))


@dataclass(frozen=True)
class Signature:
    """In the words of `Problem.from_variables`, with the variables as JSON holds them."""

    name: str | None
    variables: list[dict[str, Any]]
    objectives: dict[str, Any]
    constraints: dict[str, dict[str, Any]]

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        """What the function must give, the objectives first."""
        return tuple(dict.fromkeys([*self.objectives, *self.constraints]))

    def judged(self, evaluation: Evaluation) -> Evaluation:
        """With the status that its outputs have under the present limits, if it has any."""
        if not (outputs := evaluation.outputs):
            return evaluation
        beyond = {
            name: _beyond(name, outputs[name], limit) for name, limit in self.constraints.items()
        }
        unusable = [name for name in self.objectives if not np.isfinite(outputs[name]).all()]
        unusable += [name for name, excess in beyond.items() if not (excess < math.inf).all()]
        broken = [name for name, e in beyond.items() if ((e > 0) & (e < math.inf)).any()]
        status, message = OK, ""
        if broken and any(np.isnan(outputs[name]).all() for name in self.objectives):
            status, message = SKIPPED, f"{broken[0]} is beyond its limit"
        elif unusable:
            status, message = NO_VALUE, f"{unusable[0]} is {outputs[unusable[0]]}"
        return replace(evaluation, status=status, message=message)

    def columns(self, evaluations: Sequence[Evaluation | None]) -> Columns:
        """Their outputs as they were given, and NaN for those that failed or are None."""
        given = {i: e.outputs for i, e in enumerate(evaluations) if e is not None and not e.failed}
        return {
            name: _column(name, len(evaluations), {i: row[name] for i, row in given.items()})
            for name in self.outputs
        }


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:12]


@np.errstate(invalid="ignore")
def _beyond(name: str, value: Value, limit: Mapping[str, Any]) -> NDArray[np.float64]:
    """How far each entry is beyond its limit."""
    try:
        values = np.ravel(np.asarray(value, dtype=np.float64))
        if "equals" in limit:
            return np.asarray(abs(values - limit["equals"]) - limit.get("tolerance", 0))
        sides = [sign * (values - limit[side]) for side, sign in _SIGNS if side in limit]
    except ValueError:
        raise ValueError(
            f"output {name!r} does not have one number for each of its limits: {value!s:.200}"
        ) from None
    return np.asarray(np.max(sides, 0))


def _column(name: str, count: int, values: Mapping[int, Value]) -> NDArray[np.float64]:
    arrays = {row: np.asarray(value, dtype=np.float64) for row, value in values.items()}
    # A lone NaN stands for an array of them.
    shapes = {a.shape for a in arrays.values() if a.ndim or not math.isnan(a)}
    if len(shapes) > 1:
        first, second, *_ = map(list, sorted(shapes))
        raise ValueError(
            f"output {name!r} has the shape {first} for one design and {second} for another: "
            "return an array of a fixed size"
        )
    column = np.full((count, *next(iter(shapes), ())), math.nan)
    for row, array in arrays.items():
        column[row] = array
    return column
