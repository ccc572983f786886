"""Answers against a record of every evaluation: what a run has seen, it does not lose."""

import moocore
import numpy as np
import pytest

import torch_eral as te
from torch_eral import Scenario
from torch_eral.ops.archive import CAPACITY

SEEDS, SIZE = range(8), 20


class Recorded:
    """A search of one pair, with every feasible objective vector that it was told."""

    def __init__(self, problem, *levels, **options):
        options = {"seeds": SEEDS, "pop_size": SIZE, "device": "cpu"} | options
        self.problem, self.optimizer = problem, te.Optimizer(problem, *levels, **options)
        self.told = [[] for _ in options["seeds"]]

    def run(self, generations=None):
        optimizer = self.optimizer
        end = generations and optimizer.generation + generations
        while not optimizer.done and optimizer.generation != end:
            f, g = self.problem(optimizer.ask())
            optimizer.tell(f, g)
            runs = (part.chunk(len(self.told)) for part in (f.double(), (g <= 0).all(1)))
            for told, values, feasible in zip(self.told, *runs, strict=True):
                told.append(values[feasible].numpy())
        return self

    def answers(self):
        """Each run's answer, and what it evaluated ``[M, k]``."""
        result = self.optimizer.result()
        return [(result[0, run], np.concatenate(told)) for run, told in enumerate(self.told)]


def constrained(name, n_obj, band):
    """The second variable must lie that near to the first."""
    known = te.get_problem(name, n_obj=n_obj)

    def fn(x):
        return known.fn(x), (x[:, :1] - x[:, 1:2]).abs() - band

    return te.Problem(fn, known.lower, known.upper, n_obj=n_obj, n_constraints=1)


def meets(f, point):
    return bool((np.asarray(f, float) <= point.numpy()).all(1).any())


def points_met(search):
    """Checks each run's verdict and answer against its record. Gives the counts of points met."""
    counts = set()
    for answer, seen in search.answers():
        points = answer.reservation, answer.aspiration
        evidence = [meets(seen, point) for point in points]
        assert [meets(answer.f[answer.feasible], point) for point in points] == evidence
        verdict = [answer.scenario > Scenario.UNREACHABLE, answer.scenario == Scenario.BEATABLE]
        assert verdict == evidence
        assert (answer.scenario == Scenario.UNDECIDED) == (len(seen) == 0)
        counts.add(sum(evidence))
    return counts


def sphere_levels(n_obj, aspiration, reservation):
    """In multiples of the middle of DTLZ2's front."""
    return [[level * n_obj**-0.5] * n_obj for level in (aspiration, reservation)]


@pytest.mark.parametrize("band", [1.0, 0.02], ids=["free", "constrained"])
@pytest.mark.parametrize(("n_obj", "hoped"), [(2, 1.03), (4, 1.15), (8, 1.4)])
def test_a_search_stopped_in_any_generation_shows_the_points_it_met(n_obj, hoped, band):
    levels = sphere_levels(n_obj, hoped, hoped + 0.1)
    search, counts = Recorded(constrained("dtlz2", n_obj, band), *levels, generations=70), set()
    while not search.optimizer.done:
        counts |= points_met(search.run(1))
    assert counts == {0, 1, 2}


@pytest.mark.parametrize("generation", [1, 30, 170, 260])
@pytest.mark.parametrize(("luck", "count"), [(0.9, 1), (0.7, 2)])
def test_one_lucky_design_outlasts_a_flood_of_others(generation, luck, count):
    """With eight objectives nearly every design is undominated, and the archive goes round."""
    problem, calls, found = constrained("dtlz2", 8, 1.0), iter(range(1000)), []

    def fn(x):
        f, g = problem(x)
        if next(calls) == generation:
            found.extend(x[SIZE - 1 :: SIZE].clone())
        for design in found:
            f[(x == design).all(1)] = luck * 8**-0.5
        return f, g

    lucky = te.Problem(fn, problem.lower, problem.upper, n_obj=8, n_constraints=1)
    search = Recorded(lucky, *sphere_levels(8, 0.8, 0.95), generations=300, seeds=range(2))
    assert points_met(search.run()) == {count}


@pytest.mark.parametrize("band", [1.0, 0.02], ids=["free", "constrained"])
@pytest.mark.parametrize("n_obj", [2, 7])
def test_steering_shows_what_met_the_new_levels_before_they_were_set(n_obj, band):
    """The old levels are out of reach, and the new ones are those of a design already seen."""
    problem = constrained("dtlz2", n_obj, band)
    for generations in (5, 20):
        search = Recorded(problem, *sphere_levels(n_obj, 0.5, 0.8), seeds=[0], generations=20)
        ((_, seen),) = search.run(generations).answers()
        front = moocore.filter_dominated(seen)
        edge = front[front[:, 0].argmin()]
        search.optimizer.set_preferences(edge, edge + 0.05, generations=10)
        assert points_met(search) == points_met(search.run()) == {2}


def margins(answer, seen):
    """By how much, in box widths, an evaluated design beats each returned one everywhere; NaN if
    none dominates it."""
    width = (answer.reservation - answer.aspiration).numpy()
    gain = (answer.f[answer.feasible].double().numpy()[:, None] - seen) / width
    dominates = (gain >= 0).all(-1) & (gain > 0).any(-1)
    return np.where(dominates.any(1), gain.min(-1).max(1, initial=0), np.nan)


CASES = pytest.mark.parametrize(
    ("name", "n_obj", "band", "levels"),
    [
        ("dtlz2", 2, 1.0, (0.6, 1.3)),
        ("dtlz2", 2, 1.0, (0.3, 0.7)),
        ("dtlz2", 3, 0.05, (0.6, 1.4)),
        ("dtlz2", 3, 1.0, (1.3, 1.6)),
        ("dtlz2", 6, 1.0, (0.5, 1.6)),
        ("dtlz1", 3, 1.0, (0.1, 0.6)),
    ],
)


@CASES
def test_nothing_evaluated_dominates_an_answer_while_the_archive_has_room(
    name, n_obj, band, levels
):
    search = Recorded(
        constrained(name, n_obj, band), *sphere_levels(n_obj, *levels), generations=28
    )
    while not search.optimizer.done:
        admitted = search.run(4).optimizer.runs.progress.state.archive.admitted
        assert admitted.max() <= (CAPACITY - 1) * SIZE
        for answer, seen in search.answers():
            assert np.isnan(margins(answer, seen)).all()


@CASES
def test_after_a_whole_search_few_answers_are_dominated_and_barely(name, n_obj, band, levels):
    levels, options = sphere_levels(n_obj, *levels), {"seeds": range(2), "pop_size": 50}
    search = Recorded(constrained(name, n_obj, band), *levels, generations=600, **options).run()
    found = np.concatenate([margins(*pair) for pair in search.answers()])
    share, worst = 1 - np.isnan(found).mean(), np.nan_to_num(found).max()
    assert share <= 0.2 and worst < 1e-3, f"{share:.1%} are dominated, by up to {worst:.2g}"
