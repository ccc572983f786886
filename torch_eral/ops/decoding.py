"""From the codes that algorithms search to designs. `problems/coding.py` writes the codebook.

Decoding runs on the codes' device and in float64, so that the values that users listed come back
exactly. It treats each row alone, and is differentiable wherever values have an order.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.ops.sums import row_sum, running_sum

ABSENT = 0.25  # a share's code reaches this far below 0, where the part is at its lower bound
SNAP = 1e-12  # a share this near a bound, in parts of its range, is on it


class Code(IntEnum):
    """What a column's code stands for."""

    VALUE = 0  # the value itself
    LOGARITHM = 1
    STEPS = 2  # the number of steps
    LOG_STEPS = 3  # the logarithm of a value, which goes to the nearest step
    TABLE = 4  # a place in a table of values
    WEIGHT = 5  # a part's claim on a total
    ORDER_KEY = 6  # an item's key: the items go in the order of their keys
    SUBSET_KEY = 7  # an item's key: those with the highest keys are chosen


class Entry(NamedTuple):
    """How a column is decoded, in numbers; or how several are, in float64 tensors."""

    code: Any
    lower: Any  # the code's bounds
    upper: Any
    least: Any = 0.0  # the value's bounds
    most: Any = 0.0
    first: Any = 0.0  # steps give (first + i * stride) / scale, for i from 0 to last
    stride: Any = 1.0
    scale: Any = 1.0
    last: Any = 0.0
    start: Any = 0  # where its table lies, or the columns that are decoded together with it
    size: Any = 0
    total: Any = 0.0  # the amount to share out, or the number of items to choose


class Group(NamedTuple):
    """The ``columns [g]`` that one function decodes, and their ``entries``."""

    code: Code
    columns: Tensor
    entries: Entry


class Codebook(NamedTuple):
    """``entries [n, fields]`` for a kernel, and the same as ``groups`` for torch.

    ``lower`` and ``upper [n]`` are the codes' bounds, rounded inwards to the codes' dtype.
    ``values`` and ``slopes`` hold all the tables, end to end.
    """

    entries: Tensor
    groups: list[Group]
    lower: Tensor
    upper: Tensor
    values: Tensor
    slopes: Tensor


class Pins(NamedTuple):
    """Designs ``x [R, n]`` that are looked up by their ``codes``, sorted by ``hashes``."""

    x: Tensor
    codes: Tensor
    hashes: Tensor
    factors: Tensor  # [n] int64


def decode(codes: Tensor, book: Codebook) -> Tensor:
    """The designs of ``codes [..., n]``."""
    x = codes.double()
    if codes.dtype != x.dtype:
        exact = Entry(*book.entries.T)
        x = _exactly(exact.lower, codes <= book.lower, x)
        x = _exactly(exact.upper, codes >= book.upper, x)
    for code, columns, entries in book.groups:
        own = x.index_select(-1, columns)
        own = _listed(own, entries, book) if code is Code.TABLE else _DECODERS[code](own, entries)
        x = x.index_copy(-1, columns, own)
    return x


def make_pins(codes: Tensor, x: Tensor) -> Pins:
    columns = torch.arange(1, x.shape[1] + 1, device=x.device)
    factors = _stirred(_stirred(columns * 0x2545F4914F6CDD1D) * 0x2545F4914F6CDD1D) | 1
    hashes, order = _hashes(codes, factors).sort(stable=True)
    return Pins(x[order], codes[order], hashes, factors)


def restore_pinned(codes: Tensor, x: Tensor, pins: Pins) -> Tensor:
    """``x [..., n]``, with the pinned design in each row whose ``codes`` are that design's."""
    hashes = _hashes(codes.detach(), pins.factors)
    row = torch.searchsorted(pins.hashes, hashes).clamp(max=len(pins.x) - 1)
    return _exactly(pins.x[row], (pins.codes[row] == codes).all(-1, keepdim=True), x)


def steps_to(x: Tensor, entries: Entry) -> Tensor:
    """How many steps lead to each value, unrounded."""
    steps: Tensor = (x * entries.scale - entries.first) / entries.stride
    return steps


def _hashes(codes: Tensor, factors: Tensor) -> Tensor:
    """Whole numbers add up alike in any order. Adding 0 turns -0 into 0."""
    return (_stirred((codes.double() + 0.0).view(torch.int64)) * factors).sum(-1)


def _stirred(bits: Tensor) -> Tensor:
    return bits ^ (bits >> 32)


def _exponential(codes: Tensor, entries: Entry) -> Tensor:
    smooth, least, most = codes.exp(), entries.least, entries.most
    x = torch.where(codes <= entries.lower, least, smooth.clamp(least, most))
    return _with_slope(torch.where(codes >= entries.upper, most, x), smooth)


def _stepped(steps: Tensor, entries: Entry) -> Tensor:
    x = (entries.first + steps * entries.stride) / entries.scale
    return _with_slope(x.minimum(entries.most), x)


def _log_stepped(codes: Tensor, entries: Entry) -> Tensor:
    steps = steps_to(codes.exp(), entries)
    return _stepped(_with_slope(steps.round().clamp(min=0).minimum(entries.last), steps), entries)


def _listed(codes: Tensor, entries: Entry, book: Codebook) -> Tensor:
    places = (codes + entries.start).long()
    x = book.values.take(places)
    return _with_slope(x, codes * book.slopes.take(places)) if codes.requires_grad else x


def _shared_out(codes: Tensor, entries: Entry) -> Tensor:
    """What the lower bounds leave of the total is shared out by weight, up to each upper bound.

    A part's ``fill`` is how far it is from its lower bound to its upper one, from 0 to 1.
    """
    least, most, spare = entries.least, entries.most, entries.total
    rooms = most - least
    # Low codes are lifted together, or all the designs without any weight would be one.
    lift = (ABSENT - codes.amax(-1, keepdim=True)).clamp(min=0)
    weights = (codes + lift).clamp(min=0)
    # The heaviest parts are the first to be full. Each count of full parts gives a factor for
    # the others' weights that is at most the right one, and the right count gives that one.
    ranked, order = weights.sort(dim=-1, descending=True, stable=True)
    room = rooms.take(order)
    left = spare - (running_sum(room) - room)
    claims = running_sum((ranked * room).flip(-1)).flip(-1)
    factor = _quotient(left, claims).amax(-1, keepdim=True)
    fill = (weights * factor).clamp(max=1)
    # If the parts with weight are all full before the total is met, the others make it up.
    absent = weights == 0
    held, free = (row_sum(rooms * parts) for parts in (~absent, absent))
    fill = torch.where(absent, _quotient(spare - held, free).clamp(0, 1), fill)
    return _exactly(least, fill < SNAP, _exactly(most, fill > 1 - SNAP, least + fill * rooms))


def _ordered(keys: Tensor, entries: Entry) -> Tensor:
    return keys.argsort(stable=True).to(keys.dtype)


def _chosen(keys: Tensor, entries: Entry) -> Tensor:
    ranks = keys.argsort(stable=True).argsort()
    return torch.ge(ranks, entries.size - entries.total).to(keys.dtype)


_DECODERS = {
    Code.LOGARITHM: _exponential,
    Code.STEPS: _stepped,
    Code.LOG_STEPS: _log_stepped,
    Code.WEIGHT: _shared_out,
    Code.ORDER_KEY: _ordered,
    Code.SUBSET_KEY: _chosen,
}


def _quotient(top: Tensor, bottom: Tensor) -> Tensor:
    """0 where ``bottom`` is, with a finite gradient."""
    return torch.where(bottom > 0, top / torch.where(bottom > 0, bottom, 1.0), 0.0)


def _with_slope(exact: Tensor, smooth: Tensor) -> Tensor:
    """The values of ``exact`` with the gradient of ``smooth``."""
    return exact.detach() + (smooth - smooth.detach()) if smooth.requires_grad else exact


def _exactly(value: Tensor, where: Tensor, x: Tensor) -> Tensor:
    """``x`` with ``value`` in those places, and its own gradient, so that a step can leave them."""
    return _with_slope(torch.where(where, value, x), x)
