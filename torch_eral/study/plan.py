"""What a study compares: problems, algorithms, pairs and seeds, checked before anything runs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import torch

from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.registry import resolve_algorithm
from torch_eral.arguments import brief, limits, unknown_name, whole_number
from torch_eral.devices import read_dtype
from torch_eral.io.toml_file import check_keys, within
from torch_eral.problems.preferences import read_preferences
from torch_eral.problems.problem import Problem
from torch_eral.search.gradients import count_steps
from torch_eral.search.options import read_budget, read_seeds
from torch_eral.study.pairs import check_pair_count
from torch_eral.study.regions import front_points

OWN_SETTINGS = ("pop_size", "generations", "gradient")  # that an algorithm may have for itself
AlgorithmEntry = str | Algorithm[Any] | Mapping[str, Any]


class Instance:
    """A problem of a study, with settings of its own.

    Args:
        label: Its name in the report; the problem's name by default.
        aspiration, reservation: Its pairs, as for `solve`. Without them, it has those of its
            problem file, or else pairs are drawn.
        front: A sample ``[M, k]`` of its Pareto front, in place of the problem's own.
        pop_size, generations: In place of the study's.
        revision: Any text that changes when the model does, so that old results are noticed.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        label: str | None = None,
        aspiration: Any = None,
        reservation: Any = None,
        front: Any = None,
        pop_size: int | None = None,
        generations: int | None = None,
        revision: str | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"a study's problem must be a Problem, not {brief(problem)}")
        if problem.fn is None:
            raise ValueError("a study needs problems with a function, and this one has fn=None")
        if label is None and problem.name is None:
            raise ValueError("a study's problem needs a name: give it name=, or an Instance label=")
        if revision is not None and not isinstance(revision, str):
            raise TypeError(f"revision must be text, not {brief(revision)}")
        if problem.n_obj > limits.MOST_STUDY_OBJECTIVES:
            raise ValueError(
                f"n_obj={problem.n_obj} is too many for a study, whose hypervolumes can have "
                f"{limits.MOST_STUDY_OBJECTIVES} objectives at most: lower it, or use solve"
            )
        _read_budget(problem, pop_size, generations)
        self.problem, self.label = problem, check_label(problem.name if label is None else label)
        self.pop_size, self.generations, self.revision = pop_size, generations, revision
        self.front = None if front is None else front_points(front, problem.objective_names)
        self.preferences = None
        if aspiration is None and reservation is None:
            aspiration, reservation = problem.levels
        if aspiration is not None or reservation is not None:
            self.preferences = read_preferences(problem, aspiration, reservation)
        elif front is None and problem.front is None:
            raise ValueError(
                f"{self.label!r} has no known front to draw pairs from: "
                "give it aspiration and reservation levels, or a front"
            )

    @property
    def key(self) -> "InstanceKey":
        return InstanceKey(self.label, self.problem.n_obj)


class InstanceKey(NamedTuple):
    label: str
    n_obj: int

    def __str__(self) -> str:
        return f"{self.label} (k={self.n_obj})"


class Study:
    """Every algorithm on every problem, with each pair and each seed.

    Args:
        problems: `Problem` or `Instance` objects.
        algorithms: Names or objects as for `solve`, or a mapping from labels to those. An
            algorithm may also be a dict of its ``name``, its parameters, a ``label``, and a
            ``pop_size``, ``generations`` or ``gradient`` of its own.
        seeds, pop_size, generations, dtype: As for `solve`.
        n_pairs, pair_seed: For `draw_pairs`, where a problem has no levels of its own.
        normalize_over, figure_problem, figure_pair: The defaults of `write_report`.
    """

    def __init__(
        self,
        problems: Iterable[Problem | Instance],
        algorithms: Iterable[AlgorithmEntry] | Mapping[str, AlgorithmEntry],
        *,
        seeds: Any = range(10),
        n_pairs: int = 6,
        pair_seed: int = 0,
        pop_size: int | None = None,
        generations: int | None = None,
        dtype: torch.dtype | str | None = None,
        normalize_over: Sequence[str] | None = None,
        figure_problem: str | None = None,
        figure_pair: int | None = None,
    ) -> None:
        self.instances = [
            entry if isinstance(entry, Instance) else Instance(entry)
            for entry in as_list("problems", problems)
        ]
        refuse_repeats("problem", (str(instance.key) for instance in self.instances))
        entrants = _read_algorithms(algorithms)
        self.algorithms = {label: algorithm for label, algorithm, _ in entrants}
        self.own_settings = {label: own for label, _, own in entrants}
        if (seeds := read_seeds(seeds))[limits.MOST_STUDY_SEEDS :]:
            raise ValueError(
                f"seeds must have at most {limits.MOST_STUDY_SEEDS:,} entries, since a cell is "
                "one batch: give fewer"
            )
        self.seeds = list(seeds)
        self.seeds_key = "seeds"  # as messages call them; a file may have n_seeds
        seed, count = Counter(self.seeds).most_common(1)[0]
        if count > 1:
            raise ValueError(f"seeds would count the run of seed {seed} twice: make them distinct")
        self.n_pairs = check_pair_count(n_pairs)
        self.pair_seed = whole_number("pair_seed", pair_seed, 0)
        read_dtype(dtype, None)
        self.pop_size, self.generations, self.dtype = pop_size, generations, dtype
        for instance in self.instances:
            _read_budget(instance.problem, pop_size, generations)
            for label, algorithm in self.algorithms.items():
                with within(f"{label} on {instance.key}"):
                    size = self.budget(instance, label)[0]
                    algorithm.check_sizes(size, instance.problem.n_obj)
                    count_steps(self.gradient(label), instance.problem, algorithm, size)
        self.report_options = check_report_options(
            {instance.key: self.pair_count(instance) for instance in self.instances},
            list(self.algorithms),
            ReportOptions(normalize_over, figure_problem, figure_pair),
        )

    def budget(self, instance: Instance, label: str | None = None) -> tuple[int, int]:
        """The population size and the generations of that algorithm on one of the instances."""
        own = {} if label is None else self.own_settings[label]
        size = self.pop_size if instance.pop_size is None else instance.pop_size
        length = self.generations if instance.generations is None else instance.generations
        return _read_budget(
            instance.problem, own.get("pop_size", size), own.get("generations", length)
        )

    def gradient(self, label: str) -> Any:
        """The share of that algorithm's offspring that are gradient steps."""
        return self.own_settings[label].get("gradient", 0.0)

    def pair_count(self, instance: Instance) -> int:
        given = instance.preferences
        return self.n_pairs if given is None else len(given.aspiration)


def _read_budget(problem: Problem, pop_size: Any, generations: Any) -> tuple[int, int]:
    size, length = read_budget(problem.n_obj, pop_size, generations)
    return size, whole_number("generations", length, 0, limits.MOST_GENERATIONS)


class ReportOptions(NamedTuple):
    normalize_over: Sequence[str] | None
    figure_problem: str | None
    figure_pair: int | None

    def figure_instance(self, keys: Iterable[InstanceKey]) -> InstanceKey:
        """The first instance with that label, or the first of all."""
        return next(key for key in keys if self.figure_problem in (None, key.label))


def check_report_options(
    pair_counts: Mapping[InstanceKey, int], algorithms: list[str], options: ReportOptions
) -> ReportOptions:
    over, problem, pair = options
    if over is not None:
        over = chosen("algorithm", "normalize_over", over, algorithms)
    if problem is not None:
        chosen("problem", "figure_problem", [problem], [key.label for key in pair_counts])
    if pair is not None:
        pair, key = whole_number("figure_pair", pair, 0), options.figure_instance(pair_counts)
        if pair >= pair_counts[key]:
            raise ValueError(
                f"figure_pair={pair}, but {key} has {pair_counts[key]} pairs, counted from 0"
            )
    return ReportOptions(over, problem, pair)


def chosen(kind: str, argument: str, labels: Any, known: list[str]) -> list[str]:
    """Those of the known labels that are asked for; an error for any other."""
    labels = as_list(argument, labels)
    for label in labels:
        if label not in known:
            raise unknown_name(f"{kind} in {argument}:", label, dict.fromkeys(known))
    return [label for label in known if label in labels]


def as_list(argument: str, entries: Any) -> list[Any]:
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        raise TypeError(f"{argument} must be a list, not {brief(entries)}")
    if not (found := list(entries)):
        raise ValueError(f"{argument} is empty: give at least one")
    return found


def check_label(label: object) -> str:
    if not isinstance(label, str) or not label.strip():
        raise TypeError(f"a label must be text that is not blank, not {brief(label)}")
    return label


def refuse_repeats(kind: str, labels: Iterable[str]) -> None:
    for label, count in Counter(labels).items():
        if count > 1:
            raise ValueError(
                f"{kind} {brief(label)} is listed {count} times: give each its own label"
            )


def _read_algorithms(given: Any) -> list[tuple[str, Algorithm[Any], dict[str, Any]]]:
    """Each one's label, and the settings that it has for itself."""
    found = []
    for number, item in enumerate(as_list("algorithms", given), 1):
        entry = given[item] if isinstance(given, Mapping) else item
        entry = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        with within(f"algorithm {number}"):
            if "name" not in entry:
                raise ValueError(f'{brief(entry)} names no algorithm: add a name such as "eral"')
            algorithm = resolve_algorithm(entry["name"])
            parameters = [field.name for field in fields(algorithm) if field.init]
            check_keys(entry, ("name", "label", *OWN_SETTINGS, *parameters))
            algorithm = replace(algorithm, **{k: entry[k] for k in parameters if k in entry})
            label = item if isinstance(given, Mapping) else entry.get("label", algorithm.name)
            own = {key: entry[key] for key in OWN_SETTINGS if entry.get(key) is not None}
            found.append((check_label(label), algorithm, own))
    refuse_repeats("algorithm", (label for label, _, _ in found))
    return found
