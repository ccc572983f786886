"""The numba kernels, with the torch backend standing in for those that are not compiled."""

import math
import time
from typing import Any

import numba

from torch_eral.kernels.cpu.backend import NumbaBackend
from torch_eral.kernels.cpu.compiling import CompileError, PendingError, impatient
from torch_eral.kernels.guard import Guard, in_torch

RETRY_SECONDS = 0.25  # between looks for a kernel that is being compiled


class NumbaGuard(Guard):
    """A process's first search does not wait for kernels: another process compiles them, and until
    each is ready torch gives the same bits. Later searches wait, so that they run at full speed."""

    _first = True

    def __init__(self) -> None:
        super().__init__(NumbaBackend())
        self._impatient, NumbaGuard._first = NumbaGuard._first, False
        self._missed: dict[str, float] = {}

    def attempt(self, operation: str, arguments: tuple[Any, ...]) -> Any:
        if abs(time.monotonic() - self._missed.get(operation, math.inf)) > RETRY_SECONDS:
            token = impatient.set(self._impatient and operation not in self.inexact)
            try:
                return getattr(self.kernels, operation)(*arguments)
            except PendingError:
                self._missed[operation] = time.monotonic()
            except CompileError as error:
                self.give_up(f"numba {numba.__version__} cannot compile the kernels ({error})")
            finally:
                impatient.reset(token)
        return in_torch(operation, arguments)
