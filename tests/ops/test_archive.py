"""The archive's ring, against a list that only grows."""

import pytest
import torch
from twins import admission_inputs, population, readable, uniform

from torch_eral.ops.archive import CAPACITY, Tier, admit, archived, empty_archive, tiers
from torch_eral.ops.scenario import Levels


def as_good(f, other):
    return all(ours <= theirs for ours, theirs in zip(f, other, strict=True))


def rows_of(rows, run):
    return list(zip(*(part[run].tolist() for part in rows), strict=True))


def tier_of(f, violation, levels, run):
    if violation > 0:
        return Tier.INFEASIBLE
    if not as_good(f, levels.reservation[run].tolist()):
        return Tier.FEASIBLE
    hoped_for = as_good(f, levels.aspiration[run].tolist())
    return Tier.MEETS_ASPIRATION if hoped_for else Tier.MEETS_RESERVATION


def oldest_first(archive, size, run):
    rows = rows_of(archived(archive, size), run)
    end = int(archive.admitted[run]) % len(rows)
    return [row for row in rows[end:] + rows[:end] if row[2] == 0]


@pytest.mark.parametrize(
    ("size", "n_parents", "n_obj"), [(2, 2, 2), (21, 21, 3), (21, 0, 2), (9, 9, 12)]
)
@pytest.mark.parametrize("admitted", [0, 5, 62, 2**31 + 7])
def test_admission_is_what_its_docstring_says(size, n_parents, n_obj, admitted):
    kept, parents, offspring, levels, _ = admission_inputs(
        size, n_parents, n_obj, torch.float64, admitted
    )
    lists = [oldest_first(kept, size, run) for run in range(5)]
    found = admit(kept, parents, offspring, levels)
    for run, before in enumerate(lists):
        assert len(before) == min(admitted, 2 * size)
        children = rows_of(offspring, run)
        own = [tier_of(*child[1:3], levels, run) for child in children]
        best = max(*own, int(kept.tier[run]))
        rivals = [
            f for _, f, violation, _ in rows_of(parents, run) + before[-size:] if violation == 0
        ]
        new = [
            child
            for child, tier in zip(children, own, strict=True)
            if tier == best != Tier.INFEASIBLE and not any(as_good(f, child[1]) for f in rivals)
        ]
        assert oldest_first(found, size, run) == (before + new)[-2 * size :]
        assert (found.admitted[run], found.tier[run]) == (admitted + len(new), best)


def test_the_inputs_reach_every_tier_and_are_admitted_in_part():
    kept, *arguments, _ = admission_inputs(21, 21, 3, torch.float64, 5)
    found = admit(kept, *arguments)
    assert found.tier.tolist() == [0, 1, 2, 3, 3]
    assert ((found.admitted > 5) & (found.admitted < 5 + 21)).tolist() == [0, 1, 1, 1, 0]


def test_the_best_tier_ever_offered_is_never_lost():
    """Good designs are rare, and nothing dominates the flood of others that follows them."""
    runs, size = 20, 4
    aspiration = uniform(1, runs, 1).repeat(1, 2) * 0.02 + 0.495
    levels = Levels(aspiration, aspiration + uniform(2, runs, 1) * 0.02, False, None, None)
    parents = population(0, size, 2, torch.float64, [0.0] * runs)
    kept = empty_archive(parents)
    best = torch.zeros_like(kept.tier)
    for generation in range(10 * CAPACITY):
        along = uniform(generation, runs, size, 1)
        offspring = population(generation, size, 2, torch.float64, [0.8] * runs)
        offspring = offspring._replace(f=torch.cat([along, 1 - along], -1))
        kept = admit(kept, parents, offspring, levels)
        best = best.maximum(tiers(offspring, levels).amax(1))
        assert torch.equal(tiers(archived(kept, size), levels).amax(1), best)
        assert torch.equal(kept.tier, best)
    assert set(best.tolist()) == {2, 3} and kept.admitted.max() > 2 * CAPACITY * size


def test_taking_a_block_of_children_at_a_time_changes_nothing(monkeypatch):
    def outcome():
        return readable(admit(*admission_inputs(21, 21, 3, torch.float64, 30)[:4]), 21)

    whole = outcome()
    monkeypatch.setattr("torch_eral.ops.population.CHUNK_ELEMENTS", 500)
    assert all(map(torch.equal, outcome(), whole))
