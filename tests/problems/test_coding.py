"""Codes and designs: seeded properties of each kind of variable."""

import math
from decimal import Decimal

import numpy as np
import pytest
import torch
from scipy.optimize import brentq, linprog

from torch_eral import Choice, Integer, Real, Shares
from torch_eral.ops.random import seed_keys
from torch_eral.ops.variation import Operators, blend_table, sample, vary
from torch_eral.problems.coding import Coding
from torch_eral.problems.designs import check_designs, from_columns, to_columns
from torch_eral.problems.variables import columns

CPU = torch.device("cpu")
dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
MIXED = {
    "length": Real(0.1, 0.7),
    "rate": Real(3e-7, 1234.5, log=True),
    "gap": Real(-0.3, 0.95, step=0.1),
    "dose": Real(0.05, 20, log=True, step=0.05),
    "layers": Integer(-2, 8),
    "batch": Integer(1, 5000, log=True),
    "bolts": Integer(4, 25, step=4),
    "fibre": Choice(["glass", "carbon", "flax"]),
    "coated": Choice(["yes", "no"]),
    "wall": Choice([3, 1.1, 0.3, 2]),
    "only": Choice(["steel"]),
    "fixed": Real(0.3, 0.3, log=True),
    "mix": Shares(["resin", "filler", "hardener"], lower=[0.2, 0, 0.01], upper=[1, 0.4, 0.1]),
}


def random_codes(coding, rows=500, seed=0):
    """Uniform codes, with one in five on a bound."""
    codes, space = sample(seed_keys([seed]), rows, coding.space)[0], coding.space
    draw = torch.from_numpy(np.random.default_rng(seed).random(codes.shape))
    return torch.where(draw < 0.1, space.lower, torch.where(draw > 0.9, space.upper, codes))


def decoded(variables, dtype=torch.float64, rows=500):
    coding = Coding(variables, dtype, CPU)
    return coding.decode(random_codes(coding, rows))


def random_shares(rng):
    size, total = int(rng.integers(2, 12)), float(rng.choice([1, 100, 0.3]))
    middle = rng.dirichlet(np.full(size, 0.7)) * total
    lower = middle * rng.choice([0, 0, 0.5, 1, -1], size)
    upper = middle + total * rng.choice([0, 0.01, 0.3, 1], size)
    return Shares(size, total, lower, upper)


@dtypes
def test_listed_values_and_bounds_come_back_exactly(dtype):
    found = to_columns(MIXED, decoded(MIXED, dtype, 3000))
    for name in ("length", "rate", "dose", "layers", "batch", "fixed"):
        assert (found[name].min(), found[name].max()) == (MIXED[name].lower, MIXED[name].upper)
    assert set(found["gap"]) == {float(Decimal(i) / 10) for i in range(-3, 10)}
    assert set(found["dose"]) <= {float(Decimal(i) / 20) for i in range(1, 401)}
    assert set(found["bolts"]) == {4, 8, 12, 16, 20, 24}
    for name in ("fibre", "coated", "wall", "only"):
        assert set(found[name]) == set(MIXED[name].values)


def test_a_step_that_is_no_decimal_reaches_the_upper_bound():
    assert decoded({"x": Real(0, 1, step=1 / 3)}).unique().tolist() == [0, 1 / 3, 2 / 3, 1]


@dtypes
def test_designs_survive_their_columns_and_their_codes(dtype):
    coding, x = Coding(MIXED, dtype, CPU), decoded(MIXED)
    assert np.array_equal(from_columns("x", to_columns(MIXED, x), MIXED), x)
    assert np.array_equal(check_designs("x", x.numpy(), MIXED), x)
    near = 30 * torch.finfo(dtype).eps
    torch.testing.assert_close(coding.decode(coding.encode(x)), x, rtol=near, atol=near / 100)


@dtypes
def test_pinned_designs_keep_their_bits_and_change_no_others(dtype):
    coding, x = Coding(MIXED, dtype, CPU), decoded(MIXED, rows=60)
    x[:, 1] = torch.from_numpy(np.random.default_rng(0).uniform(1, 1000, 60))
    others = random_codes(coding, seed=1)
    before = coding.decode(others)
    assert not torch.equal(coding.decode(coding.encode(x)), x)
    coding.pin(x)
    assert torch.equal(coding.decode(coding.encode(x)), x)
    assert torch.equal(coding.decode(others), before)


@dtypes
def test_a_row_has_the_same_bits_in_any_batch(dtype):
    coding = Coding(MIXED | {"many": Shares(37, upper=0.1)}, dtype, CPU)
    codes = random_codes(coding, 132)
    whole = coding.decode(codes)
    for size in (1, 7, 33):
        assert torch.equal(torch.cat([coding.decode(part) for part in codes.split(size)]), whole)
    assert torch.equal(coding.decode(codes.view(4, 33, -1)).flatten(0, 1), whole)


@dtypes
def test_coding_reads_no_values_and_stays_on_its_device(dtype):
    coding = Coding(MIXED, dtype, torch.device("meta"))  # whose tensors have no values
    x = decoded(MIXED, rows=5)
    coding.pin(x)
    found = coding.decode(coding.encode(x))
    assert found.is_meta and (found.shape, found.dtype) == (x.shape, torch.float64)


def test_each_decade_of_a_log_scale_is_equally_likely():
    coding = Coding({"rate": Real(1e-4, 100, log=True)}, torch.float32, CPU)
    x = coding.decode(sample(seed_keys([0]), 12_000, coding.space))
    assert (x.log10().histc(6, -4, 2) - 2000).abs().max() < 150


def test_numbers_are_coded_in_order_of_size():
    coding = Coding({"wall": Choice([3, 1.1, 0.3, 2])}, torch.float32, CPU)
    assert coding.decode(torch.arange(4.0)[:, None]).flatten().tolist() == [0.3, 1.1, 2, 3]


@dtypes
def test_shares_meet_their_total_and_their_bounds(dtype):
    rng = np.random.default_rng(0)
    for _ in range(60):
        shares = random_shares(rng)
        coding = Coding({"mix": shares}, dtype, CPU)
        x = coding.decode(torch.cat([random_codes(coding, 100), torch.stack(coding.space[:2])]))
        assert (x.numpy() >= shares.lower).all() and (x.numpy() <= shares.upper).all()
        np.testing.assert_allclose(x.sum(1), shares.total, rtol=1e-11)
        again = coding.decode(coding.encode(x))
        np.testing.assert_allclose(again, x, atol=1e-5 * shares.total)


def test_shares_are_weights_scaled_to_the_total():
    upper = np.array([0.5, 0.2, 1, 0.3, 0.05])
    coding = Coding({"mix": Shares(5, upper=upper)}, torch.float64, CPU)
    weights = np.random.default_rng(0).uniform(0.01, 1, (30, 5))
    for row, found in zip(weights, coding.decode(torch.from_numpy(weights)), strict=True):
        factor = brentq(lambda t, w=row: (upper * np.minimum(t * w, 1)).sum() - 1, 0, 100)
        np.testing.assert_allclose(found, upper * np.minimum(factor * row, 1), atol=1e-10)


@dtypes
def test_random_codes_land_on_every_corner_of_the_shares(dtype):
    shares = Shares(4, lower=[0, 0.1, 0, 0], upper=[1, 0.4, 0.1, 0.7])
    x = decoded({"mix": shares}, dtype, 5000).numpy()
    bounds = list(zip(shares.lower, shares.upper, strict=True))
    for costs in np.random.default_rng(0).normal(size=(30, 4)):
        corner = linprog(costs, A_eq=[[1] * 4], b_eq=[1], bounds=bounds).x
        nearest = x[np.abs(x - corner).sum(1).argmin()]
        np.testing.assert_allclose(nearest, corner, atol=1e-15)
        on_bound = (corner == shares.lower) | (corner == shares.upper)
        assert (nearest == corner)[on_bound].all()


def test_a_first_population_has_even_shares_and_corners():
    coding = Coding({"mix": Shares(40)}, torch.float32, CPU)
    present = (coding.decode(coding.sample(seed_keys(range(5)), 50)) > 0).sum(-1)
    assert (present.amax(1) >= 30).all() and (present.amin(1) <= 2).all()


def test_codes_without_any_weight_are_still_different_designs():
    coding = Coding({"mix": Shares(6)}, torch.float64, CPU)
    codes = torch.from_numpy(np.random.default_rng(0).uniform(-0.25, 0, (50, 6)))
    assert len(coding.decode(codes).unique(dim=0)) == 50


def test_gradients_agree_with_finite_differences():
    variables = {name: MIXED[name] for name in ("length", "rate", "mix")}
    coding = Coding(variables, torch.float64, CPU)
    codes = sample(seed_keys([0]), 12, coding.space)[0].requires_grad_()
    assert torch.autograd.gradcheck(coding.decode, codes)


@dtypes
def test_ordered_values_slope_upwards_even_on_their_bounds(dtype):
    coding = Coding(MIXED, dtype, CPU)
    codes = random_codes(coding).requires_grad_()
    x = coding.decode(codes)
    assert torch.equal(x, coding.decode(codes.detach()))
    (slopes,) = torch.autograd.grad(x.sum(), codes)
    assert slopes.isfinite().all()
    for column, slope in zip(columns(MIXED), slopes.T, strict=True):
        if column.key != "mix":
            assert ((slope == 0) if column.labels else (slope > 0)).all(), column.name


@pytest.mark.parametrize("count", [5, 12, 60])
def test_variation_does_not_favour_neighbours_in_a_list_of_text(count):
    def share_of_neighbours(values):
        """Among the children that differ from their parents, who all have one value."""
        coding = Coding({"part": Choice(values)}, torch.float64, CPU)
        keys = seed_keys(range(1500))
        parents = sample(keys, 1, coding.space).expand(-1, 8, -1)
        children = vary(parents, keys, 1, coding.space, Operators(blend_table(20), 1, 20, 1), 8)
        moves = (coding.decode(children) - coding.decode(parents)).abs()
        return float((moves == 1).sum() / (moves > 0).sum())

    by_chance = 2 / count
    assert math.isclose(
        share_of_neighbours([f"p{i:02}" for i in range(count)]), by_chance, rel_tol=0.2
    )
    assert share_of_neighbours(list(range(count))) > 2 * by_chance


def test_the_deal_of_a_text_choice_is_that_of_stored_checkpoints():
    coding = Coding({"wood": Choice(["pine", "oak", "ash"])}, torch.float64, CPU)
    assert coding.space.upper.tolist() == [95]
    assert coding.decode(torch.arange(12.0).double()[:, None]).flatten().tolist() == [
        0,
        2,
        1,
        1,
        2,
        0,
        0,
        1,
        2,
        2,
        1,
        0,
    ]
