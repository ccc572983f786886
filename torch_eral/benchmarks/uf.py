"""UF1 to 10 (Zhang et al., CEC 2009). Each maps ``x [M, n]`` to ``f [M, k]``.

The first k - 1 variables set the position along the front. Each other variable j (counted from 1)
has an offset y from the Pareto set, and its penalty goes to objective j modulo k.
"""

import math

import numpy as np
from torch import Tensor

from torch_eral.benchmarks import fronts
from torch_eral.benchmarks.arithmetic import Constant, fixed_product, power, root
from torch_eral.benchmarks.shapes import columns, leading, nested, sine_cosine
from torch_eral.benchmarks.sizes import variable_count
from torch_eral.ops.population import fixed_sum
from torch_eral.problems.problem import Problem


@Constant
def _phases(n: int, k: int) -> list[float]:
    return [j * math.pi / n for j in range(k, n + 1)]


@Constant
def _uf2_phases(n: int) -> list[float]:
    # A quarter turn makes the sine a cosine for odd j.
    return [j * math.pi / n + j % 2 * math.pi / 2 for j in range(2, n + 1)]


@Constant
def _uf3_exponents(n: int) -> list[float]:
    return [0.5 + 1.5 * (j - 2) / (n - 2) for j in range(2, n + 1)]


@Constant
def _frequencies(n: int) -> list[float]:
    return [20 * math.pi / math.sqrt(j) for j in range(2, n + 1)]


def _groups(values: Tensor, k: int) -> list[Tensor]:
    """Columns j = k to n of ``[M, n - k + 1]``, dealt to the k objectives."""
    return [values[:, (objective + 1) % k :: k] for objective in range(k)]


def _penalised(shape: list[Tensor], penalties: Tensor) -> Tensor:
    """Each of k values ``[M]`` plus twice the mean of its group of penalties: ``[M, k]``."""
    pairs = zip(shape, _groups(penalties, len(shape)), strict=True)
    return columns([fixed_sum(group).mul_(2 / group.shape[1]).add_(h) for h, group in pairs])


def _product_penalised(shape: list[Tensor], y: Tensor) -> Tensor:
    """The same with the penalty 4 Σ y² - 2 Π cos(20πy / √j) + 2 of UF3 and UF6."""
    cosines = (y * _frequencies(y, y.shape[1] + 1)).cos_()
    objectives = []
    for h, squares, factors in zip(shape, _groups(y * y, 2), _groups(cosines, 2), strict=True):
        penalty = (1 - fixed_product(factors)).add_(fixed_sum(squares), alpha=2)
        objectives.append(penalty.mul_(4 / squares.shape[1]).add_(h))
    return columns(objectives)


def _curve_offsets(x: Tensor) -> Tensor:
    """``[M, n - 1]``, negated: every penalty is even."""
    return (x[:, :1] * (6 * math.pi) + _phases(x, x.shape[1], 2)).sin_().sub_(x[:, 1:])


def _surface_offsets(x: Tensor) -> Tensor:
    """``[M, n - 2]``, negated likewise."""
    wave = (x[:, :1] * (2 * math.pi) + _phases(x, x.shape[1], 3)).sin_()
    return wave.mul_(x[:, 1:2] * 2).sub_(x[:, 2:])


def _rippled(y: Tensor) -> Tensor:
    """2y² - cos(4πy) + 1, in a form that does not cancel near 0."""
    return (y * (2 * math.pi)).sin_().square_().add_(y * y).mul_(2)


def _sphere(x: Tensor) -> list[Tensor]:
    sine, cosine = sine_cosine(leading(x, 2))
    return nested(cosine, sine)


def uf1(x: Tensor) -> Tensor:
    first = x[:, 0]
    return _penalised([first, 1 - root(first)], _curve_offsets(x).square_())


def uf2(x: Tensor) -> Tensor:
    first, n = x[:, :1], x.shape[1]
    angle = first * (6 * math.pi)
    swell = (angle + _phases(x, n, 2)).mul_(4).cos_().mul_(first).add_(2).mul_(first * 0.3)
    y = (angle + _uf2_phases(x, n)).sin_().mul_(swell).sub_(x[:, 1:])
    return _penalised([x[:, 0], 1 - root(x[:, 0])], y.square_())


def uf3(x: Tensor) -> Tensor:
    y = power(x[:, :1], _uf3_exponents(x, x.shape[1])) - x.contiguous()[:, 1:]
    return _product_penalised([x[:, 0], 1 - root(x[:, 0])], y)


def uf4(x: Tensor) -> Tensor:
    first, size = x[:, 0], _curve_offsets(x).abs_()
    return _penalised([first, 1 - first * first], size / ((size * 2).exp_() + 1))


def uf5(x: Tensor) -> Tensor:
    first = x[:, 0]
    bump = (first * (20 * math.pi)).sin_().abs_().mul_(0.15)
    return _penalised([first + bump, (1 - first).add_(bump)], _rippled(_curve_offsets(x)))


def uf6(x: Tensor) -> Tensor:
    first = x[:, 0]
    bump = (first * (4 * math.pi)).sin_().mul_(0.7).clamp_min_(0)
    return _product_penalised([first + bump, (1 - first).add_(bump)], _curve_offsets(x))


def uf7(x: Tensor) -> Tensor:
    position = power(x[:, 0], 0.2)
    return _penalised([position, 1 - position], _curve_offsets(x).square_())


def uf8(x: Tensor) -> Tensor:
    return _penalised(_sphere(x), _surface_offsets(x).square_())


def uf9(x: Tensor) -> Tensor:
    first, second = x[:, 0], x[:, 1]
    bump = (first - 0.5).square_().mul_(-16).add_(1).clamp_min_(0).mul_(0.55)
    shape = [(first + bump).mul_(second), (1 - first).add_(bump).mul_(second), 1 - second]
    return _penalised(shape, _surface_offsets(x).square_())


def uf10(x: Tensor) -> Tensor:
    y = _surface_offsets(x).mul_(2)
    # 4y² - cos(8πy) + 1 of the offsets before doubling.
    ripples = (y * (2 * math.pi)).sin_().square_()
    return _penalised(_sphere(x), y.square_().add_(ripples, alpha=2))


def _uf5_front(size: int) -> fronts.Array:
    f1 = np.linspace(0, 20, min(size, 21)).round() / 20
    return np.column_stack([f1, 1 - f1])


def _uf6_front(size: int) -> fronts.Array:
    segments = fronts.graph(size - 1, fronts.linear, ((0.25, 0.5), (0.75, 1.0)))
    return np.vstack([[0.0, 1.0], segments])


def _uf9_front(size: int) -> fronts.Array:
    # The simplex's halves, each squeezed against its own edge to leave the middle empty.
    points = fronts.simplex(size, 3)
    f1, f2, f3 = points.T
    shift = np.where(f1 <= f2, -f1, f2) / 2
    return np.column_stack([f1 + shift, f2 - shift, f3])


# The function, the bounds of the variables after the first k - 1, and the front.
_PROBLEMS = {
    "uf1": (uf1, (-1.0, 1.0), fronts.sampler(fronts.graph, fronts.convex)),
    "uf2": (uf2, (-1.0, 1.0), fronts.sampler(fronts.graph, fronts.convex)),
    "uf3": (uf3, (0.0, 1.0), fronts.sampler(fronts.graph, fronts.convex)),
    "uf4": (uf4, (-2.0, 2.0), fronts.sampler(fronts.graph, fronts.concave)),
    "uf5": (uf5, (-1.0, 1.0), fronts.sampler(_uf5_front)),
    "uf6": (uf6, (-1.0, 1.0), fronts.sampler(_uf6_front)),
    "uf7": (uf7, (-1.0, 1.0), fronts.sampler(fronts.graph, fronts.linear)),
    "uf8": (uf8, (-2.0, 2.0), fronts.sampler(fronts.sphere, 3)),
    "uf9": (uf9, (-2.0, 2.0), fronts.sampler(_uf9_front)),
    "uf10": (uf10, (-2.0, 2.0), fronts.sampler(fronts.sphere, 3)),
}


def build(name: str, n_obj: int, n_var: int | None) -> Problem:
    n = variable_count(name, n_obj, n_var, default=30, least=2 * n_obj - 1)
    fn, (low, high), front = _PROBLEMS[name]
    n_position = n_obj - 1
    return Problem(
        fn,
        [0.0] * n_position + [low] * (n - n_position),
        [1.0] * n_position + [high] * (n - n_position),
        n_obj=n_obj,
        ideal=[0.0] * n_obj,
        nadir=[1.0] * n_obj,
        name=name,
        front=front,
    )
