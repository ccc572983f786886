"""`suggest`: from a table of experiments to the next ones to run."""

from collections.abc import Collection, Mapping
from typing import Any

from torch_eral.arguments import OptionError, brief, limits, optional_module, whole_number
from torch_eral.problems.constraints import read_constraints
from torch_eral.problems.variables import Variable, checked_names, checked_variables
from torch_eral.surrogates.domain import check_kinds
from torch_eral.surrogates.proposer import propose, space_filling
from torch_eral.surrogates.spreadsheet.aims import read_aims
from torch_eral.surrogates.spreadsheet.experiments import Experiments, experiments_of
from torch_eral.surrogates.spreadsheet.plan import Plan, lack_of_evidence
from torch_eral.surrogates.spreadsheet.reading import read_experiments
from torch_eral.surrogates.spreadsheet.record import record_table
from torch_eral.surrogates.spreadsheet.suggestions import Suggestions


def suggest(
    table: Any,
    objectives: Mapping[str, Any] | None = None,
    aspiration: Any = None,
    reservation: Any = None,
    *,
    count: int = 5,
    variables: Mapping[str, Variable | None] | None = None,
    constraints: Any = None,
    rules: Any = None,
    candidates: Any = None,
    seed: int = 0,
    ignore: Collection[str] | bool = (),
    sheet: str | None = None,
) -> Suggestions:
    """The next experiments to run, given a table of those so far.

    A Gaussian process learns each result from the table. The batch is the one expected to push
    the front furthest from the reservation levels towards the aspiration, within the limits. The
    table is the whole state, and is never changed: add the new rows to it and ask again.

    Args:
        table: One experiment a row: the path of a CSV file or workbook, a frame, a dict of columns
            or a list of dicts; None if there is none yet. A row without results is under way.
            A simulator's record brings its own variables, objectives and constraints.
        objectives: ``"min"``, ``"max"`` or ``{"target": 7}`` for each column that holds a result.
            The levels of one with a target are distances from that.
        aspiration, reservation: As for `solve`: by name, or in the order of ``objectives``.
        count: How many experiments to suggest.
        variables: A `Real`, `Integer`, `Choice` or `Shares` for each column whose kind, range or
            step is not to be inferred from the table. None only says that a column is a variable.
            An objective that is named here is a setting, and is known exactly.
        constraints: Limits on other results, such as ``{"impurity": {"max": 3}}``.
        rules: What the variables must keep to, such as ``"heat + 5 * base <= 85"``.
        candidates: A table of all that can be run, whose columns are then the variables. If it is
            ``table`` itself, its rows without results are the candidates.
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
    limited = read_constraints(() if constraints is None else constraints)
    count = whole_number("count", count, 1, limits.MOST_SUGGESTIONS)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    stated = _checked_kinds(variables)
    if not isinstance(ignore, bool):
        ignore = [ignore] if isinstance(ignore, str) else list(ignore)
        ignore = checked_names("ignore", ignore) if ignore else ()
    if record := record_table(table):
        table, ignore = record.sheet, True
        stated = _checked_kinds({**record.variables, **{k: v for k, v in stated.items() if v}})
        objectives = record.objectives if objectives is None else objectives
        limited = record.by_column(record.constraints if constraints is None else limited)
    aims = read_aims(objectives, limited)
    goal = aims.goal(aspiration, reservation)
    optional_module("scipy", "expensive")
    reading = read_experiments(table, aims, stated, candidates, ignore, sheet)
    experiments = experiments_of(reading, aims.outputs, stated, rules)
    measurements = experiments.measurements
    listed = experiments.candidates.x if experiments.candidates else None
    if why_start := lack_of_evidence(measurements, aims, goal):
        batch = space_filling(measurements.domain, measurements.x, count, seed, candidates=listed)
    else:
        batch = propose(measurements, goal, count, seed, candidates=listed)
    if len(batch.x) == 0:
        raise _nothing_left(experiments)
    return Suggestions(Plan(experiments, aims, goal, why_start, count, batch))


def _checked_kinds(variables: Any) -> dict[str, Variable | None]:
    if variables is None:
        return {}
    if not isinstance(variables, Mapping):
        raise TypeError(
            f"variables must be a dict such as {{'hours': Real(1, 24)}}, not {brief(variables)}"
        )
    if kinds := {name: kind for name, kind in variables.items() if kind is not None}:
        check_kinds(checked_variables(kinds))
    return dict(variables)


def _nothing_left(experiments: Experiments) -> OptionError:
    runnable = experiments.runnable
    mend = "add to `candidates`" if experiments.candidates else "give more values in `variables`"
    if runnable.texts or runnable.pattern.relations:
        kept = [*runnable.texts, *(relation.as_rule() for relation in runnable.pattern.relations)]
        return OptionError(f"no new experiment was found that keeps {brief(kept)}: {mend}")
    return OptionError(f"every experiment that can be run is in the table already: {mend}")
