"""`ops.random.random_bits`, a word at a time."""

from typing import Any

import numpy as np

from torch_eral.kernels.cpu.compiling import routine
from torch_eral.ops.random import FIRST_FACTOR, SECOND_FACTOR, SLOT_STEP

u32 = np.uint32  # numba widens every product


@routine
def mix(word: Any, key: Any) -> Any:
    word = u32(u32(word ^ (word >> u32(16))) * u32(FIRST_FACTOR))
    word = u32(word ^ key)
    word = u32(u32(word ^ (word >> u32(15))) * u32(SECOND_FACTOR))
    return u32(word ^ (word >> u32(15)))


@routine
def stream_words(keys: Any, run: int, counter: int) -> Any:
    salt = counter * SLOT_STEP
    return mix(u32(keys[run, 0] ^ salt), u32(0)), mix(u32(keys[run, 1] ^ salt), u32(0))


@routine
def fill_bits(bits: Any, words: Any) -> None:
    word = words[0]
    for slot in range(len(bits)):
        bits[slot] = mix(word, words[1])
        word = u32(word + u32(SLOT_STEP))


@routine
def below(draw: Any, count: Any) -> Any:
    """`ops.random.index_below`."""
    return np.int64(draw) * np.int64(count) >> 32
