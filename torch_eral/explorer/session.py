"""What the person asks for. The server's thread writes it here, and the search follows it.

A request never waits for the search, which may be in the middle of a slow evaluation.
"""

import json
import threading
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief
from torch_eral.explorer.board import Board
from torch_eral.explorer.journal import Journal, Step
from torch_eral.problems.preferences import Point, read_preferences
from torch_eral.problems.problem import Problem
from torch_eral.results.page.columns import PageColumn


class Session:
    """``command`` gives the command line for a pair of levels, and ``path`` keeps the journal.

    ``columns`` are those of the page, to which evaluations may add.
    Both threads hold ``changed`` to read or write the attributes.
    """

    def __init__(
        self,
        problem: Problem,
        columns: list[PageColumn],
        journal: Journal,
        command: Callable[[Point, Point], str],
        path: Path | None = None,
    ) -> None:
        self.problem, self.journal, self._command, self._path = problem, journal, command, path
        self.board, self.changed = Board(), threading.Condition()
        self.steering = False  # the search has yet to take up the current levels
        # Taken up after the whole front, unless the person steers first.
        self.upcoming: Step | None = None
        self.paused = self.skipping = self.closed = self.finished = False
        self.working = True
        self.error: str | None = None
        self.skippable = False  # the error is the model's
        self._progress: dict[str, int] = {}
        self.columns = columns
        self._draft: tuple[int, Step] | None = None  # a gesture, and the step that it has added
        self.post_journal()

    @property
    def titles(self) -> list[str]:
        return [column["title"] for column in self.columns]

    def set_levels(self, aspiration: list[Any], reservation: list[Any], gesture: int) -> None:
        """Steer. Of the levels that one gesture passes through, the history keeps the last."""
        (hopes,), (limits,) = read_preferences(self.problem, [aspiration], [reservation])
        with self.changed:
            steps = self.journal.steps
            if self._draft and self._draft[0] == gesture:
                steps.remove(self._draft[1])
            last = steps[-1].number
            step = self.journal.add(hopes, limits, "Not searched yet")
            self._pursue(step)
            self._draft = (gesture, step) if step.number > last else None

    def go_to(self, number: int) -> None:
        with self.changed:
            step = next((step for step in self.journal.steps if step.number == number), None)
            if step is None:
                raise ValueError(f"the history has no step {brief(number)}")
            self._pursue(step)

    def set_pins(self, pins: list[Any]) -> None:
        """Each pin is a row of the page's columns."""
        for pin in pins:
            is_row = isinstance(pin, list) and len(pin) == len(self.titles)
            if not is_row or any(isinstance(value, list | dict) for value in pin):
                raise ValueError(f"a pin must be a list of {len(self.titles)} plain values")
        json.dumps(pins, allow_nan=False)  # refuses what could not be sent back
        with self.changed:
            self.journal.pins = [dict(zip(self.titles, pin, strict=True)) for pin in pins]
            self.post_journal()
            self.save()

    def control(self, order: str) -> None:
        """Pause or resume. After a model's error, "skip" counts it as a failure and resumes."""
        if order not in ("pause", "resume", "skip"):
            raise ValueError(f"order must be pause, resume or skip, not {brief(order)}")
        with self.changed:
            self.paused = order == "pause"
            if not self.paused:
                self.skipping = order == "skip" and self.skippable
                self.steering |= self.finished
                self.error, self.skippable = None, False
            self.post_activity()
            self.changed.notify_all()

    def close(self) -> None:
        """Make the search return, after the generation that it is in."""
        with self.changed:
            self.closed = True
            self.changed.notify_all()

    def fail(self, error: str, *, skippable: bool = False) -> None:
        with self.changed:
            self.error, self.skippable, self.paused = error, skippable, True
            self.post_activity()

    def save(self) -> None:
        if self._path is None:
            return
        try:
            with self.changed:
                self.journal.save(self._path)
        except (OSError, ValueError) as error:
            self.fail(f"could not save the history and the pins: {error}")

    def post_journal(self) -> None:
        journal = self.journal
        part = {
            "steps": list(map(asdict, journal.steps)),
            "current": journal.steps.index(journal.current),
            "titles": self.titles,
            "pins": [[pin.get(title) for title in self.titles] for pin in journal.pins],
            "command": self._command(journal.current.aspiration, journal.current.reservation),
        }
        self.board.post("journal", part)

    def post_activity(self, **progress: int) -> None:
        self._progress |= progress
        if self.error is not None:
            phase = "failed"
        elif self.finished and not (self.steering or self.working):
            phase = "finished"
        elif self.paused:
            phase = "pausing" if self.working else "paused"
        else:
            phase = "searching"
        part = {"phase": phase, "error": self.error, "skippable": self.skippable}
        self.board.post("activity", part | self._progress)

    def _pursue(self, step: Step) -> None:
        self.journal.current, self.steering = step, True
        self.upcoming = self._draft = None
        self.post_journal()
        self.post_activity()
        self.save()
        self.changed.notify_all()
