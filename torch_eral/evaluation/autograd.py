"""A search turns autograd off, so that networks keep no graphs, until a function needs it."""

import re
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import torch

# How torch says that something was not recorded, such as "does not require grad".
_NOT_RECORDED = re.compile(r"(not|n't) require grad|requires_grad=False")


def lacked_autograd(error: BaseException) -> bool:
    """Whether the error, or one that led to it, came of taking a derivative under ``no_grad``."""
    causes = (error, error.__cause__, error.__context__)
    return any(isinstance(e, RuntimeError) and _NOT_RECORDED.search(str(e)) for e in causes)


class AutogradOnDemand:
    """A function of one design, which is called again with autograd if it lacked that."""

    def __init__(self, fn: Callable[..., Any]) -> None:
        self.fn, self._needed = fn, False

    def __call__(self, *arguments: Any) -> Any:
        if not self._needed:
            try:
                return self.fn(*deepcopy(arguments))  # it may change them before it fails
            except Exception as error:
                if torch.is_grad_enabled() or not lacked_autograd(error):
                    raise
            self._needed = True
        with torch.enable_grad():
            return self.fn(*arguments)
