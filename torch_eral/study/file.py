"""A study as a TOML file."""

import hashlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, unknown_name, whole_number
from torch_eral.arguments.limits import MOST_STUDY_SEEDS
from torch_eral.io.files import FilePath
from torch_eral.io.table import OPEN_WORDS
from torch_eral.io.toml_file import check_keys, read_toml, within
from torch_eral.loading import load_problem
from torch_eral.study.front_file import read_front
from torch_eral.study.plan import Instance, Study, as_list

OPTIONS = ("seeds", "n_pairs", "pair_seed", "pop_size", "generations", "dtype")
REPORT_KEYS = ("normalize_over", "figure_problem", "figure_pair")
PROBLEM_KEYS = ("name", "n_obj", "n_var", "label", "aspiration", "reservation", "front")
BUDGET_KEYS = ("pop_size", "generations")


def read_study(path: FilePath) -> Study:
    """The study that a TOML file describes. Paths in it are relative to the file.

    A problem given as ``model.py:name`` is loaded by running that file.
    """
    path = Path(path)
    table = read_toml(path, "study")
    with within(str(path)):
        required = ("problems", "algorithms")
        check_keys(table, (*required, *OPTIONS, "n_seeds", "report"), required)
        options = {key: table[key] for key in OPTIONS if key in table} | _seeds(table)
        with within("[report]"):
            check_keys(report := table.get("report", {}), REPORT_KEYS)
        instances: list[Instance] = []
        for number, entry in enumerate(_entries(table, "problems"), 1):
            with within(f"problem {number}"):
                instances += _instances(entry, path.parent)
        study = Study(instances, _entries(table, "algorithms"), **options, **report)
    study.seeds_key = "seeds" if "seeds" in table else "n_seeds"
    return study


def _entries(table: dict[str, Any], key: str) -> list[Any]:
    """A list of tables, where a bare name stands for a table with only that name."""
    if isinstance(table[key], dict):
        raise TypeError(f"{key} must be a list: write [[{key}]] with double brackets")
    return [{"name": e} if isinstance(e, str) else e for e in as_list(key, table[key])]


def _seeds(table: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(seeds := table.get("seeds", []), list):
        count = seeds if isinstance(seeds, int) and 0 < seeds <= MOST_STUDY_SEEDS else 10
        raise TypeError(f"seeds must be a list: write seeds = [{count}], or n_seeds = {count}")
    if "n_seeds" not in table:
        return {}
    if "seeds" in table:
        raise ValueError("both seeds and n_seeds are given: keep one")
    return {"seeds": range(whole_number("n_seeds", table["n_seeds"], 1, MOST_STUDY_SEEDS))}


def _instances(entry: Any, base: Path) -> Iterator[Instance]:
    """One for each name with each number of objectives."""
    check_keys(entry, (*PROBLEM_KEYS, *BUDGET_KEYS), ["name"])
    counts, names = (
        as_list(key, entry[key]) if isinstance(entry.get(key), list) else [entry.get(key)]
        for key in ("n_obj", "name")
    )
    for n_obj, name in product(counts, names):
        if not isinstance(name, str):
            raise TypeError(f'name must be "zdt1", "model.py:name" or the like, not {brief(name)}')
        problem = load_problem(name, n_obj=n_obj, n_var=entry.get("n_var"), base=base)
        file, _, variable = name.rpartition(":")
        source = (base / Path(file).expanduser()).read_bytes() if file.endswith(".py") else None
        if isinstance(front := entry.get("front"), str):
            front = read_front(base / Path(front).expanduser(), problem.objective_names)
        yield Instance(
            problem,
            label=entry.get("label", problem.name or variable),
            aspiration=_levels(entry.get("aspiration"), problem.objective_names),
            reservation=_levels(entry.get("reservation"), problem.objective_names),
            front=front,
            revision=None if source is None else hashlib.sha256(source).hexdigest()[:16],
            **{key: entry.get(key) for key in BUDGET_KEYS},
        )


def _levels(levels: Any, names: tuple[str, ...]) -> Any:
    """TOML has no None, so an open level is written "open" or "none"."""
    if isinstance(levels, list):
        return [_levels(level, names) for level in levels]
    if isinstance(levels, dict):
        for name in levels.keys() - set(names):  # even where Python's labels go by position
            raise unknown_name("objective", name, names)
        return {name: _levels(level, names) for name, level in levels.items()}
    if not isinstance(levels, str):
        return levels
    if levels.lower() not in OPEN_WORDS:
        raise ValueError(f'{brief(levels)} is no level: give a number, or "open"')
    return None
