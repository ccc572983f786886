"""A study folder's scores, gathered by problem, and the tests between its algorithms."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.study.changes import OWN, refuse_changes
from torch_eral.study.folder import Cell, Contents, FinishedCell, Folder, Goals, Settings
from torch_eral.study.indicators import Scores, normalize_hypervolume, score
from torch_eral.study.plan import InstanceKey
from torch_eral.study.regions import find_regions, given_front, pooled_front
from torch_eral.study.statistics import RankSum, rank_sum, stratified_rank_sum

_REVERSED = {"win": "loss", "tie": "tie", "loss": "win"}


class Standing(NamedTuple):
    """All that is known about one problem. The dictionaries are by algorithm."""

    instance: InstanceKey
    objective_names: list[str]
    maximize: list[bool]
    goals: Goals
    pooled: bool  # whether the algorithms' own results stand in for the front
    scores: dict[str, Scores]
    normalized: dict[str, Tensor]  # [P, S]; empty while a part of the sum is missing

    def pairs(self, scenario: int | None) -> Tensor:
        """Which pairs ``[P]`` are in that scenario; all for None."""
        found = torch.stack([region.scenario for region in self.goals.regions])
        return found > 0 if scenario is None else found == scenario

    def values(self, indicator: str, scenario: int | None) -> dict[str, Tensor]:
        """By algorithm, the values ``[P', S]`` on those of a scenario's pairs that have any."""
        found = self.normalized
        if indicator != "normalized_hypervolume":
            found = {label: getattr(scores, indicator) for label, scores in self.scores.items()}
        kept = {label: self.pairs(scenario) & ~v.isnan().any(1) for label, v in found.items()}
        return {label: found[label][rows] for label, rows in kept.items() if rows.any()}


class Scoreboard(NamedTuple):
    algorithms: list[str]  # those with a finished cell
    normalized_over: list[str]
    standings: list[Standing]
    finished_cells: dict[Cell, FinishedCell]
    missing: list[Cell]
    unscored: list[InstanceKey]  # no front is known, and no run found anything feasible


class Match(NamedTuple):
    instance: InstanceKey
    indicator: str
    algorithm: str
    opponent: str
    outcome: str
    p_value: float


def gather(folder: Folder, contents: Contents, over: Sequence[str] | None) -> Scoreboard:
    cells = [Cell(key, label) for key in contents.pair_counts for label in contents.algorithms]
    finished_cells = {cell: finished for cell in cells if (finished := folder.read_cell(cell))}
    if not finished_cells:
        raise ValueError(f"{folder.path} holds no finished cell: run the study first")
    present = [
        a for a in contents.algorithms if any(cell.algorithm == a for cell in finished_cells)
    ]
    over = [label for label in present if over is None or label in over]
    standings, unscored = [], []
    for key in contents.pair_counts:
        if own := {
            cell: finished for cell, finished in finished_cells.items() if cell.instance == key
        }:
            if standing := _standing(folder, key, own, over):
                standings.append(standing)
            else:
                unscored.append(key)
    missing = [cell for cell in cells if cell not in finished_cells]
    return Scoreboard(present, over, standings, finished_cells, missing, unscored)


def matches(board: Scoreboard, scenario: int | None) -> Iterator[Match]:
    """Every algorithm against every other, on each problem's pairs in that scenario."""
    tests = (("normalized_hypervolume", rank_sum, 1), ("igd_plus", stratified_rank_sum, -1))
    for standing in board.standings:
        for indicator, test, sign in tests:
            values = standing.values(indicator, scenario)
            for first, second in combinations(values, 2):
                found: RankSum = test(sign * values[first], sign * values[second])
                yield Match(standing.instance, indicator, first, second, *found)
                outcome = _REVERSED[found.outcome]
                yield Match(standing.instance, indicator, second, first, outcome, found.p_value)


def _standing(
    folder: Folder, key: InstanceKey, finished_cells: dict[Cell, FinishedCell], over: list[str]
) -> Standing | None:
    settings, goals = folder.read_goals(key)
    _check_alike(folder, finished_cells, settings)
    names, maximize, nadir = (
        settings[f"problem's {name}"] for name in ("objective_names", "maximize", "nadir")
    )
    scores = {
        cell.algorithm: r.scores for cell, r in finished_cells.items() if r.scores is not None
    }
    if pooled := not goals.regions:
        results = {cell.algorithm: folder.read_result(cell) for cell in finished_cells}
        if not len(points := pooled_front(results.values())):
            return None
        front = given_front(points, maximize, None if nadir is None else points.new_tensor(nadir))
        regions = find_regions(front, goals.aspiration, goals.reservation, maximize)
        goals = goals._replace(front=points, regions=regions)
        scores = {label: score(result, regions) for label, result in results.items()}
    volumes = {label: found.hypervolume for label, found in scores.items()}
    whole = over and all(label in volumes for label in over)
    normalized = normalize_hypervolume(volumes, over=over) if whole else {}
    return Standing(key, names, maximize, goals, pooled, scores, normalized)


def _check_alike(
    folder: Folder, finished_cells: dict[Cell, FinishedCell], shared: Settings
) -> None:
    """Cells copied in from elsewhere must differ from the others in their algorithm alone."""
    common: Settings = {}
    wanted = {}
    for cell, finished in finished_cells.items():
        own = finished.settings.get(OWN, ())
        alike = {
            name: common.setdefault(name, value)
            for name, value in finished.settings.items()
            if name not in own and not name.startswith("algorithm's")
        }
        wanted[cell] = finished.settings, finished.settings | alike | shared
    refuse_changes(folder, wanted)
