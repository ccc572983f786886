"""How many cores this process may use. Free of torch."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def allowed_cores(root: Path = Path("/")) -> int:
    """The least of what the machine has, and what a container or a cluster job allows."""
    counts = [os.cpu_count() or 1, *_container_quotas(root)]
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    # Not every cluster pins a job to the cores that it grants.
    for name in ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC"):
        with suppress(KeyError, ValueError):
            counts.append(int(os.environ[name]))
    return max(1, min(counts))


def _container_quotas(root: Path) -> Iterator[int]:
    """The CPU time, in cores, that Linux allows our control group and each one above it."""
    mount, groups = root / "sys/fs/cgroup", {Path()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    for group in groups:
        version_2 = [mount / group / "cpu.max"]
        version_1 = [mount / "cpu" / group / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
        for files in (version_2, version_1):
            with suppress(OSError, ValueError):  # no quota is written as "max" or -1
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
