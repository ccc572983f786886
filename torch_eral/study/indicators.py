"""How well each run of a result covers its pair's region of the true front.

``front`` is a `Problem` whose front is known, or a sample ``[M, k]`` of the front in the user's
units and sense. The front alone decides a pair's scenario; a result's own verdict plays no part.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief, optional_module, plain, unknown_name
from torch_eral.io.labels import by_name, labelled
from torch_eral.problems.preferences import level_tensor, read_preferences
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


def hypervolume(
    result: Any,
    front: Any,
    *,
    aspiration: Any = None,
    reservation: Any = None,
    maximize: Any = None,
) -> Tensor:
    """The exact hypervolume ``[P, S]`` of the feasible rows. More is better.

    The reference point is the nadir in scenario 1, the aspiration in scenario 2, and the
    reservation in scenarios 3 and 4. An open aspiration level gives way to the reservation
    level, and an open reservation level to the nadir.

    Args:
        result: What `solve` returned, or plain objective values ``[..., M, k]``, such as another
            library's. Those give ``[...]``, and rows with NaN do not count.
        front: As for `true_scenario`. With plain values it may also be a reference point ``[k]``.
        aspiration, reservation: For plain values: one pair of levels, or one for each entry of
            their first axis. Without any, the region is the whole front.
        maximize: For plain values and a plain front: as for `Problem`.

    >>> import torch_eral as te
    >>> problem = te.get_problem("zdt1")
    >>> result = te.solve(problem, [0.3, 0.2], [0.6, 0.5])
    >>> round(hypervolume(result, problem).item(), 2)
    0.05
    >>> hypervolume([[1, 2], [2, 1]], [3, 3]).item()
    3.0
    """
    if (
        not isinstance(result, Result)
        and not isinstance(front, Problem)
        and np.ndim(plain(front)) == 1
    ):
        if aspiration is not None or reservation is not None:
            raise ValueError(
                "both a reference point and levels are given: give a front with levels"
            )
        front = [plain(front)]  # a front of one point, which is its own nadir
    return _measured(_hypervolume, result, front, aspiration, reservation, maximize)


def igd_plus(
    result: Any,
    front: Any,
    *,
    aspiration: Any = None,
    reservation: Any = None,
    maximize: Any = None,
) -> Tensor:
    """IGD+ ``[P, S]`` from the front's points in the region to the feasible rows in it.

    Less is better. Each objective counts in units of its range over the region. It is infinite
    for a run with no row there, and NaN for a pair whose region holds none of the front. The
    arguments are those of `hypervolume`.
    """
    return _measured(_igd_plus, result, front, aspiration, reservation, maximize)


def share_in_region(
    result: Any,
    front: Any,
    *,
    aspiration: Any = None,
    reservation: Any = None,
    maximize: Any = None,
) -> Tensor:
    """The share ``[P, S]`` of the population that is feasible and in the region.

    It is NaN for a pair whose region holds none of the front. The arguments are those of
    `hypervolume`.
    """
    return _measured(_share, result, front, aspiration, reservation, maximize)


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


def _measured(
    measure: Measure, result: Any, front: Any, aspiration: Any, reservation: Any, maximize: Any
) -> Tensor:
    if isinstance(result, Result):
        if any(given is not None for given in (aspiration, reservation, maximize)):
            raise ValueError("a Result has its own levels and senses: give result.f to use others")
        return _each_run(measure, result, _regions(result, front))
    if isinstance(front, Problem):
        if maximize is not None:
            raise ValueError("the problem has its own senses: leave maximize out")
        problem, f = front, _plain_values(result, front.objective_names)
        sample = sample_front(problem)
    else:
        names = list(labelled(result) or ()) or None
        f = _plain_values(result, names)
        senses = False if maximize is None else maximize
        problem = Problem(None, [0], [1], n_obj=f.shape[-1], maximize=senses, objective_names=names)
        sample = given_front(front_points(front, problem.objective_names), problem.maximize)
    if aspiration is None and reservation is None:
        levels = list(f.new_full((2, 1, problem.n_obj), math.nan))
    else:
        pairs = read_preferences(problem, aspiration, reservation)
        levels = [level_tensor(points, f.device) for points in pairs]
    regions = find_regions(sample, levels[0], levels[1], problem.maximize)
    if len(regions) > 1 and (f.ndim < 3 or len(f) != len(regions)):
        raise ValueError(
            f"there are {len(regions)} pairs of levels for values of shape {list(f.shape)}: give "
            f"one pair, or values of shape [{len(regions)}, ..., M, k]"
        )
    runs = math.prod(f.shape[:-2]) // len(regions)
    rows = minimised(f, problem.maximize).reshape(len(regions), runs, *f.shape[-2:])
    return _each_set(measure, rows, rows.isfinite().all(-1), regions).view(f.shape[:-2])


def _plain_values(given: Any, names: Sequence[str] | None) -> Tensor:
    """``[..., M, k]`` in float64. A frame's columns go by name, and its others are passed over."""
    if names and (named := labelled(given, names)) is not None:
        given = np.transpose(by_name("result", "objective", named, names, named))
    try:
        f = np.array(given.numpy(force=True) if isinstance(given, Tensor) else given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(
            f"result must be what solve returns, or values [..., M, k], not {brief(given)}"
        ) from None
    if f.ndim < 2 or (names and f.shape[-1] != len(names)):
        raise ValueError(
            f"result has shape {list(f.shape)}: give rows of objective values, "
            f"[..., M, {len(names) if names else 'k'}]"
        )
    return torch.from_numpy(f)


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
    return _each_set(measure, minimised(result.f, result.maximize), result.feasible.cpu(), regions)


def _each_set(measure: Measure, f: Tensor, feasible: Tensor, regions: tuple[Region, ...]) -> Tensor:
    """``[P, S]`` of minimised ``f [P, S, N, k]``."""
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
    return int(region.contains(f).sum()) / max(size, 1) if len(region.points) else math.nan
