"""Batched multi-objective optimisation between aspiration and reservation levels."""

from importlib import import_module
from typing import TYPE_CHECKING

from torch_eral.arguments.version import __version__ as __version__

if TYPE_CHECKING:
    from torch_eral import algorithms as algorithms
    from torch_eral import study as study
    from torch_eral import surrogates as surrogates
    from torch_eral.benchmarks.registry import get_problem
    from torch_eral.ops.asf import asf, smooth_asf
    from torch_eral.ops.scenario import Scenario
    from torch_eral.problems.problem import Problem
    from torch_eral.problems.variables import Choice, Integer, Permutation, Real, Shares, Subset
    from torch_eral.results.answer import Answer
    from torch_eral.results.result import Result
    from torch_eral.search.optimizer import Optimizer
    from torch_eral.search.solve import solve

__all__ = [
    "Answer",
    "Choice",
    "Integer",
    "Optimizer",
    "Permutation",
    "Problem",
    "Real",
    "Result",
    "Scenario",
    "Shares",
    "Subset",
    "asf",
    "get_problem",
    "smooth_asf",
    "solve",
]

# Names load on first use, so that the command's --help does not wait for torch.
_HOMES = {
    "Answer": "results.answer",
    "Choice": "problems.variables",
    "Integer": "problems.variables",
    "Optimizer": "search.optimizer",
    "Permutation": "problems.variables",
    "Problem": "problems.problem",
    "Real": "problems.variables",
    "Result": "results.result",
    "Scenario": "ops.scenario",
    "Shares": "problems.variables",
    "Subset": "problems.variables",
    "asf": "ops.asf",
    "get_problem": "benchmarks.registry",
    "smooth_asf": "ops.asf",
    "solve": "search.solve",
}
_SUBPACKAGES = ("algorithms", "study", "surrogates")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
