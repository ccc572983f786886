"""The CPU kernels equal the torch backend."""

import math
from functools import partial

import moocore
import pytest
import torch
from twins import aim_for, assert_twin, both_dtypes, population, uniform, variation_inputs

from torch_eral.kernels.cpu.backend import NumbaBackend
from torch_eral.ops.subset import MEMBERS
from torch_eral.ops.variation import Operators, blend_table

assert_same = partial(assert_twin, backend=NumbaBackend())
several_sizes = pytest.mark.parametrize(
    ("size", "n_obj"), [(5, 2), (67, 2), (150, 3), (131, 5), (33, 7), (20, 40)]
)
FEASIBLE = [1.0, 0.9, 0.2, 0.0]


@both_dtypes
@pytest.mark.parametrize(("size", "front", "generation"), [(5, 5, 1), (41, 6, 2**31 + 3)])
def test_variation(dtype, size, front, generation):
    x, keys, space = variation_inputs(size, dtype)
    crossing = Operators(blend_table(2).to(x), 0.7, 20.0, 0.0)
    assert_same("vary", x, keys, generation, space, crossing, front)
    for index, probability in [(20.1, 0.3), (0.0, 1.0), (200.0, 0.5)]:
        mutating = crossing._replace(mutation_index=index, mutation_probability=probability)
        rounding = 256 * torch.finfo(dtype).eps
        assert_same("vary", x, keys, generation, space, mutating, front, atol=rounding)


@both_dtypes
@several_sizes
@pytest.mark.parametrize("rho", [0.0, 0.001, 0.3])
def test_survival(dtype, size, n_obj, rho):
    for added, front in [(size, size), (size, size - 1), (0, 3), (3 * size, 4)]:
        parents = population(0, size, n_obj, dtype, FEASIBLE)
        offspring = population(10, added, n_obj, dtype, FEASIBLE)
        assert_same("survive", parents, offspring, aim_for(4, front, n_obj), rho, dtype)


def test_offsets_are_taken_in_float64_and_stay_finite():
    parents, aim = population(0, 13, 2, torch.float32, [1.0]), aim_for(1, 13, 2)
    f, aim = parents.f + 1e9, aim._replace(reference=aim.reference + 1e9)
    f[0, 1, 0], f[0, 2, 1], f[0, 3] = 1e300, -1e300, 1e200
    assert_same("peel", parents._replace(f=f), parents.head(0), aim, 0.001, 13, torch.float32)


@both_dtypes
@several_sizes
def test_dominance_is_moocores(dtype, size, n_obj):
    _, f, violation, _ = population(0, size, n_obj, dtype, FEASIBLE)
    f, valid = f.to(dtype), violation == 0
    assert_same("undominated", f, valid, f[:, : size // 3], valid[:, : size // 3])
    front = assert_same("undominated", f, valid, f, valid)
    assert front[0].tolist() == moocore.is_nondominated(f[0].cpu(), keep_weakly=True).tolist()


@several_sizes
def test_boxes(size, n_obj):
    _, f, violation, _ = population(0, size, n_obj, torch.float32, FEASIBLE)
    low, width = uniform(1, 4, n_obj), uniform(2, 4, n_obj) + 0.1
    assert_same("span", f, violation == 0)
    assert_same("excess", f, low.masked_fill(low < 0.2, -math.inf), low + width, width)
    assert_same("rescale", f, low, width)


@several_sizes
def test_thinning(size, n_obj):
    _, f, violation, _ = population(0, size, n_obj, torch.float32, FEASIBLE)
    points = f.float() * 1.2 - 0.1
    for count in (size // 2, 2 * size):
        rows, filled = assert_same("thin", points, violation == 0, count)
        assert len(points[0, rows[0, : filled[0]]].unique(dim=0)) == filled[0]
        assert filled[0] == min(count, len(points[0].unique(dim=0)))


@pytest.mark.parametrize(
    ("size", "width", "n_obj"), [(61, 5, 3), (3 * MEMBERS, 3, 2), (10, 1, 5), (500, 50, 4)]
)
def test_recentring_lowers_igd_plus(size, width, n_obj):
    points = uniform(0, 2, size, n_obj).float().cpu()
    points /= points.sum(-1, keepdim=True)
    start = torch.arange(width).repeat(2, 1)
    chosen = assert_same("recentre", points, torch.tensor([size, size // 2]), start).chosen
    before, after = (
        moocore.igd_plus(points[0, rows[0]], ref=points[0]) for rows in (start, chosen)
    )
    assert after < before or (width == 1 and after == before)
