"""The smooth variables as a unit cube, and forward differences in it."""

from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.sums import row_sum
from torch_eral.ops.variation import Space

FIRST_LENGTH = {torch.float64: 1e-8, torch.float32: 1e-5}  # of a difference, in the cube
LONGEST = 1e-2
# Rounding or noise makes slopes err by some share. Above the first, later differences are ten
# times longer. Above the second, these slopes are useless, and the next are a hundred times longer.
ROUGH, USELESS = 3e-3, 0.2
AT_BOUND = 1e-12


class Cube(NamedTuple):
    """The ``columns [n]`` of a code that have slopes, and in float64 the bounds of those slopes."""

    columns: Tensor
    lower: Tensor
    upper: Tensor
    width: Tensor

    def position(self, codes: Tensor) -> Tensor:
        """``[..., n]``, from 0 to 1."""
        return ((codes.index_select(-1, self.columns) - self.lower) / self.width).clamp_(min=0)

    def placed(self, codes: Tensor, position: Tensor) -> Tensor:
        """``codes`` with their smooth columns at ``position [..., n]``, clipped to the bounds."""
        inside = self.lower + position.masked_fill(position < AT_BOUND, 0.0) * self.width
        own = torch.where(position > 1 - AT_BOUND, self.upper, inside)
        return codes.index_copy(-1, self.columns, own.to(codes.dtype))


class Spacing(NamedTuple):
    """What L lanes have learnt about the function's rounding, all ``[L, 1]``.

    Differences have that ``length``, which may grow to the ``longest``. ``error`` is the one that
    has just made it grow, or infinite. Steps aim inside each limit by a ``margin`` in the cube.
    """

    length: Tensor
    longest: Tensor
    error: Tensor
    margin: Tensor


def first_spacing(zeros: Tensor, length: float) -> Spacing:
    return Spacing(zeros + length, zeros + LONGEST, zeros + torch.inf, zeros + 3e-7 + length / 100)


def cube_of(space: Space) -> Cube:
    columns = space.smooth
    assert columns is not None  # a problem's space has them
    floor = space.lower if space.floor is None else space.floor
    lower, upper = (bound.index_select(0, columns).double() for bound in (floor, space.upper))
    return Cube(columns, lower, upper, upper - lower)


def probes(cube: Cube, codes: Tensor, length: Tensor) -> Tensor:
    """Each design ``[L, ·]``, then it with each variable moved, then with all: ``[L, n + 2, ·]``.

    The last one tests the slopes from the others.
    """
    count, columns = len(cube.columns), cube.columns
    moves = torch.zeros(count + 2, codes.shape[1], dtype=torch.bool, device=codes.device)
    moves[1:-1].scatter_(1, columns.unsqueeze(1), True)
    moves[-1] = True
    return torch.where(moves, _moved(cube, codes, length).unsqueeze(1), codes.unsqueeze(1))


def differences(
    cube: Cube, codes: Tensor, length: Tensor, values: Tensor, weights: Tensor
) -> tuple[Tensor, Tensor]:
    """The Jacobians ``[L, M, n]`` from the ``values [L, n + 2, M]`` at the `probes`.

    Also their relative error ``[L, 1]``, over the values by their ``weights [L, M]``.
    """
    lengths = cube.position(_moved(cube, codes, length)) - cube.position(codes)
    changes = (values[:, 1:] - values[:, :1]).mT
    single, joint = changes[..., :-1], changes[..., -1:]
    miss, size = (joint - row_sum(single)).abs(), row_sum(single.abs())
    known = miss < torch.inf
    miss, size = (
        row_sum(torch.where(known, part, 0.0).squeeze(2) * weights) for part in (miss, size)
    )
    flat = (size == 0) & (known.squeeze(2) & (weights > 0)).any(1, keepdim=True)
    error = torch.where(size > 0, miss / size, flat.double())
    return single / lengths.unsqueeze(1), error


def adapted(old: Spacing, error: Tensor, skipped: Tensor) -> Spacing:
    """The spacing after slopes with that ``error [L, 1]``, for which some probes were ``skipped``.

    An error that grows with the length comes from curvature and not from rounding. A skipped
    probe has crossed a limit, so the next ones must stay a whole difference inside.
    """
    curved = error > 3 * old.error
    longest = torch.where(curved, old.length / 10, old.longest)
    factor = torch.where(error > USELESS, 100.0, torch.where(error > ROUGH, 10.0, 1.0))
    length = (old.length * factor).minimum(longest)
    margin = old.margin.maximum(torch.where(skipped, 1.5 * length, length / 100))
    comparable = (length > old.length) & (error <= USELESS)
    return Spacing(length, longest, error.where(comparable, torch.inf), margin)


def _moved(cube: Cube, codes: Tensor, length: Tensor) -> Tensor:
    """All smooth variables moved by ``length [L, 1]``, towards the middle of their range."""
    position = cube.position(codes)
    return cube.placed(codes, position + torch.where(position > 0.5, -length, length))
