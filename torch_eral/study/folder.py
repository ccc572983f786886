"""A study's folder: what lies where, and the three kinds of file in it.

study.npz                                    the problems and algorithms, in their order
problems/<problem>.npz                       the pairs and their regions
cells/<algorithm>/<problem>.result.npz       a `Result`
cells/<algorithm>/<problem>.scores.npz       its settings, indicators and times; written last
cells/<algorithm>/<problem>.error.txt        why the cell failed, until it succeeds
"""

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

from torch import Tensor

from torch_eral.io import archives
from torch_eral.io.files import FilePath, atomic_file
from torch_eral.results.result import Result
from torch_eral.study.indicators import Scores
from torch_eral.study.plan import InstanceKey, ReportOptions
from torch_eral.study.regions import Region

VERSIONS = {"study": 1, "study problem": 1, "study cell": 2}
FIRST_RELEASE = "0.1.0 (first release)"  # whose cells do not say what made them
Settings = dict[str, Any]


class Cell(NamedTuple):
    """One algorithm on one problem, with all its pairs and seeds."""

    instance: InstanceKey
    algorithm: str

    def __str__(self) -> str:
        return f"{self.algorithm} on {self.instance}"


class Contents(NamedTuple):
    pair_counts: dict[InstanceKey, int]
    algorithms: list[str]
    report_options: ReportOptions


class Goals(NamedTuple):
    """What the runs on one problem aim at. Without a known front there are only the levels."""

    aspiration: Tensor  # [P, k] in the user's sense; NaN where open
    reservation: Tensor  # [P, k]
    front: Tensor  # [M, k] in the user's sense, thinned for drawing
    regions: tuple[Region, ...]


class Effort(NamedTuple):
    wall_seconds: float
    cpu_seconds: float
    scoring_seconds: float
    device: str
    backend: str
    threads: int
    rank: int
    version: str = FIRST_RELEASE  # of torch_eral


class FinishedCell(NamedTuple):
    """A finished cell, without its populations."""

    settings: Settings
    effort: Effort
    verdict: Tensor  # [P, S]: the scenario that each run reported
    scores: Scores | None  # None without a known front


class Folder:
    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self.contents_file = self.path / "study.npz"

    def goals_file(self, instance: InstanceKey) -> Path:
        return self.path / "problems" / f"{_stem(instance)}.npz"

    def cell_file(self, cell: Cell, ending: str) -> Path:
        return self.path / "cells" / _slug(cell.algorithm) / f"{_stem(cell.instance)}.{ending}"

    def write_contents(self, contents: Contents) -> None:
        header = {
            "problems": [[*key, count] for key, count in contents.pair_counts.items()],
            "algorithms": contents.algorithms,
            "report": contents.report_options._asdict(),
        }
        _write(self.contents_file, "study", header, {})

    def read_contents(self) -> Contents:
        if not self.contents_file.is_file():
            raise ValueError(f"{self.path} holds no study: name the folder that a study ran into")
        header, _ = _read(self.contents_file, "study")
        counts = {InstanceKey(label, k): count for label, k, count in header["problems"]}
        return Contents(counts, header["algorithms"], ReportOptions(**header["report"]))

    def write_goals(self, instance: InstanceKey, settings: Settings, goals: Goals) -> None:
        tensors = archives.flatten(goals, "targets")
        _write(self.goals_file(instance), "study problem", {"settings": settings}, tensors)

    def read_goals(self, instance: InstanceKey) -> tuple[Settings, Goals]:
        path = self.goals_file(instance)
        header, tensors = _read(path, "study problem")
        return header["settings"], archives.unflatten(Goals, "targets", tensors)

    def write_cell(self, cell: Cell, result: Result, finished: FinishedCell) -> None:
        path = self.cell_file(cell, "scores.npz")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # left over from a deleted result, it would vouch for this one
        result.save(self.cell_file(cell, "result.npz"))
        header = {"settings": finished.settings, "effort": finished.effort._asdict()}
        scores = {} if finished.scores is None else archives.flatten(finished.scores, "scores")
        _write(path, "study cell", header, {"verdict": finished.verdict} | scores)
        self.cell_file(cell, "error.txt").unlink(missing_ok=True)

    def read_cell(self, cell: Cell) -> FinishedCell | None:
        """None unless the cell is finished."""
        path = self.cell_file(cell, "scores.npz")
        if not (path.exists() and self.cell_file(cell, "result.npz").exists()):
            return None
        header, tensors = _read(path, "study cell", _check_cell)
        scores = archives.unflatten(Scores, "scores", tensors) if len(tensors) > 1 else None
        return FinishedCell(
            header["settings"], Effort(**header["effort"]), tensors["verdict"], scores
        )

    def read_result(self, cell: Cell) -> Result:
        return Result.load(self.cell_file(cell, "result.npz"))


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_file(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _read(
    path: Path, kind: str, check: archives.Check | None = None
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    return archives.read_archive(path, kind, VERSIONS[kind], check)


def _check_cell(header: dict[str, Any], layout: archives.Layout) -> None:
    sizes = {"S": len(header["settings"]["seeds"])}
    archives.check_entry(layout, "verdict", "int8 int64", "P S", sizes)
    for name in layout.keys() - {"verdict"}:
        archives.check_entry(layout, name, "float64", "P S", sizes)


def _write(path: Path, kind: str, header: dict[str, Any], tensors: dict[str, Tensor]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    archives.write_archive(path, kind, VERSIONS[kind], header, tensors)


def _stem(instance: InstanceKey) -> str:
    return f"{_slug(instance.label)}-k{instance.n_obj}"


def _slug(label: str) -> str:
    """A file name that no other label has, even where upper and lower case are one."""
    safe = re.sub(r"[^a-z0-9_]+", "-", label.lower())[:60].strip("-")
    if safe == label:
        return safe
    return f"{safe}-{hashlib.sha256(ascii(label).encode()).hexdigest()[:8]}".lstrip("-")
