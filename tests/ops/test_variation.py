"""Sampling, mating, SBX and mutation against their theoretical distributions (Deb, 2001)."""

import numpy as np
import pytest
import torch
from scipy import stats

from torch_eral.kernels.choice import choose_backend
from torch_eral.ops.random import Stream, random_bits, seed_keys
from torch_eral.ops.variation import Operators, Space, blend_table, sample

LEVEL = 1e-3  # the draws are seeded, so no test is left to chance
RUNS, SIZE = 400, 50


def vary(where, x, low, high, *, index=20.0, crossing=0.0, mutating=0.0, front=SIZE, integer=False):
    """Offspring of ``x [SIZE, n]`` in many runs."""
    device, n_var = where["device"], x.shape[1]
    x = x.double().repeat(RUNS, 1, 1).to(device)
    bounds = (x.new_full((n_var,), bound) for bound in (low, high))
    space = Space(*bounds, torch.full((n_var,), integer, device=device))
    operators = Operators(blend_table(index).to(device), crossing, index, mutating)
    keys, backend = seed_keys(range(RUNS)).to(device), choose_backend(where["backend"], device)
    return backend.vary(x, keys, 1, space, operators, front).cpu().numpy()


def assert_share(hits, probability):
    assert stats.binomtest(int(hits.sum()), hits.size, probability).pvalue > LEVEL


@pytest.mark.parametrize("index", [2.0, 30.0])
def test_sbx_spread(where, index):
    """Parents are all 0 or all 1; the first variable tells a pair's mother."""
    parents = (torch.arange(SIZE) % 2).unsqueeze(1).repeat(1, 30)
    children = vary(where, parents, -1e9, 1e9, index=index, crossing=0.9)
    first, second = children[:, ::2], children[:, 1::2]
    unlike = np.isclose(first + second, 1).all(-1)
    assert_share(unlike, 0.5)
    first, second = first[unlike], second[unlike]
    crossed = (first != 0) & (first != 1)
    assert_share(crossed.any(1), 0.9)
    assert_share(crossed[crossed.any(1)], 0.5)

    def spread_cdf(beta):
        return np.where(beta <= 1, beta ** (index + 1) / 2, 1 - beta ** -(index + 1) / 2)

    assert stats.kstest(abs(first - second)[crossed], spread_cdf).pvalue > LEVEL
    mother = np.take_along_axis(first, crossed.argmin(1)[:, None], 1)
    assert_share(((first > 0.5) != (mother > 0.5))[crossed], 0.5)


@pytest.mark.parametrize(("index", "start"), [(20.0, 0.5), (20.0, 0.02), (1.5, 0.9)])
def test_bounded_polynomial_mutation(where, index, start):
    children = vary(where, torch.full((SIZE, 5), 2 + 4 * start), 2, 6, index=index, mutating=0.2)
    steps = (children - float(np.float32(2 + 4 * start))) / 4
    assert_share(steps != 0, 0.2)

    def step_cdf(step):
        """Each side holds half the mass, with a density of (1 - |step|)^index up to its bound."""
        lost = np.where(step < 0, 1 - start, start) ** (index + 1)
        tail = ((1 - abs(step)) ** (index + 1) - lost) / (1 - lost) / 2
        return np.where(step < 0, tail, 1 - tail)

    assert stats.kstest(steps[steps != 0], step_cdf).pvalue > LEVEL


@pytest.mark.parametrize("side", [1, -1])
def test_mutation_still_moves_next_to_a_bound(where, side):
    """Here the formula as written rounds to no step at all, even in float64."""
    start, bounds = side * 2.0**-60, sorted([0, side])
    shares = vary(where, torch.full((SIZE, 5), start), *bounds, mutating=1.0) / start
    assert_share(shares < 1, 0.5)
    assert stats.kstest(shares[shares < 1], stats.uniform.cdf).pvalue > LEVEL


def test_a_mutated_integer_moves(where):
    children = vary(where, torch.zeros(SIZE, 3), 0, 1, mutating=0.3, integer=True)
    assert set(np.unique(children)) == {0, 1}
    assert_share(children == 1, 0.3)


@pytest.mark.parametrize("front", [SIZE, 10])
def test_mating_is_a_binary_tournament_on_the_front_number(where, front):
    parents = vary(where, torch.arange(SIZE).unsqueeze(1), 0, SIZE, front=front).astype(int)
    behind = 1 - np.arange(0, SIZE + 1, front) / SIZE
    expected = np.repeat(-np.diff(behind**2) / front, front) * parents.size
    assert stats.chisquare(np.bincount(parents.ravel()), expected).pvalue > LEVEL


def test_the_first_designs_are_uniform():
    space = Space(torch.tensor([-1.0, 0.0]), torch.tensor([3.0, 2.0]), torch.tensor([False, True]))
    real, integer = sample(seed_keys(range(RUNS)), SIZE, space).flatten(0, 1).T
    assert stats.kstest(real, stats.uniform(-1, 4).cdf).pvalue > LEVEL
    assert stats.chisquare(integer.long().bincount()).pvalue > LEVEL


def test_neighbouring_seeds_generations_streams_and_slots_are_independent():
    keys = seed_keys([0, 1])
    bits = random_bits(keys, 5, Stream.MATING, 2**16 + 1)
    neighbours = [
        bits[1, :-1],
        bits[0, 1:],
        random_bits(keys, 6, Stream.MATING, 2**16)[0],
        random_bits(keys, 5, Stream.PAIRING, 2**16)[0],
    ]
    for other in neighbours:
        for shift in (0, 28):
            cells = (bits[0, :-1] >> shift) % 16 * 16 + (other >> shift) % 16
            assert stats.chisquare(cells.bincount()).pvalue > LEVEL
