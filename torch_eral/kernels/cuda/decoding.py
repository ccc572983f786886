"""`ops.decoding`: all the kinds of code in one launch, and the pinned designs in another."""

import torch
import triton.language as tl
from torch import Tensor

from torch_eral.kernels.cuda.launch import kernel, launch, tiles
from torch_eral.kernels.cuda.variation import confine
from torch_eral.ops import decoding
from torch_eral.ops.decoding import Code, Codebook, Entry, Pins

LANES = 128
REGISTERS = 168  # per thread; left to itself, the assembler spills a few
ABSENT, SNAP = tl.constexpr(decoding.ABSENT), tl.constexpr(decoding.SNAP)
_, LOGARITHM, STEPS, LOG_STEPS, TABLE, WEIGHT, ORDER_KEY, SUBSET_KEY = (
    tl.constexpr(code.value) for code in Code
)
FIELDS = tl.constexpr(len(Entry._fields))
CODE, LOWER, UPPER, LEAST, MOST, FIRST, STRIDE, SCALE, LAST, START, SIZE, TOTAL = map(
    tl.constexpr, range(len(Entry._fields))
)


def decode(codes: Tensor, book: Codebook) -> Tensor:
    x, count = codes.new_empty(codes.shape, dtype=torch.float64), codes.numel()
    tensors = (codes, x, book.entries, book.lower, book.upper, book.values)
    launch(
        decode_tiles,
        tiles(count, LANES),
        *tensors,
        count,
        codes.shape[-1],
        TILE=LANES,
        maxnreg=REGISTERS,
    )
    return x


def restore_pinned(codes: Tensor, x: Tensor, pins: Pins) -> Tensor:
    restored, n_var = x.new_empty(x.shape), x.shape[-1]
    rows, count = x.numel() // n_var, len(pins.x)
    sizes = (rows, n_var, count, count.bit_length())
    launch(restore_rows, tiles(rows, LANES), codes, x, restored, *pins, *sizes, TILE=LANES)
    return restored


@kernel
def _ranks(members: tl.tensor, size: tl.tensor, own: tl.tensor, key: tl.tensor) -> tl.tensor:
    """How many of the ``size`` keys at ``members`` come before the one at place ``own``."""
    rank = tl.full(size.shape, 0, tl.int32)
    for j in range(tl.max(size, 0)):
        other = tl.load(members + j, j < size, 0.0).to(tl.float64)
        rank += ((j < size) & ((other < key) | ((other == key) & (j < own)))).to(tl.int32)
    return rank


@kernel
def _fills(
    members: tl.tensor, entries: tl.tensor, size: tl.tensor, code: tl.tensor, spare: tl.tensor
) -> tl.tensor:
    """How full each lane's part is. Each round fills the parts that the last one's factor did."""
    zero = tl.full(size.shape, 0, tl.float64)
    highest, longest = zero - 1, tl.max(size, 0)
    for j in range(longest):
        highest = tl.maximum(highest, tl.load(members + j, j < size, -1.0).to(tl.float64))
    lift = tl.maximum(ABSENT - highest, zero)
    factor, held, free, rising = zero, zero, zero, longest
    while rising > 0:
        full, claims, held, free = zero, zero, zero, zero
        for j in range(longest):
            weight = tl.maximum(tl.load(members + j, j < size, 0.0).to(tl.float64) + lift, zero)
            room = tl.load(entries + j * FIELDS + MOST, j < size, 0.0)
            room -= tl.load(entries + j * FIELDS + LEAST, j < size, 0.0)
            full += tl.where(weight * factor >= 1, room, zero)
            claims += tl.where(weight * factor >= 1, zero, weight * room)
            held += tl.where(weight > 0, room, zero)
            free += tl.where(weight > 0, zero, room)
        found = tl.where(claims > 0, (spare - full) / claims, zero)
        rising = tl.max((found > factor).to(tl.int32), 0)
        factor = tl.maximum(factor, found)
    weight = tl.maximum(code + lift, zero)
    made_up = tl.maximum(tl.where(free > 0, (spare - held) / free, zero), zero)
    return tl.minimum(tl.where(weight > 0, weight * factor, made_up), zero + 1)


@kernel
def decode_tiles(
    codes: tl.tensor,
    designs: tl.tensor,
    entries: tl.tensor,
    lower: tl.tensor,
    upper: tl.tensor,
    values: tl.tensor,
    count: tl.int64,
    n_var: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """A lane decodes one code, and reads the others of its variable where it needs them."""
    lanes = tl.program_id(0).to(tl.int64) * TILE + tl.arange(0, TILE)
    place = tl.minimum(lanes, count - 1)
    column = place % n_var
    entry, given = entries + column * FIELDS, tl.load(codes + place)
    kind = tl.load(entry + CODE).to(tl.int32)
    low, high = tl.load(entry + LOWER), tl.load(entry + UPPER)
    code = tl.where(given <= tl.load(lower + column), low, given.to(tl.float64))
    code = tl.where(given >= tl.load(upper + column), high, code)
    least, most = tl.load(entry + LEAST), tl.load(entry + MOST)

    grown = tl.exp(tl.where((kind == LOGARITHM) | (kind == LOG_STEPS), code, 0.0))
    inside = tl.where(code <= low, least, tl.minimum(tl.maximum(grown, least), most))
    x = tl.where(kind == LOGARITHM, tl.where(code >= high, most, inside), code)

    first, stride, scale = tl.load(entry + FIRST), tl.load(entry + STRIDE), tl.load(entry + SCALE)
    steps = confine((grown * scale - first) / stride, 0 * first, tl.load(entry + LAST), kind >= 0)
    stepped = (first + tl.where(kind == STEPS, code, steps) * stride) / scale
    x = tl.where((kind == STEPS) | (kind == LOG_STEPS), tl.minimum(stepped, most), x)

    start, size = tl.load(entry + START).to(tl.int64), tl.load(entry + SIZE).to(tl.int32)
    listed = tl.load(
        values + start + tl.where(kind == TABLE, code, 0.0).to(tl.int64), kind == TABLE
    )
    x = tl.where(kind == TABLE, listed, x)

    own, total = column - start, tl.load(entry + TOTAL)
    members, parts = codes + (place - own), tl.where(kind == WEIGHT, size, 0)
    fill = _fills(members, entries + start * FIELDS, parts, code, total)
    snap = tl.full([TILE], SNAP, tl.float64)
    share = tl.where(fill > 1 - snap, most, least + fill * (most - least))
    x = tl.where(kind == WEIGHT, tl.where(fill < snap, least, share), x)

    rank = _ranks(members, tl.where(kind >= ORDER_KEY, size, 0), own, code)
    x = tl.where(kind == SUBSET_KEY, ((size - rank).to(tl.float64) <= total).to(tl.float64), x)
    # An item writes its index to the place that its rank gives it.
    x = tl.where(kind == ORDER_KEY, own.to(tl.float64), x)
    tl.store(designs + tl.where(kind == ORDER_KEY, place - own + rank, place), x, lanes < count)


@kernel
def restore_rows(
    codes: tl.tensor,
    x: tl.tensor,
    restored: tl.tensor,
    pinned_x: tl.tensor,
    pinned_codes: tl.tensor,
    hashes: tl.tensor,
    factors: tl.tensor,
    rows: tl.int64,
    n_var: tl.int32,
    n_pins: tl.int32,
    halvings: tl.int32,
    TILE: tl.constexpr,
) -> None:
    """A lane hashes one row's codes, and finds the first pin with that hash by bisection."""
    lanes = tl.program_id(0).to(tl.int64) * TILE + tl.arange(0, TILE)
    row, own = tl.minimum(lanes, rows - 1) * n_var, tl.full([TILE], 0, tl.int64)
    for j in range(n_var):
        code = tl.load(codes + row + j).to(tl.float64)
        bits = tl.where(code == 0, 0, code.to(tl.int64, bitcast=True))
        own += (bits ^ (bits >> 32)) * tl.load(factors + j)
    low = tl.full([TILE], 0, tl.int64)
    high = low + n_pins - 1
    for _ in range(halvings):
        middle = (low + high) >> 1
        before = (tl.load(hashes + middle) < own) & (low < high)
        low, high = tl.where(before, middle + 1, low), tl.where(before, high, middle)
    pin, same = low * n_var, lanes >= 0
    for j in range(n_var):
        same &= tl.load(pinned_codes + pin + j) == tl.load(codes + row + j)
    for j in range(n_var):
        value = tl.where(same, tl.load(pinned_x + pin + j), tl.load(x + row + j))
        tl.store(restored + row + j, value, lanes < rows)
