"""The scouts' contest with their children, against a loop over the pairs."""

import math

import pytest
import torch
from twins import scouting_inputs

from torch_eral.ops.scouting import SCOUT_RHO, replace_scouts


def asf(scouts, run, scout, f, violation, _):
    reference, scale, weights = (part[run] for part in scouts.aim)
    terms = (weights[scout] * (f - reference) / scale).tolist()
    if violation == math.inf or f[0] == math.inf:
        return math.inf, violation
    return max(terms) + SCOUT_RHO * sum(terms), 0


@pytest.mark.parametrize(("size", "count", "n_obj"), [(2, 1, 2), (41, 20, 3), (30, 30, 9)])
def test_a_child_that_is_no_worse_takes_the_place_of_a_scout_that_is_out(size, count, n_obj):
    scouts, offspring = scouting_inputs(size, count, n_obj, torch.float32)
    found = replace_scouts(scouts, offspring)
    for run in range(3):
        for scout in range(count):
            child = [part[run, size - count + scout] for part in offspring]
            holder = [part[run, scout] for part in scouts.population]
            rivals = [child, holder] if scouts.out[run] else [holder]
            winner = min(rivals, key=lambda row: asf(scouts, run, scout, *row[1:]))  # ties: first
            assert all(map(torch.equal, (part[run, scout] for part in found), winner))


def test_constraints_do_not_count():
    scouts, offspring = scouting_inputs(20, 20, 2, torch.float32)
    scouts.population.f.clamp_(max=1)
    scouts.population.violation[:], scouts.out[:] = 0, True
    offspring.f[:], offspring.violation[:] = scouts.population.f - 0.01, 1e300
    assert all(map(torch.equal, replace_scouts(scouts, offspring), offspring))


def test_a_failed_or_skipped_child_never_replaces_a_scout_that_worked():
    scouts, offspring = scouting_inputs(60, 60, 2, torch.float32)
    worked = scouts.population.has_objectives()
    assert (worked & offspring.violation.isinf()).any(1).all()
    assert replace_scouts(scouts, offspring).has_objectives()[worked].all()
