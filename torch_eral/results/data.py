"""Results as plain data. Verdicts, tables, plots and the page are functions of these.

`Result` and `Answer` add nothing but methods, which call those functions.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.variables import Variables

# One tensor, or entries by name: a tensor for numbers, and Python values for anything else.
ContextValues = Tensor | Mapping[str, Any] | None
OUTPUT_KINDS = ("number", "bool", "rule")


class Output(NamedTuple):
    """One number that is kept beside a design's objectives, with its limits.

    An open side is infinite. Both are open for an output that is only shown, as a target's is.
    An entry of an array has a ``name`` such as ``level3``, and the array's name as ``array``.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    tolerance: float = 0.0
    array: str = ""
    kind: str = "number"  # one of OUTPUT_KINDS


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Description:
    """What a result and its answers share: the problem's terms, and how the search went."""

    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    integer: tuple[bool, ...] = ()
    variables: Variables | None = None
    bounds: tuple[tuple[float, float], ...] = ()  # [n], or empty if unknown
    output_columns: tuple[Output, ...] = ()  # [m]
    targets: Mapping[str, float] = field(default_factory=dict)  # by objective
    algorithm: str | None = None
    finished: bool = True
    predicted: bool = False  # whether the values are those of a learned model
    remark: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Designs(Description):
    """Evaluated designs along leading axes ``...``, which are ``[M]`` or ``[P, S, N]``."""

    x: Tensor  # [..., n]
    f: Tensor  # [..., k]
    violation: Tensor
    feasible: Tensor
    output_values: Tensor = None  # type: ignore[assignment]  # [..., m]
    outside_data: Tensor | None = None  # bool: beyond a model's training data, if that is known
    context: ContextValues = None

    def __post_init__(self) -> None:
        # A program that was written before these fields existed replaces only the others.
        if self.output_values is None or self.output_values.shape[:-1] != self.f.shape[:-1]:
            self._assign(output_values=self.f[..., :0], output_columns=())
        if self.outside_data is not None and self.outside_data.shape != self.f.shape[:-1]:
            self._assign(outside_data=None)

    def _assign(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnswerData(Designs):
    """The fields of an `Answer`: ``[M]`` designs, judged by one pair of levels."""

    in_region: Tensor
    scenario: Scenario
    aspiration: Tensor
    reservation: Tensor
    seed: int | None
    settled: bool = False
    closing: float = math.nan
    nearest_outputs: Tensor | None = None  # [m]
    output_scales: Tensor | None = None  # [m]
    multipliers: Tensor | None = None  # [m, k]

    def __len__(self) -> int:
        return len(self.x)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData(Designs):
    """The fields of a `Result`: ``[P, S, N]`` designs, and what each run reported."""

    nondominated: Tensor
    in_region: Tensor
    scenario: Tensor
    failures: Tensor
    aspiration: Tensor
    reservation: Tensor
    history_generations: Tensor
    history_best: Tensor
    history_worst: Tensor
    evaluations: int
    gradient_evaluations: int
    generations: int
    seeds: tuple[int, ...]
    algorithm: str = field()
    problem_name: str | None
    settled: Tensor = None  # type: ignore[assignment]
    closing: Tensor = None  # type: ignore[assignment]
    # Each of these three is NaN where it is unknown, and None if all of it is.
    # [P, S, m]: of all the designs that a run evaluated, each output's value nearest its limits.
    nearest_outputs: Tensor | None = None
    # [P, S, m]: how much each output typically differs between random designs.
    output_scales: Tensor | None = None
    # [P, S, m, k]: by how much the objectives improve for each unit by which a limit is eased.
    multipliers: Tensor | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        by_output = (*self.scenario.shape, len(self.output_columns))
        for name in ("nearest_outputs", "output_scales", "multipliers"):
            if (values := getattr(self, name)) is not None and values.shape[:3] != by_output:
                self._assign(**{name: None})


def fields_of(source: Description, kind: type[Description]) -> dict[str, Any]:
    """The fields that ``source`` has as a ``kind``, by name."""
    return {entry.name: getattr(source, entry.name) for entry in fields(kind)}


def select(designs: Designs, rows: Any) -> dict[str, Any]:
    """The fields that have an entry for each design, indexed by ``rows``."""
    names = ("x", "f", "violation", "feasible", "output_values", "outside_data")
    return {name: part[rows] for name in names if (part := getattr(designs, name)) is not None}


def as_numpy(values: Tensor) -> NDArray[Any]:
    """A user's tensor, which may be in a dtype that NumPy lacks."""
    return (values.float() if values.dtype == torch.bfloat16 else values).detach().cpu().numpy()


def has_levels(answer: AnswerData) -> bool:
    return not (answer.aspiration.isnan().all() and answer.reservation.isnan().all())


def limits_of(source: Description) -> Limits:
    """The limits ``[m]`` of the output columns, on the CPU."""
    sides = [(output.lower, output.upper, output.tolerance) for output in source.output_columns]
    return Limits(*torch.tensor(sides, dtype=torch.float64, device="cpu").view(-1, 3).T)


def named_outputs(designs: Designs) -> dict[str, Tensor]:
    """Each output by name: ``[...]``, or ``[..., size]`` for an array. Rules are no outputs."""
    places: dict[str, list[int]] = {}
    for i, output in enumerate(designs.output_columns):
        if output.kind != "rule":
            places.setdefault(output.array or output.name, []).append(i)
    named = {}
    for name, entries in places.items():
        first = designs.output_columns[entries[0]]
        values = designs.output_values[..., entries if first.array else entries[0]]
        named[name] = values > 0.5 if first.kind == "bool" else values
    return named
