"""The box that algorithms search, and the map from its codes to designs.

Decoding runs on the codes' device and in float64, so that the values that users listed come back
exactly. It treats each row alone, and is differentiable wherever values have an order.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from torch_eral.devices import dtype_name
from torch_eral.ops.variation import Space, confine
from torch_eral.problems.variables import (
    ROUNDING,
    Choice,
    Grid,
    Integer,
    Real,
    Shares,
    Variable,
    Variables,
    grid_of,
    places,
)

ABSENT = 0.25  # a share's code reaches this far below 0, where the part is at its lower bound


class Box(NamedTuple):
    """Bounds ``[m]`` in float64, which codes are integers, and the variable that each is for."""

    lower: Sequence[float]
    upper: Sequence[float]
    integer: Sequence[bool]
    names: Sequence[str]


def space_of(box: Box, dtype: torch.dtype, device: torch.device) -> Space:
    """The box in the search's dtype, rounded inwards so that no design leaves it."""
    integer, real = np.array(box.integer), np.dtype(dtype_name(dtype)).type
    low, high = np.array(box.lower, dtype=np.float64), np.array(box.upper, dtype=np.float64)
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    with np.errstate(all="ignore"):
        lower, upper = low.astype(real), high.astype(real)
        lower = np.where((lower < low) & (low < high), np.nextafter(lower, real(np.inf)), lower)
        upper = np.where((upper > high) & (low < high), np.nextafter(upper, real(-np.inf)), upper)
        gap = np.spacing(np.maximum(abs(lower), abs(upper)))
        too_coarse = np.where(integer, gap > 1, (low < high) & (upper - lower < 64 * gap))
        unfit = too_coarse | ~np.isfinite(upper - lower)
    for i in np.flatnonzero(unfit):
        mend = "use dtype=torch.float64" if dtype == torch.float32 else "shift or rescale it"
        raise ValueError(
            f"{dtype_name(dtype)} cannot resolve variable {box.names[i]!r} between "
            f"{low[i]} and {high[i]}: {mend}"
        )
    return Space(*(torch.from_numpy(part).to(device) for part in (lower, upper, integer)))


class Identity:
    """The coding of a problem that was given as a box: its designs are their own codes."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def encode(self, x: Tensor) -> Tensor:
        return confine(x.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        return codes


class Coding:
    """Codes ``[..., m]`` in ``space`` for the designs ``x [..., n]`` of named variables."""

    def __init__(self, variables: Variables, dtype: torch.dtype, device: torch.device) -> None:
        self._coders = [_coder(variable, device) for variable in variables.values()]
        self._places = [
            at if isinstance(at, slice) else slice(at, at + 1) for at in places(variables)
        ]
        self._widths = [coder.width for coder in self._coders]
        rows = [
            (coder.lower, coder.upper, coder.integer, name)
            for name, coder in zip(variables, self._coders, strict=True)
            for _ in range(coder.width)
        ]
        box = Box(*zip(*rows, strict=True))
        self.space = space_of(box, dtype, device)
        self._lower, self._upper = (_tensor(bounds, device) for bounds in box[:2])

    def encode(self, x: Tensor) -> Tensor:
        """Codes that decode to valid designs ``x``, but for rounding."""
        x = x.to(self._lower)
        parts = zip(self._coders, self._places, strict=True)
        codes = torch.cat([coder.encode(x[..., place]) for coder, place in parts], -1)
        return confine(codes.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        wide = codes.double()
        if codes.dtype != wide.dtype:  # the space was rounded inwards
            wide = _exactly(self._lower, codes <= self.space.lower, wide)
            wide = _exactly(self._upper, codes >= self.space.upper, wide)
        parts = zip(self._coders, wide.split(self._widths, -1), strict=True)
        return torch.cat([coder.decode(part) for coder, part in parts], -1)


class _Coder(Protocol):
    """One variable's ``width`` codes, all with the same bounds."""

    width: int
    lower: float
    upper: float
    integer: bool

    def encode(self, x: Tensor) -> Tensor: ...

    def decode(self, codes: Tensor) -> Tensor: ...


def _coder(variable: Variable, device: torch.device) -> _Coder:
    if isinstance(variable, Shares):
        return _Weights(variable, device)
    if isinstance(variable, Choice):
        if variable.ordered:
            return _Rank(variable.values, device)  # type: ignore[arg-type]
        count = len(variable.values)
        return _Keys(count) if count > 2 else _Linear(0, count - 1, integer=True)
    if (grid := grid_of(variable)) is not None:
        return _Steps(variable, grid, device)
    return (_Logarithm if variable.log else _Linear)(variable.lower, variable.upper)


class _Linear:
    width = 1

    def __init__(self, lower: float, upper: float, integer: bool = False) -> None:
        self.lower, self.upper, self.integer = lower, upper, integer

    def encode(self, x: Tensor) -> Tensor:
        return x

    def decode(self, codes: Tensor) -> Tensor:
        return codes


class _Logarithm:
    width, integer = 1, False

    def __init__(self, least: float, most: float) -> None:
        self.least, self.most = least, most
        self.lower, self.upper = math.log(least), math.log(most)

    def encode(self, x: Tensor) -> Tensor:
        return x.log()

    def decode(self, codes: Tensor) -> Tensor:
        x = codes.exp()
        x = _exactly(self.least, (codes <= self.lower) | (x < self.least), x)
        return _exactly(self.most, (codes >= self.upper) | (x > self.most), x)


class _Steps:
    """The code is the number of steps, or on a log scale the logarithm of a value nearby."""

    width = 1

    def __init__(self, variable: Real | Integer, grid: Grid, device: torch.device) -> None:
        self.grid, self.most, self.integer = grid, variable.upper, not variable.log
        # Dividing by a Python number may multiply by its rounded inverse instead.
        self.scale = _tensor(grid.scale, device)
        self.lower, self.upper = 0.0, float(grid.last)
        if variable.log:  # the ends get their half step too
            half = grid.stride / grid.scale / 2
            self.lower = math.log(max(variable.lower - half, variable.lower / 2))
            self.upper = math.log(variable.lower + (2 * grid.last + 1) * half)

    def encode(self, x: Tensor) -> Tensor:
        return self._steps(x) if self.integer else x.log()

    def decode(self, codes: Tensor) -> Tensor:
        steps = codes
        if not self.integer:
            steps = self._steps(codes.exp())
            steps = _with_slope(steps.round().clamp(0, self.grid.last), steps)
        x = (self.grid.first + steps * self.grid.stride) / self.scale
        return _with_slope(x.clamp(max=self.most), x)

    def _steps(self, x: Tensor) -> Tensor:
        return (x * self.scale - self.grid.first) / self.grid.stride


class _Rank:
    """The code is a number's place in the list, by size."""

    width, lower, integer = 1, 0.0, True

    def __init__(self, values: Sequence[float], device: torch.device) -> None:
        self.values, self.upper = _tensor(sorted(values), device), len(values) - 1.0
        slopes = np.gradient(np.array(sorted(values), float)) if len(values) > 1 else [0.0]
        self.slopes = _tensor(list(slopes), device)

    def encode(self, x: Tensor) -> Tensor:
        middles = self.values[:-1] / 2 + self.values[1:] / 2
        return torch.bucketize(x.contiguous(), middles).to(x.dtype)

    def decode(self, codes: Tensor) -> Tensor:
        rank = codes.long()
        x = self.values.take(rank)
        return _with_slope(x, codes * self.slopes.take(rank)) if codes.requires_grad else x


class _Keys:
    """Each value has a key, and the largest wins (Bean's random keys), so none has neighbours."""

    lower, upper, integer = 0.0, 1.0, False

    def __init__(self, count: int) -> None:
        self.width = count

    def encode(self, x: Tensor) -> Tensor:
        return 0.5 + 0.25 * (x == torch.arange(self.width, device=x.device)).to(x.dtype)

    def decode(self, codes: Tensor) -> Tensor:
        return codes.argmax(-1, keepdim=True).to(codes.dtype)


class _Weights:
    """What the lower bounds leave of the total is shared out by weight, up to each upper bound.

    A part's ``fill`` is how far it is from its lower bound to its upper one, from 0 to 1.
    """

    lower, upper, integer = -ABSENT, 1.0, False

    def __init__(self, shares: Shares, device: torch.device) -> None:
        self.width = shares.size
        self.spare = max(math.fsum([shares.total, *(-bound for bound in shares.lower)]), 0.0)
        most = [
            min(high, math.fsum([low, self.spare]))
            for low, high in zip(shares.lower, shares.upper, strict=True)
        ]
        self.least, self.most = _tensor(shares.lower, device), _tensor(most, device)
        self.room = self.most - self.least

    def encode(self, x: Tensor) -> Tensor:
        fill = torch.where(self.room > 0, (x - self.least) / self.room, 0.0)
        return (fill / fill.amax(-1, keepdim=True)).nan_to_num(0.0)

    def decode(self, codes: Tensor) -> Tensor:
        weights = codes.clamp(min=0)
        # The heaviest parts are the first to be full. Each count of full parts gives a factor for
        # the others' weights that is at most the right one, and the right count gives that one.
        ranked, order = weights.sort(dim=-1, descending=True, stable=True)
        room = self.room.take(order)
        left = self.spare - (room.cumsum(-1) - room)
        claims = (ranked * room).flip(-1).cumsum(-1).flip(-1)
        factor = _quotient(left, claims).amax(-1, keepdim=True)
        fill = (weights * factor).clamp(max=1)
        # If the parts with weight are all full before the total is met, the others make it up.
        absent = weights == 0
        held, free = (_row_sum(self.room * parts) for parts in (~absent, absent))
        fill = torch.where(absent, _quotient(self.spare - held, free).clamp(0, 1), fill)
        x = self.least + fill * self.room
        return _exactly(self.least, fill < ROUNDING, _exactly(self.most, fill > 1 - ROUNDING, x))


def _tensor(values: float | Sequence[float], device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.float64, device=device)


def _row_sum(values: Tensor) -> Tensor:
    """Added from left to right, whatever the batch."""
    return values.cumsum(-1)[..., -1:]


def _quotient(top: Tensor, bottom: Tensor) -> Tensor:
    """0 where ``bottom`` is, with a finite gradient."""
    return torch.where(bottom > 0, top / torch.where(bottom > 0, bottom, 1.0), 0.0)


def _with_slope(exact: Tensor, smooth: Tensor) -> Tensor:
    """The values of ``exact`` with the gradient of ``smooth``."""
    return exact.detach() + (smooth - smooth.detach()) if smooth.requires_grad else exact


def _exactly(value: Tensor | float, where: Tensor, x: Tensor) -> Tensor:
    """``x`` with ``value`` in those places, and its own gradient, so that a step can leave them."""
    return _with_slope(torch.where(where, value, x), x)
