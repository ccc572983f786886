"""The search behind the page. It follows a session's levels, and posts what it finds."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from torch_eral.evaluation import simulator
from torch_eral.evaluation.modules import keeping_statistics
from torch_eral.explorer import backdrop
from torch_eral.explorer.session import Session
from torch_eral.kernels.cpu import background
from torch_eral.problems.preferences import signs
from torch_eral.problems.problem import Problem, user_function
from torch_eral.problems.recorded import recorded
from torch_eral.results.page.columns import Extras, page_columns
from torch_eral.results.page.content import answer_content, most_designs
from torch_eral.search.optimizer import Optimizer, check_some_worked
from torch_eral.search.solve import GIVE_UP_AT, WORK_PER_SAVE
from torch_eral.search.stepping import fail_generation, step

POST_SECONDS = 0.1  # the least time between two posts of designs for the same levels
COMPILE_POLL_SECONDS = 0.25
WAKING_SECONDS = 0.5  # on Windows, Ctrl-C does not end a wait
WORK_PER_POST = 3  # the next post waits this many times as long as the last one took


class LiveSearch:
    """Only the thread that calls `run` touches the optimizer and the model.

    ``explain`` puts an exception into words for the page.
    """

    def __init__(
        self,
        session: Session,
        optimizer: Optimizer,
        explain: Callable[[BaseException], str],
        checkpoint: Path | None = None,
    ) -> None:
        self.session, self.optimizer = session, optimizer
        self._explain, self._checkpoint = explain, checkpoint
        self._step = session.journal.current  # whose levels the optimizer has
        self._sign = signs(session.problem, torch.device("cpu"))
        self._found = session.journal.backdrop[:0]  # the feasible objective values last posted
        self._post_due = self._save_due = 0.0
        self._within = (0, 0)  # a simulator's finished designs of this generation, and all of them
        self._post_progress()

    def run(self) -> None:
        """Search until the session is closed, or Ctrl-C. The checkpoint is saved in both cases."""
        session, fn = self.session, self.session.problem.fn
        ended = threading.Event()
        threading.Thread(target=self._report_compiles, args=[ended], daemon=True).start()
        try:
            with (
                simulator.session(fn),
                simulator.reporting(fn, self._between_designs),
                keeping_statistics(user_function(session.problem)),
            ):
                self._post()
                while self._follow_session():
                    self._generation()
        finally:
            ended.set()
            if self._checkpoint is not None:
                self.optimizer.save(self._checkpoint)
            session.save()

    def _report_compiles(self, ended: threading.Event) -> None:
        """In a thread of its own, since the search's thread is the one that waits."""
        compiling = False
        while not ended.wait(COMPILE_POLL_SECONDS):
            if compiling != background.is_waiting():
                compiling = not compiling
                with self.session.changed:
                    self.session.post_activity(compiling=compiling)

    def _follow_session(self) -> bool:
        """Take up new levels, and wait while there is nothing to do. False once it is closed."""
        session = self.session
        while True:
            if session.steering:
                self._steer()
            with session.changed:
                session.finished = self.optimizer.done and self._within == (0, 0)
                if session.finished and session.upcoming is not None:
                    session.go_to(session.upcoming.number)
                if session.closed or not (session.paused or session.finished):
                    session.working = True
                    return not session.closed
            self._post()
            self._save()
            with session.changed:
                session.working = False
                session.post_activity()
                while not session.changed.wait_for(self._is_wanted, WAKING_SECONDS):
                    pass

    def _is_wanted(self) -> bool:
        session = self.session
        return session.closed or session.steering or not (session.paused or session.finished)

    def _steer(self) -> None:
        session, runs = self.session, self.optimizer.runs
        with session.changed:
            journal = session.journal
            self._step, session.steering, session.finished = journal.current, False, False
            journal.backdrop = backdrop.merged(journal.backdrop, self._found, self._sign)
        self.optimizer.set_preferences(self._step.aspiration, self._step.reservation)
        # Every steering adds to the history, which would slow a long session down.
        runs.progress = runs.progress._replace(history=runs.progress.history[-1:])
        self._post()

    def _generation(self) -> None:
        session = self.session
        with session.changed:
            skipping, session.skipping = session.skipping, False
        try:
            (self._step_past_errors if skipping else step)(self.optimizer)
        except (Exception, SystemExit) as error:  # a model may call sys.exit
            self._fail(error, skippable=True)
            return
        self._within = (0, 0)
        if self.optimizer.generation == GIVE_UP_AT or self.optimizer.done:
            try:
                check_some_worked(self.optimizer)
            except ValueError as error:  # no evaluation has worked
                self._fail(error, skippable=False)
        if time.monotonic() >= self._post_due:
            self._post()
        if time.monotonic() >= self._save_due:
            self._save()

    def _fail(self, error: BaseException, *, skippable: bool) -> None:
        self._within = (0, 0)
        self._post()
        self.session.fail(self._explain(error), skippable=skippable)

    def _step_past_errors(self, optimizer: Optimizer) -> None:
        """One generation in which what raised has failed: single designs, or else all of them."""
        if isinstance(fn := self.session.problem.fn, simulator.Simulator):
            options, fn.options = fn.options, replace(fn.options, errors="fail")
            try:
                step(optimizer)
            finally:
                fn.options = options
        else:
            fail_generation(optimizer)

    def _between_designs(self, done: int, total: int) -> None:
        """A generation of a simulator may take hours, so pausing and steering act within it."""
        self._within = (done, total)
        self._post_progress()
        self._follow_session()

    def _post(self) -> None:
        session, begun = self.session, time.monotonic()
        progress = self._post_progress()
        if progress["evaluations"] > progress["failures"]:
            answer = self.optimizer.result()[0]
            self._found = answer.f[answer.feasible].double().cpu()
            extras = _recorded_extras(session.problem, answer.x)
            columns = page_columns(answer, extras)
            # The page has a button in place of the advice to search longer.
            content = answer_content(answer, most_designs(columns), extras, advise=False)
            earlier = backdrop.unbeaten(session.journal.backdrop, self._found, self._sign)
            with session.changed:
                session.journal.backdrop = earlier
                if columns != session.columns:  # evaluations reveal arrays' sizes, and extras
                    session.columns = columns
                    session.post_journal()
                findings = {"answer": content, "backdrop": earlier.tolist()}
                session.board.post("findings", findings)
                if not self._step.searched or self._step.headline != content["headline"]:
                    self._step.headline, self._step.tone = content["headline"], content["tone"]
                    self._step.searched = True
                    session.post_journal()
        now = time.monotonic()
        self._post_due = now + max(POST_SECONDS, WORK_PER_POST * (now - begun))

    def _post_progress(self) -> dict[str, int]:
        runs = self.optimizer.runs
        told = runs.progress.generation + (runs.progress.state is not None)
        progress = {
            "generation": runs.progress.generation - runs.search.start,
            "generations": runs.search.generations,
            "evaluations": told * runs.size * len(runs.progress.failures),
            "failures": int(runs.progress.failures.sum()),
            "done": self._within[0],
            "total": self._within[1],
        }
        with self.session.changed:
            self.session.post_activity(**progress)
        return progress

    def _save(self) -> None:
        if self._checkpoint is None:
            return
        begun = time.monotonic()
        try:
            self.optimizer.save(self._checkpoint)
        except (OSError, ValueError) as error:
            self.session.fail(f"could not save the checkpoint: {error}")
        self._save_due = begun + (WORK_PER_SAVE + 1) * (time.monotonic() - begun)


def _recorded_extras(problem: Problem, x: Tensor) -> Extras:
    """The other outputs of designs ``x [M, n]``, if the problem keeps a record."""
    rows = recorded(problem)
    if not rows.extras:
        return {}
    held = torch.from_numpy(rows.x).to(x.dtype).tolist()
    places = {tuple(design): row for row, design in enumerate(held)}
    found = [places.get(tuple(design)) for design in x.tolist()]
    return {
        name: [None if row is None else cells[row] for row in found]
        for name, cells in rows.extras.items()
    }
