"""The default algorithm answers where it was asked, and says what it found."""

import moocore
import numpy as np
import pytest
import torch
from support import LEVELS, arc, small_problem

import torch_eral as te
from torch_eral import Scenario, study

SPHERE = te.get_problem("dtlz2", n_obj=3)


def in_every_scenario(n_obj, **options):
    problem = te.get_problem("dtlz2", n_obj=n_obj)
    aspiration = n_obj**-0.5 + np.array([[-0.4], [0.1], [-0.15], [-0.25]]) * np.ones(n_obj)
    return te.solve(problem, aspiration, aspiration + 0.3, seeds=range(3), **options), problem


@pytest.mark.parametrize("n_obj", [2, 3, 4])
def test_every_scenario_in_one_batch(n_obj, device):
    ours, problem = in_every_scenario(n_obj, device=device)
    assert ours.scenario.tolist() == [[1] * 3, [2] * 3, [3] * 3, [3] * 3]
    assert ours.in_region[1:].all()
    assert torch.equal(ours.f, problem(ours.x))
    for f, front in zip(ours.f.flatten(0, 1).cpu(), ours.nondominated.flatten(0, 1), strict=True):
        assert moocore.is_nondominated(f, keep_weakly=True).tolist() == front.tolist()


@pytest.mark.parametrize(("n_obj", "ratio"), [(2, [1.12, 1.1, 1.05, 1.05]), (3, 1.05), (4, 1.05)])
def test_every_scenario_is_covered_as_closely_as_by_eral(n_obj, ratio, device):
    """Where its cone is the region, eral's even rays on a quarter circle are all but optimal. The
    default gives half its first offspring to scouts, and in a refusal two rows to concessions."""
    searches = (
        in_every_scenario(n_obj, device=device, algorithm=a) for a in ("focused-eral", "eral")
    )
    distances = [study.igd_plus(*search).median(1).values for search in searches]
    assert (distances[0] < torch.tensor(ratio, device=distances[1].device) * distances[1]).all()
    if n_obj > 2:  # in the tight box, the published cone covers far more of the front
        assert distances[0][3] < 0.9 * distances[1][3]


def test_the_torch_backend_fills_the_box_too(device):
    result = te.solve(small_problem(), *LEVELS, generations=100, backend="torch", device=device)
    assert result.in_region.all()
    assert study.igd_plus(result, te.get_problem("zdt1").front(2000)).item() < 0.01


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-6, 0), (1, -1e6)])
def test_units_do_not_matter(factor, shift):
    def distance(factor, shift):
        factor, shift = torch.tensor([[factor, 1, 1], [shift, 0, 0]], dtype=torch.float64)
        problem = te.Problem(
            lambda x: SPHERE.fn(x) * factor + shift, SPHERE.lower, SPHERE.upper, n_obj=3
        )
        levels = torch.tensor([[0.3] * 3, [0.65] * 3]) * factor + shift
        result = te.solve(problem, *levels, seeds=range(3), generations=300)
        assert result.in_region.all()
        return study.igd_plus(result, SPHERE.front(50_000) * factor + shift).mean().item()

    assert distance(factor, shift) == pytest.approx(distance(1, 0), rel=0.04)


def test_a_range_far_wider_than_the_front_does_not_mislead():
    wide, fitting = (
        study.igd_plus(te.solve(SPHERE, [low, 0.4, 0.4], [high, 0.7, 0.7], seeds=range(3)), SPHERE)
        for low, high in [(-1000, 1000), (0, 1)]
    )
    assert wide.mean() < 1.05 * fitting.mean()


def test_over_a_gap_the_answer_is_the_front_beside_the_box(device):
    problem = te.get_problem("zdt3")
    result = te.solve(problem, [0.28, 0.15], [0.38, 0.5], seeds=range(10), device=device)
    assert (result.scenario == Scenario.MISSES_BOX).all()
    f = result.f.flatten(0, 2).cpu()
    assert (f <= torch.tensor([0.38, 0.5])).all()
    assert (f[:, 0] < 0.26).all()  # the piece of the front ends at 0.2578
    assert torch.cdist(f.double(), problem.front(20_000)).amin(1).max() < 0.005
    assert "misses the box" in result[0, 0].verdict


def with_slack(n_obj):
    """DTLZ2 and one more objective, which the first variable can worsen at will."""
    sphere = te.get_problem("dtlz2", n_obj=n_obj - 1)

    def fn(x):
        return torch.cat([sphere.fn(x[:, 1:]), x[:, :1] + 0.2 * x[:, 1:2]], 1)

    return te.Problem(fn, [0] * (sphere.n_var + 1), [1] * (sphere.n_var + 1), n_obj=n_obj)


@pytest.mark.parametrize("n_obj", [3, 4])
def test_no_design_is_made_worse_to_fit_the_box(n_obj):
    """The last objective is at most 0.2 on the front, and about 0.1 in the middle."""
    middle = (n_obj - 1) ** -0.5
    aspiration = [[middle - 0.15] * (n_obj - 1) + [level] for level in (0.3, 0.16, 0.09)]
    result = te.solve(
        with_slack(n_obj), aspiration, [[middle + 0.15] * (n_obj - 1) + [0.7]] * 3, seeds=range(12)
    )
    assert result.scenario.tolist() == [[4] * 12, [4] * 12, [3] * 12]
    assert ((result.x[..., 0] > 0.02).double().mean((1, 2)) < 0.1).all()


def test_many_objectives_are_held_in_the_box():
    problem = te.get_problem("dtlz2", n_obj=10)
    result = te.solve(problem, [0.17] * 10, [0.47] * 10, seeds=range(2), generations=500)
    assert result.in_region.all()


def test_a_piece_of_the_front_is_not_lost_while_it_is_still_far():
    """DTLZ7's first population lies several of its own ranges above these levels."""
    problem = te.get_problem("dtlz7", n_obj=2)
    result = te.solve(problem, [0.31, 2.6], [0.54, 3.0], seeds=range(20))
    assert ((~result.in_region).sum(2) <= 2).all()  # the two that back the concessions


def test_a_narrow_box_is_found():
    problem = te.get_problem("dtlz2", n_obj=6)
    levels = [0.40] + [0.2] * 5, [0.42] + [0.6] * 5
    result = te.solve(problem, *levels, seeds=range(8), pop_size=100, generations=400)
    assert (result.scenario == Scenario.IN_BOX).all()
    assert result.in_region.all()


@pytest.mark.filterwarnings("ignore:the function is noisy")
def test_the_verdict_is_revised():
    """A function that improves by itself puts the levels out of reach, in the box, then behind."""
    optimizer, verdicts = te.Optimizer(small_problem(None), *LEVELS, generations=100), []
    while not optimizer.done:
        lag = 0.5 if optimizer.generation < 65 else 0 if optimizer.generation < 80 else -0.3
        optimizer.tell(arc(optimizer.ask()) + lag)
        if optimizer.generation in (50, 64, 79, 100):
            verdicts.append(optimizer.result().scenario.item())
    assert verdicts == [1, 1, 3, 2]


@pytest.mark.parametrize("known", [{}, {"ideal": [0, 0], "nadir": [1, 1]}])
@pytest.mark.parametrize(
    ("aspiration", "reservation", "scenario", "ends"),
    [
        (None, [0.5, None], Scenario.IN_BOX, (0, 0.5)),
        (None, [0.64, 0.6], Scenario.IN_BOX, (0.16, 0.64)),
        ([0.09, 0.2], None, Scenario.IN_BOX, (0.09, 0.64)),
        ([0.64, 0.6], None, Scenario.BEATABLE, (0.16, 0.64)),
        ([0.25, None], [None, 0.2], Scenario.IN_BOX, (0.64, 1)),
        (None, [0.16, 0.2], Scenario.UNREACHABLE, (0.16, 0.64)),
    ],
)
def test_open_levels(known, aspiration, reservation, scenario, ends):
    answer = te.solve(small_problem(**known), aspiration, reservation)[0, 0]
    assert answer.scenario is scenario
    assert answer.f[[0, -1], 0].tolist() == pytest.approx(ends, abs=0.02)
    assert answer.f[:, 0].diff().max() < 0.07 * (ends[1] - ends[0])
    assert (answer.f[:, 1] - 1 + answer.f[:, 0].sqrt()).max() < 0.002


def test_the_verdict_is_in_the_users_units():
    """The nearest design to (4, 7) on gain = cost is (5.5, 5.5)."""
    problem = te.Problem(
        lambda x: torch.cat([x, x], 1),
        [0],
        [10],
        n_obj=2,
        maximize=[False, True],
        objective_names=["cost", "gain"],
    )
    result = te.solve(problem, [[3, 8], [6, 4], [3, 8]], [[4, 7], [7, 3], [7, 4]], pop_size=101)
    misses = result[0, 0].verdict.split("The closest misses ")[1].split(". ")[0].rstrip(".").split()
    assert misses[:2] + misses[3:6] == ["cost", "by", "and", "gain", "by"]
    assert [float(misses[2]), float(misses[6])] == pytest.approx([1.5, 1.5], abs=0.05)
    text = " ".join(str(result).split())
    for words in ("Both points look out of reach", "can be beaten", "runs through the box"):
        assert words in text
