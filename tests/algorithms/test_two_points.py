"""Global and Modified WASF-GA: their selection in plain loops, and outside figures."""

import moocore
import numpy as np
import pytest
import torch
from support import LEVELS, arc, drive, small_problem

import torch_eral as te
from torch_eral.algorithms import GWASFGA, MWASFGA
from torch_eral.algorithms.two_points import survive_by_halves
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population

both = pytest.mark.parametrize("algorithm", ["gwasfga", "mwasfga"])
RHO = 0.001


def picked_in_loops(f, violation, aims, size):
    left, picks = list(range(len(f))), []
    while len(picks) < size:
        room = min(size - len(picks), sum(len(weights) for _, _, weights in aims))
        for (reference, scale, weights), count in zip(
            aims, (room - room // 2, room // 2), strict=True
        ):
            for weight in weights[:count]:
                terms = weight * (f - reference) / scale
                value = np.where(violation > 0, 0, terms.max(1) + RHO * terms.sum(1))
                picks.append(min((violation[row], value[row], row) for row in left)[2])
                left.remove(picks[-1])
    return picks


@pytest.mark.parametrize(("size", "n_weights"), [(12, 12), (13, 13), (13, 5), (13, 4), (5, 2)])
def test_selection_equals_plain_loops(where, size, n_weights):
    """Three runs: all feasible, half feasible, and mostly failed."""
    random = np.random.default_rng(size + n_weights)
    f, violation = random.random((3, 2 * size, 3)), random.random((3, 2 * size))
    violation[0], violation[1, ::2], violation[2, 3:] = 0, 0, np.inf
    rows = np.broadcast_to(np.arange(2.0 * size)[:, None], (3, 2 * size, 1))
    aims = [
        (random.random((3, 3)) + shift, random.random((3, 3)) + 0.5, random.random((3, count, 3)))
        for shift, count in ((0.5, n_weights - n_weights // 2), (-0.5, n_weights // 2))
    ]

    def tensors(arrays):
        return [torch.tensor(array, device=where["device"]) for array in arrays]

    pool = Population(*tensors((rows, f, violation)))
    search = te.Optimizer(small_problem(), *LEVELS, dtype=torch.float64, **where).runs.search
    found = survive_by_halves(search, pool, [Aim(*tensors(aim)) for aim in aims], RHO, size)
    for run in range(3):
        own = [[part[run] for part in aim] for aim in aims]
        expected = picked_in_loops(f[run], violation[run], own, size)
        assert found.x[run, :, 0].tolist() == expected


@pytest.mark.parametrize(
    ("name", "aspiration", "reservation", "share"),
    [
        ("re21", [1587.49, 0.0111277], [2082.04, 0.0222993], 0.93),
        ("re21", [1422.63, 0.00740387], [1917.19, 0.0185754], 0.60),
        ("dtlz2", [0.3306, 0.3227, 0.3287], [0.6306, 0.6227, 0.6287], 0.51),
    ],
)
def test_modified_puts_desdeos_share_in_the_box(name, aspiration, reservation, share):
    problem = te.get_problem(name, n_obj=len(aspiration))
    f = te.solve(problem, aspiration, reservation, seeds=range(5), algorithm="mwasfga").f.cpu()
    inside = ((f >= torch.tensor(aspiration)) & (f <= torch.tensor(reservation))).all(-1)
    assert inside.double().mean() == pytest.approx(share, abs=0.05)


def test_modified_covers_the_union_of_the_two_regions():
    """On f2 = 1 - f1, f1 is in [0.2, 0.5] above the aspiration and [0.3, 0.9] below the other."""
    line = te.Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
    f1 = te.solve(line, [0.2, 0.5], [0.9, 0.7], algorithm="mwasfga").f[..., 0].flatten().sort()[0]
    assert f1[[0, -1]].tolist() == pytest.approx([0.2, 0.9], abs=0.03)
    assert f1.diff().max() < 0.04


@pytest.mark.parametrize(
    ("name", "jmetals"), [("zdt1", 0.0089), ("zdt2", 0.0091), ("zdt3", 0.0077)]
)
def test_global_is_as_near_the_front_as_jmetals(name, jmetals):
    problem = te.get_problem(name)
    result = te.solve(problem, reservation=[2, 2], seeds=range(11), algorithm="gwasfga")
    front = problem.front(2000).numpy()
    width = np.ptp(front, axis=0)
    scores = [moocore.igd_plus(f / width, ref=front / width) for f in result.f[0].cpu().numpy()]
    assert np.median(scores) < 1.15 * jmetals


def test_global_keeps_all_four_pieces_of_dtlz7():
    """With a stale utopian point, two runs in five lose some."""
    options = {"algorithm": "gwasfga", "seeds": range(20), "pop_size": 78, "generations": 600}
    f = te.solve(te.get_problem("dtlz7", n_obj=3), reservation=[9] * 3, **options).f[0]
    assert sum(len((run[:, :2] > 0.5).unique(dim=0)) == 4 for run in f) >= 17


def test_global_heeds_neither_levels_nor_a_stated_ideal_point():
    options = {"algorithm": "gwasfga", "generations": 100}
    near = te.solve(small_problem(), *LEVELS, **options)
    far = te.solve(small_problem(ideal=[-5, -1], nadir=[3, 9]), None, [0.1, 0.1], **options)
    assert torch.equal(near.x, far.x)
    assert (near.scenario.item(), far.scenario.item()) == (3, 1)


@both
def test_the_objectives_units_do_not_matter(algorithm):
    units, options = torch.tensor([1, 1024]), {"algorithm": algorithm, "generations": 30}
    scaled = small_problem(lambda x: arc(x) * units.to(x))
    found = te.solve(scaled, *(torch.tensor(LEVELS).double() * units), **options)
    assert torch.equal(found.x, te.solve(small_problem(), *torch.tensor(LEVELS), **options).x)


@both
def test_open_levels_and_a_constraint(algorithm):
    problem = small_problem(lambda x: (arc(x), 0.25 - x[:, :1]), n_constraints=1)
    result = te.solve(problem, reservation=[None, 0.9], algorithm=algorithm, generations=200)
    f1, f2 = result[0, 0].f.unbind(1)
    assert result.feasible.all()
    assert 0.25 <= f1.min() < 0.26
    assert f1.max() > 0.95
    assert (f2 - (1 - f1.sqrt())).median() < 0.005


def test_without_levels_both_cover_the_whole_front():
    found = [te.solve(small_problem(), algorithm=name) for name in ("gwasfga", "mwasfga")]
    assert torch.equal(found[0].x, found[1].x)
    f1 = found[0].f[..., 0].flatten().sort()[0]
    assert f1[[0, -1]].tolist() == pytest.approx([0, 1], abs=0.01)
    assert f1.diff().max() < 0.08


def test_modified_follows_new_levels():
    problem = small_problem()
    optimizer = drive(te.Optimizer(problem, *LEVELS, algorithm="mwasfga", generations=100), problem)
    assert optimizer.result().f[..., 0].max() < 0.7
    optimizer.set_preferences([0.7, 0.03], [0.9, 0.17])
    assert drive(optimizer, problem).result().f[..., 0].min() > 0.65


@pytest.mark.parametrize("kind", [GWASFGA, MWASFGA])
def test_refusals(kind):
    with pytest.raises(ValueError, match="n_weights must be at least 2"):
        kind(n_weights=1)
    with pytest.raises(ValueError, match="n_weights=9 exceeds pop_size=8"):
        te.solve(small_problem(), *LEVELS, algorithm=kind(n_weights=9), pop_size=8)
    with pytest.raises(ValueError, match="takes no gradient steps"):
        te.solve(small_problem(), *LEVELS, algorithm=kind(), gradient=0.1)
