"""Everyday problems whose right answers are known, each standing for a way to go wrong."""

import itertools
import warnings

import moocore
import numpy as np
import pytest
import torch
from support import LEVELS, arc, small_problem

import torch_eral as te
from torch_eral import Scenario, study

SEEDS = range(6)
ALONG = np.linspace(0, 1, 1001)
CONVEX = np.stack([ALONG, (1 - ALONG) ** 2], 1)
CONVEX_BOX = [0.2, 0.05], [0.7, 0.6]


def convex(position, distance):
    """Its front is `CONVEX`, where the distance is 0."""
    return np.stack([position + distance, (1 - position) ** 2 + distance], 1)


def assert_covers(result, front, within):
    """Every run finds the front in the box, and most come that near, in shares of its extent."""
    assert (result.scenario == Scenario.IN_BOX).all()
    assert study.igd_plus(result, front).median() < within


@pytest.mark.parametrize("n_obj", [3, 5])
@pytest.mark.parametrize(("hoped", "accepted"), [(2.0, 2.1), (1.2, 3.0)])
def test_a_free_objective_goes_to_its_best_whatever_its_levels(n_obj, hoped, accepted):
    """Shares of a budget, and a last objective that is best, at 1, whatever they are."""

    def fn(x):
        shares = x[:, 1:] / x[:, 1:].sum(1, keepdims=True)
        return np.column_stack([shares, 1 + 4 * np.abs(x[:, 0] - 0.35)])

    problem = te.Problem.from_numpy(fn, [0.01] * n_obj, [1] * n_obj, n_obj=n_obj)
    levels = [0.1] * (n_obj - 1) + [hoped], [0.6] * (n_obj - 1) + [accepted]
    result = te.solve(problem, *levels, seeds=range(3))
    assert (result.scenario == Scenario.MISSES_BOX).all()
    assert result.f[..., -1].median() < 1.02
    assert result.f[..., -1].max() < hoped


@pytest.mark.parametrize("n_obj", [7, 9])
def test_an_aspiration_that_can_just_be_met_with_many_objectives(n_obj):
    """Weighted squares about each axis's unit point. It lies 2% beyond an optimal design's."""
    weights = np.random.default_rng(0).uniform(0.5, 2, n_obj)

    def fn(x):
        return ((x[:, None] - np.eye(n_obj)) ** 2) @ weights

    optimal = fn(np.linspace(1, 2, n_obj)[None] / (1.5 * n_obj))[0]
    problem = te.Problem.from_numpy(fn, [-1] * n_obj, [1] * n_obj, n_obj=n_obj)
    result = te.solve(problem, 1.02 * optimal, 1.4 * optimal, seeds=range(2))
    assert (result.scenario == Scenario.BEATABLE).all()
    assert (result.f.cpu().numpy() <= 1.02 * optimal).all()


@pytest.mark.parametrize(("n_obj", "slack"), [(7, 1.02), (9, 1.05)])
def test_an_aspiration_that_can_just_be_met_on_a_concave_front(n_obj, slack):
    """It lies a little beyond an off-centre point of DTLZ2's front."""
    point = np.linspace(1, 2, n_obj) / np.linalg.norm(np.linspace(1, 2, n_obj))
    problem = te.get_problem("dtlz2", n_obj=n_obj)
    result = te.solve(problem, slack * point, point + 0.3, seeds=range(2))
    assert (result.scenario == Scenario.BEATABLE).all()
    assert (result.f.double().cpu().numpy() <= slack * point).all()


def test_a_thin_slanted_band_is_followed():
    """Each variable must stay within 0.01 of a multiple of the one before it."""

    def fn(x):
        off = x[:, 1:] - x[:, :-1] * [0.8, -1.1, 0.7, 1.2]
        return convex(x[:, 0], (off**2).sum(1)), np.abs(off) - 0.01

    problem = te.Problem.from_numpy(fn, [0] + [-2] * 4, [1] + [2] * 4, n_obj=2, n_constraints=4)
    assert_covers(te.solve(problem, *CONVEX_BOX, seeds=SEEDS), CONVEX, 0.02)


def test_a_linear_equality_is_followed():
    """Five flows carry a load of 1. The first is dear, and the others lose by their squares."""
    resistance = np.array([2.0, 3.0, 6.0, 9.0])

    def fn(x):
        f = np.stack([x[:, 0], x[:, 1:] ** 2 @ resistance * (1 / resistance).sum()], 1)
        return f, np.abs(x.sum(1, keepdims=True) - 1) - 1e-4

    problem = te.Problem.from_numpy(fn, [0] * 5, [1] * 5, n_obj=2, n_constraints=1)
    assert_covers(te.solve(problem, *CONVEX_BOX, seeds=SEEDS), CONVEX, 0.05)


def on_a_sphere():
    """On the unit sphere, the first two coordinates are greatest where the others are 0."""

    def fn(x):
        return x[:, :2], np.abs((x**2).sum(1, keepdims=True) - 1) - 1e-4

    options = {"n_obj": 2, "n_constraints": 1, "maximize": [True, True]}
    problem = te.Problem.from_numpy(fn, [-1.5] * 4, [1.5] * 4, **options)
    return te.solve(problem, [0.9, 0.9], [0.4, 0.4], seeds=SEEDS)


def test_a_curved_equality_is_followed_to_the_front():
    result = on_a_sphere()
    assert (result.scenario == Scenario.IN_BOX).all()
    assert result.f.norm(dim=-1).median() > 0.99


def test_a_curved_equality_is_followed_along_the_front():
    circle = np.stack([np.cos(ALONG * np.pi / 2), np.sin(ALONG * np.pi / 2)], 1)
    assert_covers(on_a_sphere(), circle, 0.01)


def test_a_feasible_first_population_crosses_an_infeasible_band():
    violations = []

    def fn(x):
        distance = (x[:, 1:] ** 2).sum(1)
        violations.append((distance - 0.1) * (2.5 - distance))
        return convex(x[:, 0], distance), violations[-1][:, None]

    problem = te.Problem.from_numpy(fn, [0] + [-3] * 11, [1] + [3] * 11, n_obj=2, n_constraints=1)
    result = te.solve(problem, *CONVEX_BOX, seeds=SEEDS)
    assert (violations[0] < 0).all()
    assert_covers(result, CONVEX, 0.02)


def test_bounds_of_a_million_that_stand_for_none():
    """The distances to two points, which are 5 apart."""
    ends = np.array([[12.0, -7, 3, 0, 40], [15, -3, 3, 0, 40]])
    problem = te.Problem.from_numpy(
        lambda x: np.linalg.norm(x[:, None] - ends, axis=-1), [-1e6] * 5, [1e6] * 5, n_obj=2
    )
    line = 5 * np.stack([ALONG, 1 - ALONG], 1)
    assert_covers(te.solve(problem, [1, 1], [4, 4], seeds=SEEDS), line, 0.02)


def test_coupled_variables():
    """A rotated valley, 30 times as long as it is wide, whose floor moves along the front."""
    rotation = np.linalg.qr(np.random.default_rng(5).normal(size=(6, 6)))[0]

    def fn(x):
        off = (x[:, 1:] - np.sin(x[:, :1] * np.arange(1, 7) / 3)) @ rotation
        return convex(x[:, 0], ((off * np.geomspace(0.3, 9, 6)) ** 2).sum(1))

    problem = te.Problem.from_numpy(fn, [0] + [-2] * 6, [1] + [2] * 6, n_obj=2)
    assert_covers(te.solve(problem, *CONVEX_BOX, seeds=SEEDS), CONVEX, 0.05)


def test_gradient_steps_keep_the_spread_on_a_concave_front():
    targets = torch.linspace(-0.5, 0.5, 299)

    def fn(x):
        angle, radius = x[:, :1] * torch.pi / 2, 1 + (x[:, 1:] - targets).square().sum(1, True)
        return radius * torch.cat([angle.cos(), angle.sin()], 1)

    problem = te.Problem(fn, [0] + [-1] * 299, [1] * 300, n_obj=2)
    options = {"gradient": 0.25, "generations": 150, "seeds": range(3), "device": "cpu"}
    result = te.solve(problem, [0.35, 0.35], [0.9, 0.9], **options)
    assert_covers(result, te.get_problem("dtlz2", n_obj=2).front(1000), 0.02)


def test_a_knapsacks_front_comes_back_whole():
    weight_and_worth = np.random.default_rng(4).integers(10, 100, (14, 2)).astype(float)
    every = np.array(list(itertools.product([0, 1], repeat=14))) @ weight_and_worth
    optima = {*map(tuple, moocore.filter_dominated(every, maximise=[False, True]))}
    assert len(optima) == 62
    options = {"n_obj": 2, "integer": True, "maximize": [False, True]}
    problem = te.Problem.from_numpy(lambda x: x @ weight_and_worth, [0] * 14, [1] * 14, **options)
    result = te.solve(problem, [-1, 2000], [2000, -1], seeds=range(3), pop_size=100)
    for seed in range(3):
        assert {*map(tuple, result[0, seed].f.tolist())} == optima


def warnings_of_noise(fn, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = te.solve(
            small_problem(fn, **options),
            *LEVELS,
            seeds=range(3),
            generations=60,
            device="cpu",
            callback=lambda optimizer: optimizer.generation > 55 and optimizer.result(),
        )
    count = sum("noisy" in str(warning.message) for warning in caught)
    assert ("noisy" in result[0].verdict) == bool(count)
    return count


def jitter():
    generator = torch.Generator().manual_seed(0)
    return lambda x, columns: torch.rand(len(x), columns, generator=generator) - 0.5


def test_noise_gets_one_warning():
    draw = jitter()
    assert warnings_of_noise(lambda x: arc(x) + 0.02 * draw(x, 2)) == 1
    assert warnings_of_noise(lambda x: (arc(x), 0.5 - x[:, :1] + draw(x, 1)), n_constraints=1) == 1


def test_rounding_and_failures_are_not_noise():
    draw, ulp = jitter(), torch.finfo(torch.float32).eps
    assert warnings_of_noise(arc) == 0
    assert warnings_of_noise(lambda x: arc(x) * (1 + 8 * ulp * draw(x, 2))) == 0
    assert warnings_of_noise(lambda x: arc(x).masked_fill(draw(x, 1) > 0.3, torch.nan)) == 0


def without_levels(name, n_obj):
    known = te.get_problem(name, n_obj=n_obj)
    problem = te.Problem(known.fn, known.lower, known.upper, n_obj=n_obj)  # no ideal or nadir
    return te.solve(problem, seeds=range(4))


def assert_ranges(answer, nadir, stretch=0.15):
    assert (answer.f.amin(0) < 0.05 * nadir).all()
    assert answer.f.amax(0).tolist() == pytest.approx([nadir] * answer.f.shape[1], rel=stretch)


@pytest.mark.parametrize(
    ("name", "n_obj", "nadir"),
    [
        ("zdt1", 2, 1),
        ("zdt2", 2, 1),
        ("dtlz2", 3, 1),
        ("dtlz1", 2, 0.5),
        ("dtlz1", 3, 0.5),
    ],
)
def test_no_levels_gives_the_whole_front_and_its_ranges(name, n_obj, nadir):
    result = without_levels(name, n_obj)
    for answer in (result[0], *(result[0, seed] for seed in range(4))):
        assert_ranges(answer, nadir)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_outliers_do_not_stretch_the_ranges(n_obj):
    """On DTLZ3 designs far from the front stay undominated along the axes. Its local fronts are
    larger spheres, and a run that ends on one must not call itself settled."""
    result = without_levels("dtlz3", n_obj)
    assert_ranges(result[0], 1)
    for seed in range(4):
        answer = result[0, seed]
        radius = float(answer.f.norm(dim=1).median())
        if radius < 1.05:
            assert_ranges(answer, radius)
        else:  # it is still moving, and an end of its front may lag behind
            assert_ranges(answer, radius, stretch=0.3)
            assert not answer.settled


def test_a_true_refusal_is_settled():
    result = te.solve(te.get_problem("dtlz2", n_obj=2), [0.2, 0.3], [0.5, 0.6], seeds=SEEDS)
    assert (result.scenario == Scenario.UNREACHABLE).all() and result.settled.all()
    assert "out of reach" in result[0].verdict


def test_a_refusal_for_want_of_generations_is_not_settled():
    problem = te.get_problem("dtlz2", n_obj=2, n_var=300)
    result = te.solve(problem, [0.5, 0.5], [0.9, 0.9], seeds=SEEDS, generations=50)
    assert (result.scenario == Scenario.UNREACHABLE).all() and not result.settled.any()
    assert "out of reach" not in result[0].verdict and "generations" in result[0].verdict
