"""A study under torchrun, with two real ranks on the loopback interface."""

import csv
import os
import socket
import subprocess
import sys

import pytest
import torch

import torch_eral as te
from torch_eral.study import read_study, run_study
from torch_eral.study.folder import Cell
from torch_eral.study.plan import InstanceKey
from torch_eral.study.ranks import Ranks, rank_device, share_out

MODEL = """
import os

import torch
import torch_eral as te

calls = 0


def objectives(x):
    global calls
    calls += 1
    if calls == 9 and os.environ.get("RANK") == os.environ.get("DOOMED_RANK", "none"):
        os.kill(os.getpid(), 9)  # six calls make a cell, so this is amid the second
    return torch.cat([x, 1 - x * x], 1)


curve = te.Problem(objectives, [0], [1], n_obj=2)
"""
FILE = """
algorithms = ["eral", "wasfga", { name = "eral", label = "early", p = 0.2 }]
n_seeds = 2
n_pairs = 3
pop_size = 8
generations = 5

[[problems]]
name = "model.py:curve"
reservation = [0.7, 0.9]

[[problems]]
name = "model.py:curve"
label = "drawn"
front = [[0, 1], [0.5, 0.75], [1, 0]]

[[problems]]
name = ["zdt1", "zdt2"]
"""


def torchrun(folder, **variables):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = (
        "-m torch.distributed.run --nnodes 1 --nproc-per-node 2 --local-addr 127.0.0.1 "
        f"--master-addr 127.0.0.1 --master-port {port}"
    )
    command = "-m torch_eral study study.toml --out two --device cpu"
    loopback = "lo" if sys.platform == "linux" else "lo0"
    return subprocess.run(
        [sys.executable, *launcher.split(), *command.split()],
        cwd=folder,
        env=os.environ | {"GLOO_SOCKET_IFNAME": loopback, "OMP_NUM_THREADS": "1"} | variables,
        capture_output=True,
        text=True,
        timeout=600,
    )


def test_two_ranks_equal_one_process_even_after_one_is_killed(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(FILE)
    one, two = tmp_path / "one", tmp_path / "two"
    run_study(read_study(tmp_path / "study.toml"), one, device="cpu")

    killed = torchrun(tmp_path, DOOMED_RANK="1")
    assert killed.returncode != 0
    assert "rank 1: [1/6]" in killed.stderr, killed.stderr
    assert not (two / "report").exists()
    survivors = {path: path.read_bytes() for path in two.glob("cells/*/*.scores.npz")}

    resumed = torchrun(tmp_path)
    assert resumed.returncode == 0, resumed.stderr
    assert f"{12 - len(survivors)} run, {len(survivors)} kept, 0 failed" in resumed.stdout
    assert resumed.stdout.count("Report:") == 1
    assert all(path.read_bytes() == stored for path, stored in survivors.items())
    with (two / "report/cells.csv").open() as file:
        assert {row["rank"] for row in csv.DictReader(file)} == {"0", "1"}

    for name in ("runs.csv", "pairs.csv", "comparisons.csv"):
        assert (two / "report" / name).read_text() == (one / "report" / name).read_text()
    results = list(one.glob("cells/*/*.result.npz"))
    assert len(results) == 12
    for path in results:
        assert torch.equal(te.Result.load(two / path.relative_to(one)).x, te.Result.load(path).x)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_every_algorithm_is_spread_evenly(count):
    sizes = [1.0] * 26 + [4.0] * 16 + [20.0] * 14
    costs = {Cell(InstanceKey(str(i), 2), a): c for i, c in enumerate(sizes) for a in "abcdef"}
    shares = share_out(costs, count)
    assert sorted(cell for share in shares for cell in share) == sorted(costs)
    for algorithm in "abcdef":
        loads = [sum(costs[c] for c in share if c.algorithm == algorithm) for share in shares]
        assert max(loads) - min(loads) <= 1


def test_the_algorithms_of_a_single_problem_go_to_different_ranks():
    shares = share_out({Cell(InstanceKey("zdt1", 2), a): 1.0 for a in "abcd"}, 4)
    assert [len(share) for share in shares] == [1] * 4


def test_each_rank_takes_the_gpu_of_its_local_rank(monkeypatch):
    current = []
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", current.append)
    assert [rank_device(None, Ranks(3, 4))] == current == [torch.device("cuda:1")]
    assert rank_device("cpu", Ranks(3, 4)) == torch.device("cpu")
    with pytest.raises(ValueError, match="every rank on one GPU"):
        rank_device("cuda:0", Ranks(3, 4))
