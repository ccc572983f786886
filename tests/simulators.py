"""What the tests of one design a call share. Workers import it, so it imports no torch."""

import csv
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

import torch_eral as te

LEVELS = ([1, 1], [9, 9])
QUICK = {"pop_size": 8, "generations": 3, "backend": "torch"}


def bowls(design):
    a, b = design["a"], design["b"]
    return {"cost": a + b / 7, "mass": 11 - a + b / 3}


def grid(fn=bowls, upper=11, **options):
    """A problem of 144 designs."""
    variables = {"a": te.Integer(0, upper), "b": te.Integer(0, 11)}
    objectives = {"cost": "min", "mass": "min"}
    return te.Problem.from_variables(fn, variables, objectives, calls="each", **options)


@contextmanager
def dask_client():
    """A real scheduler with two worker processes, on loopback."""
    import dask
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1}}
    with (
        # By default, a killed worker that is slow to come back is given up.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, silence_logs=50, **options, **scheduler) as cluster,
        Client(cluster) as client,
    ):
        yield client


def first(count):
    return [[a, 0] for a in range(count)]


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def hang_with_descendants(folder):
    """Starts a child, and an orphan in a session of its own. All leave their ids in the folder."""
    detached = "subprocess.Popen(['sleep', '600'], start_new_session=True, stdout=-3).pid"
    orphan = subprocess.check_output(
        [sys.executable, "-Sc", f"import subprocess; print({detached})"]
    )
    for pid in (int(orphan), subprocess.Popen(["sleep", "600"]).pid, os.getpid()):
        Path(folder, f"{pid}.pid").touch()
    time.sleep(600)


def started(folder):
    return [int(file.stem) for file in Path(folder).glob("*.pid")]


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)
