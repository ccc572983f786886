"""What is too large is refused at once, in a short message whose advice can be followed."""

import itertools
import re
import subprocess
import sys
from argparse import ArgumentTypeError
from types import SimpleNamespace

import pytest
import torch

import torch_eral as te
from torch_eral.arguments import OptionError, brief, memory, unknown_name
from torch_eral.arguments.memory import Room
from torch_eral.cli.inputs import read_preference_file
from torch_eral.cli.values import parse_seeds
from torch_eral.devices import read_device
from torch_eral.search import options

CPU = torch.device("cpu")


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Stands in for the files that Linux keeps on a process which holds 1 MB."""

    def enter(system, groups, root, limits):
        (tmp_path / "status").write_text("Name:\tpython\nVmRSS:\t    1000 kB\n")
        (tmp_path / "cgroup").write_text(groups)
        mount = f"36 32 0:33 {root} {tmp_path}/tree rw shared:9 - {system} {system} rw\n"
        (tmp_path / "mountinfo").write_text("1 0 8:1 / / rw - ext4 /dev/sda rw\n" + mount)
        for name, limit in limits.items():
            (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "tree" / name).write_text(f"{limit}\n")
        monkeypatch.setattr(memory, "PROC", tmp_path)

    return enter


@pytest.mark.skipif(sys.platform == "win32", reason="no control groups")
@pytest.mark.parametrize(
    "layout",
    [
        ("cgroup2", "0::/\n", "/", {"memory.max": 9_024_000}),
        ("cgroup2", "0::/a/b\n", "/", {"a/memory.max": 9_024_000, "a/b/memory.max": "max"}),
        ("cgroup2", "0::/a/b\n", "/", {"a/memory.max": 10**8, "a/b/memory.max": 9_024_000}),
        ("cgroup", "4:memory:/job/step\n1:cpu:/\n", "/", {"job/memory.limit_in_bytes": 9_024_000}),
        ("cgroup", "4:cpu,memory:/d/1/job\n", "/d/1", {"job/memory.limit_in_bytes": 9_024_000}),
    ],
)
def test_the_tightest_control_group_counts(container, layout):
    container(*layout)
    assert memory.memory_room() == (8_000_000, "in the container")


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce these limits")
@pytest.mark.parametrize(("kind", "flag"), [("AS", "-v"), ("DATA", "-d")])
def test_the_processs_own_limit_counts_less_what_it_holds(kind, flag):
    script = f"""
import resource
from torch_eral.arguments.memory import memory_room
resource.setrlimit(resource.RLIMIT_{kind}, (300_000_000, resource.RLIM_INFINITY))
before = memory_room()
held = bytearray(50_000_000)
print(before.size - memory_room().size, before.size, before.bound)
"""
    taken, free, bound = subprocess.check_output([sys.executable, "-c", script]).split(maxsplit=2)
    assert int(taken) == pytest.approx(50e6, rel=0.1)
    assert 100e6 < int(free) < 300e6
    assert f"ulimit {flag}" in bound.decode()


@pytest.mark.parametrize(("runs", "size"), [(10**5, 50), (1, 10**10), (9, 10**400), (50, 10**6)])
@pytest.mark.parametrize("free", [1e8, 1e12])
def test_the_advice_is_not_refused_in_its_turn(monkeypatch, runs, size, free):
    monkeypatch.setattr(options, "memory_room", lambda: Room(free, "here"))
    problem, rest = te.get_problem("zdt1", n_var=3000), (90, torch.float32, CPU)
    with pytest.raises(OptionError) as caught:
        options.check_memory(problem, runs, size, *rest)
    message = caught.value.for_command().replace(",", "")
    assert "--pop-size" in message and len(message) < 400
    if advised := re.search(r"(\d+) runs fit", message):
        assert "--seeds" in message
        options.check_memory(problem, int(advised[1]), size, *rest)
    else:
        options.check_memory(problem, 1, int(re.search(r"room for (\d+)", message)[1]), *rest)


def test_many_seeds_of_a_small_search_run(monkeypatch):
    monkeypatch.setattr(options, "memory_room", lambda: Room(3e9, "here"))
    small = {"pop_size": 4, "generations": 0, "backend": "torch"}
    optimizer = te.Optimizer(te.get_problem("re21"), None, [2e3, 1], seeds=range(10**5), **small)
    assert optimizer.ask().shape == (400_000, 4)


@pytest.mark.parametrize(
    "seeds", [range(10**30), torch.zeros(1).expand(10**12), itertools.repeat(1)]
)
def test_endless_seeds(seeds):
    with pytest.raises(OptionError, match="seeds has more than 10,000,000"):
        options.read_seeds(seeds)


@pytest.mark.parametrize("size", ["n_var", "n_obj"])
@pytest.mark.parametrize("value", [10**9, 10**5000], ids=["huge", "unprintable"])
def test_a_built_in_problem_has_limits(size, value):
    with pytest.raises(OptionError, match=f"{size} must be at most") as caught:
        te.get_problem("wfg4", **{size: value})
    assert caught.value.for_command().startswith(f"--{size.replace('_', '-')} must")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: "a_reservation\n" + "1\n" * 2_000_000, "more than the 1,048,576 rows"),
        (lambda: "a_reservation" + ",b" * 10**6 + "\n1\n", "1,000,001 columns"),
        (lambda: "x" * 10**6 + "\n1\n", "is not valid CSV"),
        (lambda: "y," * 9999 + "\n1\n", "no header row"),
        (lambda: "a_reservation\n" + "x" * 10**5, "not a plain"),
        (lambda: f"a_reservation,{'(x' * 50_000}\n1,2\n", "names no level"),
    ],
)
def test_a_vast_table_gets_a_short_refusal(tmp_path, text, message):
    (tmp_path / "levels.csv").write_text(text())
    with pytest.raises(ValueError, match=message) as caught:
        read_preference_file(tmp_path / "levels.csv", ["a", "b"], [False, False])
    assert len(str(caught.value)) < 700


def test_a_vast_range_that_runs_backwards_is_not_advised_forwards():
    with pytest.raises(ArgumentTypeError, match="give fewer"):
        parse_seeds("99999999999-0")


def test_messages_stay_short():
    names = [f"name{i}" for i in range(10**5)]
    assert "Did you mean 'name12'" in str(unknown_name("variable", "Name12", names))
    assert len(str(unknown_name("variable", "x" * 10**6, names))) < 1000
    assert all(len(brief(value)) <= 200 for value in (names, [names] * 99, {1: "x" * 10**6}))


def test_a_model_on_a_device_that_is_not_supported():
    problem = te.Problem(torch.nn.Linear(2, 2, device="meta"), [0, 0], [1, 1], n_obj=2)
    for device in (None, "cpu"):
        with pytest.raises(ValueError, match="'meta' device, where it has no weights"):
            te.solve(problem, None, [1, 1], device=device)
    weight = SimpleNamespace(is_meta=False, device=torch.device("mps"))
    with pytest.raises(ValueError, match=r"on 'mps'.*device='cpu'"):
        read_device(None, weight)
    assert read_device("cpu", weight) == CPU
