"""The part of a Pareto front that each pair of levels asks for. Minimised, float64, on the CPU."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief, optional_module, plain
from torch_eral.io.labels import by_name, labelled
from torch_eral.ops.scenario import Levels, Scenario, classify, region, within
from torch_eral.problems.problem import Problem
from torch_eral.results import evidence
from torch_eral.results.result import Result

REGION_POINTS = 2000  # the most that IGD+ averages over
SLACK = 1e-4  # of the distance between the levels, so that rounding puts no row outside


class FrontSample(NamedTuple):
    points: Tensor  # [M, k]
    nadir: Tensor  # [k]

    @property
    def extent(self) -> Tensor:
        """Each objective's range ``[k]``; 1 where it has none."""
        return spread(self.points, torch.ones_like(self.nadir))


class Region(NamedTuple):
    scenario: Tensor  # []
    low: Tensor  # [k]
    high: Tensor  # [k]
    reference: Tensor  # [k], for the hypervolume
    points: Tensor  # [R, k] of the front; R is 0 if it has none there
    extent: Tensor  # [k], the unit of IGD+

    def contains(self, f: Tensor) -> Tensor:
        """Which rows of ``f [M, k]`` lie inside: ``[M]``."""
        return within(f[None], self.low[None], self.high[None])[0]


def minimised(values: Tensor, maximize: Sequence[bool]) -> Tensor:
    """Values ``[..., k]`` with the maximised objectives negated. Twice gives them back."""
    return evidence.minimised(values.detach().cpu(), maximize)


def spread(points: Tensor, otherwise: Tensor) -> Tensor:
    """The ranges ``[k]`` of ``points [M, k]``, or ``otherwise`` where there is none."""
    if not len(points):
        return otherwise
    width = points.amax(0) - points.amin(0)
    return torch.where(width > 1e-14 * points.abs().amax(0), width, otherwise)


def thinned(points: Tensor, count: int) -> Tensor:
    """At most ``count`` rows. A fixed stride could fall into step with a lattice's rows."""
    if len(points) <= count:
        return points
    phase = np.arange(len(points)) * (math.sqrt(5) - 1) / 2 % 1
    return points[np.sort(np.argpartition(phase, count)[:count])]


def front_points(given: Any, names: Sequence[str]) -> Tensor:
    """Checked objective vectors ``[M, k]``, still in the user's sense.

    Labelled columns go by name if they name any objective, and others are then passed over.
    """
    n_obj, named = len(names), labelled(given, names) or {}
    columns = by_name("front", "objective", named, names, named) if named.keys() & {*names} else []
    try:
        values = given.detach().cpu().numpy() if isinstance(given, Tensor) else given
        points = np.array(columns or values, dtype=np.float64)
        points = points.T.copy() if columns else points
    except (TypeError, ValueError, OverflowError):
        raise TypeError(
            f"front must be numbers of shape [M, {n_obj}], not {brief(given)}"
        ) from None
    if points.ndim != 2 or points.shape[1] != n_obj or not len(points):
        raise ValueError(
            f"front has shape {list(points.shape)}: give rows of {n_obj} objective values"
        )
    for row in np.flatnonzero(~np.isfinite(points).all(1)):
        raise ValueError(
            f"front row {row} (counting from 0) is {brief(plain(points[row]))}: drop it"
        )
    return torch.from_numpy(points)


def sample_front(problem: Problem) -> FrontSample:
    if problem.front is None:
        raise ValueError(
            "this problem has no known front: give a sample [M, k] of it, "
            "or the pooled_front of several algorithms' results"
        )
    sample = problem.front(20_000 if problem.n_obj == 2 else 200_000)
    points = front_points(sample, problem.objective_names)
    return _with_nadir(minimised(points, problem.maximize), problem.maximize, problem.nadir)


def given_front(
    points: Tensor, maximize: Sequence[bool], nadir: Tensor | None = None
) -> FrontSample:
    """The non-dominated ones of ``points [M, k]``, which like ``nadir`` are in the user's sense."""
    return _with_nadir(_undominated(minimised(points, maximize)), maximize, nadir)


def pooled_front(results: Iterable[Result]) -> Tensor:
    """The feasible objective vectors ``[M, k]`` that nothing in any of the results dominates.

    It stands in for an unknown front, and is only as good as the best of the searches.
    """
    results = [results] if isinstance(results, Result) else list(results)
    senses = {result.maximize for result in results}
    if len(senses) != 1:
        raise ValueError("pooled_front needs one or more results, all of the same problem")
    maximize = senses.pop()
    points = torch.cat([minimised(result.f[result.nondominated], maximize) for result in results])
    return minimised(_undominated(points), maximize)


def find_regions(
    front: FrontSample, aspiration: Tensor, reservation: Tensor, maximize: Sequence[bool]
) -> tuple[Region, ...]:
    """One region a pair. The levels ``[P, k]`` are in the user's sense, and NaN where open."""
    hopes = minimised(aspiration, maximize).nan_to_num(-math.inf)
    limits = minimised(reservation, maximize).nan_to_num(math.inf)
    return tuple(find_region(front, *pair) for pair in zip(hopes, limits, strict=True))


def find_region(front: FrontSample, aspiration: Tensor, reservation: Tensor) -> Region:
    """The region of minimised levels ``[k]``, which are infinite where open."""
    levels = Levels(aspiration[None], reservation[None], True, None, None)
    f, extent = front.points[None], front.extent
    scenario = classify(f, f.new_ones(f.shape[:2], dtype=torch.bool), levels)
    low, high = (corner[0] for corner in region(scenario, levels))
    if int(scenario) == Scenario.MISSES_BOX:  # the box is empty: take all that is acceptable
        low = torch.full_like(low, -math.inf)
    # The paper's choice: the nadir, the aspiration and the reservation in scenarios 1, 2 and 3.
    reference = torch.where(high.isfinite(), high, front.nadir)
    width = reservation - aspiration
    slack = SLACK * torch.where(width.isfinite(), width, extent)
    low, high = low - slack, high + slack
    inside = front.points[within(f, low[None], high[None])[0]]
    points = thinned(inside, REGION_POINTS)
    return Region(scenario[0], low, high, reference, points, spread(inside, extent))


def _with_nadir(points: Tensor, maximize: Sequence[bool], nadir: Tensor | None) -> FrontSample:
    return FrontSample(points, points.amax(0) if nadir is None else minimised(nadir, maximize))


def _undominated(points: Tensor) -> Tensor:
    if not len(points):
        return points
    return points[optional_module("moocore", "study").is_nondominated(points.numpy())]
