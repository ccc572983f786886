"""A problem: its function, bounds, senses and names."""

import copy
import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from torch_eral.arguments import (
    brief,
    limits,
    real_number,
    unknown_name,
    whole_number,
)
from torch_eral.evaluation.modules import module_tensor
from torch_eral.evaluation.numpy_code import NumpyObjective
from torch_eral.evaluation.options import Options, refuse_options
from torch_eral.evaluation.pymoo import PymooObjective
from torch_eral.evaluation.simulator import Simulator
from torch_eral.io.files import FilePath
from torch_eral.io.toml_file import within
from torch_eral.problems.calls import (
    CALLS,
    NamedObjective,
    arguments_of,
    simulator_for,
    simulator_of,
)
from torch_eral.problems.coding import Coding, Identity, check_single_precision, space_of
from torch_eral.problems.constraints import (
    EQUALITY_TOLERANCE,
    at_most_zero,
    equal_to_zero,
    read_constraints,
    read_objectives,
)
from torch_eral.problems.context import Context, check_takes_context, read_context, without_context
from torch_eral.problems.designs import check_designs, read_designs
from torch_eral.problems.entries import (
    read_entries,
    read_flags,
    read_names,
    read_numbers,
)
from torch_eral.problems.evaluating import as_returned, evaluate, with_autograd_if_needed
from torch_eral.problems.file import read_problem_file
from torch_eral.problems.outputs import Outputs
from torch_eral.problems.rules import Rules
from torch_eral.problems.variables import (
    Integer,
    Real,
    Variable,
    Variables,
    checked_names,
    checked_variables,
    columns,
    rebuild_variables,
)

Flags = bool | Sequence[bool] | Mapping[str, bool]


class Problem:
    """What to optimise, as a function of a vector. `from_variables` takes named variables.

    Arguments with labels, such as a dict or a pandas Series, are matched by name.

    Args:
        fn: Maps designs ``[M, n]`` to objectives ``[M, k]``, or to ``(f, g [M, c])`` where
            ``g <= 0`` is feasible, or to ``(f, g, h [M, e])`` where ``h`` must be 0. Any callable
            or ``nn.Module``; it may return NumPy arrays. ``None`` is for ask and tell.
        lower, upper: The variables' bounds, ``[n]``.
        n_obj, n_constraints, n_equalities: k, c and e.
        tolerance: How far from 0 an equality may be.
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
        n_equalities: int = 0,
        tolerance: float = EQUALITY_TOLERANCE,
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
        n_constraints = whole_number("n_constraints", n_constraints, 0, limits.MOST_CONSTRAINTS)
        n_equalities = whole_number("n_equalities", n_equalities, 0, limits.MOST_CONSTRAINTS)
        tolerance = real_number("tolerance", tolerance, 0)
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
        constraints = [at_most_zero(f"g{i + 1}") for i in range(n_constraints)]
        constraints += [equal_to_zero(f"h{i + 1}", tolerance) for i in range(n_equalities)]
        self.outputs = Outputs(objectives, tuple(constraints), named=False)
        self.levels: tuple[Any, Any] = (None, None)  # a problem file's
        self.named = False  # whether the variables have kinds, and so a coding
        self.calls: str | None = None  # how fn takes named variables, if it does
        self.autograd = False  # whether fn has shown that it takes derivatives itself
        self.predicted = False  # whether fn is a learned model, which a verdict then says
        # For such a model: which designs [M, n] lie outside its training data, if that is known.
        self.outside_data: Callable[[Tensor], Tensor] | None = None
        self._check_order()

    @classmethod
    def from_variables(
        cls,
        fn: Callable[[Any], Any] | None,
        variables: Variables,
        objectives: Mapping[str, str | Mapping[str, float]],
        *,
        constraints: Mapping[str, Mapping[str, Any]] | Sequence[str] = (),
        equalities: Sequence[str] = (),
        tolerance: float = EQUALITY_TOLERANCE,
        rules: Sequence[str | Mapping[str, Any]] = (),
        calls: str | None = None,
        workers: int = 1,
        executor: Any = None,
        timeout: float | None = None,
        errors: str = "raise",
        record: FilePath | None = None,
        retries: int = 0,
        retry_failed: bool = False,
        old_values: Mapping[str, Any] | None = None,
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
            variables: A `Real`, `Integer`, `Choice`, `Shares`, `Permutation` or `Subset` by name.
            objectives: ``"min"``, ``"max"`` or ``{"target": value}`` for each name. A target's
                objective, and so its levels, are the distance from it.
            constraints: The limits of each output in its own units, such as
                ``{"stress": {"max": 250}}``, by ``min``, ``max`` or ``equals``. An output may be
                an array. A list of names means that each is at most 0.
            equalities: The outputs that are within ``tolerance`` of 0 in a feasible design.
            rules: What the variables alone must keep to, such as ``"width + 2 * wall <= 40"``.
                No design that breaks one is evaluated or asked for.
            calls: What ``fn`` gets and `Optimizer.ask` gives. ``"torch"``, the default: tensors
                ``[M]`` on the search's device, with a text choice as its index. ``"numpy"``, the
                default without a function: arrays ``[M]`` of your values. ``"each"``: one design,
                as Python values. Shares are ``[M, parts]``, or a list for one design.
            workers, executor: With ``calls="each"``, how many processes evaluate designs, or a
                ``concurrent.futures.Executor`` or Dask client that does.
            timeout: The seconds that one design may take.
            errors: With ``"fail"``, an exception, a crash or a time-out is a failed evaluation.
            record: A CSV file to which every evaluation is added, and by which none is repeated.
            retries: How many more times to try a design after a crash or a time-out.
            retry_failed: Whether to evaluate the record's failures again.
            old_values: For each variable that the record lacks, the value that it had then.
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
        variables, (maximize, targets) = checked_variables(variables), read_objectives(objectives)
        limited = read_constraints(constraints, equalities, tolerance)
        outputs = Outputs(tuple(maximize), limited, targets, Rules(rules, variables))
        checked_names(
            "the list of outputs", [*maximize, *(c.name for c in limited if not c.is_stated)]
        )
        problem = numeric_problem(
            fn,
            variables,
            n_obj=len(maximize),
            maximize=maximize,
            objective_names=outputs.objectives,
            ideal=ideal,
            nadir=nadir,
            name=name,
            front=front,
            chunk_size=chunk_size,
        )
        problem.outputs, problem.calls = outputs, calls
        options = Options(
            workers, executor, timeout, errors, record, retries, retry_failed, old_values
        )
        if fn is None:
            refuse_options('give a function, and calls="each"', options)
        elif calls == "each":
            problem.fn = simulator_of(fn, variables, outputs, problem.maximize, name, options)
        else:
            refuse_options('set calls="each"', options)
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
        n_equalities: int = 0,
        tolerance: float = EQUALITY_TOLERANCE,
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
        retries: int = 0,
        retry_failed: bool = False,
        old_values: Mapping[str, Any] | None = None,
    ) -> "Problem":
        """Wrap NumPy code. It gets float64 arrays, and the search defaults to float64 on the CPU.

        With ``vectorized=False``, ``fn`` maps one design ``[n]`` to ``[k]``, ``([k], [c])`` or
        ``([k], [c], [e])``, and the options from ``workers`` on are those of `from_variables`.
        """
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {brief(fn)}")
        problem = cls(
            None,
            lower,
            upper,
            n_obj=n_obj,
            n_constraints=n_constraints,
            n_equalities=n_equalities,
            tolerance=tolerance,
            maximize=maximize,
            integer=integer,
            variable_names=variable_names,
            objective_names=objective_names,
            ideal=ideal,
            nadir=nadir,
            name=name,
        )
        options = Options(
            workers, executor, timeout, errors, record, retries, retry_failed, old_values
        )
        if vectorized:
            refuse_options("set vectorized=False", options)
            problem.fn = NumpyObjective(fn, problem.n_obj)
        else:
            problem.fn = simulator_of(
                fn, problem.variables, problem.outputs, problem.maximize, name, options
            )
        return problem

    @classmethod
    def from_pymoo(cls, problem: Any, *, permutation: bool = False) -> "Problem":
        """Wrap a pymoo problem, with its constraints and its mixed ``vars`` if it has them.

        An equality holds within 1e-4, as there. With ``permutation``, a design is an order of its
        ``n_var`` items, as it always is for pymoo's own tours and flow shops.
        """
        objective = PymooObjective(problem, permutation)
        options: dict[str, Any] = {
            "n_obj": problem.n_obj,
            "n_constraints": problem.n_ieq_constr,
            "n_equalities": problem.n_eq_constr,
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
        return self.outputs.labels if self.outputs.named else ()

    @property
    def n_constraints(self) -> int:
        """The columns of the ``g`` that ``problem(x)`` returns, which include the equalities."""
        return self.outputs.n_sides + self.outputs.n_rules

    def __call__(self, x: Any, context: Any = None) -> Any:
        """Evaluate designs ``[..., n]``: ``f [..., k]``, or ``(f, g [..., c])`` if constrained.

        ``g`` is how far each limit is exceeded, and so at most 0 where it is met. Designs may
        also come by name, as a dict or a data frame. ``context`` is as for `solve`, with an
        instance for each design or one for all.
        """
        problem, instances = with_context(self, context)
        # Unless it is checked, a value that its variable cannot take would be read as the nearest.
        # Tensors for a torch function go straight through, with their gradients.
        needs_check = self.named and not (isinstance(x, Tensor) and takes_tensors(self))
        if not isinstance(x, Tensor):
            x = torch.from_numpy(read_designs("x", without_context(instances, x), self))
        if x.shape[-1:] != (self.n_var,):
            raise ValueError(f"x must have shape [M, {self.n_var}], not {list(x.shape)}")
        if needs_check:
            valid = check_designs("x", x.detach().cpu().double().numpy(), self.variables)
            x = torch.from_numpy(valid).to(x.device)
        rows = x.reshape(-1, self.n_var)
        rows = rows if rows.is_floating_point() else rows.double()
        dtype = rows.dtype
        if self.outputs.rules:
            rows = self.outputs.rules.undo_rounding(rows)
        instances = instances and instances.spread(len(rows), "designs")
        f, outputs = with_autograd_if_needed(
            problem, lambda: evaluate(problem, rows.clone(), instances, dtype)
        )
        return as_returned(self, f.reshape(*x.shape[:-1], self.n_obj), outputs)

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


def with_function(problem: Problem, fn: Callable[[Tensor], Any] | None) -> Problem:
    """The same problem with another function, which takes the numbers ``x [M, n]``."""
    other = copy.copy(problem)
    other.fn, other.calls = fn, None
    return other


def with_context(problem: Problem, given: Any) -> tuple[Problem, Context | None]:
    """The problem to evaluate with that context, and the checked context of P instances."""
    if given is None:
        return problem, None
    fn, by_name = problem.fn, problem.calls is not None
    calls = "torch" if takes_tensors(problem) else "numpy"
    calls = "each" if isinstance(fn, Simulator) else problem.calls or calls
    context = read_context(given, calls, {*problem.variable_names, *problem.variables}, by_name)
    if (own := user_function(problem)) is not None and not by_name:
        check_takes_context(own)
    if isinstance(fn, Simulator):
        problem = copy.copy(problem)
        problem.fn = simulator_for(fn, context, by_name)
    return problem, context


def as_arguments(problem: Problem, x: Tensor, context: Context | None = None) -> Any:
    """Designs ``[M, n]`` in the form in which the user's function takes them."""
    if problem.calls is None:
        return x
    return arguments_of(problem.variables, problem.calls, context, x)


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
        return Coding(problem.variables, dtype, device, problem.outputs.rules)
    box = problem.lower.tolist(), problem.upper.tolist(), problem.integer, problem.variable_names
    return Identity(space_of(*box, dtype, device))
