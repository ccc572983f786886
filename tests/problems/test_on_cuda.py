"""Named variables and built-in problems on CUDA: the kernels' values, and what is dispatched."""

import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch

if not find_spec("triton"):
    pytest.skip("no Triton", allow_module_level=True)

sys.path.append(str(Path(__file__).parents[1] / "kernels"))
from test_devices import CUDA, LAUNCH, MOST_OPERATIONS, TRANSFER, operations  # noqa: F401

import torch_eral as te
from torch_eral.benchmarks.arithmetic import fixed_product
from torch_eral.kernels.cuda.backend import TritonBackend
from torch_eral.kernels.cuda.guard import TritonGuard
from torch_eral.ops import sums
from torch_eral.ops.random import seed_keys
from torch_eral.problems.coding import Coding

VARIABLES = {
    "depth": te.Real(0.1, 0.7),
    "rate": te.Real(1e-6, 10, log=True),
    "gap": te.Real(0.1, 2, step=0.1),
    "trees": te.Integer(1, 900, log=True),
    "layers": te.Integer(1, 8),
    "ply": te.Choice([1, 0.25, 0.4]),
    "fibre": te.Choice(["glass", "flax", "carbon"]),
    "mix": te.Shares(5, total=100, lower=[5, 0, 0, 0, 0], upper=[30, 30, 40, 90, 10]),
    "budget": te.Shares(2),
    "route": te.Permutation(6),
    "depots": te.Subset(5, count=2),
    "options": te.Subset(2),
}
# CUDA's order of adding in these depends on the batch.
UNORDERED = {"cumsum", "cumprod", "sum", "mean", "prod", "mm", "bmm", "mv"}


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_kernels_decode_as_torch_does(device, dtype):
    coding = Coding(VARIABLES, dtype, device)
    codes = coding.sample(seed_keys([0]).to(device), 30)[0]
    lower, upper = coding.space[:2]
    codes[0], codes[1], codes[2] = lower, upper, torch.where(codes[2] > 0.5, upper, lower)
    pinned = coding.decode(codes[3:10])
    pinned[:, 1] *= 1 + 1e-9
    pinned[:, 0] = 0.3
    coding.pin(pinned)
    codes = torch.cat([coding.encode(pinned), codes])
    expected = coding.decode(codes)
    coding.decoder = TritonBackend()
    found = coding.decode(codes)
    assert torch.equal(found[:7], pinned) and torch.equal(expected[:7], pinned)
    assert torch.allclose(found, expected, rtol=1e-13, atol=0)
    assert torch.equal(found[:, 2:7], expected[:, 2:7]) and torch.equal(
        found[7:9, :7], expected[7:9, :7]
    )
    assert torch.equal(coding.decode(codes[20:21]), found[20:21])
    coding.decoder = TritonGuard()
    assert torch.equal(coding.decode(codes), found) and coding.decoder.name == "triton"


@pytest.mark.parametrize("width", [1, 2, 5, 8, 13])
def test_the_trees_for_other_devices_add_and_multiply_rightly(width):
    class Elsewhere(torch.Tensor):
        device = torch.device("cuda")

    values = torch.arange(1.0, 2 * width + 1, dtype=torch.float64).view(2, width) % 7 + 1
    elsewhere = values.as_subclass(Elsewhere)
    assert sums.running_sum(elsewhere).tolist() == values.cumsum(1).tolist()
    assert sums.row_sum(elsewhere).tolist() == values.sum(1, keepdim=True).tolist()
    assert fixed_product(elsewhere).tolist() == values.prod(1).tolist()


@pytest.mark.parametrize(
    "name",
    ["zdt4", "zdt6", "dtlz1", "dtlz6", "dtlz7", "uf3", "uf8", "wfg1", "wfg2", "wfg8", "wfg9"],
)
def test_built_in_problems_add_in_a_fixed_order(operations, name):  # noqa: F811
    problem = te.get_problem(name, n_var=30)
    with operations:
        problem.fn(torch.empty(4, 30, device=CUDA))
    assert operations.names and not UNORDERED & set(operations.names)


def test_shares_add_in_a_fixed_order(operations):  # noqa: F811
    coding = Coding(VARIABLES, torch.float32, CUDA)
    with operations:
        coding.decode(coding.space.lower.repeat(4, 1))
    assert "sort" in operations.names and not UNORDERED & set(operations.names)


@pytest.mark.parametrize("pinned", [False, True])
def test_a_plain_generation_with_named_variables_is_a_few_operations(operations, pinned):  # noqa: F811
    variables = {name: VARIABLES[name] for name in list(VARIABLES)[:8]}
    variables |= {f"more {i}": te.Real(0, 1) for i in range(30)}
    problem = te.Problem.from_variables(None, variables, {"a": "min", "b": "max"}, calls="torch")
    initial = [[0.3, 1, 1, 9, 2, 1, 0, 20, 20, 20, 30, 10, *[0] * 30]] if pinned else None
    optimizer = te.Optimizer(problem, [0, 9], device=CUDA, backend="triton", initial=initial)
    for _ in range(4):
        operations.names.clear()
        with operations:
            design = optimizer.ask()
            optimizer.tell({"a": design["depth"], "b": design["rate"]})
    assert len(operations.names) < MOST_OPERATIONS
    assert LAUNCH in operations.names and TRANSFER not in operations.names
