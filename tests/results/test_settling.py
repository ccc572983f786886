"""``settled``, and what is said of a search that had not, or that stopped early."""

import numpy as np
import pytest
import torch
from support import LEVELS, assert_same_result, drive, small_problem

import torch_eral as te
from torch_eral.algorithms.registry import ALGORITHMS
from torch_eral.results.verdict import verdict

BOX = [0, 0], [1, 1]
OPTIONS = {"algorithm": "wasfga", "pop_size": 4, "generations": 30, "device": "cpu"}


def scripted(value, levels=BOX, violation=None, scale=(1, 1), until=None, optimizer=None, **more):
    """A search in which all designs of generation t have the objectives ``value(t) * scale``."""
    maximize, constrained = [s < 0 for s in scale], violation is not None
    problem = te.Problem(None, [0], [1], n_obj=2, n_constraints=int(constrained), maximize=maximize)
    levels = [point and (np.array(point) * scale).tolist() for point in levels]
    optimizer, t = optimizer or te.Optimizer(problem, *levels, **OPTIONS | more), 0
    while not optimizer.done and optimizer.generation != until:
        ones = torch.ones(len(optimizer.ask()), 1, dtype=torch.float64)
        f = ones * value(t) * torch.tensor(scale)
        optimizer.tell(f, ones * violation(t) if constrained else None)
        t += 1
    return optimizer


@pytest.mark.parametrize("levels", [BOX, (None, [1, 1])])
@pytest.mark.parametrize("scale", [(1, 1), (1e-6, -1e6)])
def test_a_refusal_says_how_fast_its_gap_closed(levels, scale):
    """The gap is 4 at generation 20 and 3 at the end."""
    answer = scripted(lambda t: 7 - t / 10, levels, scale=scale).result()[0]
    assert answer.scenario == 1 and not answer.settled and answer.closing == pytest.approx(0.25)
    for words in ("not found yet", "closed by 25%", "Raise generations"):
        assert words in answer.verdict
    assert "out of reach" not in answer.verdict
    assert answer.verdict.startswith(verdict(answer, advise=False) + " The search had not settled")

    stalled = scripted(lambda t: 7 - min(t, 20) / 10, levels, scale=scale).result()[0]
    assert stalled.settled and stalled.closing == 0 and "out of reach" in stalled.verdict


def test_without_a_feasible_design_the_violation_is_followed():
    falling = scripted(lambda t: 2, violation=lambda t: 40 - t).result()[0]
    assert not falling.settled and "not found yet" in falling.verdict
    assert "violation fell by 50%" in falling.verdict
    stuck = scripted(lambda t: 40 - t, violation=lambda t: 1).result()[0]
    assert stuck.settled and "The search found no feasible design" in stuck.verdict
    just_feasible = scripted(lambda t: 2, violation=lambda t: 28 - t).result()[0]
    assert just_feasible.scenario == 1 and not just_feasible.settled


@pytest.mark.parametrize("levels", [BOX, ([0, 0], None)])
def test_an_accepted_run_follows_the_gap_to_the_aspiration(levels):
    moving, still = (
        scripted(f, levels).result()[0] for f in (lambda t: 0.9 - t / 50, lambda t: 0.5)
    )
    assert (moving.scenario, moving.settled, still.scenario, still.settled) == (3, False, 3, True)
    assert "gap to the aspiration closed by 40%" in moving.verdict


@pytest.mark.parametrize("short", [{"until": 20}, {"generations": 0}, {"generations": 6}])
def test_a_short_search_is_settled_only_if_its_verdict_cannot_change(short):
    cases = [(2, BOX), (0.5, BOX), (-1, BOX), (0.5, (None, [1, 1])), (0.5, (None, None))]
    results = [scripted(lambda t, v=value: v, levels, **short).result() for value, levels in cases]
    assert [result.scenario.item() for result in results] == [1, 3, 2, 3, 3]
    assert [result.settled.item() for result in results] == [False, False, True, True, False]
    assert ("stopped early" in results[0][0].verdict) == ("until" in short)


def test_only_what_followed_the_last_steering_counts():
    optimizer = scripted(lambda t: 0.5)
    optimizer.set_preferences([-2, -2], [-1, -1])
    assert optimizer.result().scenario.item() == 1 and not optimizer.result().settled.item()
    assert scripted(lambda t: 0.5, optimizer=optimizer).result().settled.item()
    optimizer.set_preferences([-6, -6], [-2, -2])
    result = scripted(lambda t: -(t + 1) / 20, optimizer=optimizer).result()
    assert result.closing.item() == pytest.approx(0.5)


def test_a_checkpoint_keeps_the_gaps(tmp_path):
    problem, options = small_problem(), OPTIONS | {"seeds": [0, 1]}
    optimizer = drive(te.Optimizer(problem, None, [0.1, 0.1], **options), problem, until=25)
    optimizer.save(tmp_path / "c.npz")
    resumed = drive(te.Optimizer.load(tmp_path / "c.npz", problem, "cpu"), problem).result()
    assert resumed.closing.isfinite().all()
    assert_same_result(resumed, drive(optimizer, problem).result())


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_search_stopped_early_reports_what_it_found(algorithm):
    levels = [[0, 0], [5, 5]], [[0.01, 0.01], [6, 6]]
    stop = {"callback": lambda optimizer: optimizer.generation == 2, "backend": "torch"}
    result = te.solve(small_problem(), *levels, algorithm=algorithm, pop_size=12, **stop)
    assert result.scenario.tolist() == [[1], [2]] and result.settled.tolist() == [[False], [True]]
    assert "not found yet" in str(result) and "can be beaten" in str(result)
    assert not result.finished


def test_a_true_refusal_settles_and_a_hasty_one_does_not():
    levels, options = ([0.1, 0.1], [0.2, 0.2]), {"seeds": range(3), "algorithm": "eral"}
    assert te.solve(te.get_problem("zdt1", n_var=10), *levels, **options).settled.all()
    hasty = te.solve(te.get_problem("zdt1", n_var=300), *LEVELS, generations=40, **options)
    assert (hasty.scenario == 1).all() and not hasty.settled.any()


def test_without_levels_the_summary_gives_the_ranges():
    options = {"algorithm": "cnsga3", "pop_size": 20}
    result = te.solve(small_problem(), generations=200, **options)
    *text, header, first, _ = str(result).splitlines()
    assert result.settled.all() and header.split() == [
        "objective",
        "best",
        "found",
        "worst",
        "found",
    ]
    assert list(map(float, first.split()[1:])) == pytest.approx([0, 1], abs=0.05)
    assert not any(word in " ".join(text) for word in ("box", "region", "scenario", "pair"))
    hasty = te.solve(te.get_problem("zdt1", n_var=100), generations=30, **options)
    assert not hasty.settled.any() and "the ranges moved by" in hasty[0].verdict


def test_levels_that_were_met_outside_the_box_are_said_to_be_met():
    problem = te.get_problem("zdt1", n_var=4)
    options = {"algorithm": "eral", "generations": 80, "seeds": [0, 1], "device": "cpu"}
    result = te.solve(problem, [[0.5, None], [0.5, None]], [[0.9, 0.9], [0.9, 0.2]], **options)
    assert result.scenario.tolist() == [[3, 3], [3, 3]]
    assert result[0].settled and "meet every level given" in result[0].verdict
    assert "every level given" not in result[1].verdict
