"""`ops.variation.mutate` for one run, visiting only the variables that mutate."""

import math
from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import routine
from torch_eral.kernels.cpu.random import fill_bits, mix, stream_words
from torch_eral.ops.random import SLOT_STEP, Stream
from torch_eral.ops.variation import NEAR_BOUND

_GATE, _SIZE = int(Stream.MUTATION_GATE), int(Stream.MUTATION_SIZE)
u32, u64 = np.uint32, np.uint64


@routine
def _raised(base: Any, power: Any) -> Any:
    """By squaring where the power is whole, as it usually is: pow was a tenth of a generation."""
    if not power < 1024 or power != np.floor(power):
        return np.float64(math.pow(base, power))
    left, square, product = u32(power), np.float64(base), 1.0
    while left:
        product = product * square if left & u32(1) else product
        square, left = square * square, u32(left >> u32(1))
    return product


@routine
def mutate_run(
    x: Any, keys: Any, run: int, counter: int, space: Any, power: Any, threshold: int, slots: Any
) -> None:
    """Mutate ``x[run]`` in place. ``slots`` is uint32 scratch for at least N·n entries."""
    real, (lower, upper, integer) = x.dtype.type, space
    _, size, n_var = x.shape
    fill_bits(slots, stream_words(keys, run, counter + _GATE))
    count = u64(0)
    for slot in range(size * n_var):
        chosen = slots[slot] < threshold
        slots[count] = slot
        count += u64(chosen)
    words = stream_words(keys, run, counter + _SIZE)
    for m in range(count):
        row = u32(slots[m] // u32(n_var))
        j = u32(slots[m] - row * u32(n_var))
        value, low, high = x[u64(run), row, j], lower[j], upper[j]
        if low == high:
            continue
        draw = mix(u32(slots[m] * u32(SLOT_STEP) + words[0]), words[1])
        u = (real(u32(draw >> u32(9))) + real(0.5)) * real(2.0**-23)
        down = u < real(0.5)
        tail = real(1) - abs(real(2) * u - real(1))
        ahead = value - low if down else high - value
        if ahead * power < real(NEAR_BOUND) * (high - low):
            step = (real(1) - tail) * ahead
        else:
            behind = (high - value if down else value - low) / (high - low)
            reach = tail + (real(1) - tail) * real(_raised(behind, power))
            step = (real(1) - math.pow(reach, real(1) / power)) * (high - low)
        if integer[j]:
            step = step if step > 1 else real(1)
            down = (down and value > low) or value == high
        value = value - step if down else value + step
        x[u64(run), row, j] = min(max(np.rint(value) if integer[j] else value, low), high)
