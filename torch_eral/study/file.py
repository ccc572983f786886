"""A study as a TOML file."""

import hashlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.registry import resolve_algorithm
from torch_eral.arguments import optional_module, unknown_name, whole_number
from torch_eral.io.archives import FilePath
from torch_eral.loading import load_problem
from torch_eral.study.plan import Instance, Study, check_label, listed, refuse_repeats

OPTIONS = ("seeds", "n_pairs", "pair_seed", "pop_size", "generations", "dtype")
REPORT_KEYS = ("normalize_over", "figure_problem", "figure_pair")
PROBLEM_KEYS = ("name", "n_obj", "n_var", "label", "aspiration", "reservation", "front")
BUDGET_KEYS = ("pop_size", "generations")


def read_study(path: FilePath) -> Study:
    """The study that a TOML file describes. Paths in it are relative to the file.

    A problem given as ``model.py:name`` is loaded by running that file.
    """
    path = Path(path)
    toml = optional_module("tomllib" if sys.version_info >= (3, 11) else "tomli", "study")
    if not path.is_file():
        raise ValueError(f"there is no file {path}: name a study's TOML file")
    with _within(str(path)):
        table = toml.loads(path.read_text(encoding="utf-8-sig"))
        required = ("problems", "algorithms")
        _check_keys(table, (*required, *OPTIONS, "n_seeds", "report"), required)
        options = {key: table[key] for key in OPTIONS if key in table} | _seeds(table)
        with _within("[report]"):
            _check_keys(report := table.get("report", {}), REPORT_KEYS)
        algorithms = []
        for number, entry in enumerate(_entries(table, "algorithms"), 1):
            with _within(f"algorithm {number}"):
                algorithms.append(_algorithm(entry))
        refuse_repeats("algorithm", (label for label, _ in algorithms))
        instances: list[Instance] = []
        for number, entry in enumerate(_entries(table, "problems"), 1):
            with _within(f"problem {number}"):
                instances += _instances(entry, path.parent)
        return Study(instances, dict(algorithms), **options, **report)


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        # With the traceback, the command can still point at a line of the user's model.
        raise kind(f"{place}: {error}").with_traceback(error.__traceback__) from None


def _check_keys(table: object, known: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(table, dict):
        raise TypeError(f"{table!r} must be a table of keys and values")
    for key in table:
        if key not in known:
            raise unknown_name("key", key, known)
    for key in required:
        if key not in table:
            raise ValueError(
                f"the key {key!r} is missing: add it, above any [table] that it is not part of"
            )


def _entries(table: dict[str, Any], key: str) -> list[Any]:
    """A list of tables, where a bare name stands for a table with only that name."""
    if isinstance(table[key], dict):
        raise TypeError(f"{key} must be a list: write [[{key}]] with double brackets")
    return [{"name": e} if isinstance(e, str) else e for e in listed(key, table[key])]


def _seeds(table: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(seeds := table.get("seeds", []), list):
        raise TypeError(f"seeds must be a list: write seeds = [{seeds}], or n_seeds = {seeds}")
    if "n_seeds" not in table:
        return {}
    if "seeds" in table:
        raise ValueError("both seeds and n_seeds are given: keep one")
    return {"seeds": range(whole_number("n_seeds", table["n_seeds"], 1))}


def _algorithm(entry: Any) -> tuple[str, Algorithm[Any]]:
    if not isinstance(entry, dict) or "name" not in entry:
        raise ValueError(f'{entry!r} names no algorithm: write "eral" or {{ name = "eral" }}')
    kind = type(resolve_algorithm(entry["name"]))
    parameters = [field.name for field in fields(kind) if field.init]
    _check_keys(entry, ("name", "label", *parameters))
    algorithm = kind(**{key: entry[key] for key in parameters if key in entry})
    return check_label(entry.get("label", algorithm.name)), algorithm


def _instances(entry: Any, base: Path) -> Iterator[Instance]:
    """One for each name with each number of objectives."""
    _check_keys(entry, (*PROBLEM_KEYS, *BUDGET_KEYS), ["name"])
    counts, names = (
        listed(key, entry[key]) if isinstance(entry.get(key), list) else [entry.get(key)]
        for key in ("n_obj", "name")
    )
    for n_obj, name in product(counts, names):
        if not isinstance(name, str):
            raise TypeError(f'name must be text such as "zdt1" or "model.py:name", not {name!r}')
        problem = load_problem(name, n_obj=n_obj, n_var=entry.get("n_var"), base=base)
        file, _, variable = name.rpartition(":")
        source = (base / Path(file).expanduser()).read_bytes() if file else None
        yield Instance(
            problem,
            label=entry.get("label", problem.name or variable),
            aspiration=_opened(entry.get("aspiration")),
            reservation=_opened(entry.get("reservation")),
            front=_front(entry.get("front"), base),
            revision=None if source is None else hashlib.sha256(source).hexdigest()[:16],
            **{key: entry.get(key) for key in BUDGET_KEYS},
        )


def _opened(levels: Any) -> Any:
    """TOML has no None, so an open level is written "open" or "none"."""
    if isinstance(levels, list):
        return [_opened(level) for level in levels]
    if not isinstance(levels, str):
        return levels
    if levels.lower() not in ("open", "none"):
        raise ValueError(f'{levels!r} is no level: give a number, or "open"')
    return None


def _front(front: Any, base: Path) -> Any:
    """Rows as they are, or those of a ``.npy`` or text file, which may begin with a header."""
    if not isinstance(front, str):
        return front
    path = base / Path(front).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no front file {path}")
    with _within(f"{path} must hold a row of objective values for each point"):
        if path.suffix == ".npy":
            return np.load(path, allow_pickle=False)
        lines = path.read_text(encoding="utf-8-sig").replace(",", " ").splitlines()
        rows = [line.split() for line in lines if line.strip() and not line.startswith("#")]
        if rows and not _is_number(rows[0][0]):
            del rows[0]
        return np.array(rows, dtype=np.float64)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
