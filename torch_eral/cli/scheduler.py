"""The Dask client behind ``--scheduler``."""

import json
from pathlib import Path
from typing import Any

from torch_eral.cli.values import absolute_path

CONNECT_SECONDS = 30


def connect(scheduler: str) -> Any:
    """A client for a scheduler's address, or for the file that ``--scheduler-file`` wrote."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: run `pip install distributed`") from error
    file = absolute_path(scheduler)
    if file.is_file():
        address = _address_in(file)
    elif "://" in scheduler or scheduler.rpartition(":")[2].isdecimal():
        address = scheduler
    else:
        raise ValueError(
            f"--scheduler {scheduler} is no file and no address: give the file that the scheduler "
            "wrote, or its address, such as tcp://node1:8786"
        )
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(
            f"no Dask scheduler answers at {address}: start it, or correct --scheduler"
        ) from error


def _address_in(file: Path) -> str:
    try:
        return str(json.loads(file.read_bytes())["address"])
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"--scheduler {file} holds no address: name the file that "
            "'dask scheduler --scheduler-file' wrote"
        ) from None
