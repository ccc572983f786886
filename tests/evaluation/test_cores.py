"""The cores that a container or a cluster job allows."""

import os

import pytest

from torch_eral.evaluation.cores import allowed_cores


@pytest.mark.parametrize(
    ("files", "granted", "expected"),
    [
        ({"cpu.max": "max 100000"}, "", 48),
        ({"cpu.max": "250000 100000"}, "", 3),
        ({"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, "", 4),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, "", 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, "6", 6),
    ],
)
def test_the_least_allowance_counts(tmp_path, monkeypatch, files, granted, expected):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(os, "environ", {"SLURM_CPUS_PER_TASK": granted})
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/job/step\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert allowed_cores(tmp_path) == expected
