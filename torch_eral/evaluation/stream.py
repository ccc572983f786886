"""Designs go in one by one, and their evaluations come out as they finish."""

import sys
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from torch_eral.arguments import listed, shortened
from torch_eral.evaluation.design_index import Key, design_key
from torch_eral.evaluation.dispatch import Call, Dispatcher, Job, Place
from torch_eral.evaluation.options import Options
from torch_eral.evaluation.record import OpenRecord
from torch_eral.evaluation.signature import Signature
from torch_eral.evaluation.task import DESIGN_NOTE, DISK, FAILURES, Evaluation, failure


class Design(NamedTuple):
    """What the function gets, and the same by the names of a record's columns."""

    argument: Any
    cells: dict[str, Any]

    def __str__(self) -> str:
        return listed((f"{name}={value!r}" for name, value in self.cells.items()), 50)


class Tally:
    """What one search has seen of its evaluations."""

    def __init__(self) -> None:
        self.longest_seconds: float | None = None  # of the evaluations that gave an answer
        self.last_finish = 0.0  # on the monotonic clock
        self.comparisons: set[str] = set()  # the outputs that came as True or False
        self._statuses: Counter[str] = Counter()
        self._counted: set[Key] = set()
        self._first_failure = ""

    def time(self, evaluation: Evaluation) -> None:
        self.last_finish = time.monotonic()
        if not evaluation.failed:
            self.longest_seconds = max(self.longest_seconds or 0.0, evaluation.seconds)

    def count(self, design: Design, evaluation: Evaluation, key: Key | None) -> None:
        """With a ``key``, the design counts once, however often the record answers for it."""
        if key is not None:
            if key in self._counted:
                return
            self._counted.add(key)
        self._statuses[evaluation.status] += 1
        for name, value in evaluation.outputs.items():
            if isinstance(value[0] if isinstance(value, list) else value, bool):
                self.comparisons.add(name)
        if evaluation.failed and not self._first_failure:
            self._first_failure = f"The first, at {design}: {shortened(evaluation.message, 1000)}"

    def causes(self) -> str:
        """Empty if nothing failed."""
        return self._first_failure and f"{self._counts()}. {self._first_failure}"

    def warn(self, advice: str) -> None:
        if failed := sum(self._statuses[status] for status in FAILURES):
            warnings.warn(
                f"{failed} of {self._statuses.total()} evaluations failed ({self._counts()}); "
                f"they are left out of the answers. {self._first_failure}{advice}",
                RuntimeWarning,
                stacklevel=5,
            )

    def _counts(self) -> str:
        counts = self._statuses.most_common()
        return ", ".join(f"{FAILURES[status]}: {n}" for status, n in counts if status in FAILURES)


class EvaluationStream:
    """Evaluates what the record does not answer, and records it.

    ``search`` names a search that submits designs one by one, and is None for a batch. After an
    error that ends the search, nothing more starts.
    """

    def __init__(
        self,
        place: Place,
        signature: Signature,
        options: Options,
        record: OpenRecord | None,
        tally: Tally,
        search: str | None = None,
    ) -> None:
        self._signature, self._options, self._record = signature, options, record
        self._tally, self._search = tally, search or ""
        # After an error, running designs are worth waiting for only if their values can be kept.
        self._waits_after_error = record is not None or search is not None
        self._dispatcher = Dispatcher(place, limited=search is None)
        self._asked: dict[Job, tuple[Design, list[Hashable]]] = {}
        self._jobs: dict[Key, Job] = {}  # with a record, equal designs share a job
        self._ready: deque[tuple[Hashable, Evaluation]] = deque()
        self._error: BaseException | None = None

    @property
    def error(self) -> BaseException | None:
        """What `take` will raise."""
        return self._error or self._dispatcher.fault

    @property
    def unfinished(self) -> int:
        return len(self._dispatcher)

    def __len__(self) -> int:
        """How many times `take` can be called at least."""
        return len(self._ready) + self.unfinished + (self.error is not None)

    def add(self, call: Callable[[], Call], designs: Iterable[tuple[Hashable, Design]]) -> None:
        """``call`` is used at most once, for all these designs."""
        jobs: list[Job] = []
        for ticket, design in designs:
            key = self._key(design)
            known = self._record.find(key) if self._record and key is not None else None
            if known is not None:
                self._give(design, [ticket], known)
            elif key in self._jobs:
                self._asked[self._jobs[key]][1].append(ticket)
            else:
                job = Job(jobs[0].call if jobs else call(), design.argument, self._options.retries)
                jobs.append(job)
                self._asked[job] = design, [ticket]
                if key is not None:
                    self._jobs[key] = job
        self._dispatcher.add(jobs)

    def take(self, block: bool = True) -> tuple[Hashable, Evaluation] | None:
        """The next to finish; None if none is left, or without ``block`` if none has finished."""
        while not self._ready and (self._waits_after_error or self.error is None):
            if (finished := self._dispatcher.take(block)) is None:
                break
            self._accept(*finished)
        if self._ready:
            return self._ready.popleft()
        if block and self.error is not None:
            raise self.error
        return None

    def close(self) -> None:
        """Record what has worked, and abandon what is still running."""
        try:
            while self._record and (finished := self._dispatcher.take(block=False)):
                # The signal that ends us may have reached the evaluation too, and failed it.
                if not finished[1].failed:
                    self._accept(*finished)
        finally:
            self._dispatcher.close()

    def _key(self, design: Design) -> Key | None:
        return None if self._record is None else design_key(list(design.cells.values()))

    def _accept(self, job: Job, evaluation: Evaluation) -> None:
        design, tickets = self._asked.pop(job)
        self._jobs.pop(self._key(design) or (), None)
        if evaluation.status == DISK:
            self._halt(_disk_error(evaluation.error))
            return
        try:
            evaluation = self._signature.judged(evaluation)
        except ValueError as error:
            evaluation = failure("bad output", error, evaluation.seconds)
        if self._record is not None:
            self._record.append(list(design.cells.values()), evaluation, self._search)
        self._tally.time(evaluation)
        if evaluation.error is not None and self._options.errors == "raise":
            self._halt(self._error or _naming(design, evaluation.error))
        else:
            self._give(design, tickets, evaluation)

    def _give(self, design: Design, tickets: Sequence[Hashable], evaluation: Evaluation) -> None:
        self._tally.count(design, evaluation, self._key(design))
        self._ready += ((ticket, evaluation) for ticket in tickets)

    def _halt(self, error: BaseException) -> None:
        self._error = self._error or error
        self._dispatcher.halt()


def _disk_error(cause: BaseException | None) -> OSError:
    error = OSError(
        f"{cause}. The disk is at fault and not the design, so the search stops and records no "
        "failure: make room or allow writing, and run it again"
    )
    error.__cause__ = cause
    return error


def _naming(design: Design, error: BaseException) -> BaseException:
    """The user's own exception, which their code may be catching, with the design on it."""
    note, notes = f"{DESIGN_NOTE} {design}", getattr(error, "__notes__", [])
    vars(error).update(
        design=design.argument,
        __notes__=[*notes, f'{note}. With errors="fail" the search goes on'],
    )
    if sys.version_info < (3, 11):  # whose tracebacks show no notes
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return error
