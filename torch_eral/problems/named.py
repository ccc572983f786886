"""Calling a function of named variables, in one of three ways."""

from collections.abc import Callable
from typing import Any

from torch import Tensor, nn

from torch_eral.evaluation.modules import call_module
from torch_eral.problems.designs import to_arrays, to_rows
from torch_eral.problems.variables import Choice, Variables, places

CALLS = ("torch", "numpy", "each")


def arguments_of(variables: Variables, calls: str, x: Tensor) -> Any:
    """Designs ``[M, n]`` as the function gets them: a dict by name, or one for each design."""
    if calls != "torch":
        return (to_arrays if calls == "numpy" else to_rows)(variables, x)
    tensors = {}
    for (name, variable), place in zip(variables.items(), places(variables), strict=True):
        is_index = isinstance(variable, Choice) and not variable.ordered
        tensors[name] = x[:, place].long() if is_index else x[:, place].clone()
    return tensors


class NamedObjective:
    """A function of named variables as one of a tensor ``[M, n]``."""

    def __init__(self, fn: Callable[[Any], Any], variables: Variables, calls: str) -> None:
        self.fn, self.variables, self.calls = fn, variables, calls

    def __call__(self, x: Tensor) -> Any:
        if self.calls == "torch" and isinstance(self.fn, nn.Module):
            return call_module(self.fn, x, self._arguments)
        if self.calls == "each":
            return [self.fn(design) for design in self._arguments(x)]
        return self.fn(self._arguments(x))

    def _arguments(self, x: Tensor) -> Any:
        return arguments_of(self.variables, self.calls, x)
