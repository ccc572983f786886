"""The default algorithm's variation, against a loop that makes one number at a time."""

import pytest
import torch
from scipy import stats
from twins import both_dtypes, breeding_inputs, uniform

import torch_eral as te
from torch_eral.ops.breeding import (
    LEAST_FACTOR,
    Draw,
    Move,
    breed,
    step_table,
)
from torch_eral.ops.random import Stream, random_bits
from torch_eral.ops.variation import Space


def bred_by_hand(run, breeders, keys, clock, space, operators, moves):
    population = breeders.population[run].tolist()
    scouts = breeders.scouts[run].tolist() if breeders.out[run] else []
    size, n_var, generation = len(population), len(population[0]), int(clock)
    lower, upper, integer = (part.tolist() for part in space[:3])
    streams = {Stream.MATING: len(Draw), Stream.CROSSOVER: n_var, Stream.MUTATION_SIZE: n_var}
    words = [random_bits(keys, generation, s, size, n)[run].tolist() for s, n in streams.items()]

    def one_of(choices, word):
        return choices[word * len(choices) // 2**32]

    def confined(i, value):
        return min(max(round(value) if integer[i] else value, lower[i]), upper[i])

    for row, (draws, gates, lengths) in enumerate(zip(*words, strict=True)):
        move, scout = moves[(row + generation) % 4], row - (size - len(scouts))
        mates = thirds = scouts if scout >= 0 else population + scouts
        if scout < 0 and move == Move.FULL_DIFFERENCE:
            thirds = population[: breeders.leaders]
        p = scouts[scout] if scout >= 0 else one_of(population, draws[Draw.PARENT])
        a, b = one_of(mates, draws[Draw.FIRST_MATE]), one_of(mates, draws[Draw.SECOND_MATE])
        c, sure = one_of(thirds, draws[Draw.THIRD_MATE]), one_of(range(n_var), draws[Draw.VARIABLE])
        crossed = draws[Draw.FACTOR] / 2**32 < operators.crossover_probability
        factor = LEAST_FACTOR + (1 - LEAST_FACTOR) * (draws[Draw.FACTOR] // 2**9 + 0.5) / 2**23

        child = list(p)
        for i, gate in enumerate(gates):
            if move == Move.CROSSOVER and crossed and gate % 2:
                blend = float(one_of(operators.blend, gate))
                child[i] = p[i] + (1 - blend if gate & 2 else blend) * (a[i] - p[i])
            if move == Move.SPARSE_DIFFERENCE and i == sure:
                child[i] = c[i] + (a[i] - b[i])
            if move == Move.FULL_DIFFERENCE:
                child[i] = p[i] + factor * ((a[i] - b[i]) + (c[i] - p[i]))
            child[i] = confined(i, child[i])
        if child == p:
            for i, (gate, length) in enumerate(zip(gates, lengths, strict=True)):
                if i == sure or gate / 2**32 < operators.mutation_probability:
                    step = float(one_of(operators.steps, length)) * (upper[i] - lower[i])
                    step = max(step, 1) if integer[i] else step
                    down = p[i] == upper[i] or (length % 2 and p[i] > lower[i])
                    child[i] = confined(i, p[i] - step if down else p[i] + step)
            old, new = p[sure], child[sure]
            fitting = (i for i in range(n_var) if integer[i] and lower[i] <= old <= upper[i])
            partners = [i for i in fitting if p[i] == new]
            if integer[sure] and partners and draws[Draw.VARIABLE] % 2:
                child[max(partners, key=gates.__getitem__)] = old
        yield child


@pytest.mark.parametrize(
    ("size", "n_scouts", "out"), [(2, 1, (1, 1)), (23, 11, (0, 1)), (40, 20, (1, 0))]
)
@pytest.mark.parametrize(("generation", "mutation"), [(1, 0.0), (2, 1.0), (2**31 + 3, 0.3)])
def test_breeding_is_what_its_docstring_says(size, n_scouts, out, generation, mutation):
    options = {"out": out, "generation": generation, "mutation": mutation, "repeats": 4}
    inputs = breeding_inputs(size, n_scouts, torch.float64, **options)
    assert breed(*inputs).tolist() == [list(bred_by_hand(run, *inputs)) for run in range(2)]


@both_dtypes
def test_children_stay_in_bounds_and_integers_stay_whole(dtype):
    breeders, keys, clock, space, *settings = breeding_inputs(30, 15, dtype, mutation=0.2)
    for generation in range(50):
        x = breed(breeders, keys, clock + generation, space, *settings)
        assert ((x >= space.lower) & (x <= space.upper)).all()
        assert torch.equal(x[..., space.integer], x[..., space.integer].round())
        breeders = breeders._replace(population=x, scouts=x[:, -15:])


@both_dtypes
@pytest.mark.parametrize("bound", [0, 1], ids=["lower", "upper"])
def test_a_population_on_one_corner_leaves_it_by_one_variable_a_child(dtype, bound):
    breeders, keys, clock, space, *settings = breeding_inputs(200, 100, dtype)
    space = Space(*(part[space.upper > space.lower] for part in space[:3]))
    corner = space[bound].expand(2, 200, -1)
    changed = (
        breed(
            breeders._replace(population=corner, scouts=corner[:, 100:]),
            keys,
            clock,
            space,
            *settings,
        )
        != corner
    )
    assert (changed.sum(-1) == 1).all()
    assert changed.any(1).all()


@pytest.mark.parametrize(("items", "count"), [(60, 9), (90, 40)])
def test_the_best_choice_of_an_exact_number_of_items_is_found(items, count):
    weight, worth = uniform(items, 2, items).cpu() + 0.2
    best = (worth - weight).topk(count).indices  # on the front, as it maximises a weighted sum
    point = torch.stack([weight[best].sum(), -worth[best].sum()])

    def choice(x):
        return torch.stack([x @ weight, -x @ worth], 1), (x.sum(1, keepdim=True) - count).abs()

    problem = te.Problem(choice, [0] * items, [1] * items, n_obj=2, n_constraints=1, integer=True)
    margin = 0.015 * point.abs()
    result = te.solve(problem, point - margin, point + margin, seeds=range(6), dtype="float64")
    assert (result.scenario == 3).all()


def test_the_scouts_children_owe_nothing_to_the_population():
    breeders, *settings = breeding_inputs(20, 8, torch.float64)
    other = breeders._replace(population=breeders.population.flip(1))
    same = (breed(breeders, *settings) == breed(other, *settings)).all(-1)
    assert same[:, -8:].all() and not same[:, :-8].all()


def test_scouts_that_are_not_out_have_no_part_in_any_child():
    breeders, *settings = breeding_inputs(20, 8, torch.float64, out=(0, 1))
    other = breeders._replace(scouts=breeders.scouts.flip(1))
    same = breed(breeders, *settings) == breed(other, *settings)
    assert same.flatten(1).all(1).tolist() == [True, False]


@pytest.mark.parametrize("index", [0, 20])
def test_a_mutations_length_has_the_polynomial_distribution(index):
    assert stats.kstest(step_table(index), stats.beta(1, index + 1).cdf).statistic < 1e-4
