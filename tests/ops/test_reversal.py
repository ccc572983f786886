"""Reversals of random keys, judged on the lists that they stand for."""

import torch
from twins import permutation_inputs, uniform

from torch_eral.ops.breeding import breed
from torch_eral.ops.reversal import FOLLOWER_BIT, reversed_stretch

ITEMS, ROWS = 9, 300


def test_one_stretch_is_reversed_so_that_an_item_joins_its_neighbour_in_the_mate():
    parent, mate = (uniform(seed, 1, ROWS, ITEMS + 2) for seed in (0, 1))
    order = parent.new_tensor([1] * ITEMS + [2, 2]).int()
    item, choices, spare = (
        (uniform(2 + seed, 1, ROWS, 1) * top).long() for seed, top in enumerate((ITEMS, 4, 2**32))
    )
    child, changed = reversed_stretch(parent, mate, order, item, choices, spare)
    assert torch.equal(child[..., ITEMS:], parent[..., ITEMS:])
    tours = (keys[0, :, :ITEMS].argsort().tolist() for keys in (parent, mate, child))
    draws = (part.flatten().tolist() for part in (item, choices, changed))
    joined = 0
    for old, other, new, own, choice, moved in zip(*tours, *draws, strict=True):
        places = [place for place in range(ITEMS) if old[place] != new[place]]
        assert bool(places) == moved
        stretch = slice(places[0], places[-1] + 1) if places else slice(0)
        assert new[stretch] == old[stretch][::-1]
        beside = other.index(own) + (1 if choice & FOLLOWER_BIT else -1)
        if 0 <= beside < ITEMS and abs(old.index(own) - old.index(other[beside])) > 1:
            assert abs(new.index(own) - new.index(other[beside])) == 1
            joined += 1
    assert joined > ROWS / 2


def test_nearly_half_the_children_of_a_long_permutation_are_reversals():
    breeders, keys, clock, space, *settings = permutation_inputs(200, 60, torch.float64)
    plain = breed(breeders, keys, clock, space._replace(order=None), *settings)
    share = (breed(breeders, keys, clock, space, *settings) != plain).any(-1).double().mean()
    assert 0.4 < share <= 0.5
