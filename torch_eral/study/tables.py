"""The report's pages, after Tables 2 to 5 of the paper."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np
from torch import Tensor

from torch_eral.arguments import listed
from torch_eral.arguments.version import __version__
from torch_eral.study.markup import Block, Heading, Ranked, Tabular
from torch_eral.study.plan import InstanceKey
from torch_eral.study.scoreboard import Match, Scoreboard
from torch_eral.study.statistics import ALPHA

SCENARIOS = {
    1: "the reservation levels are out of reach",
    2: "the aspiration levels can be beaten",
    3: "the front runs through the box",
    4: "the front passes beside the box",
}
TESTS = {
    "normalized_hypervolume": ("Normalised hypervolume", "on all of a problem's runs together"),
    "igd_plus": ("IGD+", "with the runs ranked within each pair (van Elteren)"),
}


def page(board: Scoreboard, scenario: int | None, matches: list[Match]) -> Iterator[Block]:
    """The tables for the pairs in one scenario, or for all."""
    title = "All pairs" if scenario is None else f"Scenario {scenario}: {SCENARIOS[scenario]}"
    yield Heading(1, title)
    yield from _notes(board)

    yield Heading(2, "Normalised hypervolume")
    yield (
        "The mean over runs; more is better. Each run's hypervolume is divided by the sum, for "
        f"that pair and seed, over {', '.join(board.normalized_over) or 'no algorithm yet'}. "
        "Any solution that dominates the reference point counts, in the region or not. "
        "The best is bold and the second italic."
    )
    yield from _by_problem(board, scenario, "normalized_hypervolume", _mean, ".6f", 1)
    yield Heading(2, "IGD+ to the region")
    yield (
        "The median over runs, in units of the region's extent; less is better. "
        "It is inf for a run with no solution in the region."
    )
    yield from _by_problem(board, scenario, "igd_plus", _median, ".4g", -1)
    yield Heading(2, "Share of the population in the region")
    yield from _by_problem(board, scenario, "share_in_region", _mean, ".1%", 0)

    if matches:
        yield Heading(2, "Wins, ties and losses")
        for indicator, (name, how) in TESTS.items():
            yield Heading(3, name)
            yield (
                "The problems on which the row's algorithm is better than / not told apart from / "
                f"worse than the column's, by a Wilcoxon rank-sum test at {ALPHA} {how}."
            )
            yield _counts(board, [match for match in matches if match.indicator == indicator])
        yield Heading(2, "Where each algorithm loses")
        yield from _losses(board, matches)
    if scenario is None:
        yield Heading(2, "Time")
        yield "Seconds, summed over cells. Wall and CPU are the search's, with any compilation."
        yield _times(board)


def _notes(board: Scoreboard) -> Iterator[Block]:
    older = defaultdict(list)
    for cell, finished in board.finished_cells.items():
        if finished.effort.version != __version__:
            older[finished.effort.version].append(cell)
    for version, cells in older.items():
        yield (
            f"Run by torch_eral {version}, whose algorithms may differ from this version's: "
            f"{listed(cells)}."
        )
    yield from _unequal_budgets(board)
    for standing in board.standings:
        if standing.pooled:
            yield (
                f"No true front is known for {standing.instance}. Its reference is the pooled "
                f"non-dominated set of all runs of {', '.join(standing.scores)}, so its scenarios "
                "and scores hold only relative to those, and may change when more are added."
            )
        regions = standing.goals.regions
        if empty := [str(p) for p, region in enumerate(regions) if not len(region.points)]:
            yield (
                f"The front of {standing.instance} has no point in the region of pair "
                f"{', '.join(empty)}, so IGD+ and the share leave that out."
            )
    for instance in board.unscored:
        yield f"No front is known for {instance} and no run was feasible, so it is left out."
    lacking = defaultdict(list)
    for cell in board.missing:
        lacking[cell.algorithm].append(str(cell.instance))
    for label, instances in lacking.items():
        where = ", ".join(instances) if label in board.algorithms else "any problem"
        yield f"Failed or not yet run: {label} on {where}."
    if partial := [str(s.instance) for s in board.standings if not s.normalized]:
        yield f"No normalised hypervolume, as a part of the sum is missing: {', '.join(partial)}."


def _unequal_budgets(board: Scoreboard) -> Iterator[Block]:
    spent: dict[InstanceKey, dict[str, str]] = defaultdict(dict)
    for cell, finished in board.finished_cells.items():
        settings = finished.settings
        count = settings["pop_size"] * (settings["generations"] + 1)
        gradients = " with gradients" if "gradient" in settings else ""
        spent[cell.instance][cell.algorithm] = f"{count:,}{gradients}"
    alike = defaultdict(list)
    for instance, budgets in spent.items():
        if len(set(budgets.values())) > 1:
            in_words = "; ".join(f"{label} {count}" for label, count in budgets.items())
            alike[in_words].append(instance)
    for in_words, instances in alike.items():
        yield f"The evaluations per run differ on {listed(instances)}: {in_words}."


def _mean(values: Tensor) -> float:
    return float(values.mean())


def _median(values: Tensor) -> float:
    return float(np.median(values.numpy()))


def _by_problem(
    board: Scoreboard,
    scenario: int | None,
    indicator: str,
    average: Callable[[Tensor], float],
    form: str,
    better: int,
) -> Iterator[Block]:
    """A table for each number of objectives. With ``better=0`` no entry is marked."""
    tables = defaultdict(list)
    for standing in board.standings:
        values = standing.values(indicator, scenario)
        averages = {label: average(runs) for label, runs in values.items()}
        worthy = {better * value for value in averages.values() if better and value < np.inf}
        order = sorted(worthy - {0} if better > 0 else worthy, reverse=True)
        places = {better * value: place for place, value in enumerate(order, 1)}
        entries = {a: Ranked(format(v, form), places.get(v, 0)) for a, v in averages.items()}
        if entries:
            row = [standing.instance.label, *(entries.get(a, "-") for a in board.algorithms)]
            tables[standing.instance.n_obj].append(row)
    for n_obj, rows in sorted(tables.items()):
        yield Heading(3, f"{n_obj} objectives")
        yield Tabular(["Problem", *board.algorithms], rows)


def _counts(board: Scoreboard, matches: list[Match]) -> Tabular:
    sizes = [str(k) for k in sorted({match.instance.n_obj for match in matches})]
    counts = Counter(
        (size, match.algorithm, match.opponent, match.outcome)
        for match in matches
        for size in (str(match.instance.n_obj), "all")
    )

    def entry(size: str, label: str, opponent: str) -> str:
        found = [counts[size, label, opponent, outcome] for outcome in ("win", "tie", "loss")]
        return "/".join(map(str, found)) if any(found) else "-"

    rows = [
        [size, label, *(entry(size, label, opponent) for opponent in board.algorithms)]
        for size in sizes + ["all"] * (len(sizes) > 1)
        for label in board.algorithms
    ]
    return Tabular(["Objectives", "Algorithm", *board.algorithms], rows, labels=2)


def _losses(board: Scoreboard, matches: list[Match]) -> Iterator[Block]:
    winners = defaultdict(list)
    for match in matches:
        if match.outcome == "loss":
            winners[match.algorithm, match.instance, match.indicator].append(match.opponent)
    for label in board.algorithms:
        rows = []
        for instance in (standing.instance for standing in board.standings):
            lists = [", ".join(winners[label, instance, indicator]) for indicator in TESTS]
            if any(lists):
                rows.append([str(instance), *(names or "-" for names in lists)])
        header = ["Problem", "Loses on hypervolume to", "Loses on IGD+ to"]
        yield Heading(3, label)
        yield Tabular(header, rows, wrapped=True) if rows else "No significant loss."


def _times(board: Scoreboard) -> Tabular:
    groups = {
        label: [
            finished for cell, finished in board.finished_cells.items() if cell.algorithm == label
        ]
        for label in board.algorithms
    }
    rows = []
    for label, finished_cells in [*groups.items(), ("Total", list(board.finished_cells.values()))]:
        efforts = [finished.effort for finished in finished_cells]
        rows.append(
            [
                label,
                ", ".join(sorted({f"{effort.backend} on {effort.device}" for effort in efforts})),
                str(len(finished_cells)),
                str(sum(finished.verdict.numel() for finished in finished_cells)),
                f"{sum(effort.wall_seconds for effort in efforts):.1f}",
                f"{sum(effort.cpu_seconds for effort in efforts):.1f}",
                f"{sum(effort.scoring_seconds for effort in efforts):.1f}",
            ]
        )
    header = ["Algorithm", "Backend", "Cells", "Runs", "Wall", "CPU", "Indicators"]
    return Tabular(header, rows, labels=2)
