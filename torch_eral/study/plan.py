"""What a study compares: problems, algorithms, pairs and seeds, checked before anything runs."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch

from torch_eral.algorithms.base import Algorithm
from torch_eral.algorithms.registry import resolve_algorithm
from torch_eral.arguments import brief, limits, unknown_name, whole_number
from torch_eral.devices import read_dtype
from torch_eral.problems.preferences import read_preferences
from torch_eral.problems.problem import Problem
from torch_eral.search.options import read_budget, read_seeds
from torch_eral.study.pairs import check_pair_count
from torch_eral.study.regions import front_points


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
        algorithms: Names or objects as for `solve`, or a mapping from labels to those.
        seeds, pop_size, generations, dtype: As for `solve`.
        n_pairs, pair_seed: For `draw_pairs`, where a problem has no levels of its own.
        normalize_over, figure_problem, figure_pair: The defaults of `write_report`.
    """

    def __init__(
        self,
        problems: Iterable[Problem | Instance],
        algorithms: Iterable[str | Algorithm[Any]] | Mapping[str, str | Algorithm[Any]],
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
        self.algorithms = _labelled(algorithms)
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
            for algorithm in self.algorithms.values():
                algorithm.check_sizes(self.budget(instance)[0], instance.problem.n_obj)
        self.report_options = check_report_options(
            {instance.key: self.pair_count(instance) for instance in self.instances},
            list(self.algorithms),
            ReportOptions(normalize_over, figure_problem, figure_pair),
        )

    def budget(self, instance: Instance) -> tuple[int, int]:
        """The population size and the generations on one of the instances."""
        return _read_budget(
            instance.problem,
            self.pop_size if instance.pop_size is None else instance.pop_size,
            self.generations if instance.generations is None else instance.generations,
        )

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


def _labelled(algorithms: Any) -> dict[str, Algorithm[Any]]:
    entries = as_list("algorithms", algorithms)
    if isinstance(algorithms, Mapping):
        return {check_label(label): resolve_algorithm(algorithms[label]) for label in entries}
    resolved = [resolve_algorithm(entry) for entry in entries]
    refuse_repeats("algorithm", (algorithm.name for algorithm in resolved))
    return {algorithm.name: algorithm for algorithm in resolved}
