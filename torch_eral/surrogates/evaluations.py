"""The true evaluations of an expensive problem, and what they show."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.fronts import nondominated, scenario_of
from torch_eral.arguments import brief, limits, listed
from torch_eral.io.labels import labelled
from torch_eral.kernels.backend import Backend
from torch_eral.ops.population import Population, clean, span
from torch_eral.ops.random import seed_keys
from torch_eral.problems.designs import name_row, read_designs
from torch_eral.problems.preferences import Preferences, minimised_levels, signs
from torch_eral.problems.problem import Problem, checked_outputs
from torch_eral.results.result import Result
from torch_eral.results.verdict import EXPENSIVE_LOOP
from torch_eral.search.assembly import assemble_result
from torch_eral.search.progress import Progress, Record
from torch_eral.surrogates.domain import CPU, Domain

NEAR = 0.1  # of a variable's range: what rounding and setting by hand may move a design by


class Evaluations(NamedTuple):
    """``x [M, n]``, ``f [M, k]`` and ``g [M, c]`` as they were told, in float64 on the CPU.

    ``batch [M]`` counts from 1; it is 0 for the user's own data.
    """

    x: Tensor
    f: Tensor
    g: Tensor
    batch: Tensor

    @property
    def worked(self) -> Tensor:
        """``[M]`` bool: the evaluations that did not fail."""
        return self.f.isfinite().all(1) & (self.g < torch.inf).all(1)

    def extended(self, x: Tensor, f: Tensor, g: Tensor | None, batch: int) -> "Evaluations":
        more = (x, f, x[:, :0] if g is None else g, self.batch.new_full([len(x)], batch))
        pairs = zip(self, more, strict=True)
        return Evaluations(*(torch.cat([old, new.detach().to(old)]) for old, new in pairs))


def read_data(problem: Problem, domain: Domain, data: Any) -> Evaluations:
    """Check the user's ``(x, f)``, ``(x, f, g)`` or table of them all, if any."""
    nothing = Evaluations(
        problem.lower.new_empty(0, problem.n_var),
        problem.lower.new_empty(0, problem.n_obj),
        problem.lower.new_empty(0, problem.n_constraints),
        torch.empty(0, dtype=torch.int64, device=CPU),
    )
    if data is None:
        return nothing
    parts = (data, data) if names_designs(problem, data) else data
    if not isinstance(parts, tuple) or len(parts) not in (2, 3):
        raise TypeError(
            "data must be a tuple (x, f) or (x, f, g), or a frame with a column for each of "
            f"{listed(problem.variable_names + problem.objective_names)}, not {brief(data)}"
        )
    x, f, g = read_made("data's x", problem, *parts)
    # With no row anywhere near, the units or the order of the columns must be wrong.
    if len(x) and (domain.excess(x) > NEAR).all():
        raise ValueError(
            f"data's x row 0 is {brief(x[0].tolist())}, and no row has each variable within its "
            "bounds or near them: check the order and the units of the columns"
        )
    warn_of_outsiders("data's x", domain, x)
    return nothing.extended(x, f, g, 0)


def names_designs(problem: Problem, table: Any) -> bool:
    """Whether a frame, a dict or a list of dicts has the variables among its labels."""
    labels = labelled(table[0] if isinstance(table, list) and table else table) or {}
    return any(name in labels for name in (*problem.variable_names, *problem.variables))


def read_made(
    argument: str, problem: Problem, designs: Any, f: Any, g: Any = None
) -> tuple[Tensor, Tensor, Tensor | None]:
    """Designs ``[M, n]`` as they were really made, with their ``f [M, k]`` and ``g [M, c]``."""
    x = read_designs(argument, designs, problem)
    if x.ndim == 1:  # a single design, with its values
        x, f, g = x[None], _as_row(f), _as_row(g)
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
    return made, *checked_outputs(problem, f, g, made)


def warn_of_outsiders(argument: str, domain: Domain, x: Tensor) -> None:
    if rows := domain.excess(x).nonzero().flatten().tolist():
        warnings.warn(
            f"{argument} is outside the variables' bounds or values in row {listed(rows)} "
            "(counting from 0): such a design informs the models, but is never an answer",
            stacklevel=3,
        )


def as_result(
    problem: Problem, preferences: Preferences, domain: Domain, known: Evaluations, seed: int
) -> Result:
    """All the evaluations as each pair's population, with one generation a batch."""
    pairs, space = len(preferences.aspiration), domain.coding.space
    search = Search(
        backend=Backend(),
        space=space,
        operators=ERAL().operators(space),
        keys=seed_keys([seed] * pairs),
        levels=minimised_levels(problem, preferences, 1, CPU),
        start=0,
        generations=int(known.batch.max()),
        precision=torch.float64,
    )
    g = torch.cat([known.g, domain.excess(known.x).unsqueeze(1)], 1)  # bounds are constraints too
    x, f, g = (part.repeat(pairs, 1, 1) for part in (known.x, known.f, g))
    f, violation, failures = clean(f, g, signs(problem, CPU), known.batch.new_zeros(pairs))
    population = Population(x, f, violation)
    history = []
    for batch in known.batch.unique():
        so_far = population.head(int((known.batch <= batch).sum()))
        history.append(Record(batch, *span(so_far.f, nondominated(search, so_far))))
    result = assemble_result(
        problem,
        preferences,
        search,
        population,
        scenario_of(search, population),
        Progress(search.generations, None, None, False, failures, tuple(history)),
        seeds=[seed],
        algorithm=EXPENSIVE_LOOP,
        steps=0,
    )
    return replace(result, evaluations=int((known.batch > 0).sum()))


def _as_row(values: Any) -> Any:
    if values is None:
        return None
    return values.detach().cpu()[None] if isinstance(values, Tensor) else [values]
