"""The models and the proposer that `solve_expensive` and `suggest` share."""

import math

import numpy as np
import pytest
import torch

import torch_eral as te
from torch_eral.ops.limits import Limits
from torch_eral.problems.preferences import Preferences
from torch_eral.surrogates.domain import Domain, as_doubles
from torch_eral.surrogates.gaussian_process import GaussianProcess
from torch_eral.surrogates.goal import Goal
from torch_eral.surrogates.measurements import Measurements
from torch_eral.surrogates.proposer import LONG_SHOT, propose
from torch_eral.surrogates.warping import Warp

SQUARE = {"u": te.Real(0, 1), "v": te.Real(0, 1)}


def designs(rows, columns=2, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((rows, columns)))


def goal_of(maximize, targets=None, limits=(), aspiration=None, reservation=None):
    open_ = [None] * len(maximize)
    preferences = Preferences([aspiration or open_], [reservation or open_])
    bounds = as_doubles(limits).view(-1, 3).T
    return Goal(preferences, tuple(maximize), tuple(targets or open_), Limits(*bounds))


def test_the_evidence_is_scipys_normal_density_with_the_warps_slopes():
    from scipy.stats import multivariate_normal

    x = designs(12)
    y, warp = (6 * x.sum(1)).exp(), Warp(0.0, 1e-3)
    model = GaussianProcess(Domain(SQUARE), x, y, warp)
    warped = np.arcsinh(y.numpy() / 1e-3)
    covariance = (model._root @ model._root.T).numpy() * warped.var(ddof=1)
    density = multivariate_normal([warped.mean()] * 12, covariance, allow_singular=True)
    expected = density.logpdf(warped) - np.log(np.hypot(y.numpy(), 1e-3)).sum()
    assert model.log_evidence - 6 * math.log(2 * math.pi) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "output",
    [
        lambda t: 10 ** (6 * t),
        lambda t: -1e-9 * 10 ** (6 * t),
        lambda t: 10 ** (6 * t) - 250,
        lambda t: (25 * (t - 0.5)).sinh(),
    ],
)
def test_an_output_over_decades_is_warped_and_predicted_in_its_crowded_part(output):
    x, new = designs(40), designs(200, seed=1)
    measurements = Measurements(Domain(SQUARE), x, output(x.mean(1, keepdim=True)))
    true = output(new.mean(1, keepdim=True))
    error = (measurements.predict(new)[0] - true).abs().median()
    assert measurements.models[0].warp.width > 0
    assert error < 0.1 * (true - true.median()).abs().median()


def test_a_plain_output_with_one_far_row_is_not_warped():
    x = torch.cat([designs(20) / 30, torch.ones(1, 2)])
    assert Measurements(Domain(SQUARE), x, 3 + x.sum(1, keepdim=True)).models[0].warp.width == 0


def test_a_target_is_met_between_rows_that_all_miss_it():
    x = designs(40)
    x = x[(x[:, 0] - 0.5).abs() > 0.25][:10]
    measurements = Measurements(Domain(SQUARE), x, 3 + 8 * x[:, :1])
    batch = propose(measurements, goal_of([False], targets=[7.0]), 2, 0)
    assert (batch.x[:, 0] - 0.5).abs().max() < 0.02


def test_a_narrow_range_and_a_setting_as_an_objective():
    x = designs(15)
    y = torch.stack([x.sum(1), x[:, 0], x[:, 1] - x[:, 0] / 2], 1)
    measurements = Measurements(Domain(SQUARE), x, y, settings={1: 0})
    batch = propose(measurements, goal_of([True, False], limits=[[0.2, 0.25, 0]]), 5, 0)
    mean, deviation = measurements.predict(batch.x)
    assert torch.equal(mean[:, 1], batch.x[:, 0]) and not deviation[:, 1].any()
    limited = batch.x[:, 1] - batch.x[:, 0] / 2
    assert ((limited > 0.23) & (limited <= 0.25)).all() and batch.x[:, 0].std() > 0.2


def test_outputs_that_have_always_been_on_their_limits_change_nothing():
    x = designs(12)
    y = torch.cat([(x - 0.4).square().sum(1, keepdim=True), torch.zeros(12, 8)], 1)
    goal = goal_of([False], limits=[[-math.inf, 0, 0]] * 8)
    batch = propose(Measurements(Domain(SQUARE), x, y), goal, 1, 0)
    assert (batch.x - 0.4).abs().max() < 0.1 and batch.chance > 0.5


def test_a_batch_is_filled_with_the_next_best_and_says_so():
    x = torch.linspace(0, 1, 41, dtype=torch.float64).unsqueeze(1)
    measurements = Measurements(Domain({"u": te.Real(0, 1)}), x[1::4], 100 * x[1::4])
    batch = propose(measurements, goal_of([True]), 5, 0, candidates=x)
    assert batch.rows[0] == 40 and batch.chance[0] > 0.99 and torch.equal(batch.x, x[batch.rows])
    assert (batch.chance[1:] < LONG_SHOT).all() and batch.x.min() > 0.45


def test_descriptors_carry_what_is_known_to_a_category_never_tried():
    boiling = as_doubles([56, 65, 78, 82, 100, 111, 153, 189])
    kinds = {"solvent": te.Choice(list("abcdefgh")), "v": te.Real(0, 1)}
    x = torch.cartesian_prod(as_doubles([0, 1, 3, 4, 5, 7]), as_doubles([0, 1]))
    y = (boiling[x[:, 0].long()] + 10 * x[:, 1]).unsqueeze(1)
    table = torch.stack([boiling, 2 * boiling, torch.full_like(boiling, math.nan)], 1)
    errors = [
        Measurements(Domain(kinds, descriptors=given), x, y).predict(as_doubles([[6, 0]]))[0] - 153
        for given in ({"solvent": table}, None)
    ]
    assert errors[0].abs() < 5 and errors[1].abs() > 30


def test_importance_is_each_variables_share_of_the_variance():
    x = designs(40, 4)
    kinds = {"a": te.Real(0, 1), "b": te.Real(0, 1, size=2), "idle": te.Real(0, 1)}
    y = (x @ as_doubles([2, 1, 1, 0])).unsqueeze(1)
    low, middle, high = Measurements(Domain(kinds), x, y).importance()[..., 0]
    assert middle.tolist() == pytest.approx([2 / 3, 1 / 6, 1 / 6, 0], abs=0.1)
    noisy = y[:10] + designs(10, 1, seed=1)
    unsure = Measurements(Domain(kinds), x[:10], noisy).importance()[..., 0]
    assert (unsure[2] - unsure[0] > 3 * (high - low)).all()


def test_the_parts_of_a_mixture_have_their_own_importance():
    x = designs(30, 4)
    x /= x.sum(1, keepdim=True)
    shares = Measurements(Domain({"mix": te.Shares(4)}), x, x[:, 1:2]).importance()[1, :, 0]
    assert shares[1] > 0.6 and shares[[0, 2, 3]].max() < 0.25


def test_a_row_left_out_is_predicted_without_its_replicates():
    x = designs(10).repeat(2, 1)
    y = torch.cat([designs(10, 1, seed=1).repeat(2, 1), x[:, :1]], 1)
    y[3, 1] = math.nan
    measurements = Measurements(Domain(SQUARE), x, y)
    assert measurements.scores[0] < 0.3 and measurements.scores[1] > 0.99
    assert torch.equal(measurements.left_out[0].isnan(), y.isnan())


@pytest.mark.parametrize("kind", [te.Permutation(4), te.Subset(5, count=2)])
def test_orders_and_subsets_are_refused(kind):
    with pytest.raises(ValueError, match=f"'stops' is a {type(kind).__name__}.*use solve"):
        Domain({"stops": kind})
