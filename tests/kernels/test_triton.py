"""The Triton kernels equal the torch backend: on a GPU if there is one, else interpreted."""

import math
import sys
import warnings
from functools import partial
from importlib.util import find_spec

import pytest
import torch

if not find_spec("triton"):
    pytest.skip("no Triton", allow_module_level=True)

import triton.language as tl
from twins import (
    DEVICE,
    aim_for,
    assert_twin,
    both_dtypes,
    population,
    strided,
    variation_inputs,
)

import torch_eral as te
from torch_eral.algorithms import ERAL
from torch_eral.kernels import choice
from torch_eral.kernels.backend import Backend
from torch_eral.kernels.cuda import backend as triton_backend
from torch_eral.kernels.cuda import guard
from torch_eral.kernels.cuda.backend import TritonBackend
from torch_eral.kernels.cuda.launch import kernel, launch
from torch_eral.ops.archive import copied
from torch_eral.ops.peeling import Aim
from torch_eral.ops.population import Population
from torch_eral.ops.subset import MEMBERS
from torch_eral.ops.variation import Operators, blend_table

assert_same = partial(assert_twin, backend=TritonBackend())


@both_dtypes
@pytest.mark.parametrize(
    ("size", "front_size", "generation", "probability"), [(5, 5, 1, 1.0), (41, 6, 2**31 + 3, 0.7)]
)
def test_crossover_is_exact(dtype, size, front_size, generation, probability):
    x, keys, space = variation_inputs(size, dtype)
    operators = Operators(blend_table(2).to(DEVICE, dtype), probability, 20.0, 0.0)
    assert_same("vary", x, keys, generation, space, operators, front_size)


def test_integers_round_halves_to_even():
    x, keys, space = variation_inputs(30, torch.float32)
    midpoints = Operators(torch.full_like(blend_table(2), 0.5).to(x), 1.0, 20.0, 0.0)
    assert_same("vary", x, keys, 1, space, midpoints, 30)


@both_dtypes
@pytest.mark.parametrize(("index", "probability"), [(20.1, 0.3), (0.0, 1.0)])
def test_mutation_differs_only_by_rounding(dtype, index, probability):
    x, keys, space = variation_inputs(33, dtype)
    operators = Operators(blend_table(2).to(DEVICE, dtype), 0.9, index, probability)
    found, expected = (
        side.vary(x, keys, 7, space, operators, 33) for side in (TritonBackend(), Backend())
    )
    torch.testing.assert_close(found, expected, rtol=0, atol=256 * torch.finfo(dtype).eps)
    assert ((found >= space.lower) & (found <= space.upper)).all()


@both_dtypes
@pytest.mark.parametrize("tile", [1024, 16], ids=["resident", "tiled"])
@pytest.mark.parametrize(
    ("size", "added", "front_size", "n_obj", "rho"),
    [(11, 11, 11, 3, 0.001), (19, 0, 4, 2, 0.0), (7, 30, 5, 5, 0.3)],
)
def test_peel(dtype, tile, size, added, front_size, n_obj, rho):
    feasible = [0.9, 0.2, 0.0]
    parents = population(0, size, n_obj, dtype, feasible)
    offspring = population(10, added, n_obj, dtype, feasible)
    arguments = (parents, offspring, aim_for(3, front_size, n_obj), rho, size, dtype)
    assert_same("peel", *arguments, backend=TritonBackend(peel_tile=tile))


@pytest.mark.parametrize("tile", [1024, 4], ids=["resident", "tiled"])
def test_equal_rows_are_picked_in_order(tile):
    parents = population(0, 9, 2, torch.float32, [1.0])
    parents = parents._replace(f=torch.ones_like(parents.f))
    arguments = (parents, parents, aim_for(1, 9, 2), 0.001, 9, torch.float32)
    _, picks = assert_same("peel", *arguments, backend=TritonBackend(peel_tile=tile))
    assert picks.tolist() == [list(range(9))]


def test_peel_tiles_a_large_pool_by_itself():
    parents, offspring = (population(seed, 1051, 2, torch.float32, [0.9]) for seed in (0, 10))
    assert_same("peel", parents, offspring, aim_for(1, 5, 2), 0.001, 9, torch.float32)


@pytest.mark.parametrize("tile", [1024, 8], ids=["resident", "tiled"])
def test_offsets_are_taken_in_float64_and_stay_finite(tile):
    parents = population(0, 12, 2, torch.float32, [1.0])
    f = parents.f + 1e9
    f[0, 1, 0], f[0, 2, 1], f[0, 3] = 1e300, -1e300, 1e200
    aim = aim_for(1, 12, 2)
    aim = aim._replace(reference=aim.reference + 1e9)
    arguments = (parents._replace(f=f), parents.head(0), aim, 0.001, 12, torch.float32)
    assert_same("peel", *arguments, backend=TritonBackend(peel_tile=tile))


@both_dtypes
@pytest.mark.parametrize(("size", "added", "front_size"), [(13, 13, 9), (10, 2, 7)])
def test_survival_cuts_the_last_front(dtype, size, added, front_size):
    feasible = [1.0, 0.45, 0.0]
    parents = population(0, size, 2, dtype, feasible)
    offspring = population(10, added, 2, dtype, feasible)
    assert_same("survive", parents, offspring, aim_for(3, front_size, 2), 0.001, dtype)


def test_a_tie_in_the_last_front_goes_to_the_lower_row_not_the_earlier_pick():
    tensor = partial(torch.tensor, dtype=torch.float64, device=DEVICE)
    f = tensor([[[0, 0], [0, 0], [2, 1], [1, 2], [9, 9], [9, 9]]])
    parents, offspring = (Population(part, part, part[..., 0] * 0) for part in f.chunk(2, 1))
    aim = Aim(tensor([[0, 0]]), tensor([[1, 1]]), tensor([[[0.75, 0.25], [0.25, 0.75]]]))
    survivors = assert_same("survive", parents, offspring, aim, 0.0, torch.float64)
    assert survivors.f[0, 2].tolist() == [2, 1]


def test_survival_with_fronts_longer_than_a_tile():
    parents, offspring = (population(seed, 133, 2, torch.float32, [0.1]) for seed in (0, 10))
    assert_same("survive", parents, offspring, aim_for(1, 130, 2), 0.001, torch.float32)


@both_dtypes
@pytest.mark.parametrize(("size", "rivals", "n_obj"), [(131, 19, 3), (9, 9, 2), (5, 0, 2)])
def test_undominated(dtype, size, rivals, n_obj):
    _, f, violation, _ = population(0, size, n_obj, dtype, [0.8, 0.3])
    f, valid = f.to(dtype), violation == 0
    assert_same("undominated", f, valid, f[:, :rivals], valid[:, :rivals])


@pytest.mark.parametrize(
    ("size", "filled", "width", "n_obj"),
    [(61, [61, 9], 5, 3), (3 * MEMBERS, [3 * MEMBERS - 1], 3, 2), (10, [10, 0], 1, 5)],
)
def test_recentre(size, filled, width, n_obj):
    points = population(0, size, n_obj, torch.float32, filled).f.float()
    points = strided(points / points.sum(-1, keepdim=True).clamp(min=0.1))
    filled = torch.tensor(filled, device=DEVICE)
    start = torch.arange(width, device=DEVICE).expand(len(filled), -1)
    assert not torch.equal(assert_same("recentre", points, filled, start).chosen, start)


def test_recentre_with_points_as_near_to_one_centre_as_to_another():
    points = torch.tensor([[[0, 1], [1, 0], [0.5, 0.5], [0, 1], [1, 0]]], device=DEVICE)
    start = torch.tensor([[0, 1]], device=DEVICE)
    found = assert_same("recentre", points, torch.tensor([5], device=DEVICE), start)
    assert found.worst.tolist() == [[2, 2]]


def constrained(x):
    f = torch.stack([x[:, 0], 1 - x[:, 0] + x[:, 1]], 1)
    return f.masked_fill(x[:, 1:] > 0.9, math.nan), 0.2 - x[:, :1]


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_a_whole_solve_without_mutation_is_exact():
    problem = te.Problem(constrained, [0, 0], [1, 1], n_obj=2, n_constraints=1)
    options = {"pop_size": 6, "generations": 5, "device": DEVICE}
    algorithm = ERAL(mutation_probability=0, n_weights=4)
    found, expected = (
        te.solve(problem, [0.1, 0.1], [0.9, 1.2], algorithm=algorithm, backend=name, **options)
        for name in ("triton", "torch")
    )
    assert expected.in_region.any()
    assert torch.equal(found.x, expected.x)
    assert torch.equal(found.scenario, expected.scenario)


def test_a_grid_that_is_too_large_is_refused():
    with pytest.raises(ValueError, match="fewer seeds"):
        launch(triton_backend.vary_tiles, 2**31)


@pytest.fixture
def auto(monkeypatch):
    """Runs a short search with what `auto` chooses for CUDA, on the device that there is."""
    monkeypatch.setattr(guard, "checked", set())

    def search(algorithm, backend=None):
        backend = backend or choice.choose_backend("auto", torch.device("cuda"))
        monkeypatch.setattr("torch_eral.search.optimizer.choose_backend", lambda *_: backend)
        problem = te.Problem(constrained, [0, 0], [1, 1], n_obj=2, n_constraints=1)
        options = {"pop_size": 6, "generations": 5, "device": DEVICE, "algorithm": algorithm}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*evaluations failed")
            return te.solve(problem, [0.1, 0.1], [0.9, 1.2], **options).x, backend.name

    return search


@pytest.mark.parametrize("algorithm", ["eral", "focused-eral"])
def test_auto_checks_each_kernel_that_a_search_uses_once(auto, monkeypatch, algorithm):
    first, name = auto(algorithm)
    assert name == "triton"
    assert ("vary" in {case[0] for case in guard.checked}) == (algorithm == "eral")
    monkeypatch.setattr(guard, "in_torch", None)
    assert torch.equal(auto(algorithm)[0], first)


@kernel
def copy_parents(
    x,
    children,
    keys,
    low,
    high,
    whole,
    table,
    size,
    n_var,
    a,
    b,
    c,
    d,
    e,
    TILE: tl.constexpr,
):
    places = tl.program_id(0) * size * n_var + tl.arange(0, TILE)
    inside = tl.arange(0, TILE) < size * n_var
    tl.store(children + places, tl.load(x + places, inside), inside)


@pytest.mark.parametrize(
    ("broken", "message"),
    [(copy_parents, "differ from the torch backend in vary"), (triton_backend.tie_tiles, "failed")],
    ids=["wrong", "crashing"],
)
def test_auto_warns_once_and_falls_back_on_a_broken_kernel(auto, monkeypatch, broken, message):
    monkeypatch.setattr(triton_backend, "vary_tiles", broken)
    with pytest.warns(RuntimeWarning, match=message) as caught:
        found, name = auto("eral")
    assert (name, len(caught)) == ("torch", 1)
    assert torch.equal(found, auto("eral", Backend())[0])


def test_auto_notices_a_kernel_that_counts_archived_designs_without_writing_them(auto, monkeypatch):
    def admit(_, kept, *others):
        counted = Backend().admit(copied(kept), *others)
        return kept._replace(admitted=counted.admitted, tier=counted.tier)

    monkeypatch.setattr(TritonBackend, "admit", admit)
    with pytest.warns(RuntimeWarning, match="differ from the torch backend in admit"):
        assert auto("focused-eral")[1] == "torch"


def test_without_triton_auto_warns_and_asking_for_it_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch_eral.kernels.cuda.backend", None)
    with pytest.warns(RuntimeWarning, match="triton cannot be imported"):
        assert choice.choose_backend("auto", torch.device("cuda")).name == "torch"
    with pytest.raises(ValueError, match="needs triton"):
        choice.choose_backend("triton", torch.device("cuda"))
