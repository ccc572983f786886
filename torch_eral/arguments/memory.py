"""How much more memory this process may take. Free of torch."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

PROC = Path("/proc/self")
LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


class Room(NamedTuple):
    size: float  # bytes
    bound: str  # what sets it, as in "1.2 GB are free in the container"

    def __str__(self) -> str:
        return f"{gigabytes(self.size)} are free {self.bound}"


def gigabytes(size: float) -> str:
    if size >= 10**18:  # a whole number may be too large for a float
        return f"10**{math.log10(size) - 9:.0f} GB"
    return f"{size / 10**9:,.{1 if size >= 10**9 else 2}f} GB"


def memory_room() -> Room:
    """The least that the machine, the container and the process's own limits leave."""
    if sys.platform == "win32":
        return Room(math.inf, "on this machine")
    import resource

    used = _used()
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    bounds = [(physical, "VmRSS", "on this machine")]
    bounds += [(limit, "VmRSS", "in the container") for limit in _container_limits()]
    for kind, counter, flag in (
        (resource.RLIMIT_AS, "VmSize", "-v"),
        (resource.RLIMIT_DATA, "VmData", "-d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            bounds.append((limit, counter, f"under the process's limit (ulimit {flag})"))
    return min(Room(max(0, limit - used.get(counter, 0)), why) for limit, counter, why in bounds)


def _lines(name: str) -> list[str]:
    """Of a file that Linux keeps on this process; none on other systems."""
    try:
        return os.fsdecode((PROC / name).read_bytes()).splitlines()
    except OSError:
        return []


def _used() -> dict[str, int]:
    entries = (line.split() for line in _lines("status") if line.startswith("Vm"))
    return {name.rstrip(":"): int(kilobytes) * 1024 for name, kilobytes, *_ in entries}


def _container_limits() -> Iterator[int]:
    """Those of the process's control group and of each group above it, in versions 1 and 2."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        mount, _, system = line.partition(" - ")
        if (version := system.partition(" ")[0]) not in groups:
            continue
        # A container mounts only its own part of the tree, which begins at this root.
        root, folder = mount.split()[3:5]
        group = groups[version]
        below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for level in (below, *below.parents):
            with suppress(OSError, ValueError):  # another controller's tree, or "max"
                yield int((Path(folder) / level / LIMIT_FILES[version]).read_text())
