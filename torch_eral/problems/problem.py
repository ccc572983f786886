"""A problem: its function, bounds, senses and names."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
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
from torch_eral.evaluation.pymoo import EQUALITY_TOLERANCE, PymooObjective
from torch_eral.evaluation.simulator import Options, Simulator, refuse_options
from torch_eral.io.archives import FilePath
from torch_eral.io.toml_file import within
from torch_eral.problems.calls import CALLS, NamedObjective, arguments_of, simulator_of
from torch_eral.problems.coding import Box, Coding, Identity, check_single_precision, space_of
from torch_eral.problems.designs import check_designs, read_designs
from torch_eral.problems.entries import (
    read_entries,
    read_flags,
    read_names,
    read_numbers,
    read_senses,
)
from torch_eral.problems.file import read_problem_file
from torch_eral.problems.outputs import (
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
    rebuild_variables,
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
        variable_names, objective_names: By default ``x1``… and ``f1``….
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
        self.n_var = len(read_entries("lower", lower))
        self.variable_names = read_names("variable_names", variable_names, "x", self.n_var)
        self.objective_names = read_names("objective_names", objective_names, "f", self.n_obj)
        variables, objectives = self.variable_names, self.objective_names
        self.maximize = read_flags("maximize", maximize, "objective", objectives)
        self.integer = read_flags("integer", integer, "variable", variables)
        self.lower = read_numbers("lower", lower, "variable", variables)
        self.upper = read_numbers("upper", upper, "variable", variables)
        self.ideal = (
            None if ideal is None else read_numbers("ideal", ideal, "objective", objectives)
        )
        self.nadir = (
            None if nadir is None else read_numbers("nadir", nadir, "objective", objectives)
        )
        self.given_bounds = next((b for b in (lower, upper) if isinstance(b, Tensor)), None)
        self.outputs = OutputNames(objectives)
        self.levels: tuple[Any, Any] = (None, None)  # a problem file's
        self.named = False  # whether the variables have kinds, and so a coding
        self.calls: str | None = None  # how fn takes named variables, if it does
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
        workers: int = 1,
        executor: Any = None,
        timeout: float | None = None,
        errors: str = "raise",
        record: FilePath | None = None,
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
            workers, executor: With ``calls="each"``, how many processes evaluate designs, or a
                ``concurrent.futures.Executor`` or Dask client that does.
            timeout: The seconds that one design may take.
            errors: With ``"fail"``, an exception, a crash or a time-out is a failed evaluation.
            record: A CSV file to which every evaluation is added, and by which none is repeated.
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
        variables, maximize = checked_variables(variables), read_senses(objectives)
        outputs = OutputNames(
            tuple(maximize),
            checked_names("constraints", constraints) if plain(constraints) else (),
            checked_names("equalities", equalities) if plain(equalities) else (),
            real_number("tolerance", tolerance, 0),
        )
        checked_names("the list of outputs", [*outputs.objectives, *outputs.constraints])
        problem = numeric_problem(
            fn,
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
        each = vars(Options(workers, executor, timeout, errors, record))
        if fn is None:
            refuse_options('give a function, and calls="each"', **each)
        elif calls == "each":
            problem.fn = simulator_of(fn, problem, each)
        else:
            refuse_options('set calls="each"', **each)
            problem.fn = NamedObjective(fn, variables, calls, outputs)
        return problem

    @classmethod
    def from_file(cls, path: FilePath) -> "Problem":
        """Read a problem file in TOML: variables, outputs and the command that evaluates a design.

        The file's levels become ``problem.levels``, for ``solve(problem, *problem.levels)``.
        """
        file = read_problem_file(os.fspath(path))
        with within(str(path)):
            problem = cls.from_variables(file.fn, file.variables, file.objectives, **file.options)
        problem.levels = (file.aspiration, file.reservation)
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
        executor: Any = None,
        timeout: float | None = None,
        errors: str = "raise",
        record: FilePath | None = None,
    ) -> "Problem":
        """Wrap NumPy code. It gets float64 arrays, and the search defaults to float64 on the CPU.

        With ``vectorized=False``, ``fn`` maps one design ``[n]`` to ``[k]`` or ``([k], [c])``,
        and ``workers``, ``executor``, ``timeout``, ``errors`` and ``record`` are as for
        `from_variables`.
        """
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {brief(fn)}")
        problem = cls(
            None,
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
        each = vars(Options(workers, executor, timeout, errors, record))
        if vectorized:
            refuse_options("set vectorized=False", **each)
        problem.fn = (
            NumpyObjective(fn, problem.n_obj) if vectorized else simulator_of(fn, problem, each)
        )
        return problem

    @classmethod
    def from_pymoo(cls, problem: Any) -> "Problem":
        """Wrap a pymoo problem, with its constraints and its mixed ``vars`` if it has them.

        An equality holds within 1e-4, as there.
        """
        objective = PymooObjective(problem)
        options: dict[str, Any] = {
            "n_obj": problem.n_obj,
            "n_constraints": problem.n_ieq_constr + problem.n_eq_constr,
            "name": type(problem).__name__,
        }
        if objective.variables is None:
            return cls.from_numpy(
                objective, problem.xl, problem.xu, integer=objective.integer, **options
            )
        mixed = numeric_problem(None, rebuild_variables(objective.variables), **options)
        mixed.calls = "numpy"
        mixed.fn = NamedObjective(objective, mixed.variables, mixed.calls, mixed.outputs)
        return mixed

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
        # Values are looked up, so one that its variable cannot take would pass as a neighbour.
        # Tensors for a torch function go straight through, with their gradients.
        unchecked = self.named and not (isinstance(x, Tensor) and takes_tensors(self))
        if not isinstance(x, Tensor):
            x = torch.from_numpy(read_designs("x", x, self))
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"x must have shape [M, {self.n_var}], not {list(x.shape)}")
        if unchecked:
            valid = check_designs("x", x.detach().cpu().double().numpy(), self.variables)
            x = torch.from_numpy(valid).to(x.device)
        rows = x.reshape(-1, self.n_var)
        f, g = evaluate(self, rows.clone() if rows.is_floating_point() else rows.double())
        f = f.reshape(*x.shape[:-1], self.n_obj)
        return f if g is None else (f, g.reshape(*x.shape[:-1], self.n_constraints))

    def __repr__(self) -> str:
        return (
            f"Problem(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj}, "
            f"n_constraints={self.n_constraints})"
        )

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
    return fn.fn if isinstance(fn, NumpyObjective | NamedObjective | Simulator) else fn


def takes_tensors(problem: Problem) -> bool:
    """Whether the user's function works in torch, and so on the search's device and dtype."""
    in_numpy = isinstance(problem.fn, NumpyObjective | Simulator)
    return not in_numpy and problem.calls in (None, "torch")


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
        if takes_tensors(problem) and dtype == torch.float32:
            check_single_precision(problem.variables)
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


def describe_for_resuming(problem: Problem) -> dict[str, Any]:
    """`describe_problem`, as a checkpoint compares it."""
    # Without the None, a box would accept the checkpoint of named variables with its bounds.
    description = {"variables": None} | describe_problem(problem)
    return {f"problem's {key}": value for key, value in description.items()}
