"""Making designs: uniform sampling, tournaments, SBX and polynomial mutation (Deb, 2001)."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.ops.population import take_rows
from torch_eral.ops.random import Stream, index_below, random_bits, threshold, unit_interval

SPREAD_BITS = 14  # the top bits of a draw pick one of SBX's tabulated quantiles
CROSS_BIT, SWAP_BIT = 1, 2
# This near a bound, in widths over the index, mutation's formula would round its step to 0.
# Its limit takes over: a uniform step towards the bound.
NEAR_BOUND = 2.0**-9


class Space(NamedTuple):
    """``lower [n]``, ``upper [n]`` and ``integer [n]`` bool; an integer's bounds are whole.

    ``smooth [s]`` lists the variables along which a design has a slope. ``order [n]``, in int32, is
    g for the adjacent random keys of the g-th permutation, from 1, and 0 for any other variable;
    it is None without permutations. A code has no slope below its ``floor [n]``, which is None if
    that is every code's lower bound.
    """

    lower: Tensor
    upper: Tensor
    integer: Tensor
    smooth: Tensor | None = None
    order: Tensor | None = None
    floor: Tensor | None = None


class Operators(NamedTuple):
    """``blend [2**SPREAD_BITS]`` holds the quantiles of ``(1 - β) / 2`` for SBX's spread β.

    ``steps`` holds those of a mutation's length, for `ops.breeding`; it is empty otherwise.
    """

    blend: Tensor
    crossover_probability: float
    mutation_index: float
    mutation_probability: float
    steps: Tensor = torch.empty(0, device="cpu")


def blend_table(crossover_index: float) -> Tensor:
    """A table in place of a power: faster, and the same bits on every backend."""
    return torch.from_numpy(_blends(crossover_index).copy())


@lru_cache(maxsize=8)
def _blends(crossover_index: float) -> Any:
    u = (np.arange(2**SPREAD_BITS) + 0.5) / 2**SPREAD_BITS
    spread = np.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (crossover_index + 1))
    return (1 - spread) / 2


def confine(x: Tensor, space: Space) -> Tensor:
    """``x [..., n]`` inside the bounds, with its integers rounded."""
    return torch.where(space.integer, x.round(), x).clamp(space.lower, space.upper)


def sample(keys: Tensor, size: int, space: Space) -> Tensor:
    """Uniform designs ``[B, size, n]``; each value of an integer is equally likely."""
    bits = random_bits(keys, 0, Stream.INITIAL, size, len(space.lower))
    margin = 0.5 * space.integer.to(space.lower.dtype)
    width = space.upper - space.lower + 2 * margin
    return confine(space.lower - margin + unit_interval(bits, width.dtype) * width, space)


def tournament(keys: Tensor, generation: int, size: int, front_size: int) -> Tensor:
    """Two parents ``[B, pairs, 2]`` per pair of children, from rows stored front by front."""
    bits = random_bits(keys, generation, Stream.MATING, (size + 1) // 2, 2, 2)
    first, second = index_below(bits, size).unbind(-1)
    return torch.where(second // front_size < first // front_size, second, first)


def crossover(
    first: Tensor, second: Tensor, keys: Tensor, generation: int, operators: Operators
) -> Tensor:
    """SBX of parents ``[B, pairs, n]``: children ``[B, 2 * pairs, n]``, not yet confined."""
    _, pairs, n_var = first.shape
    paired = random_bits(keys, generation, Stream.PAIRING, pairs, 1)
    bits = random_bits(keys, generation, Stream.CROSSOVER, pairs, n_var)
    blend = operators.blend.take(bits >> (32 - SPREAD_BITS))
    blend = torch.where((bits & SWAP_BIT) > 0, 1 - blend, blend)
    crosses = (paired < threshold(operators.crossover_probability)) & ((bits & CROSS_BIT) > 0)
    step = torch.where(crosses, blend, 0.0) * (second - first)
    return torch.stack([first + step, second - step], 2).flatten(1, 2)


def mutate(x: Tensor, keys: Tensor, generation: int, space: Space, operators: Operators) -> Tensor:
    """Bounded polynomial mutation of confined designs ``[B, M, n]``.

    A mutated integer moves by at least 1; rounding would otherwise freeze short ranges.
    """
    gate = random_bits(keys, generation, Stream.MUTATION_GATE, *x.shape[1:])
    u = unit_interval(random_bits(keys, generation, Stream.MUTATION_SIZE, *x.shape[1:]), x.dtype)
    width, power, down = space.upper - space.lower, operators.mutation_index + 1, u < 0.5
    tail = 2 * torch.where(down, u, 1 - u)
    behind = torch.where(down, space.upper - x, x - space.lower) / width
    # exp and log rather than pow, whose rounding depends on a row's place in the batch.
    reach = tail + (1 - tail) * (behind.log() * power).exp()
    step = (1 - (reach.log() / power).exp()) * width
    ahead = torch.where(down, x - space.lower, space.upper - x)
    step = torch.where(ahead * power < NEAR_BOUND * width, (1 - tail) * ahead, step)
    step = torch.where(space.integer, step.clamp(min=1), step)
    down = torch.where(space.integer, (down & (x > space.lower)) | (x == space.upper), down)
    moved = confine(torch.where(down, x - step, x + step), space)
    return torch.where((gate < threshold(operators.mutation_probability)) & (width > 0), moved, x)


def vary(
    x: Tensor, keys: Tensor, generation: int, space: Space, operators: Operators, front_size: int
) -> Tensor:
    """Offspring ``[B, N, n]`` of parents ``[B, N, n]`` stored in fronts of ``front_size``."""
    size = x.shape[1]
    first, second = tournament(keys, generation, size, front_size).unbind(-1)
    children = crossover(take_rows(x, first), take_rows(x, second), keys, generation, operators)
    return mutate(confine(children.narrow(1, 0, size), space), keys, generation, space, operators)
