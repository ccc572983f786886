"""The processes of a torchrun job: which device each takes, and which cells."""

import atexit
import os
from collections import defaultdict
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, NamedTuple, TypeVar

import torch
import torch.distributed as dist

from torch_eral.devices import read_device
from torch_eral.study.folder import Cell

# A rank that is done waits for the slowest, however long. If one dies, torchrun ends the others.
PATIENCE = timedelta(days=365)

Value = TypeVar("Value")


class Ranks(NamedTuple):
    rank: int = 0
    size: int = 1
    group: Any = None

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value, once all have got this far."""
        values = [value] * self.size
        if self.size > 1:
            dist.all_gather_object(values, value, self.group)
        return values


def join_ranks() -> Ranks:
    """This process's place in its job. Only short messages travel, so gloo serves GPUs too."""
    if dist.is_available() and dist.is_initialized():
        group = dist.new_group(backend="gloo", timeout=PATIENCE)
    elif int(os.environ.get("WORLD_SIZE", 1)) > 1:
        dist.init_process_group("gloo", timeout=PATIENCE)
        # Kept to the end: a second group would find this one's addresses in torchrun's store.
        atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())
        group = None
    else:
        return Ranks()
    return Ranks(dist.get_rank(), dist.get_world_size(), group)


def rank_device(device: str | torch.device | None, ranks: Ranks) -> torch.device | None:
    """The device for this process. None leaves the choice to each problem."""
    if ranks.size == 1:
        return None if device is None else read_device(device, None)
    chosen = read_device(device, None)
    if chosen.type == "cpu":
        return chosen
    if chosen.index is not None:
        raise ValueError(f"device={device!r} would put every rank on one GPU: use 'cuda'")
    chosen = read_device(f"cuda:{os.environ.get('LOCAL_RANK', ranks.rank)}", None)
    torch.cuda.set_device(chosen)
    return chosen


def share_out(costs: Mapping[Cell, float], count: int) -> list[list[Cell]]:
    """Each rank's cells: the dearest first, each to the rank that has least.

    Costs compare problems, not algorithms, so every algorithm is spread evenly by itself.
    """
    shares: list[list[Cell]] = [[] for _ in range(count)]
    total = [0.0] * count
    of_algorithm: dict[str, list[float]] = defaultdict(lambda: [0.0] * count)
    for cell in sorted(costs, key=lambda cell: -costs[cell]):
        load = of_algorithm[cell.algorithm]
        _, _, rank = min(zip(load, total, range(count), strict=True))
        shares[rank].append(cell)
        load[rank] += costs[cell]
        total[rank] += costs[cell]
    return [[cell for cell in costs if cell in share] for share in map(set, shares)]
