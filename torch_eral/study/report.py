"""A study's report, from its folder alone."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

from torch_eral.io.files import FilePath, atomic_file
from torch_eral.io.writer import write_csv
from torch_eral.study.figure import draw_figure
from torch_eral.study.folder import Cell, Effort, Folder, write_text
from torch_eral.study.indicators import Scores
from torch_eral.study.markup import latex, markdown
from torch_eral.study.plan import ReportOptions, check_report_options
from torch_eral.study.scoreboard import Scoreboard, gather, matches
from torch_eral.study.tables import SCENARIOS, page

Row = list[object]
_PROBLEM = ("problem", "n_obj")


def write_report(
    folder: FilePath,
    *,
    out: FilePath | None = None,
    normalize_over: Sequence[str] | None = None,
    figure_problem: str | None = None,
    figure_pair: int | None = None,
) -> Path:
    """Write tables and a figure for the finished cells, and return the path of ``report.md``.

    Options that are left out are the study's.

    Args:
        out: The folder to write to; ``report`` in the study's folder by default.
        normalize_over: The algorithms whose hypervolumes make the sum that all are divided by.
        figure_problem, figure_pair: A problem's label and a pair's number, counted from 0. By
            default the first problem, and its first pair in scenario 3.
    """
    source = Folder(folder)
    contents = source.read_contents()
    stored = contents.report_options
    if figure_problem is None and figure_pair is None:
        figure_pair = stored.figure_pair
    options = ReportOptions(
        stored.normalize_over if normalize_over is None else normalize_over,
        stored.figure_problem if figure_problem is None else figure_problem,
        figure_pair,
    )
    options = check_report_options(contents.pair_counts, contents.algorithms, options)
    board = gather(source, contents, options.normalize_over)
    target = source.path / "report" if out is None else Path(out)
    target.mkdir(parents=True, exist_ok=True)

    _write_pages(board, target)
    scores = ("normalized_hypervolume", *Scores._fields)
    header = [*_PROBLEM, "algorithm", "pair", "seed", "scenario", "verdict", *scores]
    write_csv(target / "runs.csv", header, _runs(board))
    header = [*_PROBLEM, "pair", "scenario", "front", "objective", "aspiration", "reservation"]
    write_csv(target / "pairs.csv", header, _pairs(board))
    rows = ([*c.instance, c.algorithm, *r.effort] for c, r in board.finished_cells.items())
    write_csv(target / "cells.csv", [*_PROBLEM, "algorithm", *Effort._fields], rows)

    wanted = options.figure_instance(contents.pair_counts)
    standing = next((found for found in board.standings if found.instance == wanted), None)
    if standing is None:
        (target / "figure.png").unlink(missing_ok=True)  # an earlier report's would mislead
    else:
        results = {label: source.read_result(Cell(wanted, label)) for label in standing.scores}
        with atomic_file(target / "figure.png") as file:
            draw_figure(standing, results, options.figure_pair).savefig(file, format="png", dpi=150)
    return target / "report.md"


def _write_pages(board: Scoreboard, target: Path) -> None:
    rows: list[Row] = []
    for scenario in (None, *SCENARIOS):
        name = "report" if scenario is None else f"scenario-{scenario}"
        if scenario and not any(found.pairs(scenario).any() for found in board.standings):
            for ending in ("md", "tex"):
                (target / f"{name}.{ending}").unlink(missing_ok=True)
            continue
        played = list(matches(board, scenario))
        blocks = list(page(board, scenario, played))
        write_text(target / f"{name}.md", markdown(blocks))
        write_text(target / f"{name}.tex", latex(blocks))
        rows += [[*match.instance, scenario or "all", *match[1:]] for match in played]
    header = [*_PROBLEM, "scenario", "indicator", "algorithm", "opponent", "outcome", "p_value"]
    write_csv(target / "comparisons.csv", header, rows)


def _runs(board: Scoreboard) -> Iterator[Row]:
    for standing in board.standings:
        scenarios = [int(region.scenario) for region in standing.goals.regions]
        for label, scores in standing.scores.items():
            finished = board.finished_cells[Cell(standing.instance, label)]
            normalized = standing.normalized.get(label, scores.hypervolume * float("nan"))
            columns = [values.tolist() for values in (finished.verdict, normalized, *scores)]
            runs = product(enumerate(scenarios), enumerate(finished.settings["seeds"]))
            for (p, scenario), (s, seed) in runs:
                yield [*standing.instance, label, p, seed, scenario, *(c[p][s] for c in columns)]


def _pairs(board: Scoreboard) -> Iterator[Row]:
    for standing in board.standings:
        goals, front = standing.goals, "pooled" if standing.pooled else "known"
        for p, region in enumerate(goals.regions):
            levels = (standing.objective_names, goals.aspiration[p], goals.reservation[p])
            for level in zip(*levels, strict=True):
                yield [*standing.instance, p, region.scenario, front, *level]
