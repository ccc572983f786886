"""The true evaluations of an expensive problem, and reading them from the user."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief, limits, listed, whole_number
from torch_eral.io.labels import labelled
from torch_eral.ops.limits import Limits
from torch_eral.problems.designs import check_designs, name_row, read_designs
from torch_eral.problems.evaluating import checked_outputs
from torch_eral.problems.problem import Problem
from torch_eral.surrogates.domain import CPU, Domain

NEAR = 0.1  # of a variable's range: what rounding and setting by hand may move a design by


class Evaluations(NamedTuple):
    """``x [M, n]``, ``f [M, k]`` and signed ``outputs [M, m]``, in float64 on the CPU.

    The outputs are those that the function gives, without the rules' columns. ``batch [M]`` counts
    from 1; it is 0 for data, which cost none of the budget.
    """

    x: Tensor
    f: Tensor
    outputs: Tensor
    batch: Tensor

    def take(self, rows: Tensor) -> "Evaluations":
        return Evaluations(*(part[rows] for part in self))


def evaluations_of(
    problem: Problem, x: Tensor, f: Tensor, outputs: Tensor | None, batch: int
) -> Evaluations:
    """Designs with their values as `evaluate` gives them."""
    own = x[:, :0] if outputs is None else outputs[:, : problem.outputs.n_own]
    x, f, own = (part.detach().to(CPU, torch.float64, copy=True) for part in (x, f, own))
    return Evaluations(x, f, own, torch.full([len(x)], batch, device=CPU))


def no_evaluations(problem: Problem) -> Evaluations:
    widths = problem.n_var, problem.n_obj, problem.outputs.n_own
    x, f, outputs = (torch.empty(0, width, device=CPU) for width in widths)
    return evaluations_of(problem, x, f, outputs, 0)


def joined(*parts: Evaluations) -> Evaluations:
    """An array's size is unknown until it first has values, so earlier outputs become NaN."""
    width = max(part.outputs.shape[1] for part in parts)
    alike = [
        part
        if part.outputs.shape[1] == width
        else part._replace(outputs=part.x.new_full([len(part.x), width], torch.nan))
        for part in parts
    ]
    return Evaluations(*map(torch.cat, zip(*alike, strict=True)))


def own_limits(problem: Problem) -> Limits:
    """Those of an `Evaluations`' outputs."""
    return Limits(*(part[: problem.outputs.n_own] for part in problem.outputs.limits(CPU)))


def with_rules(problem: Problem, known: Evaluations) -> Tensor:
    """All the columns of ``problem.outputs``."""
    rules = problem.outputs.rules
    return torch.cat([known.outputs, rules.outputs(known.x)], 1) if rules else known.outputs


def worked(problem: Problem, known: Evaluations) -> Tensor:
    """``[M]`` bool: the evaluations that gave every value."""
    excess = own_limits(problem).excess(known.outputs)
    return known.f.isfinite().all(1) & (excess < torch.inf).all(1)


def failed(problem: Problem, known: Evaluations) -> Tensor:
    """``[M]`` bool. A design that lacks objectives but breaks a limit was skipped, not failed."""
    excess = problem.outputs.limits(CPU).excess(with_rules(problem, known))
    skipped = ~known.f.isfinite().all(1) & (excess > 0).any(1) & ~excess.isposinf().any(1)
    return ~(worked(problem, known) | skipped)


def violations(problem: Problem, domain: Domain, known: Evaluations) -> Tensor:
    """``[M]``: the sum of what breaks the limits, the rules and the bounds."""
    excess = problem.outputs.limits(CPU).excess(with_rules(problem, known))
    total = excess.clamp(min=0).nansum(1) + domain.excess(known.x)
    return total.masked_fill(failed(problem, known), torch.inf)


def read_data(problem: Problem, domain: Domain, data: Any) -> Evaluations:
    """Check the user's ``(x, f)``, ``(x, f, g)``, ``(x, f, g, h)`` or table of them all, if any."""
    if data is None:
        return no_evaluations(problem)
    parts = (data, data) if names_designs(problem, data) else data
    if not isinstance(parts, tuple) or len(parts) not in (2, 3, 4):
        raise TypeError(
            "data must be a tuple (x, f) or (x, f, g), or a frame with a column for each of "
            f"{listed(problem.variable_names + problem.objective_names)}, not {brief(data)}"
        )
    x, f, outputs = read_made("data's x", problem, *parts)
    # With no row anywhere near, the units or the order of the columns must be wrong.
    if len(x) and (domain.excess(x) > NEAR).all():
        raise ValueError(
            f"data's x row 0 is {brief(x[0].tolist())}, and no row has each variable within its "
            "bounds or near them: check the order and the units of the columns"
        )
    warn_of_outsiders("data's x", domain, x)
    return evaluations_of(problem, x, f, outputs, 0)


def read_initial(problem: Problem, domain: Domain, initial: Any) -> Tensor:
    """The distinct designs ``[R, n]`` to evaluate first."""
    x = np.atleast_2d(read_designs("initial", initial, problem))
    if x.ndim != 2 or x.shape[1] != problem.n_var:
        raise ValueError(f"initial has shape {list(x.shape)}: give [rows, {problem.n_var}]")
    whole_number("the number of initial designs", len(x), 0, limits.MOST_EVALUATIONS)
    designs = torch.from_numpy(check_designs("initial", x, problem.variables))
    if problem.outputs.rules:
        problem.outputs.rules.check("initial", designs)
    return designs[domain.first_rows(designs).unique()]


def names_designs(problem: Problem, table: Any) -> bool:
    """Whether a frame, a dict or a list of dicts has the variables among its labels."""
    labels = labelled(table[0] if isinstance(table, list) and table else table) or {}
    return any(name in labels for name in (*problem.variable_names, *problem.variables))


def read_made(
    argument: str, problem: Problem, designs: Any, f: Any, g: Any = None, h: Any = None
) -> tuple[Tensor, Tensor, Tensor | None]:
    """Designs ``[M, n]`` as they were really made, with their ``f`` and signed outputs."""
    x = read_designs(argument, designs, problem)
    if x.ndim == 1:  # a single design, with its values
        x, f, g, h = x[None], _as_row(f), _as_row(g), _as_row(h)
    if x.ndim != 2 or x.shape[1] != problem.n_var:
        raise ValueError(f"{argument} has shape {list(x.shape)}: give [rows, {problem.n_var}]")
    if len(x) > limits.MOST_EVALUATIONS:
        raise ValueError(
            f"{argument} has {len(x):,} rows, and the models take {limits.MOST_EVALUATIONS:,}: "
            "keep those nearest to your levels"
        )
    for row, column in np.argwhere(~np.isfinite(x)):
        raise ValueError(
            f"{argument} {name_row([row])} has {x[row, column]} for variable "
            f"{problem.variable_names[column]!r}: give a finite number"
        )
    made = torch.from_numpy(x)
    return made, *checked_outputs(problem, f, g, made, h)


def warn_of_outsiders(argument: str, domain: Domain, x: Tensor) -> None:
    if rows := domain.excess(x).nonzero().flatten().tolist():
        warnings.warn(
            f"{argument} is outside the variables' bounds or values in row {listed(rows)} "
            "(counting from 0): such a design informs the models, but is never an answer",
            stacklevel=3,
        )


def _as_row(values: Any) -> Any:
    if values is None:
        return None
    return values.detach().cpu()[None] if isinstance(values, Tensor) else [values]
