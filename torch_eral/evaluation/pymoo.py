"""A pymoo problem as an objective."""

from typing import Any

import numpy as np

from torch_eral.arguments import brief, plain

# pymoo declares these as integers in a box; only its operators know better.
PERMUTATION_PROBLEMS = {"TravelingSalesman", "FlowshopScheduling"}
ORDER = "order"  # the name of a permutation problem's variable
_FROM_VARIABLES = "use Problem.from_variables, where a Permutation may stand beside other kinds"


class PymooObjective:
    """A pymoo problem as a NumPy function of ``[M, n]``, or of arrays by name.

    It returns ``f``, ``(f, g)`` or ``(f, g, h)``. ``variables`` describes mixed ``vars`` or a
    permutation as a stored file would, and is None for a box.
    """

    def __init__(self, problem: Any, permutation: bool = False) -> None:
        if not all(hasattr(problem, name) for name in ("evaluate", "xl", "n_ieq_constr")):
            raise TypeError(
                f"from_pymoo takes an instance of a pymoo Problem, not {brief(problem)}"
            )
        self.problem = problem
        self.integer = problem.vtype is not None and np.dtype(problem.vtype).kind in "biu"
        mixed = getattr(problem, "vars", None) or {}
        self._options = {
            name: _options(variable)
            for name, variable in mixed.items()
            if _classes(variable) & {"Choice", "Binary"}
        }
        self.variables = [self._described(*entry) for entry in mixed.items()] or None
        self._ordered = permutation or bool(_classes(problem) & PERMUTATION_PROBLEMS)
        if self._ordered:
            if mixed:
                raise ValueError(f"a problem with mixed vars is no permutation: {_FROM_VARIABLES}")
            self.variables = [{"name": ORDER, "kind": "permutation", "items": problem.n_var}]

    def __call__(self, x: Any) -> Any:
        if self._ordered:
            x = x[ORDER]
        elif self.variables is not None:
            x = self._dicts(x)
        elif self.integer:
            x = x.astype(self.problem.vtype)
        f, g, h = self.problem.evaluate(x, return_values_of=["F", "G", "H"])
        if self.problem.n_eq_constr:
            return f, g, h
        return (f, g) if self.problem.n_ieq_constr else f

    def _described(self, name: Any, variable: Any) -> dict[str, Any]:
        if name in self._options:
            return {"name": str(name), "kind": "choice", "values": list(self._options[name])}
        for kind in _classes(variable) & {"Real", "Integer"}:
            lower, upper = variable.bounds
            return {"name": str(name), "kind": kind.lower(), "lower": lower, "upper": upper}
        raise ValueError(
            f"variable {name!r} is a {type(variable).__name__}, and only pymoo's Real, Integer, "
            f"Binary and Choice are taken. For other kinds, {_FROM_VARIABLES}"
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
