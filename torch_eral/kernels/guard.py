"""What ``backend="auto"`` puts around a backend's kernels, so that their faults end no search."""

import warnings
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from torch_eral.kernels.backend import Backend

TORCH = Backend()


class Guard(Backend, ABC):
    """Sends each operation for which ``kernels`` has its own method through `attempt`."""

    def __init__(self, kernels: Backend) -> None:
        self.kernels, self.name = kernels, kernels.name
        for operation, own in vars(type(kernels)).items():
            if operation in vars(Backend) and callable(own) and not operation.startswith("_"):
                setattr(self, operation, partial(self._call, operation))

    @abstractmethod
    def attempt(self, operation: str, arguments: tuple[Any, ...]) -> Any:
        """The operation's result, from the kernels if they serve and else from `in_torch`."""

    def give_up(self, cause: str) -> None:
        """Use the torch backend from here on."""
        self.name = slower(cause).name

    def _call(self, operation: str, *arguments: Any) -> Any:
        return (in_torch if self.name == TORCH.name else self.attempt)(operation, arguments)


def in_torch(operation: str, arguments: tuple[Any, ...]) -> Any:
    """The torch backend's result; None for a fast path, which it lacks."""
    method = getattr(TORCH, operation)
    return None if method is None else method(*arguments)


def slower(cause: str) -> Backend:
    """The torch backend, with a warning that says why."""
    warnings.warn(
        f"{cause:.500}, so the slower torch backend is used: backend='torch' chooses it silently",
        RuntimeWarning,
        stacklevel=2,
    )
    return Backend()
