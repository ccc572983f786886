"""DTLZ1 to 7 (Deb, Thiele, Laumanns and Zitzler, 2005). Each maps ``x [M, n]`` to ``f [M, k]``.

The first k - 1 variables set the position along the front, the rest the distance g from it.
"""

import math
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torch_eral.benchmarks import fronts
from torch_eral.benchmarks.arithmetic import power, scalar
from torch_eral.benchmarks.shapes import columns, leading, nested, sine_cosine
from torch_eral.benchmarks.sizes import variable_count
from torch_eral.ops.population import fixed_sum
from torch_eral.problems.problem import Problem

# Where DTLZ7's dip is deeper than anywhere to its left, rounded inwards.
_DTLZ7_PIECES = ((0.0, 0.2514118360), (0.6316265308, 0.8594008566))


def _bowl(x: Tensor, k: int) -> Tensor:
    # Whole rows vectorise better than a slice of each, although k - 1 columns go unused.
    return fixed_sum((x.contiguous() - scalar(x, 0.5)).square_()[:, k - 1 :])


def _rippled_bowl(x: Tensor, k: int) -> Tensor:
    offset = x.contiguous()[:, k - 1 :] - 0.5
    # 1 - cos(20πx) as 2 sin²(10πx), which does not cancel near the optimum.
    ripples = (offset * (10 * math.pi)).sin_().square_()
    return fixed_sum(offset.square_().add_(ripples, alpha=2)).mul_(100)


def _on_sphere(position: Tensor, radius: Tensor) -> Tensor:
    sine, cosine = sine_cosine(position)
    return columns(nested(cosine, sine, radius))


def _on_arc(x: Tensor, k: int, g: Tensor) -> Tensor:
    position, radius = leading(x, k - 1), g + 1
    squeezed = (position[1:] * g).add_(0.5).div_(radius)
    return _on_sphere(torch.cat([position[:1], squeezed]), radius)


def dtlz1(x: Tensor, k: int) -> Tensor:
    position = leading(x, k - 1)
    return columns(nested(position, 1 - position, _rippled_bowl(x, k).add_(1).mul_(0.5)))


def dtlz2(x: Tensor, k: int) -> Tensor:
    return _on_sphere(leading(x, k - 1), _bowl(x, k).add_(scalar(x, 1.0)))


def dtlz3(x: Tensor, k: int) -> Tensor:
    return _on_sphere(leading(x, k - 1), _rippled_bowl(x, k).add_(scalar(x, 1.0)))


def dtlz4(x: Tensor, k: int) -> Tensor:
    # The 100th power in steps, since exp is several times slower where it underflows.
    position = power(leading(x, k - 1), 25).square().square_()
    return _on_sphere(position, _bowl(x, k).add_(scalar(x, 1.0)))


def dtlz5(x: Tensor, k: int) -> Tensor:
    return _on_arc(x, k, _bowl(x, k))


def dtlz6(x: Tensor, k: int) -> Tensor:
    return _on_arc(x, k, fixed_sum(power(x[:, k - 1 :].contiguous(), 0.1)))


def dtlz7(x: Tensor, k: int) -> Tensor:
    position, rest = x[:, : k - 1].contiguous(), x.contiguous()[:, k - 1 :]
    dips = fixed_sum((position * (3 * math.pi)).sin_().add_(1).mul_(position))
    last = fixed_sum(rest).mul_(9 * k / rest.shape[1]).add_(2 * k).sub_(dips)
    return torch.cat([position, last[:, None]], 1)


def _plane(size: int, k: int) -> fronts.Array:
    return fronts.simplex(size, k) / 2


def _arc_end(k: int) -> list[float]:
    """The first k - 1 objectives of DTLZ5's arc where the last is 0."""
    return [math.sqrt(0.5 ** min(k - 2, k - 1 - i)) for i in range(k - 1)]


def _arc(size: int, k: int) -> fronts.Array:
    sine = np.sin(np.linspace(0, np.pi / 2, max(size, 2)))
    return np.column_stack([np.outer(sine[::-1], _arc_end(k)), sine])[:size]


def _dip(x: fronts.Array) -> fronts.Array:
    return np.asarray(x * (1 + np.sin(3 * np.pi * x)))


def _patches(size: int, k: int) -> fronts.Array:
    # The dips add up, so a point is optimal exactly when each coordinate is on its own.
    position = fronts.along(fronts.cube(size, k - 1), _dip, _DTLZ7_PIECES)
    return np.column_stack([position, 2 * k - _dip(position).sum(1)])


# The function, the usual number of distance variables, and the front.
_PROBLEMS = {
    "dtlz1": (dtlz1, 5, _plane),
    "dtlz2": (dtlz2, 10, fronts.sphere),
    "dtlz3": (dtlz3, 10, fronts.sphere),
    "dtlz4": (dtlz4, 10, fronts.sphere),
    "dtlz5": (dtlz5, 10, _arc),
    "dtlz6": (dtlz6, 10, _arc),
    "dtlz7": (dtlz7, 20, _patches),
}


def _extent(name: str, k: int) -> tuple[list[float], list[float] | None]:
    """The ideal point and, where it is known, the nadir."""
    if name == "dtlz7":
        end = _DTLZ7_PIECES[-1][1]
        lowest = 2 * k - (k - 1) * float(_dip(np.array(end)))
        return [0.0] * (k - 1) + [lowest], [end] * (k - 1) + [2.0 * k]
    if name in ("dtlz5", "dtlz6"):
        # From four objectives on, the front reaches beyond the arc.
        return [0.0] * k, [*_arc_end(k), 1.0] if k <= 3 else None
    return [0.0] * k, [0.5 if name == "dtlz1" else 1.0] * k


def build(name: str, n_obj: int, n_var: int | None) -> Problem:
    fn, n_distance, front = _PROBLEMS[name]
    n = variable_count(name, n_obj, n_var, default=n_obj - 1 + n_distance, least=n_obj)
    ideal, nadir = _extent(name, n_obj)
    return Problem(
        partial(fn, k=n_obj),
        [0.0] * n,
        [1.0] * n,
        n_obj=n_obj,
        ideal=ideal,
        nadir=nadir,
        name=name,
        front=fronts.sampler(front, n_obj),
    )
