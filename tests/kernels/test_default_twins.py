"""The default algorithm's kernels, and its whole searches, have the torch backend's bits."""

import math
from importlib.util import find_spec

import pytest
import torch
from support import assert_same_result
from twins import (
    DEVICE,
    admission_inputs,
    assert_twin,
    both_dtypes,
    breeding_inputs,
    for_backend,
    lenience_inputs,
    permutation_inputs,
    readable,
    scouting_inputs,
    strided,
    uniform,
)

import torch_eral as te
from torch_eral.algorithms import FocusedERAL
from torch_eral.kernels.backend import Backend
from torch_eral.kernels.choice import choose_backend
from torch_eral.ops.breeding import Move
from torch_eral.ops.limits import Limits
from torch_eral.ops.violations import UNKNOWN_PENALTY, OutputsSeen

NEEDS_TRITON = pytest.mark.skipif(not find_spec("triton"), reason="no Triton")


def device_of(name):
    return torch.device("cpu") if name == "numba" else DEVICE


@pytest.fixture(params=["numba", pytest.param("triton", marks=NEEDS_TRITON)])
def backend(request):
    return choose_backend(request.param, device_of(request.param))


@both_dtypes
@pytest.mark.parametrize(
    ("size", "n_scouts", "options"),
    [
        (2, 1, {}),
        (37, 18, {"out": (0, 0), "generation": 2, "mutation": 1.0}),
        (70, 35, {"out": (0, 1), "generation": 2**31 + 3, "mutation": 0.3, "repeats": 3}),
        (9, 4, {"out": (1, 0), "generation": 2**40, "repeats": 10}),
    ],
)
def test_breeding(backend, dtype, size, n_scouts, options):
    assert_twin("breed", *breeding_inputs(size, n_scouts, dtype, **options), backend=backend)


@both_dtypes
@pytest.mark.parametrize(("size", "items", "generation"), [(30, 2, 1), (24, 70, 2**31 + 2)])
def test_breeding_permutations(backend, dtype, size, items, generation):
    assert_twin("breed", *permutation_inputs(size, items, dtype, generation), backend=backend)


@pytest.mark.parametrize("move", Move)
def test_breeding_with_one_move_and_certain_crossover(backend, move):
    *inputs, operators, _ = breeding_inputs(20, 10, torch.float32)
    halves = operators._replace(blend=operators.blend * 0 + 0.5, crossover_probability=1.0)
    assert_twin("breed", *inputs, halves, (move,) * 4, backend=backend)


@both_dtypes
@pytest.mark.parametrize(
    ("constrained", "keep_skipped", "failed"), [(False, True, 3), (True, False, 5), (True, True, 4)]
)
def test_receiving_values(backend, dtype, constrained, keep_skipped, failed):
    x, f, outputs = (uniform(seed, 262, 3).to(dtype) for seed in range(3))
    f[3, 1], f[4, 2], f[5, 0], f[261, 0] = math.nan, math.inf, math.nan, -math.inf
    violation = (uniform(3, 2, 131) - 0.6).clamp(min=0)
    violation[0, 3:8] = f.new_tensor([0, 0.5, math.nan, math.nan, math.inf])
    violation[1, 130] = 0
    sign, before = violation.new_tensor([1, -1, 1]), torch.tensor([4, 0], device=DEVICE)
    given = (violation, outputs) if constrained else (None, None)
    inputs = (x.view(2, 131, 3), strided(f), *given, sign, before, keep_skipped)
    rows, failures = assert_twin("receive", *inputs, backend=backend)
    assert (failures.tolist(), before.tolist()) == ([4 + failed, 1], [4, 0])
    assert not rows.has_objectives()[0, 3:6].any()
    assert rows.violation[0, 4] == (0.5 if constrained and keep_skipped else math.inf)
    if constrained:
        assert torch.equal(rows.outputs.flatten(0, 1).to(outputs), outputs)
        assert rows.outputs.data_ptr() != outputs.data_ptr()


@both_dtypes
@pytest.mark.parametrize(("size", "repeats"), [(5, 1), (131, 2), (6, 33)])
def test_scaled_violations(backend, dtype, size, repeats):
    f, outputs = uniform(0, 2, size, 2).to(dtype), uniform(1, 2, size, 4 * repeats).to(dtype)
    sides = [[-math.inf, 0.4, 0.5, -math.inf], [0.6, math.inf, 0.5, math.inf], [0, 0, 0.1, 0]]
    limits = Limits(*f.new_tensor(sides, dtype=torch.float64).repeat(1, repeats))
    outputs[0, :4] = f.new_tensor([0.6 - 1e-3, 0.5, 0.5, 9]).repeat(repeats)
    outputs[0, 0, :2] = f.new_tensor([-math.inf, math.inf])
    outputs[0, 1:3, 0], f[0, 2], outputs[0, 2, 2], outputs[0, 3, 0] = (
        math.nan,
        math.nan,
        1,
        math.inf,
    )
    scale = uniform(2, 2, 4 * repeats) + 0.5
    seen = OutputsSeen(scale, scale * math.nan, (scale - 1).masked_fill(scale > 1, math.inf))
    found, _ = assert_twin("scaled_violations", f, strided(outputs), limits, seen, backend=backend)
    expected = [0, math.nan, 0.4 / float(scale[0, 2]) + UNKNOWN_PENALTY, math.inf]
    assert found[0, :4].tolist() == pytest.approx(expected, rel=1e-12, nan_ok=True)


@both_dtypes
@pytest.mark.parametrize(("size", "count", "n_obj"), [(2, 1, 2), (263, 131, 3), (20, 20, 17)])
def test_replacing_scouts(backend, dtype, size, count, n_obj):
    assert_twin("replace_scouts", *scouting_inputs(size, count, n_obj, dtype), backend=backend)


@both_dtypes
@pytest.mark.parametrize(
    ("size", "n_obj", "passed", "start"),
    [(2, 2, 0, 1), (13, 3, 0, 1), (13, 3, 39, 1), (9, 17, 4, 2**31 + 5), (131, 2, 4, 1)],
)
def test_lenient_survival(backend, dtype, size, n_obj, passed, start):
    inputs = lenience_inputs(size, n_obj, dtype, passed, start)
    assert_twin("survive_leniently", *inputs, backend=backend)


def test_a_violation_is_forgiven_to_the_last_bit_of_the_tolerance(backend):
    parents, offspring, *settings, tolerance = lenience_inputs(6, 2, torch.float32, passed=7)
    edge = 32 * (1 / 40)
    parents.violation[:], offspring.violation[:] = math.nextafter(edge, 1), edge
    parents.f[:], offspring.f[:] = 0, 1
    inputs = parents, offspring, *settings, tolerance
    assert (assert_twin("survive_leniently", *inputs, backend=backend).f[0] == 1).all()
    parents.violation[:] = edge
    assert (assert_twin("survive_leniently", *inputs, backend=backend).f[0] == 0).all()


def test_scouts_compare_huge_and_barely_different_values_in_float64(backend):
    scouts, offspring = scouting_inputs(12, 12, 2, torch.float32)
    offspring.f[:] = scouts.population.f + 1e-12
    offspring.f[:, 1, 0], offspring.f[:, 2, 1], offspring.f[:, 3] = 1e308, -1e308, 1e200
    assert_twin("replace_scouts", scouts, offspring, backend=backend)


@both_dtypes
@pytest.mark.parametrize(
    ("size", "n_parents", "n_obj", "admitted"),
    [
        (2, 2, 2, 0),
        (21, 0, 2, 5),
        (21, 21, 3, 62),
        (131, 9, 2, 390),
        (9, 9, 17, 2**31 + 7),
    ],
)
def test_admission(backend, dtype, size, n_parents, n_obj, admitted):
    inputs = admission_inputs(size, n_parents, n_obj, dtype, admitted)
    found, expected = (
        readable(side.admit(*for_backend(backend, inputs)), size) for side in (backend, Backend())
    )
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


def test_admission_compares_float32_values_with_float64_levels(backend):
    kept, parents, offspring, levels, dtype = admission_inputs(9, 0, 2, torch.float32, 0)
    offspring.f[:], offspring.violation[:] = 0.5, 0
    levels.aspiration[:], levels.reservation[:] = 0.5 - 1e-12, 0.5
    found = backend.admit(*for_backend(backend, (kept, parents, offspring, levels, dtype)))
    assert found.tier.tolist() == [2, 2, 2, 2, 3]


@pytest.mark.parametrize("name", ["torch", "numba", pytest.param("triton", marks=NEEDS_TRITON)])
@pytest.mark.parametrize("admitted", [0, 17, 26, 100])
def test_an_admission_that_is_given_up_leaves_the_archive_whole(name, admitted):
    backend = choose_backend(name, device_of(name))
    inputs, (_, *others) = (
        for_backend(backend, admission_inputs(9, 0, 5, torch.float64, admitted, seed))
        for seed in (0, 100)
    )
    kept, before = inputs[0], readable(inputs[0], 9)
    expected = readable(backend.admit(*for_backend(backend, inputs)), 9)
    assert (backend.admit(kept, *others).admitted > admitted).any()
    assert all(map(torch.equal, readable(kept, 9), before))
    assert all(map(torch.equal, readable(backend.admit(*inputs), 9), expected))


def awkward(x):
    f = torch.stack([x[:, 0], x[:, 0] - 1 - x[:, 1] - x[:, 2] / 8, x[:, 1] * x[:, 3]], 1)
    return f.masked_fill(x[:, 1:2] > 0.9, math.nan), 0.4 - x[:, :1]


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
@pytest.mark.parametrize(
    ("dtype", "algorithm"),
    [
        (torch.float32, FocusedERAL()),
        (torch.float64, FocusedERAL(n_weights=4, mutation_probability=0.3, p=0.3)),
    ],
    ids=["default", "varied"],
)
def test_a_whole_search(backend, dtype, algorithm):
    kinds = {"integer": [False, False, True, False], "maximize": [False, True, False]}
    problem = te.Problem(awkward, [0, 0, 0, 1], [1, 1, 3, 1], n_obj=3, n_constraints=1, **kinds)
    # A box that the front crosses and one out of its reach. The interpreter is slow.
    levels = [[0.1, -0.1, None], [0, 0, 0]], [[0.9, -1.2, 0.8], [0.1, -0.1, 0.1]]
    size, generations = (6, 9) if backend.name == "triton" else (22, 90)
    options = {"pop_size": size, "generations": generations, "algorithm": algorithm}
    options |= {"dtype": dtype, "device": device_of(backend.name)}
    found, expected = (
        te.solve(problem, *levels, backend=name, **options) for name in (backend.name, "torch")
    )
    assert expected.in_region.any()
    assert_same_result(found, expected)
