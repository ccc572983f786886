"""The scouts' contest with their children, against a loop over the pairs."""

import pytest
import torch
from twins import clock, scouting_inputs

from torch_eral.ops.scouting import SCOUT_RHO, TOLERANCE_POWER, replace_scouts, tolerated_share

PERIOD = range(11, 51)


def standing(scouts, run, scout, f, violation, generation):
    reference, scale, weights = (part[run] for part in scouts.aim)
    terms = (weights[scout] * (f - reference) / scale).tolist()
    share = ((PERIOD[-1] - generation) / len(PERIOD)) ** TOLERANCE_POWER
    excess = float(violation) if violation > scouts.tolerance[run] * share else 0
    return excess, max(terms) + SCOUT_RHO * sum(terms)


@pytest.mark.parametrize(("size", "count", "n_obj"), [(2, 1, 2), (41, 20, 3), (30, 30, 9)])
@pytest.mark.parametrize("generation", [11, 15, 50])
def test_a_child_that_is_no_worse_takes_its_scouts_place(size, count, n_obj, generation):
    scouts, offspring = scouting_inputs(size, count, n_obj, torch.float32)
    found = replace_scouts(scouts, offspring, clock(generation), PERIOD)
    for run in range(3):
        for scout in range(count):
            child = [part[run, size - count + scout] for part in offspring]
            holder = [part[run, scout] for part in scouts.population]
            winner = min(  # the first of equals
                child, holder, key=lambda row: standing(scouts, run, scout, *row[1:], generation)
            )
            assert all(map(torch.equal, (part[run, scout] for part in found), winner))


def test_the_tolerance_shrinks_to_nothing_in_the_last_generation():
    shares = torch.cat([tolerated_share(clock(generation), PERIOD) for generation in PERIOD])
    assert 0.8 < shares[0] < 1 and shares[-1] == 0
    assert (shares.diff() < 0).all()


def test_a_failed_child_never_replaces_a_scout_that_worked():
    scouts, offspring = scouting_inputs(60, 60, 2, torch.float32)
    worked = scouts.population.violation < torch.inf
    assert (worked & offspring.violation.isinf()).any(1).all()
    found = replace_scouts(scouts, offspring, clock(PERIOD[0]), PERIOD)
    assert (found.violation[worked] < torch.inf).all()
