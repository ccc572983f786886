"""Counter-based random numbers: a hash of (seed, generation, stream, slot), with no state.

The mixer's constants are from Wellons' hash-prospector; the seed's are SplitMix64's.
"""

import math
from collections.abc import Iterable
from enum import IntEnum

import torch
from torch import Tensor

WORD = 0xFFFFFFFF
SLOT_STEP = 0x9E3779B9
FIRST_FACTOR, SECOND_FACTOR = 0x21F0AAAD, 0x735A2D97
STREAMS = 16  # per generation


class Stream(IntEnum):
    """One independent sequence per use. Renumbering would change how checkpoints resume."""

    INITIAL = 0
    MATING = 1
    PAIRING = 2
    CROSSOVER = 3
    MUTATION_GATE = 4
    MUTATION_SIZE = 5
    DESCENT = 6
    NICHING = 7
    NEIGHBOURHOOD = 8
    REPLACEMENT = 9


def seed_keys(seeds: Iterable[int]) -> Tensor:
    """Two 32-bit words per seed, ``[S, 2]`` int64."""
    keys = []
    for seed in seeds:
        word = (seed + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            word = (word ^ word >> shift) * factor % 2**64
        word ^= word >> 31
        keys.append([word & WORD, word >> 32])
    return torch.tensor(keys, dtype=torch.int64, device="cpu")


def _mix(word: Tensor, key: Tensor | int) -> Tensor:
    word = ((word ^ (word >> 16)) * FIRST_FACTOR).bitwise_and_(WORD).bitwise_xor_(key)
    word = ((word ^ (word >> 15)) * SECOND_FACTOR).bitwise_and_(WORD)
    return word.bitwise_xor_(word >> 15)


def random_bits(keys: Tensor, generation: Tensor | int, stream: Stream, *shape: int) -> Tensor:
    """32 random bits per slot, ``[B, *shape]`` int64, from ``keys [B, 2]``; slots are row-major."""
    counter = (generation * STREAMS + int(stream)) * SLOT_STEP & WORD
    words = _mix(keys ^ counter, 0)
    slots = torch.arange(math.prod(shape), device=keys.device)
    bits = _mix((slots * SLOT_STEP + words[:, :1]).bitwise_and_(WORD), words[:, 1:])
    return bits.view(len(keys), *shape)


def unit_interval(bits: Tensor, dtype: torch.dtype) -> Tensor:
    """Bits as numbers strictly between 0 and 1, exact in either dtype."""
    return ((bits >> 9).to(dtype) + 0.5) * 2.0**-23


def index_below(bits: Tensor, count: Tensor | int) -> Tensor:
    """Bits as indices from 0 to ``count - 1``."""
    return (bits * count) >> 32


def threshold(probability: float) -> int:
    """Bits fall below this with the given probability."""
    return round(probability * 2**32)
