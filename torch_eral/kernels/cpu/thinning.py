"""`ops.thinning.thin` by radix and counting sorts, over the valid rows only."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import kernel
from torch_eral.kernels.cpu.lanes import bit_length
from torch_eral.ops.thinning import CODE_BITS, DEPTH_BITS, GRID_BITS

DIGIT_BITS = 11
LEVELS = CODE_BITS + 2
u64, f32 = np.uint64, np.float32


@kernel
def thin_runs(
    first: int,
    last: int,
    points: Any,
    valid: Any,
    table: Any,
    out: Any,
    filled: Any,
) -> None:
    _, size, n_obj = points.shape
    codes, rows = np.empty((2, size), np.int64), np.empty((2, size), np.int64)
    starts = np.empty((1, 2**DIGIT_BITS + 1), np.int64)
    cells, depths = f32(len(table) - 0.5), f32(2**DEPTH_BITS - 0.5)
    divisor = np.uint32(n_obj * (3 * n_obj - 1) // 2)
    for run in range(u64(first), u64(last)):
        count = 0
        for row in range(u64(size)):
            if valid[run, row]:
                code = depth = 0
                for i in range(n_obj):
                    value = points[run, row, u64(i)]
                    value = value if value > 0 else f32(0)
                    value = value if value < 1 else f32(1)
                    if i < GRID_BITS:
                        code |= table[np.uint32(value * cells)] << i
                    depth += int(value * depths) * (n_obj + i)
                codes[0, u64(count)] = code << DEPTH_BITS | np.uint32(np.uint32(depth) // divisor)
                rows[0, u64(count)] = row
                count += 1

        for digit in range(CODE_BITS // DIGIT_BITS):  # an even number, so the result is in row 0
            source, target, shift = u64(digit & 1), u64(~digit & 1), digit * DIGIT_BITS
            for slot in range(u64(2**DIGIT_BITS + 1)):
                starts[0, slot] = 0
            for m in range(u64(count)):
                starts[0, u64((codes[source, m] >> shift) % 2**DIGIT_BITS + 1)] += 1
            total = 0
            for slot in range(u64(2**DIGIT_BITS)):
                total += starts[0, slot]
                starts[0, slot] = total
            for m in range(u64(count)):
                bucket = u64((codes[source, m] >> shift) % 2**DIGIT_BITS)
                place = u64(starts[0, bucket])
                starts[0, bucket] += 1
                codes[target, place], rows[target, place] = codes[source, m], rows[source, m]

        # Row 1 of the codes now holds each row's rank: 0 is first, LEVELS is left out.
        for row in range(u64(size)):
            codes[1, row] = LEVELS
        for level in range(LEVELS + 2):
            starts[0, level] = 0
        before = 1 << CODE_BITS
        for m in range(u64(count)):
            new = codes[0, m] != before
            for i in range(0 if new else n_obj):
                new |= points[run, rows[0, m], i] != points[run, rows[0, m - 1], i]
            if new:
                rank = LEVELS - 1 - bit_length(codes[0, m] ^ before)
                codes[1, u64(rows[0, m])] = rank
                starts[0, u64(rank + 1)] += 1
            before = codes[0, m]
        for level in range(LEVELS):
            starts[0, level + 1] += starts[0, level]
        filled[run] = min(starts[0, LEVELS], out.shape[1])
        for row in range(u64(size)):
            bucket = u64(codes[1, row])
            if bucket < LEVELS and starts[0, bucket] < out.shape[1]:
                out[run, u64(starts[0, bucket])] = row
                starts[0, bucket] += 1
