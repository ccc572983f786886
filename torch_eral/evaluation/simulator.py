"""A function of one design, as a problem's function of many."""

import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from torch_eral.arguments import (
    brief,
    listed,
    optional_module,
    real_number,
    shortened,
    unknown_name,
    whole_number,
)
from torch_eral.arguments.limits import MOST_WORKERS
from torch_eral.evaluation import dispatch
from torch_eral.evaluation.outcome import CAUSES, DESIGN_NOTE, OK, Outcome, Task
from torch_eral.evaluation.program import Program
from torch_eral.evaluation.record import Design, Record, design_key
from torch_eral.io.archives import FilePath

Rows = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class Options:
    workers: int = 1
    executor: Any = None
    timeout: float | None = None
    errors: str = "raise"
    record: FilePath | None = None
    retries: int = 0
    retry_failed: bool = False
    old_values: Any = None

    def checked(self) -> "Options":
        workers = whole_number("workers", self.workers, 1, MOST_WORKERS)
        if self.executor is not None and workers > 1:
            raise ValueError("give workers or executor, not both: an executor has its own workers")
        if self.timeout is not None and real_number("timeout", self.timeout, 0) == 0:
            raise ValueError("timeout must be above 0 seconds: leave it out for no limit")
        if self.errors not in ("raise", "fail"):
            raise unknown_name("value of errors", self.errors, ("raise", "fail"))
        if self.record is not None and not isinstance(self.record, str | os.PathLike):
            raise TypeError(f"record must be the path of a CSV file, not {brief(self.record)}")
        return Options(
            workers,
            None if self.executor is None else dispatch.read_executor(self.executor),
            None if self.timeout is None else float(self.timeout),
            self.errors,
            None if self.record is None else Path(self.record).expanduser().absolute(),
        )


def refuse_options(how: str, **options: Any) -> None:
    """For a function of many designs, which takes none of `Options`. ``how`` is the mend."""
    for option in fields(Options):
        if (value := options.get(option.name, option.default)) != option.default:
            raise ValueError(f"{option.name}={brief(value)} is for one design a call: {how}")


def session(fn: object) -> AbstractContextManager[object]:
    """To put around a whole search with a problem's function, of whatever kind."""
    return fn.session() if isinstance(fn, Simulator) else nullcontext()


@contextmanager
def reporting(fn: object, show: Callable[[int, int], object]) -> Iterator[None]:
    """Within the block, a simulator calls ``show(done, total)`` after each design."""
    if not isinstance(fn, Simulator):
        yield
        return
    before, fn.on_progress = fn.on_progress, show
    try:
        yield
    finally:
        fn.on_progress = before


class Simulator:
    """Evaluates designs ``[M, n]`` one by one, with failures, time-outs, workers and a record.

    Args:
        fn: The user's function of one design.
        designs: Maps ``x [M, n]`` to what ``fn`` gets for each row, and to each row's values of
            ``variable_names``.
        finish: Maps the values ``[M, outputs]`` of ``output_names`` to ``f`` or ``(f, g)``.
        identity: JSON data by which a record knows its problem.
        n_obj: How many of the outputs, from the first, are objectives.
        in_order: Whether ``fn`` may return ``f [k]`` or ``(f, g)`` in place of a dict.
        options: The fields of `Options`.
    """

    def __init__(
        self,
        fn: Callable[[Any], Any],
        *,
        designs: Callable[[Tensor], tuple[Sequence[Any], Sequence[Sequence[Any]]]],
        variable_names: Sequence[str],
        output_names: Sequence[str],
        finish: Callable[[Any], Any],
        identity: object,
        n_obj: int,
        in_order: bool = False,
        **options: Any,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {brief(fn)}")
        self.fn, self.designs, self.finish = fn, designs, finish
        self.variable_names, self.output_names = tuple(variable_names), tuple(output_names)
        self._n_obj, self._in_order = n_obj, in_order
        self._identity = [identity, fn.revision] if isinstance(fn, Program) else identity
        self.on_progress: Callable[[int, int], object] | None = None
        self.longest_seconds: float | None = None  # of the evaluations that gave an answer
        self.last_finish = 0.0  # on the monotonic clock
        self._pool: dispatch.Pool | None = None
        self._session: _Session | None = None
        self.options = Options()
        self.configure(**options)

    def configure(self, **options: Any) -> None:
        self.options, self._pool = replace(self.options, **options).checked(), None
        if self._isolated or self.options.workers > 1:
            for package in ("cloudpickle", "psutil"):
                optional_module(package, "workers")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None, "_session": None, "on_progress": None}

    def __call__(self, x: Tensor) -> Any:
        values = np.full((len(x), len(self.output_names)), np.nan)
        with closing(self._rows(x, whole_batch=False)) as rows:
            for row, found in rows:
                values[row] = found
        return self.finish(values)

    def as_completed(self, x: Tensor) -> Iterator[tuple[int, Any]]:
        """Each row's number and its ``f [1, k]`` or ``(f, g [1, c])``, as it finishes.

        In parallel, an exception waits for the other rows, so that it costs none of them.
        """
        parallel = self.options.workers > 1 or self.options.executor is not None
        with closing(self._rows(x, whole_batch=parallel)) as rows:
            for row, found in rows:
                yield row, self.finish(np.full((1, len(self.output_names)), found))

    def cut_short(self, x: Tensor) -> Any:
        """What the session's interrupted call has for ``x``, with NaN for the other designs."""
        values = np.full((len(x), len(self.output_names)), np.nan)
        with self.session() as current:
            known, _ = current.plan([design_key(row) for row in self.designs(x)[1]])
        for row, outcome in known.items():
            values[row] = _values(outcome)
        return self.finish(values)

    def try_design(self, x: Tensor) -> Outcome:
        """All that comes of one design ``[1, n]``. The record is neither read nor written."""
        try:
            ((_, outcome),) = self._run({0: self.designs(x)[0][0]}, lambda: False)
        finally:
            self._pool = None
        return outcome

    @contextmanager
    def session(self, keep_workers: bool = False) -> Iterator["_Session"]:
        """Holds the record. At its end the workers go, and one warning tells of the failures."""
        if self._session is not None:
            yield self._session
            return
        if isinstance(self.fn, Program) and self.options.executor is None:
            self.fn.check_installed()
        record = None
        if self.options.record is not None:
            names = self.variable_names, self.output_names
            record = Record(self.options.record, *names, self._identity)
        self._session = current = _Session(record, self.variable_names)
        try:
            yield current
        finally:
            self._session = None
            if record is not None:
                record.close()
            if self._pool is not None and not keep_workers:
                self._pool.close()
            current.warn()

    @property
    def _isolated(self) -> bool:
        """Whether evaluations need a process that we may end."""
        return self.options.timeout is not None or isinstance(self.fn, Program)

    def _rows(self, x: Tensor, whole_batch: bool) -> Rows:
        """Each row's number and values, or a NaN for a failure."""
        arguments, cells = self.designs(x)
        with self.session(keep_workers=True) as current:
            record, error = current.record, None
            known, copies = current.plan([design_key(row) for row in cells])
            for row, outcome in known.items():
                current.add(row, outcome, cells[row])
                yield row, _values(outcome)

            def halted() -> bool:
                return error is not None and not whole_batch

            with closing(self._run({row: arguments[row] for row in copies}, halted)) as outcomes:
                for first, outcome in outcomes:
                    if record is not None:
                        record.append(cells[first], outcome)
                    self._clock(outcome)
                    if outcome.error is not None and self.options.errors == "raise":
                        error = error or self._named(outcome.error, cells[first], arguments[first])
                        if record is None and not whole_batch:
                            break  # nothing would keep what still runs
                        continue
                    for row in copies[first]:
                        current.add(row, outcome, cells[row])
                        yield row, _values(outcome)
                    if self.on_progress is not None:
                        self.on_progress(len(current.finished), len(cells))
            if error is not None:
                raise error
            current.finished.clear()

    def _run(self, jobs: dispatch.Jobs, halted: Callable[[], bool]) -> dispatch.Outcomes:
        task = Task(self.fn, self.output_names, self._n_obj, self._in_order)
        options = self.options
        if not jobs or not (self._isolated or options.workers > 1 or options.executor is not None):
            return dispatch.in_this_process(task, jobs, halted)
        if (executor := options.executor) is not None:
            return dispatch.on_executor(
                task, jobs, halted, options.timeout, executor=executor, isolated=self._isolated
            )
        self._pool = self._pool or dispatch.Pool(options.workers, not isinstance(self.fn, Program))
        return self._pool.run(task, jobs, halted, options.timeout)

    def _clock(self, outcome: Outcome) -> None:
        self.last_finish = time.monotonic()
        if outcome.status == OK:
            self.longest_seconds = max(self.longest_seconds or 0.0, outcome.seconds)

    def _named(self, error: BaseException, cells: Sequence[Any], argument: Any) -> BaseException:
        """The user's own exception, which their code may be catching, with the design on it."""
        note = f"{DESIGN_NOTE} {describe_design(self.variable_names, cells)}"
        notes = getattr(error, "__notes__", [])
        vars(error).update(
            design=argument,
            __notes__=[*notes, f'{note}. With errors="fail" the search goes on'],
        )
        if sys.version_info < (3, 11):  # whose tracebacks show no notes
            warnings.warn(note, RuntimeWarning, stacklevel=2)
        return error


def describe_design(names: Sequence[str], cells: Sequence[Any]) -> str:
    return listed((f"{name}={value!r}" for name, value in zip(names, cells, strict=True)), 50)


def _values(outcome: Outcome) -> Any:
    return outcome.values if outcome.status == OK else np.nan


class _Session:
    """What lasts for one search: the record, the count of failures, and the batch in hand."""

    def __init__(self, record: Record | None, variable_names: Sequence[str]) -> None:
        self.record, self._names = record, variable_names
        self.finished: dict[int, Outcome] = {}  # of a batch that an exception cut short
        self._batch: list[Design] = []
        self._counted: set[Design] = set()
        self._statuses: Counter[str] = Counter()
        self._first_failure = ""

    def plan(self, batch: list[Design]) -> tuple[dict[int, Outcome], dict[int, list[int]]]:
        """The rows' known outcomes; and for each row to evaluate, the rows that it answers."""
        if batch != self._batch:
            self._batch, self.finished = batch, {}
        known, groups = {}, dict[object, list[int]]()
        for row, design in enumerate(batch):
            outcome = self.finished.get(row) if self.record is None else self.record.find(design)
            if outcome is None:
                groups.setdefault(row if self.record is None else design, []).append(row)
            else:
                known[row] = outcome
        return known, {rows[0]: rows for rows in groups.values()}

    def add(self, row: int, outcome: Outcome, cells: Sequence[Any]) -> None:
        if row in self.finished:
            return
        self.finished[row] = outcome
        if self.record is not None:  # which has one row for a design
            if self._batch[row] in self._counted:
                return
            self._counted.add(self._batch[row])
        self._statuses[outcome.status] += 1
        if outcome.status != OK and not self._first_failure:
            design = describe_design(self._names, cells)
            self._first_failure = f"at {design}: {shortened(outcome.message, 1000)}"

    def warn(self) -> None:
        counts = {CAUSES[status]: n for status, n in self._statuses.most_common() if status != OK}
        if not counts:
            return
        causes = ", ".join(f"{cause}: {count}" for cause, count in counts.items())
        text = (
            f"{sum(counts.values())} of {self._statuses.total()} evaluations failed ({causes}); "
            f"they are left out of the answers. The first, {self._first_failure}"
        )
        if self.record is not None:
            text += f"\nTo have them tried again, delete their rows from {self.record.path}"
        warnings.warn(text, RuntimeWarning, stacklevel=5)
