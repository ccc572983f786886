"""How a function of one design is to be evaluated."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, plain, real_number, unknown_name, whole_number
from torch_eral.arguments.limits import MOST_WORKERS
from torch_eral.io.files import FilePath

MOST_RETRIES = 1000


@dataclass(frozen=True)
class Options:
    """As `Problem.from_variables` describes them."""

    workers: int = 1
    executor: Any = None
    timeout: float | None = None
    errors: str = "raise"
    record: FilePath | None = None
    retries: int = 0
    retry_failed: bool = False
    old_values: Mapping[str, Any] | None = None

    def checked(self) -> "Options":
        workers = whole_number("workers", self.workers, 1, MOST_WORKERS)
        if self.executor is not None:
            _check_executor(self.executor, workers)
        if self.timeout is not None and real_number("timeout", self.timeout, 0) == 0:
            raise ValueError("timeout must be above 0 seconds: leave it out for no limit")
        if self.errors not in ("raise", "fail"):
            raise unknown_name("value of errors", self.errors, ("raise", "fail"))
        if self.record is not None and not isinstance(self.record, str | os.PathLike):
            raise TypeError(f"record must be the path of a CSV file, not {brief(self.record)}")
        if not isinstance(self.retry_failed, bool):
            raise TypeError(f"retry_failed must be True or False, not {brief(self.retry_failed)}")
        return replace(
            self,
            workers=workers,
            timeout=None if self.timeout is None else float(self.timeout),
            record=None if self.record is None else Path(self.record).expanduser().absolute(),
            retries=whole_number("retries", self.retries, 0, MOST_RETRIES),
            old_values=None if self.old_values is None else _old_values(self.old_values),
        )


def refuse_options(how: str, options: Options) -> None:
    """For a function of many designs, which takes none of `Options`. ``how`` is the mend."""
    for option in fields(Options):
        if (value := getattr(options, option.name)) != option.default:
            raise ValueError(f"{option.name}={brief(value)} is for one design a call: {how}")


def _check_executor(executor: Any, workers: int) -> None:
    if workers > 1:
        raise ValueError("give workers or executor, not both: an executor has its own workers")
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, such as "
            f"ThreadPoolExecutor(8), not {brief(executor)}"
        )


def _old_values(given: Any) -> dict[str, Any]:
    values = {name: plain(v) for name, v in given.items()} if isinstance(given, Mapping) else None
    if values is None or not all(isinstance(v, str | int | float | None) for v in values.values()):
        raise TypeError(
            "old_values must have one value for each new column of the record, such as "
            f"{{'wall': 3}}, not {brief(given)}"
        )
    return values
