"""Algorithms by name, and as the plain data that files record."""

from dataclasses import fields
from typing import Any

from torch_eral.algorithms.adaptive.adapt import AdaptERAL
from torch_eral.algorithms.adaptive.adaw import AdaWERAL
from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.baselines.moead import CMOEADDE
from torch_eral.algorithms.baselines.nsga3 import CNSGA3
from torch_eral.algorithms.eral import ERAL
from torch_eral.algorithms.focused.algorithm import FocusedERAL
from torch_eral.algorithms.two_points import GWASFGA, MWASFGA
from torch_eral.algorithms.wasfga import WASFGA
from torch_eral.arguments import unknown_name

ALGORITHMS: dict[str, type[Algorithm[Any]]] = {
    kind.name: kind
    for kind in (FocusedERAL, ERAL, AdaptERAL, AdaWERAL, WASFGA, GWASFGA, MWASFGA, CNSGA3, CMOEADDE)
}


def resolve_algorithm(algorithm: object) -> Algorithm[Any]:
    if isinstance(algorithm, Algorithm):
        return algorithm
    if not isinstance(algorithm, str):
        raise TypeError(f"algorithm must be a name or an object such as ERAL(), not {algorithm!r}")
    if algorithm not in ALGORITHMS:
        raise unknown_name("algorithm", algorithm, ALGORITHMS)
    return ALGORITHMS[algorithm]()


def describe_algorithm(algorithm: Algorithm[Any]) -> dict[str, Any]:
    """Its name and parameters. A user's own code is recorded by name only, never stored."""
    values = {field.name: getattr(algorithm, field.name) for field in fields(algorithm)}
    return {"name": algorithm.name} | {
        key: {"code": getattr(value, "__qualname__", type(value).__qualname__)}
        if callable(value)
        else value
        for key, value in values.items()
    }


def rebuild_algorithm(description: dict[str, Any]) -> Algorithm[Any]:
    parameters = {key: value for key, value in description.items() if key != "name"}
    for key, value in parameters.items():
        if isinstance(value, dict):
            raise ValueError(
                f"this run used your own {key} {value['code']}, and files hold no code: "
                "pass the same algorithm object again as algorithm="
            )
    return type(resolve_algorithm(description["name"]))(**parameters)
