"""A problem: its function, bounds, senses and names."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from operator import length_hint
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_eral.arguments import (
    brief,
    limits,
    plain,
    real_number,
    unknown_name,
    whole_number,
)
from torch_eral.evaluation.modules import call_module, module_tensor
from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.io.labels import DefaultNames, by_name, labelled, unlabelled
from torch_eral.problems.coding import Box, Coding, Identity, space_of
from torch_eral.problems.designs import check_designs, read_designs
from torch_eral.problems.named import CALLS, NamedObjective, arguments_of
from torch_eral.problems.outputs import (
    EQUALITY_TOLERANCE,
    OutputNames,
    checked_values,
    in_order,
    split_output,
)
from torch_eral.problems.variables import (
    Integer,
    Real,
    Variable,
    Variables,
    checked_names,
    checked_variables,
    columns,
    describe_variables,
)

_ARRAYS = (Tensor, np.ndarray)
Flags = bool | Sequence[bool] | Mapping[str, bool]


class Problem:
    """What to optimise, as a function of a vector. `from_variables` takes named variables.

    Arguments with labels, such as a dict or a pandas Series, are matched by name.

    Args:
        fn: Maps designs ``[M, n]`` to objectives ``[M, k]``, or to ``(f, g [M, c])`` where
            ``g <= 0`` is feasible. Any callable or ``nn.Module``; it may return NumPy arrays.
            ``None`` is for ask and tell.
        lower, upper: The variables' bounds, ``[n]``.
        n_obj, n_constraints: k and c.
        maximize, integer: One bool, or one per objective and per variable.
        ideal, nadir: The best and worst value of each objective on the Pareto front, ``[k]``,
            where known. They stand in for open levels.
        name: Identifies the problem in results, checkpoints and studies.
        front: Maps a size to a sample ``[about size, k]`` of the true front, where known.
        chunk_size: The most rows that ``fn`` gets in one call.

    >>> problem = Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
    >>> problem([[0.25]]).tolist()
    [[0.25, 0.75]]
    """

    def __init__(
        self,
        fn: Callable[[Tensor], Any] | None,
        lower: Any,
        upper: Any,
        *,
        n_obj: int,
        n_constraints: int = 0,
        maximize: Flags = False,
        integer: Flags = False,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        ideal: Any = None,
        nadir: Any = None,
        name: str | None = None,
        front: Callable[[int], Tensor] | None = None,
        chunk_size: int | None = None,
    ) -> None:
        if fn is not None and not callable(fn):
            raise TypeError(f"fn must be callable, or None for ask and tell, not {brief(fn)}")
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be text, not {brief(name)}")
        self.fn, self.name, self.front = fn, name, front
        self.n_obj = whole_number("n_obj", n_obj, 2, limits.MOST_OBJECTIVES)
        self.n_constraints = whole_number(
            "n_constraints", n_constraints, 0, limits.MOST_CONSTRAINTS
        )
        self.chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size, 1)
        self.n_var = len(_entries("lower", lower))
        self.variable_names = _names("variable_names", variable_names, "x", self.n_var)
        self.objective_names = _names("objective_names", objective_names, "f", self.n_obj)
        variables, objectives = self.variable_names, self.objective_names
        self.maximize = _flags("maximize", maximize, "objective", objectives)
        self.integer = _flags("integer", integer, "variable", variables)
        self.lower = _finite("lower", lower, "variable", variables)
        self.upper = _finite("upper", upper, "variable", variables)
        self.ideal = None if ideal is None else _finite("ideal", ideal, "objective", objectives)
        self.nadir = None if nadir is None else _finite("nadir", nadir, "objective", objectives)
        self.given_bounds = next((b for b in (lower, upper) if isinstance(b, Tensor)), None)
        self.outputs = OutputNames(objectives)
        self.named = False  # whether the variables have kinds, and so a coding
        self.calls: str | None = None  # how fn takes named variables, if it does
        self._bounds = (self.lower.tolist(), self.upper.tolist())
        self._check_order()

    @classmethod
    def from_variables(
        cls,
        fn: Callable[[Any], Any] | None,
        variables: Variables,
        objectives: Mapping[str, str],
        *,
        constraints: Sequence[str] = (),
        equalities: Sequence[str] = (),
        tolerance: float = EQUALITY_TOLERANCE,
        calls: str | None = None,
        ideal: Any = None,
        nadir: Any = None,
        name: str | None = None,
        front: Callable[[int], Tensor] | None = None,
        chunk_size: int | None = None,
    ) -> "Problem":
        """A problem in your own terms: variables of several kinds, and outputs by name.

        Args:
            fn: Maps a dict by variable name to a dict or data frame by output name. Outputs that
                are not named here are passed over. ``None`` is for ask and tell.
            variables: A `Real`, `Integer`, `Choice` or `Shares` for each name.
            objectives: ``"min"`` or ``"max"`` for each name.
            constraints: The outputs that are at most 0 in a feasible design.
            equalities: The outputs that are within ``tolerance`` of 0 in a feasible design.
            calls: What ``fn`` gets and `Optimizer.ask` gives. ``"torch"``, the default: tensors
                ``[M]`` on the search's device, with a text choice as its index. ``"numpy"``, the
                default without a function: arrays ``[M]`` of your values. ``"each"``: one design,
                as Python values. Shares are ``[M, parts]``, or a list for one design.
            ideal, nadir, name, front, chunk_size: As for `Problem`.

        >>> from torch_eral import Choice, Real
        >>> def beam(design):
        ...     price = {"pine": 2, "oak": 5}[design["wood"]]
        ...     return {"cost": price * design["depth"], "strength": price * design["depth"] ** 2}
        >>> problem = Problem.from_variables(
        ...     beam,
        ...     {"wood": Choice(["pine", "oak"]), "depth": Real(1, 4)},
        ...     {"cost": "min", "strength": "max"},
        ...     calls="each",
        ... )
        >>> problem({"wood": "oak", "depth": 3}).tolist()
        [15.0, 45.0]
        """
        if calls is None:
            calls = "numpy" if fn is None else "torch"
        if calls not in CALLS:
            raise unknown_name("calls", calls, CALLS)
        variables, maximize = checked_variables(variables), _senses(objectives)
        outputs = OutputNames(
            tuple(maximize),
            checked_names("constraints", constraints) if len(constraints) else (),
            checked_names("equalities", equalities) if len(equalities) else (),
            real_number("tolerance", tolerance, 0),
        )
        inputs = [column.name for column in columns(variables)]
        checked_names(
            "the names of variables and outputs", [*inputs, *maximize, *outputs.constraints]
        )
        problem = numeric_problem(
            NamedObjective(fn, variables, calls) if callable(fn) else fn,
            variables,
            n_obj=len(maximize),
            n_constraints=len(outputs.constraints),
            maximize=maximize,
            objective_names=outputs.objectives,
            ideal=ideal,
            nadir=nadir,
            name=name,
            front=front,
            chunk_size=chunk_size,
        )
        problem.outputs, problem.calls = outputs, calls
        return problem

    @classmethod
    def from_numpy(
        cls,
        fn: Callable[[Any], Any],
        lower: Any,
        upper: Any,
        *,
        n_obj: int,
        n_constraints: int = 0,
        maximize: Flags = False,
        integer: Flags = False,
        variable_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        ideal: Any = None,
        nadir: Any = None,
        name: str | None = None,
        vectorized: bool = True,
        workers: int = 1,
    ) -> "Problem":
        """Wrap NumPy code. It gets float64 arrays, and the search defaults to float64 on the CPU.

        With ``vectorized=False``, ``fn`` maps one design ``[n]`` to ``[k]`` or ``([k], [c])``,
        in ``workers`` processes.
        """
        return cls(
            NumpyObjective(fn, n_obj, n_constraints, vectorized, workers),
            lower,
            upper,
            n_obj=n_obj,
            n_constraints=n_constraints,
            maximize=maximize,
            integer=integer,
            variable_names=variable_names,
            objective_names=objective_names,
            ideal=ideal,
            nadir=nadir,
            name=name,
        )

    @classmethod
    def from_pymoo(cls, problem: Any) -> "Problem":
        """Wrap a pymoo problem with its constraints. An equality holds within 1e-4, as there."""
        objective = PymooObjective(problem)
        return cls.from_numpy(
            objective,
            problem.xl,
            problem.xu,
            n_obj=problem.n_obj,
            n_constraints=problem.n_ieq_constr + problem.n_eq_constr,
            integer=objective.integer,
            name=type(problem).__name__,
        )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """The variables by name."""
        bounds = zip(self.lower.tolist(), self.upper.tolist(), self.integer, strict=True)
        kinds = (
            Integer(math.ceil(low), math.floor(high)) if integer else Real(low, high)
            for low, high, integer in bounds
        )
        return dict(zip(self.variable_names, kinds, strict=True))

    @property
    def constraint_names(self) -> tuple[str, ...]:
        """The inequalities and then the equalities, if they have names."""
        return self.outputs.constraints

    def __call__(self, x: Any) -> Any:
        """Evaluate designs ``[..., n]``: ``f [..., k]``, or ``(f, g [..., c])`` if constrained.

        Designs may also come by name, as a dict or a data frame.
        """
        if not isinstance(x, Tensor):
            x = torch.from_numpy(read_designs("x", x, self))
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"x must have shape [M, {self.n_var}], not {list(x.shape)}")
        if self.named:  # or a value that no variable takes would pass as its neighbour
            check_designs("x", x.detach().cpu().double().numpy(), self.variables)
        rows = x.reshape(-1, self.n_var)
        f, g = evaluate(self, rows.clone() if rows.is_floating_point() else rows.double())
        f = f.reshape(*x.shape[:-1], self.n_obj)
        return f if g is None else (f, g.reshape(*x.shape[:-1], self.n_constraints))

    def __repr__(self) -> str:
        return (
            f"Problem(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj}, "
            f"n_constraints={self.n_constraints})"
        )

    def _evaluate(self, x: Tensor) -> tuple[Tensor, Tensor | None]:
        return evaluate(self, x)

    def _checked(self, f: object, g: object, x: Tensor) -> tuple[Tensor, Tensor | None]:
        return checked_outputs(self, f, g, x)

    def _home(self) -> Tensor | None:
        return home_tensor(self)

    def _description(self) -> dict[str, Any]:
        return describe_problem(self)

    def _check_order(self) -> None:
        bounds = (self.variable_names, self.lower.tolist(), self.upper.tolist(), self.integer)
        for name, low, high, integer in zip(*bounds, strict=True):
            if low > high:
                raise ValueError(
                    f"variable {name!r} has lower bound {low} above upper bound {high}: swap them"
                )
            if integer and math.ceil(low) > math.floor(high):
                raise ValueError(
                    f"variable {name!r} is an integer, but none lies between its bounds "
                    f"{low} and {high}: widen them"
                )
        if self.ideal is not None and self.nadir is not None:
            points = (self.objective_names, self.ideal.tolist(), self.nadir.tolist(), self.maximize)
            for name, best, worst, maximize in zip(*points, strict=True):
                if best < worst if maximize else best > worst:
                    raise ValueError(
                        f"objective {name!r} has ideal {best} worse than nadir {worst}: swap them"
                    )


def numeric_problem(
    fn: Callable[[Tensor], Any] | None, variables: Variables, **options: Any
) -> Problem:
    """A problem whose variables have kinds, and whose function takes their ``x [M, n]``."""
    layout = columns(variables)
    problem = Problem(
        fn,
        [column.lower for column in layout],
        [column.upper for column in layout],
        integer=[column.whole for column in layout],
        variable_names=[column.name for column in layout],
        **options,
    )
    problem.variables, problem.named = dict(variables), True
    return problem


def evaluate(problem: Problem, x: Tensor) -> tuple[Tensor, Tensor | None]:
    """Checked ``f [M, k]`` and ``g [M, c]`` of designs ``[M, n]``, which fn may overwrite."""
    fn, most = problem.fn, problem.chunk_size
    if fn is None:
        raise ValueError("this problem has fn=None: give it a function, or use ask and tell")
    if most is not None and len(x) > most:
        # Copied at once, since fn may reuse its output buffer for the next chunk.
        parts = [
            [part.clone() for part in evaluate(problem, rows.clone()) if part is not None]
            for rows in x.split(most)
        ]
        f, *g = (torch.cat(column) for column in zip(*parts, strict=True))
        return f, g[0] if g else None
    output = call_module(fn, x) if isinstance(fn, nn.Module) else fn(x)
    return checked_outputs(problem, *split_output(output, problem.n_obj), x)


def checked_outputs(
    problem: Problem, f: object, g: object, x: Tensor
) -> tuple[Tensor, Tensor | None]:
    """What came back for designs ``x [M, n]``, as ``f [M, k]`` and ``g [M, c]`` or None."""
    if not (isinstance(f, _ARRAYS) and (g is None or isinstance(g, _ARRAYS))):
        f, g = in_order(f, g, problem.outputs, x.shape[0])
    return checked_values(f, g, x.shape[0], problem.n_obj, problem.n_constraints, x.device)


def as_arguments(problem: Problem, x: Tensor) -> Any:
    """Designs ``[M, n]`` in the form in which the user's function takes them."""
    return x if problem.calls is None else arguments_of(problem.variables, problem.calls, x)


def user_function(problem: Problem) -> Callable[[Any], Any] | None:
    """The function that the user gave, without our wrapping."""
    fn = problem.fn
    return fn.fn if isinstance(fn, NumpyObjective | NamedObjective) else fn


def takes_tensors(problem: Problem) -> bool:
    """Whether the user's function works in torch, and so on the search's device and dtype."""
    return problem.calls in (None, "torch") and not isinstance(problem.fn, NumpyObjective)


def home_tensor(problem: Problem) -> Tensor | None:
    """A tensor whose device and dtype the search takes by default."""
    if not takes_tensors(problem):
        return problem.lower if problem.given_bounds is None else problem.given_bounds
    fn = user_function(problem)
    own = module_tensor(fn) if isinstance(fn, nn.Module) else None
    return problem.given_bounds if own is None else own


def coding_of(problem: Problem, dtype: torch.dtype, device: torch.device) -> Coding | Identity:
    """The box in which to search the problem, with the maps to and from its designs."""
    if problem.named:
        return Coding(problem.variables, dtype, device)
    box = Box(
        problem.lower.tolist(), problem.upper.tolist(), problem.integer, problem.variable_names
    )
    return Identity(space_of(box, dtype, device))


def describe_problem(problem: Problem) -> dict[str, Any]:
    """What a stored file records to recognise the problem, as JSON holds it."""
    keys = ("name", "n_obj", "n_constraints", "lower", "upper", "ideal", "nadir")
    lists = ("maximize", "integer", "variable_names", "objective_names")
    description = {key: plain(getattr(problem, key)) for key in keys}
    description |= {key: list(getattr(problem, key)) for key in lists}
    if problem.named:
        outputs = problem.outputs
        description |= {
            "variables": describe_variables(problem.variables),
            "constraint_names": list(outputs.inequalities),
            "equality_names": list(outputs.equalities),
            "tolerance": outputs.tolerance if outputs.equalities else None,
        }
    return description


def _senses(objectives: Any) -> dict[str, bool]:
    """Whether each objective is maximised."""
    senses = labelled(objectives)
    if senses is None or len(senses) < 2:
        raise (TypeError if senses is None else ValueError)(
            "objectives must be a dict of two or more, such as {'cost': 'min', 'life': 'max'}, "
            f"not {brief(objectives)}"
        )
    for name, sense in senses.items():
        if sense not in ("min", "max"):
            raise ValueError(
                f"objective {name!r} has the sense {brief(sense)}: give 'min' or 'max'"
            )
    return {name: senses[name] == "max" for name in checked_names("objectives", senses)}


def _entries(argument: str, values: Any, count: int | None = None) -> list[Any]:
    size = math.prod(values.shape) if hasattr(values, "shape") else length_hint(values)
    if size > limits.MOST_VARIABLES:
        raise ValueError(f"{argument} has {size:,} entries: the most is {limits.MOST_VARIABLES:,}")
    entries = unlabelled(values)
    if isinstance(entries, str) or not isinstance(entries, Sequence):
        raise TypeError(f"{argument} must be a list with one entry each, not {brief(values)}")
    if not entries or (count is not None and len(entries) != count):
        raise ValueError(f"{argument} has {len(entries)} entries: give {count or 'at least one'}")
    return [plain(entry) for entry in entries]


def _finite(argument: str, values: Any, kind: str, names: tuple[str, ...]) -> Tensor:
    if (named := labelled(values, names)) is not None:
        values = by_name(argument, kind, named, names)
    entries = _entries(argument, values, len(names))
    for name, entry in zip(names, entries, strict=True):
        if not isinstance(entry, numbers.Real) or not math.isfinite(entry):
            raise ValueError(f"{argument} is {brief(entry)} for {name!r}: give a finite number")
    return torch.tensor([float(entry) for entry in entries], dtype=torch.float64, device="cpu")


def _flags(argument: str, values: Any, kind: str, names: tuple[str, ...]) -> tuple[bool, ...]:
    if (named := labelled(values, names)) is not None:
        values = by_name(argument, kind, dict.fromkeys(names, False) | named, names)
    values, count = unlabelled(values), len(names)
    flags = [values] * count if isinstance(values, bool) else _entries(argument, values, count)
    if not all(isinstance(flag, bool) for flag in flags):
        raise TypeError(f"{argument} must be True, False or {count} of them, not {brief(values)}")
    return tuple(flags)


def _names(argument: str, values: Any, letter: str, count: int) -> tuple[str, ...]:
    if values is None:
        return DefaultNames(f"{letter}{i + 1}" for i in range(count))
    return checked_names(argument, _entries(argument, values, count))
