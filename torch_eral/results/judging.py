"""Answers: the best of some designs, with the scenario that they show."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.ops.scenario import Scenario
from torch_eral.results import evidence
from torch_eral.results.constraints import nearest_values
from torch_eral.results.data import (
    AnswerData,
    ContextValues,
    Description,
    ResultData,
    fields_of,
    limits_of,
    select,
)
from torch_eral.results.pooling import pooled_rows, run_rows


def answers(result: ResultData) -> list[AnswerData]:
    return [pooled_answer(result, p) for p in range(len(result.scenario))]


def run_answer(result: ResultData, p: int, s: int) -> AnswerData:
    parts = (result.x, result.f, result.violation, result.nondominated)
    rows = torch.from_numpy(run_rows(*(part[p, s].cpu().numpy() for part in parts)))
    return AnswerData(
        **_of_pair(result, p, [s]),
        **select(result, (p, s, rows)),
        in_region=result.in_region[p, s, rows],
        scenario=Scenario(int(result.scenario[p, s])),
        settled=bool(result.settled[p, s]),
        closing=float(result.closing[p, s]),
        seed=result.seeds[s],
        multipliers=None if result.multipliers is None else result.multipliers[p, s],
    )


def pooled_answer(result: ResultData, p: int) -> AnswerData:
    """The designs of pair ``p`` that no design of any seed dominates."""
    parts = (result.x, result.f, result.violation, result.nondominated)
    x, f, violation, best = (part[p].flatten(0, 1).cpu().numpy() for part in parts)
    chosen = pooled_rows(x, f, violation, best, result.maximize)
    runs, rows = map(torch.from_numpy, np.divmod(chosen, result.x.shape[2]))
    values = evidence.minimised(result.f[p, runs, rows], result.maximize)
    feasible = result.feasible[p, runs, rows]
    levels = evidence.as_levels(result.aspiration[p], result.reservation[p], result.maximize)
    scenario = evidence.pooled_scenario(values, feasible, levels, result.scenario[p])
    leader = int(runs[evidence.nearest_row(values, scenario, levels)]) if len(runs) else 0
    settled, closing = evidence.pooled_settling(
        scenario, levels, result.settled[p], result.closing[p], leader
    )
    return AnswerData(
        **_of_pair(result, p, slice(None)),
        **select(result, (p, runs, rows)),
        in_region=feasible & evidence.in_region(values, scenario, levels),
        scenario=scenario,
        settled=settled,
        closing=closing,
        seed=result.seeds[0] if len(result.seeds) == 1 else None,
        # A run that has no design in the answer was at another front, with other multipliers.
        multipliers=_median(result.multipliers, p, runs.unique()),
    )


def _of_pair(result: ResultData, p: int, runs: list[int] | slice) -> dict[str, Any]:
    """The fields of an answer that do not depend on which designs of these runs it holds."""
    nearest = result.nearest_outputs
    if nearest is not None:
        nearest = nearest_values(nearest[p, runs], limits_of(result))
    return fields_of(result, Description) | {
        "aspiration": result.aspiration[p],
        "reservation": result.reservation[p],
        "context": _context_of(result.context, p),
        "nearest_outputs": nearest,
        "output_scales": _median(result.output_scales, p, runs),
    }


def _median(by_run: Tensor | None, p: int, runs: Any) -> Tensor | None:
    """Over those runs of pair ``p`` that know the value. It is on the CPU."""
    if by_run is None or not by_run[p, runs].numel():
        return None
    return by_run[p, runs].cpu().nanmedian(0).values


def _context_of(context: ContextValues, p: int) -> ContextValues:
    if context is None or isinstance(context, Tensor):
        return None if context is None else context[p]
    return {name: values[p] for name, values in context.items()}
