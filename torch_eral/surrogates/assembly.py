"""The evaluations of an expensive loop, turned into a `Result`."""

from dataclasses import replace

import torch

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.fronts import nondominated, scenario_of
from torch_eral.kernels.backend import Backend
from torch_eral.ops.population import Population, mark_failures, span
from torch_eral.ops.random import seed_keys
from torch_eral.ops.violations import first_seen
from torch_eral.problems.preferences import Preferences, minimised_levels, signs
from torch_eral.problems.problem import Problem
from torch_eral.results.constraints import nearest_values
from torch_eral.results.result import Result
from torch_eral.results.verdict import EXPENSIVE_LOOP
from torch_eral.search.assembly import assemble_result
from torch_eral.search.progress import HistoryPoint, Progress
from torch_eral.surrogates.domain import CPU, Domain
from torch_eral.surrogates.evaluations import Evaluations, violations, with_rules

MOST_HISTORY = 40


def as_result(
    problem: Problem, preferences: Preferences, domain: Domain, known: Evaluations, seed: int
) -> Result:
    """All the evaluations as each pair's population, with one generation a batch."""
    pairs, space = len(preferences.aspiration), domain.coding.space
    limits = problem.outputs.limits(CPU)
    search = Search(
        backend=Backend(),
        space=space,
        operators=ERAL().operators(space),
        keys=seed_keys([seed] * pairs),
        levels=minimised_levels(problem, preferences, 1, CPU),
        start=0,
        generations=int(known.batch.max()),
        precision=torch.float64,
        limits=limits,
    )
    parts = known.x, known.f, violations(problem, domain, known), with_rules(problem, known)
    x, f, violation, outputs = (torch.stack([part] * pairs) for part in parts)
    none = known.batch.new_zeros(pairs)
    f, violation, failures = mark_failures(f, violation, signs(problem, CPU), none, True)
    population = Population(x, f, violation, outputs)
    batches, history = known.batch.unique(), []
    for batch in batches.flip(0)[:: 1 + len(batches) // MOST_HISTORY].flip(0):
        so_far = population.head(int((known.batch <= batch).sum()))
        history.append(HistoryPoint(batch, *span(so_far.f, nondominated(search, so_far))))
    result = assemble_result(
        problem,
        preferences,
        search,
        population,
        scenario_of(search, population),
        Progress(search.generations, None, None, False, failures, tuple(history)),
        seeds=[seed],
        algorithm=EXPENSIVE_LOOP,
    )
    if outputs.shape[2]:  # a design outside the bounds does not show that a limit can be met
        outputs = outputs.masked_fill(domain.excess(known.x).unsqueeze(1) > 0, torch.nan)
        result = replace(
            result,
            nearest_outputs=nearest_values(outputs, limits).unsqueeze(1),
            output_scales=first_seen(outputs, limits).scale.unsqueeze(1),
        )
    return replace(result, evaluations=int((known.batch > 0).sum()))
