"""The shapes that DTLZ, WFG and UF share: positions in the unit cube become objectives."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torch_eral.benchmarks.arithmetic import scalar

RIGHT_ANGLE = math.pi / 2


def leading(x: Tensor, count: int) -> Tensor:
    """The first columns of ``x [M, n]`` as rows ``[count, M]``, which may share its memory."""
    return x.t()[:count].contiguous()


def sine_cosine(position: Tensor) -> tuple[Tensor, Tensor]:
    """Of ``position`` right angles. Both reach exactly 0, where float32's cos(π/2) is negative."""
    right_angle = scalar(position, RIGHT_ANGLE)
    angle = position * right_angle
    return angle.sin(), (right_angle - angle).sin_()


def nested(go: Tensor, stop: Tensor, scale: Tensor | None = None) -> list[Tensor]:
    """k objectives ``[M]`` from factors ``[k - 1, M]`` and a scale ``[M]``.

    The last is ``stop[0]``, the one before it ``go[0] stop[1]``, and so on to the first, which is
    the product of all ``go``.
    """
    objectives = []
    for onward, last in zip(go.unbind(), stop.unbind(), strict=True):
        objectives.append(last if scale is None else scale * last)
        scale = onward if scale is None else scale * onward
    assert scale is not None
    return [scale, *reversed(objectives)]


def columns(objectives: Sequence[Tensor]) -> Tensor:
    """k objectives ``[M]`` as a contiguous ``[M, k]``."""
    return torch.stack(tuple(objectives), 1)
