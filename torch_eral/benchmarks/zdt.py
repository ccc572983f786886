"""ZDT1 to 4 and 6 (Zitzler, Deb and Thiele, 2000). Each maps ``x [M, n]`` to ``f [M, 2]``."""

import math

import numpy as np
from torch import Tensor

from torch_eral.benchmarks import fronts
from torch_eral.benchmarks.arithmetic import root
from torch_eral.benchmarks.shapes import columns
from torch_eral.benchmarks.sizes import variable_count
from torch_eral.ops.population import fixed_sum
from torch_eral.problems.problem import Problem

# Where ZDT3's curve is lower than anywhere to its left, rounded inwards.
_ZDT3_PIECES = (
    (0.0, 0.0830015349),
    (0.1822287281, 0.2577623633),
    (0.4093136749, 0.4538821040),
    (0.6183967945, 0.6525117038),
    (0.8233317984, 0.8518328654),
)
# ZDT6's first objective is least where tan(6πx) = 9π.
_ZDT6_ANGLE = math.atan(9 * math.pi)
_ZDT6_LEAST = 1 - math.exp(-4 * _ZDT6_ANGLE / (6 * math.pi)) * math.sin(_ZDT6_ANGLE) ** 6


def _linear_distance(x: Tensor) -> Tensor:
    return fixed_sum(x.contiguous()[:, 1:]).mul_(9 / (x.shape[1] - 1)).add_(1)


def zdt1(x: Tensor) -> Tensor:
    f1, g = x[:, 0], _linear_distance(x)
    return columns([f1, g - root(f1 * g)])


def zdt2(x: Tensor) -> Tensor:
    f1, g = x[:, 0], _linear_distance(x)
    return columns([f1, g - (f1 * f1).div_(g)])


def zdt3(x: Tensor) -> Tensor:
    f1, g = x[:, 0], _linear_distance(x)
    return columns([f1, (g - root(f1 * g)).sub_((f1 * (10 * math.pi)).sin_().mul_(f1))])


def zdt4(x: Tensor) -> Tensor:
    f1, rest = x[:, 0], x[:, 1:].contiguous()
    # 10 - 10 cos(4πx) as 20 sin²(2πx), which does not cancel near the optimum.
    g = fixed_sum((rest * (2 * math.pi)).sin_().square_().mul_(20).add_(rest * rest)).add_(1)
    return columns([f1, g - root(f1 * g)])


def zdt6(x: Tensor) -> Tensor:
    first = x[:, 0]
    wave = (first * (6 * math.pi)).sin_().square_()
    f1 = 1 - (wave * wave).mul_(wave).mul_((first * -4).exp_())
    mean = fixed_sum(x.contiguous()[:, 1:]).div_(x.shape[1] - 1)
    g = (root(root(mean)) * 9).add_(1)
    return columns([f1, g - (f1 * f1).div_(g)])


def _zdt3_height(f1: fronts.Array) -> fronts.Array:
    return np.asarray(fronts.convex(f1) - f1 * np.sin(10 * np.pi * f1))


_CURVES: dict[str, tuple[fronts.Height, fronts.Pieces]] = {
    "zdt1": (fronts.convex, fronts.WHOLE),
    "zdt2": (fronts.concave, fronts.WHOLE),
    "zdt3": (_zdt3_height, _ZDT3_PIECES),
    "zdt4": (fronts.convex, fronts.WHOLE),
    "zdt6": (fronts.concave, ((_ZDT6_LEAST, 1.0),)),
}
_FUNCTIONS = {fn.__name__: fn for fn in (zdt1, zdt2, zdt3, zdt4, zdt6)}


def build(name: str, n_obj: int, n_var: int | None) -> Problem:
    n = variable_count(name, n_obj, n_var, default=10 if name in ("zdt4", "zdt6") else 30, least=2)
    low, high = (-5.0, 5.0) if name == "zdt4" else (0.0, 1.0)
    height, pieces = _CURVES[name]
    left, right = pieces[0][0], pieces[-1][1]
    top, bottom = height(np.array([left, right])).tolist()
    return Problem(
        _FUNCTIONS[name],
        [0.0] + [low] * (n - 1),
        [1.0] + [high] * (n - 1),
        n_obj=n_obj,
        ideal=[left, bottom],
        nadir=[right, top],
        name=name,
        front=fronts.sampler(fronts.graph, height, pieces),
    )
