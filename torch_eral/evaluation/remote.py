"""An outcome's way back from another process. Exceptions do not all survive pickling."""

import pickle
import traceback
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from torch_eral.arguments import optional_module
from torch_eral.evaluation.outcome import Outcome
from torch_eral.evaluation.parcel import Parcel, unpack


class Reply(NamedTuple):
    """An outcome without its exception, which is in ``error`` if it could be pickled."""

    outcome: Outcome
    error: bytes
    trace: str
    unseen: list[str]  # what of the caller's state the worker lacks

    def opened(self) -> Outcome:
        if not self.trace:
            return self.outcome
        error: BaseException = RuntimeError(self.outcome.message)
        with suppress(Exception):
            copy = pickle.loads(self.error)
            # A constructor with arguments of its own may garble the message.
            if isinstance(copy, Exception) and self.outcome.message.endswith(str(copy)):
                error = copy
        error.__cause__ = RuntimeError(f"in a worker:\n{self.trace}")
        return replace(self.outcome, error=error)


def load(parcel: Parcel) -> None:
    """Raise what keeps this process from evaluating any design at all."""
    try:
        unpack(parcel)
    except (Exception, SystemExit) as error:
        raise RuntimeError(
            f"a worker cannot load fn ({type(error).__name__}: {error}): its module, and "
            "those it imports, must be importable there"
        ) from error


def answer(parcel: Parcel, argument: Any) -> Reply:
    load(parcel)
    task, unseen = unpack(parcel)
    outcome = task(argument)
    error, trace = b"", ""
    if outcome.error is not None:
        trace = "".join(traceback.format_exception(outcome.error))
        with suppress(Exception):
            error = optional_module("cloudpickle", "workers").dumps(outcome.error)
    return Reply(replace(outcome, error=None), error, trace, unseen)
