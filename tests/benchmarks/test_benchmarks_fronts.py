"""The front samples: on the front, over all of it, and not dominated."""

import math
import re

import numpy as np
import pytest
import torch

from torch_eral.benchmarks.catalog import CATALOG
from torch_eral.benchmarks.registry import get_problem


def cases(*counts):
    return [
        (entry.name, k)
        for entry in CATALOG.values()
        if not entry.name.startswith("re")
        for k in ([entry.n_obj] if entry.n_obj else counts)
    ]


def nearest(points, others):
    return torch.cdist(points, others).amin(1)


def optimal_designs(problem, position):
    """Designs ``[M, n]`` with no distance from the front's surface, at ``position [M, k - 1]``."""
    name, n, k = problem.name, problem.n_var, problem.n_obj
    # Undo the biases, so that even positions give even objectives.
    position = position ** {"wfg1": 50, "dtlz4": 0.01, "uf7": 5}.get(name, 1)
    j, first = torch.arange(k, n + 1, dtype=torch.float64), position[:, :1]
    angle = 6 * math.pi * first + j * math.pi / n
    if name == "uf2":
        swell = 0.3 * first**2 * torch.cos(4 * angle) + 0.6 * first
        rest = swell * torch.where(j % 2 == 1, angle.cos(), angle.sin())
    elif name == "uf3":
        rest = first ** (0.5 + 1.5 * (j - 2) / (n - 2))
    elif name.startswith("uf") and k == 3:
        rest = 2 * position[:, 1:] * torch.sin(2 * math.pi * first + j * math.pi / n)
    elif name.startswith("uf"):
        rest = angle.sin()
    elif name.startswith("wfg"):
        rest = torch.full_like(angle, 0.35)
    else:
        rest = torch.full_like(angle, 0.5 if "dtlz1" <= name <= "dtlz5" else 0)
    x = torch.cat([position, rest], 1)
    return x * problem.upper if name.startswith("wfg") else x


@pytest.mark.parametrize(("name", "k"), cases(2, 3, 10))
def test_samples_are_distinct_nondominated_and_within_their_extent(name, k):
    problem = get_problem(name, n_obj=k)
    for size in (1, 2, 7, 150):
        front = problem.front(size)
        assert (front.dtype, front.shape[1]) == (torch.float64, k)
        assert min(size / 2, 21) <= len(front) <= size
        assert (front[:, None] <= front).all(2).sum() == len(front)
        assert (front >= problem.ideal - 1e-12).all()
        assert problem.nadir is None or (front <= problem.nadir + 1e-12).all()


@pytest.mark.parametrize(("name", "k"), cases(2, 3, 5))
def test_samples_reach_the_ideal_and_the_nadir(name, k):
    problem = get_problem(name, n_obj=k)
    front = problem.front(10_000)
    torch.testing.assert_close(front.amin(0), problem.ideal)
    if problem.nadir is not None:
        torch.testing.assert_close(front.amax(0), problem.nadir)


# WFG6 stands for WFG4 to 9: they share its front, but not its plain positions.
@pytest.mark.parametrize(
    ("name", "k"), [c for c in cases(2, 3) if not re.match("wfg[45789]", c[0])]
)
def test_samples_match_the_best_of_a_grid_of_optimal_designs(name, k):
    moocore = pytest.importorskip("moocore")
    problem = get_problem(name, n_obj=k)
    counts = [2001] if k == 2 else [301, 31] if name == "wfg2" else [61, 61]
    levels = [torch.linspace(0, 1, count, dtype=torch.float64) for count in counts]
    position = torch.cartesian_prod(*levels).reshape(-1, k - 1)
    f = problem(optimal_designs(problem, position))
    if name == "wfg1":
        # The power 0.02 magnifies the rounding of 0.35 to a distance, the same in every row.
        f -= f[0, 0].clone()
    front = problem.front(1000)
    span = front.amax(0) - front.amin(0)
    f, front = f / span, front / span
    best = f[torch.from_numpy(moocore.is_nondominated(f.numpy().round(9)))]
    tolerance = 0.02 if k == 2 else 0.05
    assert nearest(front, best).max() < tolerance
    assert nearest(best, front).max() < tolerance
    assert not (best[:, None] < front - 1e-9).all(2).any()


@pytest.mark.parametrize("name", ["wfg1", "wfg2"])
def test_convex_samples_lie_on_the_surface_for_five_objectives(name):
    problem = get_problem(name, n_obj=5)
    shape = (problem.front(300) / problem.nadir).numpy()
    # Undo the nesting: at each level (1 - a)² + (1 - b)² = 1, with a and b in the ratio given.
    width = shape[:, 0]
    for value in shape.T[1:-1]:
        width = width + value + np.sqrt(2 * width * value)
    x = np.arccos(1 - width) / (np.pi / 2)
    mixed = 1 - x - np.cos(10 * np.pi * x + np.pi / 2) / (10 * np.pi)
    disconnected = 1 - x * np.cos(5 * np.pi * x) ** 2
    np.testing.assert_allclose(shape[:, -1], mixed if name == "wfg1" else disconnected, atol=1e-7)


@pytest.mark.parametrize("name", ["dtlz5", "wfg3"])
def test_degenerate_samples_are_attained_for_five_objectives(name):
    problem = get_problem(name, n_obj=5)
    position = torch.linspace(0, 1, 11, dtype=torch.float64)[:, None].expand(-1, 4)
    torch.testing.assert_close(problem(optimal_designs(problem, position)), problem.front(11))


@pytest.mark.parametrize("k", [2, 5, 10])
@pytest.mark.parametrize("number", range(4, 10))
def test_concave_samples_lie_on_the_ellipsoid(number, k):
    front = get_problem(f"wfg{number}", n_obj=k).front(200)
    np.testing.assert_allclose((front / torch.arange(2, 2 * k + 1, 2)).norm(dim=1), 1)


@pytest.mark.parametrize("name", ["zdt1", "zdt3", "zdt6", "uf4", "wfg1", "wfg2", "dtlz7"])
def test_large_samples_of_curves_are_strictly_monotone(name):
    front = get_problem(name, n_obj=2).front(200_000)
    steps = front.diff(dim=0)
    assert (steps[:, 0] * steps[:, 1] < 0).all()
