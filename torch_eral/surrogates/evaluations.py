"""The true evaluations of an expensive problem, and what they show."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.fronts import nondominated, scenario_of
from torch_eral.kernels.backend import Backend
from torch_eral.ops.population import Population, clean, span
from torch_eral.ops.random import seed_keys
from torch_eral.ops.variation import Space
from torch_eral.problems.preferences import Preferences, minimised_levels, signs
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.search.assembly import assemble_result
from torch_eral.search.designs import read_initial
from torch_eral.search.options import MOST_ROWS
from torch_eral.search.progress import Progress, Record

CPU = torch.device("cpu")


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


def read_data(problem: Problem, data: Any) -> Evaluations:
    """Check the user's ``(x, f)`` or ``(x, f, g)``, if any."""
    widths = (problem.n_var, problem.n_obj, problem.n_constraints)
    nothing = Evaluations(
        problem.lower.new_empty(0, widths[0]),
        problem.lower.new_empty(0, widths[1]),
        problem.lower.new_empty(0, widths[2]),
        torch.empty(0, dtype=torch.int64, device=CPU),
    )
    if data is None:
        return nothing
    if not isinstance(data, tuple) or len(data) not in (2, 3):
        raise TypeError(f"data must be a tuple (x, f) or (x, f, g), not {data!r:.80}")
    x = read_designs("data's x", data[0], problem)
    return nothing.extended(x, *problem._checked(data[1], (*data, None)[2], x), 0)


def read_designs(argument: str, designs: Any, problem: Problem) -> Tensor:
    """Designs ``[M, n]`` within the bounds, as float64."""
    try:
        x = read_initial(designs, problem, 1, 1, MOST_ROWS)
    except ValueError as error:
        raise ValueError(str(error).replace("initial", argument, 1)) from None
    return torch.from_numpy(x[0, 0])


def as_result(
    problem: Problem, preferences: Preferences, space: Space, known: Evaluations, seed: int
) -> Result:
    """All the evaluations as each pair's population, with one generation a batch."""
    pairs = len(preferences.aspiration)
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
    x, f, g = (part.repeat(pairs, 1, 1) for part in known[:3])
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
        algorithm="expensive loop",
        steps=0,
    )
    return replace(result, evaluations=int((known.batch > 0).sum()))
