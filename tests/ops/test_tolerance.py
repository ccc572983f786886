"""The shrinking tolerance and the survival that uses it, against plain loops."""

import math
import statistics

import pytest
import torch
from twins import clock, lenience_inputs, population

from torch_eral.kernels.backend import Backend
from torch_eral.ops.population import Population, join
from torch_eral.ops.tolerance import Tolerance, forgive, typical_violation


def test_the_typical_violation_leaves_out_feasible_failed_and_skipped_designs():
    rows = population(0, 41, 2, torch.float64, [0.0, 0.8, 1.0, 0.5])
    rows.violation[3, rows.violation[3] > 0] = math.inf
    violation = rows.violation.masked_fill(rows.f[..., 0].isinf(), 0)
    infeasible = [[value for value in run if 0 < value < math.inf] for run in violation.tolist()]
    assert [bool(run) for run in infeasible] == [True, True, False, False]
    expected = [statistics.median_low(run or [0]) for run in infeasible]
    assert typical_violation(rows).tolist() == expected


def test_the_tolerance_shrinks_to_nothing_in_the_last_generation():
    period, initial = range(11, 51), clock(3).double()
    violation = 3 * torch.logspace(-12, 0, 2000, dtype=torch.float64, device=initial.device)[None]
    pool = Population(violation[..., None], violation[..., None], violation)
    forgiven = [
        int((forgive(pool, Tolerance(initial, clock(generation), period)) == 0).sum())
        for generation in period
    ]
    assert forgiven == sorted(set(forgiven), reverse=True)
    assert 1900 < forgiven[0] < 2000 and forgiven[-1] == 0


def survivors_by_hand(run, pool, aim, rho, tolerated):
    reference, scale, weights = (part[run] for part in aim)
    offsets = (pool.f[run] - reference) / scale
    left = list(range(len(offsets)))

    def standing(row, weight):
        if pool.violation[run, row] > tolerated or offsets[row, 0].isinf():
            return float(pool.violation[run, row]), 0
        terms = (weight * offsets[row]).tolist()
        return 0, max(terms) + rho * sum(terms)

    for weight in weights:
        yield (best := min(left, key=lambda row: standing(row, weight)))
        left.remove(best)


@pytest.mark.parametrize(("size", "n_obj"), [(2, 2), (17, 3)])
@pytest.mark.parametrize("passed", [0, 4, 39])
def test_a_forgiven_design_competes_as_feasible_and_keeps_its_violation(size, n_obj, passed):
    inputs = lenience_inputs(size, n_obj, torch.float64, passed)
    parents, offspring, aim, rho, _, tolerance = inputs
    pool, found = join(parents, offspring), Backend().survive_leniently(*inputs)
    for run, initial in enumerate(tolerance.initial.tolist()):
        tolerated = initial * ((39 - passed) / 40)
        rows = list(survivors_by_hand(run, pool, aim, rho, tolerated))
        for ours, all_rows in zip(found, pool, strict=True):
            assert torch.equal(ours[run], all_rows[run, rows])


@pytest.mark.parametrize(("passed", "same"), [(0, [False, True, False]), (39, [True] * 3)])
def test_without_a_tolerance_survival_is_the_strict_one(passed, same):
    *inputs, tolerance = lenience_inputs(17, 3, torch.float64, passed)
    lenient, strict = Backend().survive_leniently(*inputs, tolerance), Backend().survive(*inputs)
    assert list(map(torch.equal, lenient.x, strict.x)) == same
