"""A record's evaluations as a problem's designs and outputs."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from torch_eral.arguments import listed
from torch_eral.evaluation.recall import Recall
from torch_eral.evaluation.record_file import (
    RecordFile,
    RecordRow,
    as_cell,
    as_number,
    read_record,
)
from torch_eral.evaluation.revisions import stored_revisions
from torch_eral.evaluation.signature import Columns
from torch_eral.evaluation.simulator import Simulator
from torch_eral.evaluation.task import Evaluation
from torch_eral.io.escaping import original_text
from torch_eral.io.files import FilePath
from torch_eral.problems.calls import signature_of
from torch_eral.problems.designs import Array, check_designs, choice_index
from torch_eral.problems.evaluating import read_output
from torch_eral.problems.problem import Problem
from torch_eral.problems.variables import Column, columns, rebuild_variables


class Recorded(NamedTuple):
    """Designs ``x [R, n]``, which may lie outside the present bounds, and what came of them.

    ``outputs`` are as the function gave them, with NaN for a failure. ``searches`` names the
    search that paid for each row. ``extras`` are the other columns, among them the ``context``.
    """

    x: Array
    outputs: Columns
    searches: list[str]
    extras: dict[str, list[Any]]
    context: tuple[str, ...] = ()


def recorded(problem: Problem, path: FilePath | None = None) -> Recorded:
    """The rows that hold for the problem, of that record or else of its own, if it has one."""
    fn = problem.fn
    if not isinstance(fn, Simulator):
        if path is None:
            nothing = {name: np.empty(0) for name in problem.outputs.needed}
            return Recorded(np.empty((0, problem.n_var)), nothing, [], {})
        return _as_last_made(problem, path)
    if path is None and fn.record is not None:
        return _collected(problem, fn.record.recall, fn.record.held)
    if (source := path or fn.options.record) is None:
        return Recorded(np.empty((0, problem.n_var)), fn.signature.columns([]), [], {})
    recall = fn.recall(Path(source))
    wanted = (e for e in recall.holding() if not (fn.options.retry_failed and e[1].failed))
    return _collected(problem, recall, wanted)


def open_record(path: FilePath) -> tuple[Problem, Recorded]:
    """The problem that last used the record, without its function, and the rows that hold."""
    file = read_record(Path(path))
    if not file.rows:
        raise ValueError(f"the record {path} has no evaluations yet")
    try:
        stored = file.description
        problem = Problem.from_variables(
            None,
            rebuild_variables(stored["variables"]),
            stored["objectives"],
            constraints=stored["constraints"],
            name=stored["name"],
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"the record {path} does not say which columns are variables and objectives, as one "
            "of version 1 does not: name its problem with --problem, or run a search with it"
        ) from error
    return problem, _as_last_made(problem, path, _context_titles(problem, file))


def starting_designs(
    initial: FilePath, problem: Problem, count: int, reservation: Any = None
) -> Array:
    """At most ``count`` of the best designs ``[R, n]`` of the record ``initial``.

    Those that meet a ``reservation [P, k]``, with NaN where it is open, come first. The rows need
    not hold any longer, and may be of any context, since a search evaluates its initial designs.
    """
    found = _as_last_made(problem, initial, _context_titles(problem, read_record(Path(initial))))
    x = torch.from_numpy(found.x)
    f, outputs = read_output(problem, found.outputs, x)
    sign = np.where(problem.maximize, -1, 1)
    objectives, violation = f.numpy() * sign, np.zeros(len(f))
    if outputs is not None:
        excess = problem.outputs.limits(outputs.device).excess(outputs)
        violation = excess.clamp(min=0).sum(1).numpy()
    usable = np.isfinite(objectives).all(1) & np.isfinite(violation)
    designs = {}
    for row in np.intersect1d(np.flatnonzero(usable), problem.outputs.allowed(x).numpy()):
        with suppress(ValueError):  # outside the present bounds
            designs[row] = check_designs("initial", found.x[row], problem.variables)
    if not designs:
        raise ValueError(
            f"the record {initial} has no design that worked within these bounds"
            + " and rules" * bool(problem.outputs.rules)
        )
    rows = list(designs)
    objectives, refused = objectives[rows], np.zeros(len(rows), dtype=bool)
    if reservation is not None:
        levels = np.array(reservation, dtype=np.float64).reshape(-1, 1, problem.n_obj) * sign
        refused = (objectives > levels).any(2).all(0)
    chosen = (designs[rows[i]] for i in _spread(objectives, violation[rows], refused, count))
    return np.array(list(dict.fromkeys(map(tuple, chosen))))  # instances may share a design


def _spread(f: Array, violation: Array, refused: Array, count: int) -> list[int]:
    """The best row that is left along each of ``count`` directions, for minimised ``f [R, k]``."""
    ranks = 1 + f.argsort(0).argsort(0)  # which have no units
    taken, chosen = np.zeros(len(f), dtype=bool), []
    for weights in np.random.default_rng(0).dirichlet([0.5] * f.shape[1], min(count, len(f))):
        best = int(np.lexsort(((ranks * weights).max(1), refused, violation, taken))[0])
        taken[best] = True
        chosen.append(best)
    return chosen


def _context_titles(problem: Problem, file: RecordFile) -> list[str]:
    """What the last row was made with, besides the problem's variables."""
    last = stored_revisions(file.description).get(file.rows[-1].fingerprint) if file.rows else None
    own = set(map(as_cell, problem.variable_names))
    return [title for title in (last.variables if last else ()) if title not in own]


def _as_last_made(problem: Problem, path: FilePath, context: Sequence[str] = ()) -> Recorded:
    """The rows that were made as the last one was, whatever the problem's function is now."""
    signature = signature_of(problem.variables, problem.outputs, problem.maximize, problem.name)
    recall = Recall(Path(path), signature, [*problem.variable_names, *context], None)
    return _collected(problem, recall, recall.holding())


def _collected(
    problem: Problem, recall: Recall, held: Iterable[tuple[RecordRow, Evaluation]]
) -> Recorded:
    """The last row of each design. One with a value that is no longer a choice is left out."""
    layout, titles = columns(problem.variables), list(recall.variables.values())
    context = titles[len(layout) :]
    latest, left_out = {}, []
    for row, evaluation in held:
        cells = [row.cells.get(title, "") for title in titles]
        try:
            design = tuple(map(_entry, layout, cells))
        except ValueError:
            left_out.append(row.line)
        else:
            latest[design, tuple(cells[len(layout) :])] = row, evaluation
    if left_out:
        warnings.warn(
            f"the record {recall.file.path} has a value that its variable cannot take on line "
            f"{listed(left_out)}: such a row stays in the file, but is not used",
            RuntimeWarning,
            stacklevel=2,
        )
    rows = [row for row, _ in latest.values()]
    own = {*titles[: len(layout)], *recall.outputs.values()}
    extras = {
        original_text(title): [_extra(row.cells.get(title, "")) for row in rows]
        for title in recall.file.titles
        if title not in own and any(row.cells.get(title) for row in rows)
    }
    return Recorded(
        np.array([design for design, _ in latest], dtype=np.float64).reshape(-1, problem.n_var),
        recall.signature.columns([evaluation for _, evaluation in latest.values()]),
        [original_text(row.search) for row in rows],
        extras,
        tuple(map(original_text, context)),
    )


def _entry(column: Column, cell: str) -> float:
    if column.labels is not None:
        written = [as_cell(label) for label in column.labels]
        return written.index(cell) if cell in written else choice_index("", column.labels, cell)
    if (number := as_number(cell)) is None or not np.isfinite(number):
        raise ValueError(f"{column.name} is no number")
    return float(number)


def _extra(cell: str) -> Any:
    number = as_number(cell)
    return (original_text(cell) or None) if number is None else number
