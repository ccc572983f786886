"""A pymoo problem as an objective."""

from typing import Any

import numpy as np

from torch_eral.arguments import brief, plain

EQUALITY_TOLERANCE = 1e-4
# pymoo declares these as integers in a box; only its operators know better.
PERMUTATION_PROBLEMS = {"TravelingSalesman", "FlowshopScheduling"}
_NO_PERMUTATIONS = "permutations are not supported: search one Real for each item, and sort by them"


class PymooObjective:
    """A pymoo problem as a NumPy function of ``[M, n]``, or of arrays ``[M]`` by name.

    ``variables`` describes mixed ``vars`` as a stored file would, and is None without them.
    """

    def __init__(self, problem: Any, signed: bool = False) -> None:
        if not all(hasattr(problem, name) for name in ("evaluate", "xl", "n_ieq_constr")):
            raise TypeError(
                f"from_pymoo takes an instance of a pymoo Problem, not {brief(problem)}"
            )
        if _classes(problem) & PERMUTATION_PROBLEMS:
            raise ValueError(f"{type(problem).__name__} orders items, and {_NO_PERMUTATIONS}")
        self.problem, self._signed = problem, signed
        self.integer = problem.vtype is not None and np.dtype(problem.vtype).kind in "biu"
        mixed = getattr(problem, "vars", None) or {}
        self._options = {
            name: _options(variable)
            for name, variable in mixed.items()
            if _classes(variable) & {"Choice", "Binary"}
        }
        self.variables = [self._described(*entry) for entry in mixed.items()] or None

    def __call__(self, x: Any) -> Any:
        if self.variables is not None:
            x = self._dicts(x)
        elif self.integer:
            x = x.astype(self.problem.vtype)
        f, g, h = self.problem.evaluate(x, return_values_of=["F", "G", "H"])
        if self._signed and self.problem.n_eq_constr:
            return f, g, h
        limits = [g] if self.problem.n_ieq_constr else []
        if self.problem.n_eq_constr:
            limits.append(np.abs(h) - EQUALITY_TOLERANCE)
        return (f, np.hstack(limits)) if limits else f

    def _described(self, name: Any, variable: Any) -> dict[str, Any]:
        if name in self._options:
            return {"name": str(name), "kind": "choice", "values": list(self._options[name])}
        for kind in _classes(variable) & {"Real", "Integer"}:
            lower, upper = variable.bounds
            return {"name": str(name), "kind": kind.lower(), "lower": lower, "upper": upper}
        raise ValueError(
            f"variable {name!r} is a {type(variable).__name__}, and only pymoo's Real, Integer, "
            f"Binary and Choice are taken. In particular, {_NO_PERMUTATIONS}"
        )

    def _dicts(self, arrays: dict[str, Any]) -> Any:
        columns = {name: arrays[str(name)].tolist() for name in self.problem.vars}
        for name, options in self._options.items():
            columns[name] = [options[label] for label in columns[name]]
        rows = zip(*columns.values(), strict=True)
        return np.array([dict(zip(columns, row, strict=True)) for row in rows], dtype=object)


def _classes(value: object) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__}


def _options(variable: Any) -> dict[Any, Any]:
    """A choice's options by label. One that is neither text nor a number is labelled by place."""
    options = [False, True] if "Binary" in _classes(variable) else variable.options
    return {
        plain(option)
        if isinstance(plain(option), str | int | float | None)
        else f"option {i + 1}": option
        for i, option in enumerate(options)
    }
