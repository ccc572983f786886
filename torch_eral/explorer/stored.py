"""The page of a saved result, a record or an output folder. No function is called for it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any
from zipfile import is_zipfile

import torch

from torch_eral.evaluation.record_file import is_record
from torch_eral.problems.evaluating import read_output
from torch_eral.problems.preferences import Objectives, read_preferences
from torch_eral.problems.problem import Problem
from torch_eral.problems.recorded import Recorded, open_record, recorded
from torch_eral.results.data import Designs, select
from torch_eral.results.page.document import render_page, result_page
from torch_eral.results.page.stored import Pairs, record_content
from torch_eral.results.printing import counted
from torch_eral.results.result import Result
from torch_eral.search.assembly import description_of

RESULT_IN_FOLDER = "result.npz"
ACCEPTED = "name a saved result, a record, a folder of 'solve --out', or a problem"


def stored_page(
    path: Path,
    given_levels: Callable[[Objectives], tuple[Any, Any] | None],
    problem: Problem | None = None,
) -> bytes:
    """``given_levels`` gives those to open on, if any. ``problem`` is that of a record."""
    if path.is_dir():
        path = _file_in(path)
    if not path.exists():
        raise ValueError(f"there is no file {path}: {ACCEPTED}")
    if is_record(path):
        problem, rows = open_record(path) if problem is None else (problem, recorded(problem, path))
        return _record_page(path, problem, rows, given_levels(problem) or problem.levels)
    if path.suffix != ".npz" and not is_zipfile(path):
        raise ValueError(f"{path} is neither a result nor a record: {ACCEPTED}")
    if problem is not None:
        raise ValueError(f"--problem is for a record, and {path} is not one: leave it out")
    result = Result.load(path)
    levels = given_levels(result)
    return result_page(result, _pairs(result, levels) if levels else [])


def _file_in(folder: Path) -> Path:
    """Its result or, while the search has yet to write that, its record."""
    if (folder / RESULT_IN_FOLDER).is_file():
        return folder / RESULT_IN_FOLDER
    records = [file for file in folder.iterdir() if file.is_file() and is_record(file)]
    if len(records) != 1:
        found = counted(len(records), "record")
        raise ValueError(f"{folder} has no {RESULT_IN_FOLDER}, and {found}: {ACCEPTED}")
    return records[0]


def _pairs(objectives: Objectives, levels: tuple[Any, Any]) -> Pairs:
    return list(zip(*read_preferences(objectives, *levels), strict=True))


def _record_page(path: Path, problem: Problem, rows: Recorded, levels: tuple[Any, Any]) -> bytes:
    designs = _designs(problem, rows)
    worked = designs.violation.isfinite()
    if not worked.any():
        raise ValueError(
            f"{path} has no evaluation that worked and still holds: see its columns 'status' and "
            "'message'"
        )
    content = record_content(
        replace(designs, **select(designs, worked)),
        {name: list(compress(cells, worked.tolist())) for name, cells in rows.extras.items()},
        [name for name in rows.context if name in rows.extras],
        _pairs(problem, levels),
    )
    about = f"{counted(len(worked), 'evaluation')} in {path.name}"
    if failed := int((~worked).sum()):
        about += f", of which {failed:,} failed"
    return render_page(content, title=problem.name or path.stem, about=about)


def _designs(problem: Problem, rows: Recorded) -> Designs:
    """A failed evaluation has an infinite violation."""
    x = torch.from_numpy(rows.x)
    f, outputs = read_output(problem, rows.outputs, x)
    outputs = f[:, :0] if outputs is None else outputs
    excess = problem.outputs.limits(x.device).excess(outputs)
    violation = excess.clamp(min=0).nansum(1)
    # A design that breaks a limit is infeasible, even if its other values were never computed.
    incomplete = ~f.isfinite().all(1) | excess.isnan().any(1)
    violation[incomplete & (violation == 0)] = torch.inf
    return Designs(
        **description_of(problem),
        x=x,
        f=f,
        output_values=outputs,
        violation=violation,
        feasible=violation == 0,
    )
