"""How well each run of a result covers its pair's region of the true front.

``front`` is a `Problem` whose front is known, or a sample ``[M, k]`` of the front in the user's
units and sense. The front alone decides a pair's scenario; a result's own verdict plays no part.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.arguments import optional_module, unknown_name
from torch_eral.problems.problem import Problem
from torch_eral.results.result import Result
from torch_eral.study.regions import (
    Region,
    find_regions,
    front_points,
    given_front,
    minimised,
    sample_front,
)

Measure = Callable[[Region, Tensor, int], float]  # of a run's feasible rows [M, k], out of N


class Scores(NamedTuple):
    """Each is ``[P, S]``, float64."""

    hypervolume: Tensor
    igd_plus: Tensor
    share_in_region: Tensor


def true_scenario(result: Result, front: Any) -> Tensor:
    """Each pair's `Scenario` by the front, ``[P]``, to set beside the runs' own verdicts.

    Args:
        result: What `solve` returned.
        front: The problem, if it knows its front, or a sample ``[M, k]`` of the front in your
            own units and sense. The other indicators take the same two arguments.

    >>> import torch_eral as te
    >>> problem = te.get_problem("zdt1")
    >>> true_scenario(te.solve(problem, [0.3, 0.2], [0.6, 0.5], generations=5), problem).tolist()
    [3]
    """
    return torch.stack([region.scenario for region in _regions(result, front)])


def hypervolume(result: Result, front: Any) -> Tensor:
    """The exact hypervolume ``[P, S]`` of the feasible rows. More is better.

    The reference point is the nadir in scenario 1, the aspiration in scenario 2, and the
    reservation in scenarios 3 and 4. An open aspiration level gives way to the reservation
    level, and an open reservation level to the nadir.

    >>> import torch_eral as te
    >>> problem = te.get_problem("zdt1")
    >>> result = te.solve(problem, [0.3, 0.2], [0.6, 0.5])
    >>> round(hypervolume(result, problem).item(), 2)
    0.05
    """
    return _each_run(_hypervolume, result, _regions(result, front))


def igd_plus(result: Result, front: Any) -> Tensor:
    """IGD+ ``[P, S]`` from the front's points in the region to the feasible rows in it.

    Less is better. Each objective counts in units of its range over the region. It is infinite
    for a run with no row there, and NaN for a pair whose region holds none of the front.
    """
    return _each_run(_igd_plus, result, _regions(result, front))


def share_in_region(result: Result, front: Any) -> Tensor:
    """The share ``[P, S]`` of the population that is feasible and in the region.

    It is NaN for a pair whose region holds none of the front.
    """
    return _each_run(_share, result, _regions(result, front))


def normalize_hypervolume(
    volumes: Mapping[str, Tensor], *, over: Iterable[str] | None = None
) -> dict[str, Tensor]:
    """Divide each algorithm's hypervolumes ``[P, S]``, run by run, by the sum over algorithms.

    ``over`` names those in the sum; all by default. Where the sum is 0, a volume of 0 stays 0,
    and a positive one, which only an algorithm outside the sum can have, becomes 1.

    >>> shares = normalize_hypervolume({"a": torch.tensor([[3.0]]), "b": torch.tensor([[1.0]])})
    >>> shares["a"].item()
    0.75
    """
    labels = [over] if isinstance(over, str) else list(volumes if over is None else over)
    if not labels:
        raise ValueError("there is nothing to normalise over: give at least one algorithm")
    for label in labels:
        if label not in volumes:
            raise unknown_name("algorithm", label, volumes)
    shapes = {label: list(volume.shape) for label, volume in volumes.items()}
    if any(shape != shapes[labels[0]] for shape in shapes.values()):
        raise ValueError(f"the volumes have shapes {shapes}: run the same pairs and seeds")
    total = torch.stack([volumes[label] for label in dict.fromkeys(labels)]).sum(0)
    return {
        label: torch.where(total == 0, volume.sign(), volume / total)
        for label, volume in volumes.items()
    }


def score(result: Result, regions: tuple[Region, ...]) -> Scores:
    return Scores(*(_each_run(how, result, regions) for how in (_hypervolume, _igd_plus, _share)))


def _regions(result: Result, front: Any) -> tuple[Region, ...]:
    if not isinstance(result, Result):
        raise TypeError(f"result must be what solve returns, not a {type(result).__name__}")
    if not isinstance(front, Problem):
        sample = given_front(front_points(front, result.objective_names), result.maximize)
    elif front.maximize == result.maximize and front.name == result.problem_name:
        sample = sample_front(front)
    else:
        raise ValueError(
            f"the result is of {result.problem_name!r} with maximize={result.maximize}, not of "
            f"{front.name!r} with maximize={front.maximize}: give the problem that was solved"
        )
    return find_regions(sample, result.aspiration, result.reservation, result.maximize)


def _each_run(measure: Measure, result: Result, regions: tuple[Region, ...]) -> Tensor:
    f, feasible = minimised(result.f, result.maximize), result.feasible.cpu()
    values = [
        [measure(region, rows[kept], len(rows)) for rows, kept in zip(runs, masks, strict=True)]
        for region, runs, masks in zip(regions, f, feasible, strict=True)
    ]
    return f.new_tensor(values)


def _hypervolume(region: Region, f: Tensor, size: int) -> float:
    f = f[(f < region.reference).all(1)]  # the others add nothing but time
    if not len(f):
        return 0.0
    moocore = optional_module("moocore", "study")
    return float(moocore.hypervolume(f.numpy(), ref=region.reference.numpy()))


def _igd_plus(region: Region, f: Tensor, size: int) -> float:
    if not len(region.points):
        return math.nan
    f = f[region.contains(f)]
    if not len(f):
        return math.inf
    rows, targets = ((points / region.extent).numpy() for points in (f, region.points))
    return float(optional_module("moocore", "study").igd_plus(rows, ref=targets))


def _share(region: Region, f: Tensor, size: int) -> float:
    return int(region.contains(f).sum()) / size if len(region.points) else math.nan
