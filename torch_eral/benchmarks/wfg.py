"""WFG1 to 9 (Huband, Hingston, Barone and While, 2006). Each maps ``x [M, n]`` to ``f [M, k]``.

There are k - 1 position variables, one to a group, so the toolkit's reductions leave them as they
are. The other variables are reduced to one distance.
"""

import math
from functools import partial

import torch
from torch import Tensor

from torch_eral.arguments import OptionError
from torch_eral.benchmarks import fronts, wfg_fronts
from torch_eral.benchmarks.arithmetic import Constant, power
from torch_eral.benchmarks.shapes import leading, nested, sine_cosine
from torch_eral.benchmarks.sizes import variable_count
from torch_eral.benchmarks.wfg_transforms import (
    deceptive_shift,
    dependent_bias,
    flat_bias,
    later_mean,
    linear_shift,
    multimodal_shift,
    nonseparable_mean,
    running_mean,
)
from torch_eral.ops.population import fixed_sum
from torch_eral.problems.problem import Problem

# Variable i ends at 2i, and objective m is scaled by 2m.
_evens = Constant(wfg_fronts.scales)


def _unit(x: Tensor) -> Tensor:
    return x.contiguous() / _evens(x, x.shape[1])


def _mean(y: Tensor) -> Tensor:
    return fixed_sum(y).div_(y.shape[1])


def _objectives(shape: list[Tensor], distance: Tensor) -> Tensor:
    """k values ``[M]`` of a shape, scaled and moved by ``distance [M]``: ``[M, k]``."""
    scaled = torch.stack(shape).mul_(_evens(distance, len(shape))[:, None])
    return scaled.add_(distance).T.contiguous()


def _convex(position: Tensor, last: Tensor, distance: Tensor) -> Tensor:
    sine, cosine = sine_cosine(position)
    return _objectives([*nested(1 - cosine, 1 - sine)[:-1], last], distance)


def _concave(position: Tensor, distance: Tensor) -> Tensor:
    # The transformations can round to just above 1, where the cosine is negative.
    return _objectives(nested(*sine_cosine(position.clamp_max(1))), distance)


def _paired_distance(y: Tensor) -> Tensor:
    shifted = linear_shift(y)
    # r_nonsep of a pair is (a + b + 2|a - b|) / 3.
    gaps = fixed_sum((shifted[:, ::2] - shifted[:, 1::2]).abs_())
    return fixed_sum(shifted).add_(gaps, alpha=2).div_(1.5 * y.shape[1])


def wfg1(x: Tensor, k: int) -> Tensor:
    y, n = _unit(x), x.shape[1]
    position = power(leading(y, k - 1), 0.02)
    rest = power(flat_bias(linear_shift(y[:, k - 1 :])), 0.02)
    distance = fixed_sum(rest * _evens(x, n)[k - 1 :]).div_(n * (n + 1) - k * (k - 1))
    first = position[0]
    mixed = (first * (10 * math.pi)).sin_().div_(10 * math.pi).add_(1 - first).clamp_min_(0)
    return _convex(position, mixed, distance)


def wfg2(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    position = leading(y, k - 1)
    first = position[0]
    disconnected = 1 - (first * (5 * math.pi)).cos_().square_().mul_(first)
    return _convex(position, disconnected, _paired_distance(y[:, k - 1 :]))


def wfg3(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    free, distance = leading(y, k - 1), _paired_distance(y[:, k - 1 :])
    position = torch.cat([free[:1], (free[1:] - 0.5).mul_(distance).add_(0.5)])
    return _objectives(nested(position, 1 - position), distance)


def wfg4(x: Tensor, k: int) -> Tensor:
    y = multimodal_shift(_unit(x), 10)
    return _concave(leading(y, k - 1), _mean(y[:, k - 1 :]))


def wfg5(x: Tensor, k: int) -> Tensor:
    y = deceptive_shift(_unit(x))
    return _concave(leading(y, k - 1), _mean(y[:, k - 1 :]))


def wfg6(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    return _concave(leading(y, k - 1), nonseparable_mean(linear_shift(y[:, k - 1 :])))


def wfg7(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    position = dependent_bias(leading(y, k - 1), leading(later_mean(y), k - 1))
    return _concave(position, _mean(linear_shift(y[:, k - 1 :])))


def wfg8(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    # The means are of the variables as given, not of those already biased.
    rest = dependent_bias(y[:, k - 1 :].contiguous(), running_mean(y)[:, k - 2 : -1])
    return _concave(leading(y, k - 1), _mean(linear_shift(rest)))


def wfg9(x: Tensor, k: int) -> Tensor:
    y = _unit(x)
    biased = dependent_bias(y[:, :-1].contiguous(), later_mean(y))
    rest = multimodal_shift(torch.cat([biased[:, k - 1 :], y[:, -1:]], 1), 95)
    return _concave(deceptive_shift(leading(biased, k - 1)), nonseparable_mean(rest))


_PROBLEMS = {
    "wfg1": (wfg1, wfg_fronts.mixed),
    "wfg2": (wfg2, wfg_fronts.disconnected),
    "wfg3": (wfg3, wfg_fronts.line),
    **{fn.__name__: (fn, wfg_fronts.concave) for fn in (wfg4, wfg5, wfg6, wfg7, wfg8, wfg9)},
}


def build(name: str, n_obj: int, n_var: int | None) -> Problem:
    paired = name in ("wfg2", "wfg3")
    n = variable_count(name, n_obj, n_var, default=n_obj + 9, least=n_obj + paired)
    if paired and (n - n_obj + 1) % 2:
        raise OptionError(
            f"`n_var`={n} leaves {name} with {n_obj} objectives an odd number of distance "
            f"variables, which it takes in pairs: give {n - 1} or {n + 1}"
        )
    fn, front = _PROBLEMS[name]
    return Problem(
        partial(fn, k=n_obj),
        [0.0] * n,
        wfg_fronts.scales(n),
        n_obj=n_obj,
        ideal=[0.0] * n_obj,
        # From three objectives on, WFG3's front reaches beyond its line.
        nadir=None if name == "wfg3" and n_obj > 2 else wfg_fronts.scales(n_obj),
        name=name,
        front=fronts.sampler(front, n_obj),
    )
