"""The explorer put together: a search, its session, and the page that a server hands out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from torch_eral.explorer.journal import MOST_STEPS, Journal, Step, journal_path
from torch_eral.explorer.live import LiveSearch
from torch_eral.explorer.server import serving
from torch_eral.explorer.session import Session
from torch_eral.io.files import check_writable
from torch_eral.problems.preferences import (
    Point,
    Preferences,
    minimised_levels,
    read_preferences,
)
from torch_eral.problems.problem import Problem
from torch_eral.results.data import Designs
from torch_eral.results.page.columns import PageColumn, page_columns
from torch_eral.results.page.document import render_page
from torch_eral.search.assembly import description_of
from torch_eral.search.optimizer import Optimizer, restore

ASSETS = Path(__file__).with_name("assets")


@contextmanager
def exploring(
    problem: Problem,
    aspiration: Any,
    reservation: Any,
    options: dict[str, Any],
    *,
    title: str,
    command: Callable[[Point, Point], str],
    explain: Callable[[BaseException], str],
    checkpoint: Path | None = None,
    port: int = 0,
) -> Iterator[tuple[str, LiveSearch]]:
    """Serve the page. Gives its address, and the search for the caller's thread to run.

    The search begins on the whole front, and then goes to the first of the given pairs of levels.
    ``options`` are `Optimizer`'s; ``command`` and ``explain`` are `Session`'s and `LiveSearch`'s.
    """
    pairs = list(zip(*read_preferences(problem, aspiration, reservation), strict=True))
    if len(pairs) >= MOST_STEPS:
        raise ValueError(
            f"explore lists at most {MOST_STEPS - 1} pairs of levels, not {len(pairs):,}: give "
            "fewer, or use solve"
        )
    optimizer = Optimizer(problem, **options)
    optimizer.runs.warned = True  # the page counts the failed evaluations
    journal = _resumed(optimizer, checkpoint) or _new_journal(problem.n_obj)
    given = [journal.add(*pair, "Given levels") for pair in pairs]
    session = Session(
        problem,
        _expected_columns(problem),
        journal,
        command,
        checkpoint and journal_path(checkpoint),
    )
    if given[0].number > 0 and not (given[0].searched or journal.current.number):
        session.upcoming = given[0]
    # The two files are saved one after the other, and a crash may have come between.
    session.steering = not _pursues(optimizer, problem, journal.current)
    search = LiveSearch(session, optimizer, explain, checkpoint)

    def page() -> bytes:
        return render_page(
            {"columns": session.columns},
            ASSETS / "explorer.js",
            title=title,
            about=optimizer.runs.algorithm.name,
            styles=[ASSETS / "explorer.css"],
            connects=True,
        )

    with serving(page, port, session) as address:
        yield address, search


def _expected_columns(problem: Problem) -> list[PageColumn]:
    """The page's columns, as far as they are known before any evaluation."""
    described = description_of(problem)
    widths = (problem.n_var, problem.n_obj, len(described["output_columns"]))
    x, f, outputs = (torch.empty(0, width) for width in widths)
    return page_columns(
        Designs(
            **described, x=x, f=f, output_values=outputs, violation=f[:, 0], feasible=f[:, 0] > 0
        )
    )


def _new_journal(n_obj: int) -> Journal:
    whole_front = Step(0, [None] * n_obj, [None] * n_obj, "The whole front")
    return Journal([whole_front], whole_front, torch.empty(0, n_obj, dtype=torch.float64))


def _resumed(optimizer: Optimizer, checkpoint: Path | None) -> Journal | None:
    """Restore the optimizer from the checkpoint, and read the journal, as far as they exist."""
    if checkpoint is None:
        return None
    beside = journal_path(checkpoint)
    if check_writable(checkpoint).exists():
        restore(optimizer, checkpoint)
    elif beside.exists():
        raise ValueError(
            f"{beside} holds the history and the pins of {checkpoint}, which is gone: put that "
            f"back, or delete {beside} to start afresh"
        )
    else:
        optimizer.save(checkpoint)  # now, so that no journal is ever without its checkpoint
    return Journal.load(beside, optimizer.problem) if beside.exists() else None


def _pursues(optimizer: Optimizer, problem: Problem, step: Step) -> bool:
    held = optimizer.runs.search.levels
    preferences = Preferences([step.aspiration], [step.reservation])
    wanted = minimised_levels(problem, preferences, len(held.aspiration), held.aspiration.device)
    return wanted.aspiration.equal(held.aspiration) and wanted.reservation.equal(held.reservation)
