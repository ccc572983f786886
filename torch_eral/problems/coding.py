"""The box of codes that algorithms search, and the code of each kind of variable.

Checkpoints hold codes, so the design that a code stands for must never change.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.devices import dtype_name
from torch_eral.ops import decoding
from torch_eral.ops.decoding import ABSENT, Code, Codebook, Entry, Group, Pins
from torch_eral.ops.random import Stream, random_bits, seed_keys
from torch_eral.ops.variation import Space, confine, sample
from torch_eral.problems.rules import Rules
from torch_eral.problems.variables import (
    ROUNDING,
    Choice,
    Integer,
    Permutation,
    Real,
    Shares,
    Subset,
    Variables,
    columns,
    grid_of,
)

ROUNDS = 32  # so that a mutation's usual step, a twentieth of the range, passes every value
Table = NDArray[np.float64]


class Decoder(Protocol):
    """The functions of `ops.decoding`, or a backend's faster twins of them."""

    def decode(self, codes: Tensor, book: Codebook) -> Tensor: ...

    def restore_pinned(self, codes: Tensor, x: Tensor, pins: Pins) -> Tensor: ...


def space_of(
    lower: Any,
    upper: Any,
    integer: Any,
    names: Sequence[str],
    dtype: torch.dtype,
    device: torch.device,
    stepped: Any = False,
) -> Space:
    """Bounds ``[n]`` in the search's dtype, rounded inwards so that no design leaves them.

    The ``stepped [n]`` codes are continuous, but their designs change only in jumps.
    """
    integer, real = np.array(integer), np.dtype(dtype_name(dtype)).type
    low, high = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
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
            f"{dtype_name(dtype)} cannot resolve variable {names[int(i)]!r} between "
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
        self.decoder: Decoder | None = None

    def sample(self, keys: Tensor, size: int) -> Tensor:
        return sample(keys, size, self.space)

    def encode(self, x: Tensor) -> Tensor:
        return confine(x.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        return codes


class Coding:
    """Codes ``[..., n]`` in ``space`` for the designs ``x [..., n]`` of named variables.

    With ``rules``, the first population is moved onto them, and every design onto their
    equalities. A search sets ``decoder`` to its backend.
    """

    def __init__(
        self,
        variables: Variables,
        dtype: torch.dtype,
        device: torch.device,
        rules: Rules | None = None,
    ) -> None:
        entries: list[Entry] = []
        self._tables: dict[int, Table] = {}  # by column
        self._shares: list[tuple[slice, float]] = []  # with the least share of parts present
        slopes, listed = [np.zeros(0)], 0
        for variable in variables.values():
            if isinstance(variable, Choice):
                table = self._tables[len(entries)] = _table(variable)
                entries.append(Entry(Code.TABLE, 0, len(table) - 1, start=listed))
                slopes.append(_slopes(variable, table))
                listed += len(table)
            elif isinstance(variable, Shares):
                parts, fewest = _weights(variable, len(entries))
                self._shares.append((slice(len(entries), len(entries) + len(parts)), fewest))
                entries += parts
            else:
                entries += [_entry(variable, len(entries))] * (variable.size or 1)
        self.space = _space(variables, entries, dtype, device)
        rows, values = _tensor(entries, device), np.concatenate([[], *self._tables.values()])
        tables = _tensor(values, device), _tensor(np.concatenate(slopes), device)
        self._book = Codebook(rows, _groups(entries, rows), *self.space[:2], *tables)
        self._pins: Pins | None = None
        self._rules, self._equalities = rules, rules and rules.equalities()
        self.decoder: Decoder | None = None

    def sample(self, keys: Tensor, size: int) -> Tensor:
        """A first population's codes ``[B, size, n]`` for the runs' ``keys [B, 2]``."""
        codes = sample(keys, size, self.space)
        for parts, fewest in self._shares:
            codes[..., parts] = _thinned(codes[..., parts], fewest)
        codes = confine(codes, self.space)
        if self._rules:
            x = decoding.decode(codes, self._book)
            repaired = self._rules.repair(x)
            codes = torch.where((repaired == x).all(-1, keepdim=True), codes, self.encode(repaired))
        return codes

    def encode(self, x: Tensor) -> Tensor:
        """Codes that decode to the valid designs ``x``, but for rounding."""
        codes = x = x.to(self._book.entries)
        for code, indices, entries in self._book.groups:
            own = x.index_select(-1, indices)
            if code is Code.TABLE:
                own = torch.stack(list(map(_place, self._tables.values(), own.unbind(-1))), -1)
            else:
                own = _encoded(code, own, entries)
            codes = codes.index_copy(-1, indices, own)
        return confine(codes.to(self.space.lower), self.space)

    def decode(self, codes: Tensor) -> Tensor:
        decoder = decoding if self.decoder is None or codes.requires_grad else self.decoder
        x = decoder.decode(codes, self._book)
        if self._equalities:
            x = self._equalities.repair(x)
        return x if self._pins is None else decoder.restore_pinned(codes, x, self._pins)

    def pin(self, x: Tensor) -> None:
        """Make the codes of designs ``[R, n]`` decode to their very bits from now on."""
        self._pins = decoding.make_pins(self.encode(x), x.to(self._book.entries))


def _entry(variable: Real | Integer | Permutation | Subset, start: int) -> Entry:
    """That of each of the variable's columns, the first of which is ``start``."""
    if isinstance(variable, Permutation):
        return Entry(Code.ORDER_KEY, 0, 1, start=start, size=variable.size)
    if isinstance(variable, Subset):
        if variable.count is None:
            return Entry(Code.VALUE, 0, 1)
        return Entry(Code.SUBSET_KEY, 0, 1, start=start, size=variable.size, total=variable.count)
    least, most, grid = variable.lower, variable.upper, grid_of(variable)
    if not variable.log:
        if grid is None or (isinstance(variable, Integer) and variable.step == 1):
            return Entry(Code.VALUE, least, most)
        return Entry(Code.STEPS, 0, grid.last, least, most, *grid)
    if grid is None:
        return Entry(Code.LOGARITHM, math.log(least), math.log(most), least, most)
    first, stride, scale, last = grid  # the ends get their half step too
    ends = np.log(
        np.array([max(first - stride / 2, first / 2), first + (last + 0.5) * stride]) / scale
    )
    return Entry(Code.LOG_STEPS, ends[0], ends[1], least, most, *grid)


def _weights(shares: Shares, start: int) -> tuple[list[Entry], float]:
    """The parts' entries, and the least share of them that a first design has above its bound."""
    # In decimals, so that a total of 1 less bounds of 0.7 and 0.2 leaves 0.1.
    lower, upper = ([Fraction(str(b)) for b in side] for side in (shares.lower, shares.upper))
    total = Fraction(str(shares.total))
    spare, excess = max(total - sum(lower), Fraction()), max(sum(upper) - total, Fraction())
    least = [max(low, high - excess) for low, high in zip(lower, upper, strict=True)]
    most = [min(high, low + spare) for low, high in zip(lower, upper, strict=True)]
    part = Entry(
        Code.WEIGHT, -ABSENT, 1, start=start, size=len(most), total=float(total - sum(least))
    )
    parts = [part._replace(least=float(a), most=float(b)) for a, b in zip(least, most, strict=True)]
    needed = part.total / float(sum(most) - sum(least) or 1)  # of the parts, to meet the total
    return parts, max(needed / 2, 1 / shares.size)


def _thinned(codes: Tensor, fewest: float) -> Tensor:
    """Uniform codes ``[B, N, parts]`` whose rows go from most parts present to the fewest.

    Uniform weights of many parts give nearly even shares, far from any corner.
    """
    rows = torch.arange(codes.shape[1], dtype=codes.dtype, device=codes.device).unsqueeze(1)
    present = (rows / codes.shape[1] * math.log(fewest)).exp().clamp(max=1 / (1 + ABSENT))
    above = (codes + ABSENT) / (1 + ABSENT) - (1 - present)
    return torch.where(above > 0, above / present, above / (1 - present) * ABSENT)


def _table(choice: Choice) -> Table:
    """Numbers by size. Values without order are dealt out in many shuffled rounds, as indices.

    Whatever moves such a code then draws a new value at random, and what keeps it keeps the
    value. The deal starts from the sorted values, so the order of the user's list has no effect.
    """
    values = choice.values
    if choice.ordered:
        return np.sort(np.array(values, dtype=np.float64))
    indices = np.array(sorted(range(len(values)), key=lambda i: ascii(values[i])), np.float64)
    if len(values) <= 2:
        return indices
    draws = random_bits(seed_keys([0]), 0, Stream.INITIAL, ROUNDS, len(values)).numpy()
    return indices[draws.argsort(kind="stable")].ravel()


@np.errstate(all="ignore")
def _slopes(choice: Choice, table: Table) -> Any:
    return np.gradient(table) if choice.ordered and len(table) > 1 else 0 * table


def _place(table: Table, entries: Tensor) -> Tensor:
    """Of the places where the table holds each entry, the middle one."""
    ascending, order = _tensor(table, entries.device).sort(stable=True)
    wanted = entries.contiguous()
    first, last = (torch.searchsorted(ascending, wanted, right=right) for right in (False, True))
    return order[((first + last) // 2).clamp(max=len(table) - 1)].to(entries.dtype)


def _encoded(code: Code, x: Tensor, entries: Entry) -> Tensor:
    if code is Code.WEIGHT:
        room = entries.most - entries.least
        fill = torch.where(room > 0, (x - entries.least) / room, 0.0)
        return (fill / fill.amax(-1, keepdim=True)).nan_to_num(0.0)
    if code is Code.ORDER_KEY:
        return (x.argsort(stable=True).to(x.dtype) + 0.5) / x.shape[-1]
    if code is Code.SUBSET_KEY:
        return 0.25 + x / 2
    return decoding.steps_to(x, entries) if code is Code.STEPS else x.log()


def _space(
    variables: Variables, entries: list[Entry], dtype: torch.dtype, device: torch.device
) -> Space:
    layout, table = columns(variables), Entry(*np.array(entries, dtype=np.float64).T)
    whole = np.array([column.whole for column in layout]) & (table.code == Code.VALUE)
    integer = whole | np.isin(table.code, [Code.STEPS, Code.TABLE])
    stepped = np.isin(table.code, [Code.LOG_STEPS, Code.ORDER_KEY, Code.SUBSET_KEY])
    names = [column.name for column in layout]
    space = space_of(table.lower, table.upper, integer, names, dtype, device, stepped)
    if (weights := table.code == Code.WEIGHT).any():
        # Just above 0 a part is still absent, but its weight has a slope.
        shares = torch.from_numpy(weights).to(device)
        space = space._replace(floor=space.lower.masked_fill(shares, decoding.SNAP / 100))
    if not (keys := table.code == Code.ORDER_KEY).any():
        return space
    order = keys * np.cumsum(keys & (table.start == np.arange(len(keys))))
    return space._replace(order=torch.from_numpy(order.astype(np.int32)).to(device))


def _groups(entries: list[Entry], rows: Tensor) -> list[Group]:
    """Columns of one kind are decoded together, so the work does not grow with their number."""
    members: dict[tuple[Code, int], list[int]] = {}
    for index, entry in enumerate(entries):
        if entry.code is not Code.VALUE:
            members.setdefault((entry.code, entry.start if entry.size else 0), []).append(index)
    places = {key: torch.tensor(found, device=rows.device) for key, found in members.items()}
    return [Group(code, at, Entry(*rows[at].T.contiguous())) for (code, _), at in places.items()]


def _tensor(values: Any, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.float64, device=device)
