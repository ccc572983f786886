"""The kernels compile for real GPUs, without one.

Triton either interprets or compiles for the life of a process, so this file runs itself as a
script: it prints what each of the backend's own launches compiles to.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from types import SimpleNamespace

import pytest
import torch

pytestmark = pytest.mark.skipif(not find_spec("triton"), reason="no Triton")

# Architecture, dtype and k: between them every kernel is built for both of each.
TARGETS = [(80, "float32", 3), (90, "float64", 5)]
KERNELS = {
    *("decode_tiles", "restore_rows"),
    *("vary_tiles", "clean_runs", "peel_runs", "trim_runs", "take_tiles"),
    *("undominated_tiles", "tie_tiles", "recentre_runs"),
    *("breed_tiles", "scout_tiles", "forgive_tiles", "admit_runs", "violation_runs"),
    "reverse_rows",
}


def call_everything(backend, dtype, n_obj, *, size, front_size, generation, probability):
    from torch_eral.ops.archive import Archive
    from torch_eral.ops.breeding import Breeders, Move
    from torch_eral.ops.decoding import Codebook, Pins
    from torch_eral.ops.peeling import Aim
    from torch_eral.ops.population import Population
    from torch_eral.ops.scenario import Levels
    from torch_eral.ops.scouting import Scouts
    from torch_eral.ops.tolerance import Tolerance
    from torch_eral.ops.variation import Operators, Space
    from torch_eral.ops.violations import OutputsSeen

    x, f = torch.zeros(2, size, size // 100, dtype=dtype), torch.zeros(2, size, n_obj).double()
    rows, bounds = torch.zeros(2, 2, dtype=torch.int64), x[0, 0]
    population, valid = Population(x, f, f[..., 0]), f[..., 0] == 0
    space = Space(bounds, bounds, bounds > 0, None, bounds.int())
    operators = Operators(bounds, *[probability] * 3, bounds)
    aim = Aim(f[:, 0], f[:, 0], f[:, :front_size])
    backend.decode(x, Codebook(f, [], bounds, bounds, f, f))
    backend.restore_pinned(x, x.double(), Pins(f, x, rows, rows))
    backend.vary(x, rows, generation, space, operators, front_size)
    scouts = Scouts(population.head(front_size), aim, valid[:, 0])
    breeders = Breeders(x, scouts.population.x, scouts.out, front_size)
    backend.breed(breeders, rows, rows[0], space, operators, tuple(Move))
    backend.replace_scouts(scouts, population)
    tolerance = Tolerance(f[:, 0, 0], rows[0], range(generation, 2 * generation))
    backend.survive_leniently(population, population, aim, probability, dtype, tolerance)
    kept, levels = Archive(x, f, rows[0], rows[0]), Levels(f[:, 0], f[:, 0], False, None, None)
    for parents in (population, population.head(0)):
        backend.admit(kept, parents, population, levels, dtype)
    backend.mark_failures(f.to(dtype), f[..., 0], f[0, 0], rows[0], generation > 1)
    seen = OutputsSeen(f[:, 0], f[:, 0], f[:, 0])
    backend.scaled_violations(f.to(dtype), f.to(dtype), (f[0, 0],) * 3, seen)
    backend.survive(population, population, aim, probability, dtype)
    backend.undominated(f.to(dtype), valid, f.to(dtype), valid)
    backend.recentre(f.float(), rows[0], rows)


def describe(binary):
    from triton import knobs

    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(binary.asm["cubin"])
        file.flush()
        command = [knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    ptx = binary.asm["ptx"]
    return {
        "name": binary.name,
        "target": re.search(r"\.target sm_(\d+)", ptx)[1],
        "registers": int(re.search(r"REG:(\d+)", usage)[1]),
        "stack": int(re.search(r"STACK:(\d+)", usage)[1]),
        "inexact": sorted(set(re.findall(r"\b(?:fma\.rn|\w+\.approx|div\.full)\b", ptx))),
        # Without a rounding mode, the assembler is free to fuse these.
        "fusable": sorted(set(re.findall(r"\b(?:add|sub|mul)\.f(?:32|64)\b", ptx))),
    }


def build(architecture, dtype, n_obj):
    """The binaries for a small and a large pool, and how many more other numbers then need."""
    import triton
    from triton.backends.compiler import GPUTarget

    from torch_eral.kernels.cuda import launch
    from torch_eral.kernels.cuda.backend import TritonBackend

    binaries = {}

    def compile_only(function, programs, arguments, options):
        binary = function.warmup(*arguments, grid=(programs,), **options)
        binaries[binary.hash] = binary

    launch.start = compile_only
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: architecture,
            get_current_stream=lambda device: 0,
            get_current_target=lambda: GPUTarget("cuda", architecture, 32),
        )
    )
    shared = (TritonBackend(), getattr(torch, dtype), n_obj)
    for size in (500, 2100):
        call_everything(*shared, size=size, front_size=11, generation=2, probability=0.3)
    described = [describe(binary) for binary in binaries.values()]
    # Triton's habit is to compile again for 1, for multiples of 16 and for values past 2**31.
    for generation, probability in ((1, 0.0), (16, 0.6), (2**31, 1.0)):
        numbers = {"generation": generation, "probability": probability}
        call_everything(*shared, size=1600, front_size=48, **numbers)
        call_everything(*shared, size=700, front_size=1, **numbers)
    return {"binaries": described, "recompiled": len(binaries) - len(described)}


def refusal():
    import torch_eral as te

    try:
        te.Optimizer(te.get_problem("zdt1"), [0, 0], device="cpu", backend="triton")
    except ValueError as error:
        return str(error)
    return "accepted"


@pytest.fixture(scope="module")
def report():
    environment = {key: value for key, value in os.environ.items() if key != "TRITON_INTERPRET"}
    done = subprocess.run(
        [sys.executable, __file__], env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(params=["80", "90"])
def architecture(request):
    return request.param


def test_every_kernel_compiles_without_spilling(report, architecture):
    binaries = report[architecture]["binaries"]
    assert sorted(binary["name"] for binary in binaries) == sorted([*KERNELS, "peel_runs"])
    assert {binary["target"] for binary in binaries} == {architecture}
    assert [binary["name"] for binary in binaries if binary["stack"]] == []


def test_kernels_that_choose_round_as_torch_does(report, architecture):
    for binary in report[architecture]["binaries"]:
        assert binary["fusable"] == [], binary["name"]
        if binary["name"] not in ("vary_tiles", "decode_tiles"):  # exp and log hold such
            assert binary["inexact"] == [], binary["name"]


def test_generations_sizes_and_probabilities_compile_nothing_new(report, architecture):
    assert report[architecture]["recompiled"] == 0


def test_cpu_tensors_are_refused_without_the_interpreter(report):
    assert "runs on CUDA, not on cpu" in report["refusal"]
    assert "TRITON_INTERPRET=1" in report["refusal"]


if __name__ == "__main__":
    builds = {target[0]: build(*target) for target in TARGETS}
    print(json.dumps({**builds, "refusal": refusal()}))
