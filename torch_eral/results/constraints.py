"""Which limits are in the way: those that an answer breaks, and those that it presses against."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.ops.limits import Limits
from torch_eral.ops.scenario import Scenario
from torch_eral.problems.variables import Choice, Column, Integer, Real, Shares, columns, grid_of
from torch_eral.results import evidence
from torch_eral.results.concessions import concessions, exact_text
from torch_eral.results.data import AnswerData, Output, limits_of

# A design presses against a limit if it is within this share of the output's scale, and against
# a bound if within this share of the range. A search can step onto a bound, and so gets nearer.
NEAR_LIMIT, NEAR_BOUND = 1e-3, 1e-4
# Designs that are spread along a front stop about this share of their range short of its end.
NEAR_END = 0.02


class Broken(NamedTuple):
    """A limit that the least violating design breaks, with the output's ``value`` there.

    ``nearest`` is its nearest value in any design evaluated, and ``ever_met`` whether that one
    meets the limit. They are NaN and None if unknown.
    """

    name: str
    output: int
    text: str
    limit: float
    value: float
    nearest: float
    ever_met: bool | None


class Binding(NamedTuple):
    """A constraint or a variable's bound that designs press against.

    Attributes:
        name, limit, text: Such as ``"stress"``, 250 and ``"stress <= 250"``.
        share: Of the designs in the region, or of those that decide a refusal.
        worth: By objective, an estimate of the improvement for each unit by which the limit is
            eased. One that is left out may get worse. It is empty if unknown.
        output, variable: The position of the one that is limited; the other is None.
    """

    name: str
    limit: float
    text: str
    share: float
    worth: dict[str, float]
    output: int | None = None
    variable: int | None = None


def nearest_values(values: Tensor, limits: Limits) -> Tensor:
    """Of ``values [..., M, m]``, each output's that is nearest to its limits: ``[..., m]``."""
    excess = limits.excess(values)
    rows = excess.masked_fill(excess.isnan(), torch.inf).argmin(-2, keepdim=True)
    return values.take_along_dim(rows, -2).squeeze(-2)


def broken(answer: AnswerData) -> list[Broken]:
    """For an answer with nothing feasible. Limits never met come first, and then the worst."""
    if answer.feasible.any() or not len(answer):
        return []
    limits, values = limits_of(answer), answer.output_values[0].cpu()
    nearest = torch.full_like(values, torch.nan)
    if answer.nearest_outputs is not None:
        nearest = answer.nearest_outputs.cpu()
    excess, least = limits.excess(values).tolist(), limits.excess(nearest).tolist()
    found = []
    for i, output in enumerate(answer.output_columns):
        if excess[i] > 0 or least[i] > 0:  # the design lacks outputs if it breaks a rule
            ever_met = None if math.isnan(least[i]) else least[i] <= 0
            value = float(values[i])
            upper = (float(nearest[i]) if ever_met is False else value) > output.upper
            limit, text = output.upper if upper else output.lower, limit_text(output, upper)
            found.append(Broken(output.name, i, text, limit, value, float(nearest[i]), ever_met))

    def severity(entry: Broken) -> tuple[bool, float]:
        unit = output_scale(answer, entry.output, entry.limit) or 1.0
        never = entry.ever_met is False
        return never, (least if never else excess)[entry.output] / unit

    def is_equality(entry: Broken) -> bool:
        output = answer.output_columns[entry.output]
        return output.lower == output.upper

    # Between limits that conflict, a design ends a hair to either side of one that it presses on.
    clear = [
        entry for entry in found if severity(entry) > (False, NEAR_LIMIT) or is_equality(entry)
    ]
    return sorted(clear or found, key=severity, reverse=True)


def each_was_met(answer: AnswerData) -> bool:
    """Whether every limit is known to have been met by some design."""
    nearest = answer.nearest_outputs
    return nearest is not None and bool((limits_of(answer).excess(nearest) <= 0).all())


def binding(answer: AnswerData) -> list[Binding]:
    """The constraints and then the bounds, each in order of their share of the designs."""
    if not len(answer):
        return []
    rows = _deciding_rows(answer)
    found = [*_binding_limits(answer, rows), *_binding_bounds(answer, rows)]
    if not answer.feasible.any():  # of equally violating designs, one is at a limit by chance
        found = [entry for entry in found if entry.share == 1]
    return sorted(found, key=lambda entry: (entry.output is None, -entry.share))


def limit_text(output: Output, upper: bool) -> str:
    """The ``upper`` or the lower limit, as in ``stress <= 250``."""
    if output.kind == "rule":
        return output.name
    if output.kind == "bool":
        return f"{output.name} == {output.upper > 0.5}"
    relation = "==" if output.lower == output.upper else "<=" if upper else ">="
    return f"{output.name} {relation} {exact_text(output.upper if upper else output.lower)}"


def output_scale(answer: AnswerData, i: int, limit: float) -> float:
    """What a large difference in output ``i`` is, in its own units; 0 if nothing shows it.

    It is the least of several sizes, since any of them can be far too large.
    """
    output = answer.output_columns[i]
    typical = math.nan if answer.output_scales is None else float(answer.output_scales[i])
    sizes = [s for s in (abs(limit), output.upper - output.lower, typical) if 0 < s < math.inf]
    if sizes:
        return min(sizes)
    return float(answer.output_values[:, i].nan_to_num(0, 0, 0).abs().max())


def _deciding_rows(answer: AnswerData) -> Tensor:
    """The designs that the verdict is about."""
    if evidence.supported_scenario(answer) == Scenario.UNREACHABLE:
        rows = {evidence.closest_row(answer), *(entry.row for entry in concessions(answer))}
        return torch.tensor(sorted(rows), device="cpu")
    f = evidence.minimised(answer.f, answer.maximize)
    acceptable = (f <= evidence.levels_of(answer).reservation).all(1)
    for chosen in (answer.in_region & acceptable, acceptable & answer.feasible):
        if chosen.any():
            return chosen.nonzero().flatten().cpu()
    return torch.arange(len(answer), device="cpu")


def _binding_limits(answer: AnswerData, rows: Tensor) -> Iterator[Binding]:
    outputs = answer.output_values.cpu()[rows].double().numpy()
    unmet = {entry.output for entry in broken(answer)}
    for i, output in enumerate(answer.output_columns):
        if output.lower == output.upper or i in unmet:  # every feasible design is at an equality
            continue
        shares = {}
        for limit in filter(math.isfinite, (output.lower, output.upper)):
            scale, values = output_scale(answer, i, limit), outputs[:, i]
            reach = max(NEAR_LIMIT * scale, NEAR_END * min(np.ptp(values), scale))
            shares[limit] = float((abs(values - limit) <= reach).mean())
        for limit, share in shares.items():
            if share:
                # An output has one multiplier, even if designs press against both of its limits.
                worth = _worth(answer, i) if share == max(shares.values()) else {}
                text = limit_text(output, upper=limit == output.upper)
                yield Binding(output.name, limit, text, share, worth, output=i)


def _worth(answer: AnswerData, i: int) -> dict[str, float]:
    if answer.multipliers is None or not answer.feasible.any():
        return {}
    gains = zip(answer.objective_names, answer.multipliers[i].tolist(), strict=True)
    return {name: gain for name, gain in gains if 0 < gain < math.inf}


def _binding_bounds(answer: AnswerData, rows: Tensor) -> Iterator[Binding]:
    x, ends = answer.x.cpu()[rows].double().numpy(), _bounds(answer)
    placed = np.concatenate([ends, x])
    logarithmic = [i for i, column in enumerate(columns(answer.variables or {})) if column.log]
    placed[:, logarithmic] = np.log(placed[:, logarithmic])
    reach = np.maximum(NEAR_BOUND * np.ptp(placed, axis=0), NEAR_END * np.ptp(placed[2:], axis=0))
    near = abs(placed[2:, None] - placed[:2]) <= reach
    shares = near.mean(0) * _can_be_eased(answer, ends)
    for i, side in np.argwhere(shares.T).tolist():
        name, bound = answer.variable_names[i], float(ends[side, i])
        text = f"{name} {'<=' if side else '>='} {_bound_text(bound)}"
        yield Binding(name, bound, text, float(shares[side, i]), {}, variable=i)


def _bound_text(bound: float) -> str:
    """As it was typed, or in six digits if it was computed.

    >>> _bound_text(1000000.5), _bound_text(math.sqrt(2))
    ('1000000.5', '1.41421')
    """
    return exact_text(bound) if float(f"{bound:.12g}") == bound else f"{bound:.6g}"


def _bounds(answer: AnswerData) -> NDArray[np.float64]:
    """The least and the greatest values ``[2, n]`` that the variables can take; NaN if unknown."""
    if answer.variables is not None:
        return np.array([(c.lower, _greatest(c)) for c in columns(answer.variables)]).T
    if not answer.bounds:
        return np.full((2, len(answer.variable_names)), np.nan)
    low, high = ends = np.array(answer.bounds, dtype=np.float64).T
    return np.where(answer.integer or False, [np.ceil(low), np.floor(high)], ends)


def _greatest(column: Column) -> float:
    grid = grid_of(column.variable)
    return column.upper if grid is None else (grid.first + grid.last * grid.stride) / grid.scale


def _can_be_eased(answer: AnswerData, ends: NDArray[np.float64]) -> NDArray[np.bool_]:
    """``[2, n]``: nothing lies beyond a fixed value, a yes or no, an order or an empty share."""
    yes_or_no = (ends.T == (0, 1)).all(1) & (answer.integer or False)
    movable: NDArray[np.bool_] = np.tile((ends[0] < ends[1]) & ~yes_or_no, (2, 1))
    variables = answer.variables or {}
    for i, column in enumerate(columns(variables)):
        kind = variables[column.key]
        if isinstance(kind, Shares):
            movable[:, i] &= ends[:, i] != (0, kind.total)
        elif not isinstance(kind, Real | Integer):
            movable[:, i] &= isinstance(kind, Choice) and kind.ordered
    return movable
