"""A search's minimised populations, turned into a `Result`."""

from typing import Any

import torch
from torch import Tensor

from torch_eral.algorithms.base import Search
from torch_eral.algorithms.fronts import nondominated
from torch_eral.ops.population import Population
from torch_eral.ops.scenario import Scenario, classify, region, within
from torch_eral.problems.context import UNNAMED, Context
from torch_eral.problems.preferences import Preferences, level_tensor, signs
from torch_eral.problems.problem import Problem
from torch_eral.results import settling
from torch_eral.results.data import Output
from torch_eral.results.result import Result
from torch_eral.search.progress import HistoryPoint, Progress
from torch_eral.search.runs import Runs


def description_of(problem: Problem) -> dict[str, Any]:
    """The fields of `results.data.Description` that the problem alone decides."""
    return {
        "variable_names": problem.variable_names,
        "objective_names": problem.objective_names,
        "maximize": problem.maximize,
        "integer": problem.integer,
        "variables": problem.variables if problem.named else None,
        "bounds": tuple(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)),
        "output_columns": output_columns(problem),
        "targets": dict(problem.outputs.targets),
        "predicted": problem.predicted,
    }


def output_columns(problem: Problem) -> tuple[Output, ...]:
    """The m columns of the problem's outputs, as a result describes them."""
    outputs = problem.outputs
    kinds: list[tuple[str, Any]] = []
    for kept in outputs.kept:
        width = outputs.width(kept.name)
        kinds += [(kept.name * (width > 1), "bool" if kept.is_truth else "number")] * width
    kinds += [("", "rule")] * outputs.n_rules
    limits = zip(*(side.tolist() for side in outputs.limits(torch.device("cpu"))), strict=True)
    return tuple(
        Output(name, lower, upper, tolerance, array, kind)
        for name, (lower, upper, tolerance), (array, kind) in zip(
            outputs.names, limits, kinds, strict=True
        )
    )


def assemble_result(
    problem: Problem,
    preferences: Preferences,
    search: Search,
    population: Population,
    scenario: Tensor,
    progress: Progress,
    *,
    seeds: list[int],
    algorithm: str,
    context: Context | None = None,
    runs: Runs | None = None,
) -> Result:
    """Minimised populations ``[B, N]`` in the user's terms, sharing no memory with the search.

    ``population.x`` is in the user's units already, and ``scenario [B]`` is the algorithm's own.
    """
    device = population.f.device
    sign, feasible = signs(problem, device), population.violation == 0
    front = nondominated(search, population)
    shown = classify(population.f, front, search.levels)
    spent = progress.generation - search.start
    finished = spent >= search.generations
    # A search that stopped early may not have come to its own test, or may have outgrown it.
    scenario = torch.where(scenario > 0, scenario, shown) if finished else shown
    closing, met = _closing(search, progress, shown), _met_levels_given(search, progress, shown)
    share_spent = 1.0 if finished else spent / search.generations
    gaps = progress.history[-1].gaps if progress.history else None
    miss = torch.zeros_like(closing) if gaps is None else gaps[:, 1]
    settled = settling.is_settled(closing, miss, scenario, shown, search.levels, share_spent)
    if runs is not None:
        settled |= runs.converged & ~settling.is_outdated(scenario, shown)
    generations = [int(point.generation) for point in progress.history]
    optional = {"output_values": population.outputs}
    if problem.outside_data is not None:
        optional["outside_data"] = problem.outside_data(population.x.flatten(0, 1)).view_as(front)
    if runs is not None:
        optional["multipliers"], optional["output_scales"] = runs.multipliers, runs.output_scales
        optional["nearest_outputs"] = runs.nearest_outputs
    failed = ~population.has_objectives().unsqueeze(-1)

    def by_pair(tensor: Tensor) -> Tensor:
        return torch.unflatten(tensor, 0, (-1, len(seeds))).clone()

    def history(values: list[Tensor]) -> Tensor:
        ends = (torch.stack(values, 1) * sign).nan_to_num(torch.nan, torch.nan, torch.nan)
        return by_pair(ends.to(search.precision))

    known: dict[str, Any] = {name: by_pair(v) for name, v in optional.items() if v is not None}
    return Result(
        x=by_pair(population.x),
        f=by_pair((population.f * sign).masked_fill(failed, torch.nan).to(search.precision)),
        violation=by_pair(population.violation),
        feasible=by_pair(feasible),
        nondominated=by_pair(front),
        in_region=by_pair(feasible & within(population.f, *region(scenario, search.levels))),
        scenario=by_pair(scenario),
        failures=by_pair(progress.failures),
        aspiration=level_tensor(preferences.aspiration, device),
        reservation=level_tensor(preferences.reservation, device),
        history_generations=torch.tensor(generations, dtype=torch.int64, device="cpu").to(device),
        history_best=history([point.best for point in progress.history]),
        history_worst=history([point.worst for point in progress.history]),
        evaluations=population.x.shape[1] * (progress.generation + 1),
        gradient_evaluations=0 if runs is None else runs.gradient_evaluations,
        generations=progress.generation,
        seeds=tuple(seeds),
        algorithm=algorithm,
        problem_name=problem.name,
        settled=by_pair(settled | met),
        closing=by_pair(closing.masked_fill(met, 1)),
        finished=finished,
        context=None if context is None else _by_pair(context, device),
        **known,
        **description_of(problem),
    )


def _by_pair(context: Context, device: torch.device) -> Any:
    """Each pair's instance: tensors ``[P, ...]``, and tuples for text."""
    rows = context.rows.cpu()
    entries = {
        name: entry[rows].to(device) if isinstance(entry, Tensor) else tuple(entry[rows.numpy()])
        for name, entry in context.entries.items()
    }
    return entries if context.named else entries[UNNAMED]


def _measured(search: Search, progress: Progress) -> list[HistoryPoint]:
    """The history's points that have gaps to the present levels."""
    return [p for p in progress.history if p.gaps is not None and p.generation > search.start]


def _met_levels_given(search: Search, progress: Progress, shown: Tensor) -> Tensor:
    gaps = [p.gaps for p in _measured(search, progress) if p.gaps is not None]
    if not gaps:
        return torch.zeros_like(shown, dtype=torch.bool)
    return settling.met_levels_given(torch.stack(gaps, 1), shown, search.levels)


def _closing(search: Search, progress: Progress, shown: Tensor) -> Tensor:
    """How far each run ``[B]`` still moved in its last third under the present levels."""
    points = _measured(search, progress)
    first = settling.last_third([int(point.generation) for point in points], search.start)
    if first is None:
        return torch.full_like(shown, torch.nan, dtype=torch.float64)
    best, worst, gaps = (torch.stack(part, 1) for part in list(zip(*points, strict=True))[1:])
    return torch.where(
        settling.has_no_levels(search.levels) & (shown > int(Scenario.UNDECIDED)),
        settling.range_movement(best, worst, first),
        settling.closing_share(gaps, first, shown),
    )
