"""`suggest`: from a table of experiments to the next ones to run."""

from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import OptionError, brief, limits, optional_module, whole_number
from torch_eral.problems.entries import read_senses
from torch_eral.problems.preferences import Preferences, read_preferences, signs
from torch_eral.problems.variables import Variable, checked_names, checked_variables
from torch_eral.surrogates.domain import CPU
from torch_eral.surrogates.findings import Findings
from torch_eral.surrogates.spreadsheet import pool
from torch_eral.surrogates.spreadsheet.acquisition import Acquisition
from torch_eral.surrogates.spreadsheet.experiments import Experiments, read_experiments
from torch_eral.surrogates.spreadsheet.plan import Goals, Plan, lack_of_evidence
from torch_eral.surrogates.spreadsheet.suggestions import Suggestions

SHORTLIST, SHORTLIST_PER_SUGGESTION = 192, 4


def suggest(
    table: Any,
    objectives: Mapping[str, str],
    aspiration: Any = None,
    reservation: Any = None,
    *,
    count: int = 5,
    variables: Mapping[str, Variable | None] | None = None,
    candidates: Any = None,
    seed: int = 0,
    ignore: Collection[str] | bool = (),
    sheet: str | None = None,
) -> Suggestions:
    """The next experiments to run, given a table of those so far.

    A Gaussian process learns each objective from the table. The batch is the one expected to push
    the front furthest from the reservation levels towards the aspiration. The table is the whole
    state, and is never changed: add the new rows to it and ask again.

    Args:
        table: One experiment a row: the path of a CSV file or workbook, a frame, a dict of columns
            or a list of dicts; None if there is none yet. A row without results is under way.
        objectives: ``"min"`` or ``"max"`` for each column that holds a result.
        aspiration, reservation: As for `solve`: by name, or in the order of ``objectives``.
        count: How many experiments to suggest.
        variables: A `Real`, `Integer`, `Choice` or `Shares` for each column whose kind, range or
            step is not to be inferred from the table. None only says that a column is a variable.
        candidates: A table of all that can be run, whose columns are then the variables.
        seed: The same table and seed give the same suggestions.
        ignore: Columns that play no part; True for all that ``variables`` does not name.
        sheet: The table's sheet in a workbook.

    >>> table = {
    ...     "solvent": ["water", "ethanol", "water", "ethanol", "water", "ethanol"],
    ...     "hours": [2, 3, 6, 7, 12, 11],
    ...     "yield": [21, 38, 45, 66, 60, 79],
    ...     "cost": [1.2, 2.3, 1.6, 2.7, 2.2, 3.1],
    ... }
    >>> batch = suggest(table, {"yield": "max", "cost": "min"}, reservation={"yield": 50}, count=2)
    >>> list(batch.to_frame())
    ['solvent', 'hours', 'yield_predicted', 'yield_sd', 'cost_predicted', 'cost_sd']
    """
    senses = read_senses(objectives, least=1)
    goals = Goals(tuple(senses), tuple(senses.values()))
    preferences = read_preferences(goals, aspiration, reservation)
    count = whole_number("count", count, 1, limits.MOST_SUGGESTIONS)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    stated = _checked_kinds(variables)
    if not isinstance(ignore, bool):
        ignore = [ignore] if isinstance(ignore, str) else list(ignore)
        ignore = checked_names("ignore", ignore) if ignore else ()
    optional_module("botorch", "botorch")
    experiments = read_experiments(table, goals.objective_names, stated, candidates, ignore, sheet)
    findings = Findings(experiments.domain, experiments.x, experiments.y)
    why_start = lack_of_evidence(experiments, goals, preferences)
    x, rows = _batch(experiments, None if why_start else findings, goals, preferences, count, seed)
    return Suggestions(Plan(experiments, goals, preferences, findings, why_start, count, x, rows))


def _checked_kinds(variables: Any) -> dict[str, Variable | None]:
    if variables is None:
        return {}
    if not isinstance(variables, Mapping):
        raise TypeError(
            f"variables must be a dict such as {{'hours': Real(1, 24)}}, not {brief(variables)}"
        )
    if kinds := {name: kind for name, kind in variables.items() if kind is not None}:
        checked_variables(kinds)
    return dict(variables)


def _batch(
    experiments: Experiments,
    findings: Findings | None,
    goals: Goals,
    preferences: Preferences,
    count: int,
    seed: int,
) -> tuple[Tensor, list[int]]:
    """Designs ``[count, n]``, and their rows among any candidates. A start if no findings."""
    domain, taken, candidates = experiments.domain, experiments.x, experiments.candidates
    generator = torch.Generator(CPU).manual_seed(seed)
    x = pool.draw_pool(domain, taken, seed) if candidates is None else candidates.x
    # Shuffled, so that the order of a list settles no tie.
    rows = torch.randperm(len(x), generator=generator, device=CPU)
    rows = rows[domain.is_new(x, taken)[rows]]
    if len(rows) == 0:
        raise OptionError(
            "every experiment that can be run is in the table already: "
            + ("add to `candidates`" if candidates else "give more values in `variables`")
        )
    chosen: list[int] = []
    if findings is not None:
        acquisition = Acquisition(findings, preferences, signs(goals, CPU), taken, generator)
        size = SHORTLIST + SHORTLIST_PER_SUGGESTION * count
        best = rows[acquisition.shortlist(x[rows], size)]
        if candidates is None and len(x) + len(taken) < domain.size:
            refined = pool.refine(domain, acquisition, x[best], taken, generator)
            best = torch.cat([best, len(x) + torch.arange(len(refined), device=CPU)])
            x = torch.cat([x, refined])
        best = best[domain.first_rows(x[best]).unique()]
        chosen = best[acquisition.choose(x[best], count)].tolist()
        rows = best if len(best) >= count else rows
    # What nothing is expected of is at least spread out.
    rows = rows[domain.is_new(x[rows], x[chosen])][: pool.MOST_ENUMERATED]
    if len(chosen) < count:
        rest = pool.spread(domain, x[rows], torch.cat([taken, x[chosen]]), count - len(chosen))
        chosen += rows[rest].tolist()
    return x[chosen], [] if candidates is None else candidates.rows[chosen].tolist()
