"""The default algorithm's variation: four kinds of move, which the offspring take in turn.

A child is either recombined or mutated, never both. A mutation that only makes a design worse is
then dominated by the parent, and is not mistaken for a new trade-off.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torch_eral.ops.population import take_rows
from torch_eral.ops.random import Stream, index_below, random_bits, threshold, unit_interval
from torch_eral.ops.reversal import reversed_stretch
from torch_eral.ops.variation import CROSS_BIT, SPREAD_BITS, SWAP_BIT, Operators, Space, confine

LEAST_FACTOR = 0.5  # of a full difference; shorter steps let a population shrink onto one point
DOWN_BIT = 1  # of the draw for a mutation's length
EXCHANGE_BIT = 1  # of the draw for its variable


class Move(IntEnum):
    """How a child is made from its parent p and the random mates a, b and c.

    A sparse difference or a mutation that draws a key of a permutation reverses a stretch instead.
    """

    CROSSOVER = 0  # SBX of p and a, on half the variables
    SPARSE_DIFFERENCE = 1  # c + (a - b) on one variable: from one local optimum to another
    FULL_DIFFERENCE = 2  # p + F (a - b + c - p): along valleys and constraints, at any scale
    MUTATION = 3  # polynomial mutation of one variable, or an exchange of two integers


class Draw(IntEnum):
    """The use of each of a child's random words."""

    PARENT = 0
    FIRST_MATE = 1
    SECOND_MATE = 2
    THIRD_MATE = 3
    FACTOR = 4  # F, or whether crossover takes place
    VARIABLE = 5  # the one that a sparse difference or a mutation changes


class Breeders(NamedTuple):
    """The designs of the ``population [B, N, n]``, whose first ``leaders`` rows are its best, and
    those of the ``scouts [B, S, n]``, which breed in the runs where they are ``out [B]``."""

    population: Tensor
    scouts: Tensor
    out: Tensor
    leaders: int


def step_table(mutation_index: float) -> Tensor:
    """The quantiles ``[2**SPREAD_BITS]`` of a mutation's length, in widths of its variable."""
    u = (np.arange(2**SPREAD_BITS) + 0.5) / 2**SPREAD_BITS
    return torch.from_numpy(1 - u ** (1 / (mutation_index + 1)))


def packed(moves: tuple[Move, ...]) -> int:
    """Four moves as one argument for a kernel, two bits each."""
    return sum(move << 2 * turn for turn, move in enumerate(moves))


def breed(
    breeders: Breeders,
    keys: Tensor,
    generation: Tensor,
    space: Space,
    operators: Operators,
    moves: tuple[Move, ...],
) -> Tensor:
    """The offspring ``[B, N, n]`` of that ``generation [1]``. Row j takes the four ``moves`` in
    turn, starting from the j-th.

    Where scouts are out, the last S rows are their children, one each, with scouts as mates. The
    others have a parent in the population, any mates, and a leader as c of a full difference.
    """
    x, scouts, out, leaders = breeders
    _, size, n_var = x.shape
    pool, n_scouts = torch.cat([x, scouts], 1), out.unsqueeze(1) * scouts.shape[1]
    rows = torch.arange(size, device=x.device)
    draws = random_bits(keys, generation, Stream.MATING, size, len(Draw)).unbind(-1)
    move = packed(moves) >> 2 * ((rows + generation) % len(Move)) & 3
    scouting = rows >= size - n_scouts

    def pick(draw: Draw, choices: Tensor | int) -> Tensor:
        scout = size + index_below(draws[draw], n_scouts)
        return take_rows(pool, torch.where(scouting, scout, index_below(draws[draw], choices)))

    anyone = size + n_scouts
    own = torch.where(scouting, rows + n_scouts, index_below(draws[Draw.PARENT], size))
    parent = take_rows(pool, own)
    a, b = pick(Draw.FIRST_MATE, anyone), pick(Draw.SECOND_MATE, anyone)
    c = pick(Draw.THIRD_MATE, torch.where(move == int(Move.FULL_DIFFERENCE), leaders, anyone))
    bits = random_bits(keys, generation, Stream.CROSSOVER, size, n_var)
    chance, move = draws[Draw.FACTOR].unsqueeze(-1), move.unsqueeze(-1)
    place = index_below(draws[Draw.VARIABLE], n_var).unsqueeze(-1)
    sure = place == torch.arange(n_var, device=x.device)

    blend = operators.blend.take(bits >> (32 - SPREAD_BITS))
    blend = torch.where((bits & SWAP_BIT) > 0, 1 - blend, blend)
    crosses = (chance < threshold(operators.crossover_probability)) & ((bits & CROSS_BIT) > 0)
    crosses &= move == int(Move.CROSSOVER)
    child = torch.where(crosses, parent + blend * (a - parent), parent)
    jumps = sure & (move == int(Move.SPARSE_DIFFERENCE))
    child = torch.where(jumps, c + (a - b), child)
    factor = LEAST_FACTOR + (1 - LEAST_FACTOR) * unit_interval(chance, x.dtype)
    pulled = parent + factor * ((a - b) + (c - parent))
    child = confine(torch.where(move == int(Move.FULL_DIFFERENCE), pulled, child), space)

    # Any move that changed nothing becomes a mutation, so that its evaluation is not wasted.
    unchanged = (child == parent).all(-1, keepdim=True)
    mutates = unchanged & (sure | (bits < threshold(operators.mutation_probability)))
    sizes = random_bits(keys, generation, Stream.MUTATION_SIZE, size, n_var)
    child = torch.where(mutates, _mutated(parent, sizes, space, operators.steps), child)
    exchanges = unchanged & ((draws[Draw.VARIABLE] & EXCHANGE_BIT) > 0).unsqueeze(-1)
    child = torch.where(exchanges, _exchanged(parent, child, place, bits, space), child)
    if space.order is None:
        return child
    spare = draws[Draw.SECOND_MATE].unsqueeze(-1)
    turned, reverses = reversed_stretch(parent, a, space.order, place, chance, spare)
    reverses &= (move == int(Move.SPARSE_DIFFERENCE)) | (move == int(Move.MUTATION))
    return torch.where(reverses, turned, child)


def _exchanged(parent: Tensor, child: Tensor, place: Tensor, bits: Tensor, space: Space) -> Tensor:
    """The integer at ``place [B, N, 1]`` has mutated. Another that held its new value, if there is
    one, takes its old value: the one with the highest ``bits``.

    That keeps the number of items chosen, or of each kind, which no single change can.
    """
    old, new = parent.gather(2, place), child.gather(2, place)
    fits = space.integer & (parent == new) & (space.lower <= old) & (old <= space.upper)
    highest, partner = torch.where(fits, bits, -1).max(-1, keepdim=True)
    found = (highest >= 0) & space.integer.take(place)
    return torch.where(found, child.scatter(2, partner, old), child)


def _mutated(x: Tensor, bits: Tensor, space: Space, steps: Tensor) -> Tensor:
    """Steps are clipped, so an optimum on a bound is hit exactly; from there they lead inwards."""
    step = steps.take(bits >> (32 - SPREAD_BITS)) * (space.upper - space.lower)
    step = torch.where(space.integer, step.clamp(min=1), step)
    down = (((bits & DOWN_BIT) > 0) & (x > space.lower)) | (x == space.upper)
    return confine(torch.where(down, x - step, x + step), space)
