"""The box that algorithms search, and the map from its codes to designs.

Decoding runs on the codes' device and in float64, so that the values that users listed come back
exactly. It treats each row alone, and is differentiable wherever values have an order.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.devices import dtype_name
from torch_eral.ops.random import Stream, random_bits, seed_keys
from torch_eral.ops.sums import row_sum, running_sum
from torch_eral.ops.variation import Space, confine, sample
from torch_eral.problems.rules import Rules
from torch_eral.problems.variables import (
    ROUNDING,
    Choice,
    Column,
    Integer,
    Permutation,
    Real,
    Shares,
    Subset,
    Variable,
    Variables,
    columns,
    grid_of,
)

ROUNDS = 32  # so that a mutation's usual step, a twentieth of the range, passes every value
ABSENT = 0.25  # a share's code reaches this far below 0, where the part is at its lower bound


class Box(NamedTuple):
    """Bounds ``[n]`` in float64, which codes are integers, and the variable that each is for."""

    lower: Sequence[float]
    upper: Sequence[float]
    integer: Sequence[bool]
    names: Sequence[str]


def space_of(box: Box, dtype: torch.dtype, device: torch.device, stepped: Any = False) -> Space:
    """The box in the search's dtype, rounded inwards so that no design leaves it.

    The ``stepped [n]`` codes are continuous, but their designs change only in jumps.
    """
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
            f"{dtype_name(dtype)} cannot resolve variable {box.names[int(i)]!r} between "
            f"{low[i]} and {high[i]}: {mend}"
        )
    smooth = np.flatnonzero((lower < upper) & ~(integer | stepped))
    return Space(*(torch.from_numpy(part).to(device) for part in (lower, upper, integer, smooth)))


def check_single_precision(variables: Variables) -> None:
    """Refuse values that a function would not be able to tell apart in float32."""
    for column in columns(variables):
        variable, values = column.variable, [column.lower, column.upper]
        if isinstance(variable, Choice) and variable.ordered:
            values = variable.values  # type: ignore[assignment]
        elif (grid := grid_of(variable)) is not None and not column.log:
            step = min(grid.last, 1) * grid.stride / grid.scale
            values += [column.lower + step, column.upper - step]
        exact = np.unique(np.array([*values, 0], dtype=np.float64))
        with np.errstate(all="ignore"):
            rounded = exact.astype(np.float32)
            merged = (np.diff(rounded) == 0) & (np.diff(exact) > ROUNDING * np.abs(exact[1:]))
        if merged.any() or np.isinf(rounded).any():
            raise ValueError(
                f"float32 cannot resolve variable {column.name!r} between {column.lower} and "
                f"{column.upper}: use dtype=torch.float64"
            )


class Identity:
    """The coding of a problem that was given as a box: its designs are their own codes."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def sample(self, keys: Tensor, size: int) -> Tensor:
        return sample(keys, size, self.space)

    def encode(self, x: Tensor) -> Tensor:
        return confine(x.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        return codes


class Coding:
    """Codes ``[..., n]`` in ``space`` for the designs ``x [..., n]`` of named variables.

    Columns of one kind are decoded together, so the work does not grow with their number. With
    ``rules``, the first population is moved onto them, and every design onto their equalities.
    """

    def __init__(
        self,
        variables: Variables,
        dtype: torch.dtype,
        device: torch.device,
        rules: Rules | None = None,
    ) -> None:
        layout = columns(variables)
        groups: dict[tuple[Any, ...], list[int]] = {}
        for index, column in enumerate(layout):
            groups.setdefault(_group(column, variables[column.key]), []).append(index)
        lower, upper, integer = (
            np.array(side) for side in zip(*map(_own_box, layout), strict=True)
        )
        self._coders: list[tuple[Tensor, _Coder]] = []
        stepped, order = np.zeros_like(integer), np.zeros(len(layout), np.int32)
        for (kind, *_), indices in groups.items():
            stepped[indices] = kind in (_Steps, _Order, _Selection)
            if kind is _Order:
                order[indices] = order.max() + 1
            if kind is not None:
                coder = kind([variables[layout[index].key] for index in indices], device)
                lower[indices], upper[indices] = coder.lower, coder.upper
                integer[indices] = coder.integer
                self._coders.append((torch.tensor(indices, device=device), coder))
        box = Box(lower.tolist(), upper.tolist(), integer.tolist(), [c.name for c in layout])
        self.space = space_of(box, dtype, device, stepped)
        if order.any():
            self.space = self.space._replace(order=torch.from_numpy(order).to(device))
        self._lower, self._upper = _tensor(box.lower, device), _tensor(box.upper, device)
        self._pins: _Pins | None = None
        self._rules, self._equalities = rules, rules and rules.equalities()

    def sample(self, keys: Tensor, size: int) -> Tensor:
        """A first population's codes ``[B, size, n]`` for the runs' ``keys [B, 2]``."""
        codes = sample(keys, size, self.space)
        for indices, coder in self._coders:
            if isinstance(coder, _Weights):
                codes = codes.index_copy(
                    -1, indices, coder.thinned(codes.index_select(-1, indices))
                )
        codes = confine(codes, self.space)
        if self._rules:
            x = self._decoded(codes)
            repaired = self._rules.repair(x)
            codes = torch.where((repaired == x).all(-1, keepdim=True), codes, self.encode(repaired))
        return codes

    def encode(self, x: Tensor) -> Tensor:
        """Codes that decode to the valid designs ``x``, but for rounding."""
        codes = x = x.to(self._lower)
        for indices, coder in self._coders:
            codes = codes.index_copy(-1, indices, coder.encode(x.index_select(-1, indices)))
        return confine(codes.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        x = self._decoded(codes)
        if self._equalities:
            x = self._equalities.repair(x)
        return x if self._pins is None else self._pins.restore(codes, x)

    def _decoded(self, codes: Tensor) -> Tensor:
        x = codes.double()
        if codes.dtype != x.dtype:  # the space was rounded inwards
            x = _exactly(self._lower, codes <= self.space.lower, x)
            x = _exactly(self._upper, codes >= self.space.upper, x)
        for indices, coder in self._coders:
            x = x.index_copy(-1, indices, coder.decode(x.index_select(-1, indices)))
        return x

    def pin(self, x: Tensor) -> None:
        """Make the codes of designs ``[R, n]`` decode to their very bits from now on."""
        self._pins = _Pins(self.encode(x), x.to(self._lower))


class _Pins:
    """Designs ``[R, n]`` that are looked up, by a weighted sum of their codes, and not computed."""

    def __init__(self, codes: Tensor, x: Tensor) -> None:
        self.weights = torch.arange(2, x.shape[1] + 2, dtype=x.dtype, device=x.device).log()
        self.sums, order = self._sums(codes).sort(stable=True)
        self.codes, self.x = codes[order], x[order]

    def restore(self, codes: Tensor, x: Tensor) -> Tensor:
        row = torch.searchsorted(self.sums, self._sums(codes.detach())).clamp(max=len(self.x) - 1)
        return _exactly(self.x[row], (self.codes[row] == codes).all(-1, keepdim=True), x)

    def _sums(self, codes: Tensor) -> Tensor:
        return row_sum(codes * self.weights).squeeze(-1).contiguous()


class _Coder(Protocol):
    """The codes of some columns: their bounds, whether they are integers, and both maps."""

    lower: list[float]
    upper: list[float]
    integer: bool

    def encode(self, x: Tensor) -> Tensor: ...

    def decode(self, codes: Tensor) -> Tensor: ...


def _group(column: Column, variable: Variable) -> tuple[Any, ...]:
    """The coder's class, or None if the column is its own code, and what else a group shares."""
    if isinstance(variable, Permutation):
        return _Order, column.key
    if isinstance(variable, Subset):
        return (None,) if variable.count is None else (_Selection, column.key)
    if isinstance(variable, Shares):
        return _Weights, column.key
    if isinstance(variable, Choice):
        return (_Tables,)
    if variable.step is None:
        return (_Logarithms if variable.log else None,)
    if isinstance(variable, Integer) and variable.step == 1 and not variable.log:
        return (None,)
    return _Steps, variable.log


def _own_box(column: Column) -> tuple[float, float, bool]:
    return column.lower, column.upper, column.whole


class _Logarithms:
    integer = False

    def __init__(self, variables: list[Real], device: torch.device) -> None:
        self.lower = [math.log(variable.lower) for variable in variables]
        self.upper = [math.log(variable.upper) for variable in variables]
        self.ends = _tensor([self.lower, self.upper], device)
        self.least, self.most = _tensor([[v.lower, v.upper] for v in variables], device).T

    def encode(self, x: Tensor) -> Tensor:
        return x.log()

    def decode(self, codes: Tensor) -> Tensor:
        smooth = codes.exp()
        x = torch.where(codes <= self.ends[0], self.least, smooth.clamp(self.least, self.most))
        return _with_slope(torch.where(codes >= self.ends[1], self.most, x), smooth)


class _Steps:
    """The code is the number of steps, or on a log scale the logarithm of a value nearby."""

    def __init__(self, variables: list[Real | Integer], device: torch.device) -> None:
        grids = np.array([grid_of(variable) for variable in variables], dtype=np.float64).T
        self.first, self.stride, self.scale, self.last = _tensor(grids, device)
        self.most = _tensor([variable.upper for variable in variables], device)
        self.integer = not variables[0].log
        first, stride, scale, last = grids
        if self.integer:
            self.lower, self.upper = [0.0] * len(variables), last.tolist()
        else:  # the ends get their half step too
            self.lower = np.log(np.maximum(first - stride / 2, first / 2) / scale).tolist()
            self.upper = np.log((first + (last + 0.5) * stride) / scale).tolist()

    def encode(self, x: Tensor) -> Tensor:
        return self._steps(x) if self.integer else x.log()

    def decode(self, codes: Tensor) -> Tensor:
        steps = codes
        if not self.integer:
            steps = self._steps(codes.exp())
            steps = _with_slope(steps.round().clamp(min=0).minimum(self.last), steps)
        x = (self.first + steps * self.stride) / self.scale
        return _with_slope(x.minimum(self.most), x)

    def _steps(self, x: Tensor) -> Tensor:
        steps: Tensor = (x * self.scale - self.first) / self.stride
        return steps


class _Tables:
    """The code of a choice is a place in a table of its values."""

    integer = True

    @np.errstate(all="ignore")
    def __init__(self, choices: list[Choice], device: torch.device) -> None:
        tables = [_table(choice) for choice in choices]
        slopes = [
            np.gradient(table) if choice.ordered and len(table) > 1 else 0 * table
            for choice, table in zip(choices, tables, strict=True)
        ]
        self.sizes = [len(table) for table in tables]
        self.lower, self.upper = [0.0] * len(tables), [size - 1.0 for size in self.sizes]
        self.starts = torch.tensor([0, *accumulate(self.sizes[:-1])], device=device)
        self.values, self.slopes = (_tensor(np.concatenate(t), device) for t in (tables, slopes))

    def encode(self, x: Tensor) -> Tensor:
        codes = []
        for table, entries in zip(self.values.split(self.sizes), x.unbind(-1), strict=True):
            ascending, order = table.sort(stable=True)
            wanted = entries.contiguous()
            first, last = (torch.searchsorted(ascending, wanted, right=r) for r in (False, True))
            codes.append(order[((first + last) // 2).clamp(max=len(table) - 1)])
        return torch.stack(codes, -1).to(x.dtype)

    def decode(self, codes: Tensor) -> Tensor:
        places = codes.long() + self.starts
        x = self.values.take(places)
        return _with_slope(x, codes * self.slopes.take(places)) if codes.requires_grad else x


def _table(choice: Choice) -> NDArray[np.float64]:
    """Numbers by size. Values without order are dealt out in many shuffled rounds, as indices.

    Whatever moves such a code then draws a new value at random, and what keeps it keeps the
    value. The deal starts from the sorted values, so the order of the user's list has no effect.
    Checkpoints hold these codes: the deal must never change.
    """
    values = choice.values
    if choice.ordered:
        return np.sort(np.array(values, dtype=np.float64))
    indices = np.array(sorted(range(len(values)), key=lambda i: ascii(values[i])), np.float64)
    if len(values) <= 2:
        return indices
    draws = random_bits(seed_keys([0]), 0, Stream.INITIAL, ROUNDS, len(values)).numpy()
    return indices[draws.argsort(kind="stable")].ravel()


class _Weights:
    """What the lower bounds leave of the total is shared out by weight, up to each upper bound.

    A part's ``fill`` is how far it is from its lower bound to its upper one, from 0 to 1.
    """

    integer = False

    def __init__(self, parts: list[Shares], device: torch.device) -> None:
        shares = parts[0]
        self.lower, self.upper = [-ABSENT] * shares.size, [1.0] * shares.size
        # In decimals, so that a total of 1 less bounds of 0.7 and 0.2 leaves 0.1.
        lower, upper = ([Fraction(str(b)) for b in side] for side in (shares.lower, shares.upper))
        total = Fraction(str(shares.total))
        spare, excess = max(total - sum(lower), Fraction()), max(sum(upper) - total, Fraction())
        least = [max(low, high - excess) for low, high in zip(lower, upper, strict=True)]
        most = [min(high, low + spare) for low, high in zip(lower, upper, strict=True)]
        self.least, self.most = (_tensor(list(map(float, b)), device) for b in (least, most))
        self.room, self.spare = self.most - self.least, float(total - sum(least))
        needed = self.spare / float(sum(most) - sum(least) or 1)  # of the parts, to meet the total
        self.fewest = max(needed / 2, 1 / shares.size)

    def thinned(self, codes: Tensor) -> Tensor:
        """Uniform codes ``[B, N, parts]`` whose rows go from most parts present to the fewest.

        Uniform weights of many parts give nearly even shares, far from any corner.
        """
        rows = torch.arange(codes.shape[1], dtype=codes.dtype, device=codes.device).unsqueeze(1)
        present = (rows / codes.shape[1] * math.log(self.fewest)).exp()
        present = present.clamp(max=1 / (1 + ABSENT))
        above = (codes + ABSENT) / (1 + ABSENT) - (1 - present)
        return torch.where(above > 0, above / present, above / (1 - present) * ABSENT)

    def encode(self, x: Tensor) -> Tensor:
        fill = torch.where(self.room > 0, (x - self.least) / self.room, 0.0)
        return (fill / fill.amax(-1, keepdim=True)).nan_to_num(0.0)

    def decode(self, codes: Tensor) -> Tensor:
        # Low codes are lifted together, or all the designs without any weight would be one.
        lift = (ABSENT - codes.amax(-1, keepdim=True)).clamp(min=0)
        weights = (codes + lift).clamp(min=0)
        # The heaviest parts are the first to be full. Each count of full parts gives a factor for
        # the others' weights that is at most the right one, and the right count gives that one.
        ranked, order = weights.sort(dim=-1, descending=True, stable=True)
        room = self.room.take(order)
        left = self.spare - (running_sum(room) - room)
        claims = running_sum((ranked * room).flip(-1)).flip(-1)
        factor = _quotient(left, claims).amax(-1, keepdim=True)
        fill = (weights * factor).clamp(max=1)
        # If the parts with weight are all full before the total is met, the others make it up.
        absent = weights == 0
        held, free = (row_sum(self.room * parts) for parts in (~absent, absent))
        fill = torch.where(absent, _quotient(self.spare - held, free).clamp(0, 1), fill)
        x = self.least + fill * self.room
        return _exactly(self.least, fill < ROUNDING, _exactly(self.most, fill > 1 - ROUNDING, x))


class _Order:
    """Random keys: each item has a code, and the items go in the order of their codes."""

    integer = False

    def __init__(self, items: list[Permutation], device: torch.device) -> None:
        self.lower, self.upper = [0.0] * len(items), [1.0] * len(items)

    def encode(self, x: Tensor) -> Tensor:
        return (x.argsort(stable=True).to(x.dtype) + 0.5) / x.shape[-1]

    def decode(self, codes: Tensor) -> Tensor:
        return codes.argsort(stable=True).to(codes.dtype)


class _Selection:
    """Random keys: the items with the highest codes are chosen."""

    integer = False

    def __init__(self, items: list[Subset], device: torch.device) -> None:
        self.lower, self.upper = [0.0] * len(items), [1.0] * len(items)
        self.left_out = len(items) - (items[0].count or 0)

    def encode(self, x: Tensor) -> Tensor:
        return 0.25 + x / 2

    def decode(self, codes: Tensor) -> Tensor:
        return (codes.argsort(stable=True).argsort() >= self.left_out).to(codes.dtype)


def _tensor(values: Any, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.float64, device=device)


def _quotient(top: Tensor, bottom: Tensor) -> Tensor:
    """0 where ``bottom`` is, with a finite gradient."""
    return torch.where(bottom > 0, top / torch.where(bottom > 0, bottom, 1.0), 0.0)


def _with_slope(exact: Tensor, smooth: Tensor) -> Tensor:
    """The values of ``exact`` with the gradient of ``smooth``."""
    return exact.detach() + (smooth - smooth.detach()) if smooth.requires_grad else exact


def _exactly(value: Tensor, where: Tensor, x: Tensor) -> Tensor:
    """``x`` with ``value`` in those places, and its own gradient, so that a step can leave them."""
    return _with_slope(torch.where(where, value, x), x)
