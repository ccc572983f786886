"""A function of one design, as a problem's function of many."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import Tensor

from torch_eral.arguments import OptionError, brief, optional_module
from torch_eral.evaluation.autograd import AutogradOnDemand
from torch_eral.evaluation.design_index import Key, design_key
from torch_eral.evaluation.dispatch import Call, OnExecutor, Place, WorkerPool
from torch_eral.evaluation.options import Options
from torch_eral.evaluation.program import Program
from torch_eral.evaluation.recall import Recall
from torch_eral.evaluation.record import OpenRecord
from torch_eral.evaluation.signature import Columns, Signature, digest
from torch_eral.evaluation.stream import Design, EvaluationStream, Tally
from torch_eral.evaluation.task import FAILURES, NO_VALUE, Evaluation, Task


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


def failure_causes(fn: object) -> str:
    """Why evaluations failed in the latest search with a problem's function, for a message."""
    return (isinstance(fn, Simulator) and fn.tally.causes()) or FAILURES[NO_VALUE]


class Simulator:
    """Evaluates designs ``[M, n]`` one by one, with failures, time-outs, workers and a record.

    It gives the outputs by name as the function gave them, with NaN for a failure.

    Args:
        fn: The user's function of one design.
        designs: Maps ``x [M, n]`` to what ``fn`` gets for each row, and to each row's values of
            ``variable_names``.
        in_order: Whether ``fn`` may return ``f``, ``(f, g)`` or ``(f, g, h)`` in place of a dict.
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        signature: Signature,
        *,
        designs: Callable[[Tensor], tuple[Sequence[Any], Sequence[Sequence[Any]]]],
        variable_names: Sequence[str],
        in_order: bool,
        options: Options,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be callable, not {brief(fn)}")
        self.fn, self.signature, self._in_order = fn, signature, in_order
        self._with_autograd = AutogradOnDemand(fn)  # a worker is not under no_grad anyway
        self.designs, self.variable_names = designs, tuple(variable_names)
        self.on_progress: Callable[[int, int], object] | None = None
        self.tally = Tally()
        self.record: OpenRecord | None = None  # during a session
        self._in_session = False
        self._place: Place | None = None
        # The batch in hand, and those of its rows that had finished when it was cut short.
        self._batch: list[Key] = []
        self._finished: dict[Hashable, Evaluation] = {}
        self.options = options
        self.configure()

    def configure(self, **changes: Any) -> None:
        """Check the options, with these changes."""
        self.options, self._place = replace(self.options, **changes).checked(), None
        if self._isolated or self.options.workers > 1:
            for package in ("cloudpickle", "psutil"):
                optional_module(package, "workers")

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no workers, and is in no session."""
        fresh = {"_in_session": False, "_batch": [], "_finished": {}, "tally": Tally()}
        return vars(self) | fresh | dict.fromkeys(("_place", "record", "on_progress"))

    @property
    def longest_seconds(self) -> float | None:
        return self.tally.longest_seconds

    @property
    def capacity(self) -> int:
        """How many designs can run at a time."""
        return self._where().capacity()

    def __call__(self, x: Tensor) -> Columns:
        designs = self._designs(x)
        with self.session(keep_workers=True):
            finished = self._finished_of(designs)
            with closing(self._stream()) as stream:
                stream.add(
                    self._call, (job for job in enumerate(designs) if job[0] not in finished)
                )
                while (taken := stream.take()) is not None:
                    finished[taken[0]] = taken[1]
                    if self.on_progress is not None:
                        self.on_progress(len(finished), len(designs))
            self._finished = {}
        return self.signature.columns([finished[row] for row in range(len(designs))])

    def cut_short(self, x: Tensor) -> Columns:
        """What the session's interrupted call has for ``x``, with NaN for the other designs."""
        finished = self._finished_of(self._designs(x))
        return self.signature.columns([finished.get(row) for row in range(len(x))])

    @contextmanager
    def stream(self, search: str = "") -> Iterator["Submissions"]:
        """For a search that chooses a design whenever a worker is free. The record names it."""
        with self.session(), closing(self._stream(search)) as stream:

            def add(x: Tensor, key: Hashable) -> None:
                stream.add(self._call, [(key, design) for design in self._designs(x)])

            yield Submissions(self, stream, add)

    def try_design(self, x: Tensor) -> Evaluation:
        """All that comes of one design ``[1, n]``. The record is neither read nor written."""
        options = replace(self.options, errors="raise")
        stream = EvaluationStream(self._where(), self.signature, options, None, Tally())
        with closing(self._where()), closing(stream):
            stream.add(self._call, enumerate(self._designs(x)))
            taken = stream.take()
        assert taken is not None
        return taken[1]

    def check_program(self) -> None:
        """If the function is another program: an error now, not a failure of every design."""
        if isinstance(self.fn, Program):
            self.fn.check_context(self.variable_names)
            if self.options.executor is None:
                self.fn.check_installed()

    def recall(self, path: Path) -> Recall:
        """A record's rows, judged by what the function depends on now."""
        names = self.signature, self.variable_names
        if isinstance(self.fn, Program):
            inputs, readings = (
                {key: digest(value) for key, value in part.items()}
                for part in (self.fn.inputs(), self.fn.readings.described())
            )
            recall = Recall(path, *names, (inputs, readings), self.fn.revision)
        else:
            recall = Recall(path, *names, ({"the name": digest(self.signature.name)}, {}))
        recall.give_old_values(self.options.old_values or {})
        return recall

    @contextmanager
    def session(self, keep_workers: bool = False) -> Iterator[None]:
        """Holds the record. At its end the workers go, and one warning tells of the failures."""
        if self._in_session:
            yield
            return
        options, advice = self.options, ""
        self.check_program()
        if options.record is not None:
            self.record = OpenRecord(Path(options.record), self.recall, options.retry_failed)
            advice = "\nThey are in the record. To have them tried again, give --retry-failed or "
            advice += "retry_failed=True"
        elif options.retry_failed or options.old_values:
            option = "retry_failed" if options.retry_failed else "old_values"
            raise OptionError(f"`{option}` is for the rows of a record: name one")
        self._in_session, self._finished, self.tally = True, {}, Tally()
        try:
            yield
        finally:
            record, self.record, self._in_session = self.record, None, False
            with nullcontext() if record is None else closing(record):
                if self._place is not None and not keep_workers:
                    self._place.close()
            self.tally.warn(advice)

    @property
    def _isolated(self) -> bool:
        """Whether evaluations need a process that may end without us, or that we may end."""
        options = self.options
        outlives_crashes = options.retries > 0 and options.executor is None
        return options.timeout is not None or isinstance(self.fn, Program) or outlives_crashes

    def _where(self) -> Place:
        if self._place is None:
            options = self.options
            if options.executor is not None:
                self._place = OnExecutor(options.executor, self._isolated)
            elif self._isolated or options.workers > 1:
                self._place = WorkerPool(options.workers, not isinstance(self.fn, Program))
            else:
                self._place = Place()
        return self._place

    def _stream(self, search: str | None = None) -> EvaluationStream:
        return EvaluationStream(
            self._where(), self.signature, self.options, self.record, self.tally, search
        )

    def _call(self) -> Call:
        limits = self.signature.constraints
        equalities = tuple(name for name in limits if "equals" in limits[name])
        inequalities = tuple(name for name in limits if name not in equalities)
        objectives = tuple(self.signature.objectives)
        fn = self.fn if self._where().in_background else self._with_autograd
        task = Task(fn, objectives, inequalities, equalities, self._in_order)
        return Call(task, self.options.timeout)

    def _designs(self, x: Tensor) -> list[Design]:
        return [
            Design(argument, dict(zip(self.variable_names, cells, strict=True)))
            for argument, cells in zip(*self.designs(x), strict=True)
        ]

    def _finished_of(self, designs: list[Design]) -> dict[Hashable, Evaluation]:
        batch = [design_key(list(design.cells.values())) for design in designs]
        if batch != self._batch:
            self._batch, self._finished = batch, {}
        return self._finished


class Submissions:
    """Single designs ``[1, n]`` that run in the background, where there are workers."""

    def __init__(
        self,
        simulator: Simulator,
        stream: EvaluationStream,
        submit: Callable[[Tensor, Hashable], None],
    ) -> None:
        self._simulator, self._stream, self.submit = simulator, stream, submit

    @property
    def running(self) -> int:
        """Above 0 as long as `wait` has something to give or to raise."""
        return len(self._stream)

    @property
    def free(self) -> int:
        """How many more designs could start now."""
        if self._stream.error is not None:
            return 0
        return max(0, self._simulator.capacity - self._stream.unfinished)

    def wait(self) -> list[tuple[Any, Columns]]:
        """The key and the outputs of all that have finished, and of one at least.

        An error that ends the search is raised once all the others have been given.
        """
        finished: list[tuple[Any, Columns]] = []
        while (taken := self._stream.take(block=not finished)) is not None:
            finished.append((taken[0], self._simulator.signature.columns([taken[1]])))
        return finished
