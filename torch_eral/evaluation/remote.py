"""An evaluation's way back from another process. Exceptions do not all survive pickling."""

import pickle
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from torch_eral.arguments import listed, optional_module
from torch_eral.evaluation import logs
from torch_eral.evaluation.pickling import PickledTask, unpickle_task
from torch_eral.evaluation.task import Evaluation


class Reply(NamedTuple):
    """An evaluation without its exception, which is in ``error`` if it could be pickled."""

    evaluation: Evaluation
    error: bytes = b""
    trace: str = ""
    unseen: tuple[str, ...] = ()  # what of the caller's state the worker lacks
    logged: tuple[logs.LogEntry, ...] = ()

    def received(self) -> Evaluation:
        """In the caller's process: log, warn, and give the evaluation with its exception."""
        for entry in self.logged:
            logs.deliver(entry)
        if self.unseen:
            text = f"a worker cannot see {listed(self.unseen)}"
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        if not self.trace:
            return self.evaluation
        error: BaseException = RuntimeError(self.evaluation.message)
        with suppress(Exception):
            copy = pickle.loads(self.error)
            # A constructor with arguments of its own may garble the message.
            if isinstance(copy, Exception) and self.evaluation.message.endswith(str(copy)):
                error = copy
        error.__cause__ = RuntimeError(f"in a worker:\n{self.trace}")
        return replace(self.evaluation, error=error)


def load(pickled: PickledTask) -> None:
    """Raise what keeps this process from evaluating any design at all."""
    try:
        unpickle_task(pickled)
    except (Exception, SystemExit) as error:
        raise RuntimeError(
            f"a worker cannot load fn ({type(error).__name__}: {error}): its module, and "
            "those it imports, must be importable there"
        ) from error


def answer(pickled: PickledTask, argument: Any, log: Callable[[logs.LogEntry], object]) -> Reply:
    load(pickled)
    task, unseen = unpickle_task(pickled)
    with logs.forwarding(log):
        evaluation = task(argument)
    error, trace = b"", ""
    if evaluation.error is not None:
        trace = "".join(traceback.format_exception(evaluation.error))
        with suppress(Exception):
            error = optional_module("cloudpickle", "workers").dumps(evaluation.error)
    return Reply(replace(evaluation, error=None), error, trace, tuple(unseen))
