"""The final populations of a batch of runs."""

import operator
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torch_eral.devices import read_device
from torch_eral.io import archives
from torch_eral.io.archives import FilePath
from torch_eral.ops.scenario import Scenario
from torch_eral.results.answer import Answer, answer_rows
from torch_eral.results.verdict import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND, VERSION = "result", 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """P preference pairs by S seeds, in the user's units and sense.

    ``print(result)`` gives the verdicts in words, and ``result[p, s]`` one run's `Answer`.
    """

    x: Tensor  # [P, S, N, n]
    f: Tensor  # [P, S, N, k]; NaN for a failed evaluation
    violation: Tensor  # [P, S, N]: the sum of the positive g; infinite for a failed evaluation
    feasible: Tensor  # [P, S, N] bool
    nondominated: Tensor  # [P, S, N] bool, among a run's feasible rows
    in_region: Tensor  # [P, S, N] bool
    scenario: Tensor  # [P, S] values of Scenario
    failures: Tensor  # [P, S] failed evaluations
    aspiration: Tensor  # [P, k]; NaN where open
    reservation: Tensor  # [P, k]
    history_generations: Tensor  # [T]
    history_best: Tensor  # [P, S, T, k]: the population's best feasible values; NaN if none
    history_worst: Tensor  # [P, S, T, k]
    evaluations: int  # per run
    gradient_evaluations: int  # per run: forward and backward passes of one design each
    generations: int
    seeds: tuple[int, ...]
    algorithm: str
    problem_name: str | None
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    integer: tuple[bool, ...]

    def __getitem__(self, run: tuple[int, int]) -> Answer:
        """The answer for pair ``p`` and the seed at position ``s``."""
        try:
            p, s = map(operator.index, run)
        except (TypeError, ValueError):
            raise TypeError(
                f"index a result by pair and seed position, as in result[0, 0], not {run!r}"
            ) from None
        pairs, seeds = self.scenario.shape
        if not (-pairs <= p < pairs and -seeds <= s < seeds):
            raise IndexError(f"result[{p}, {s}] is not among its {pairs} pairs and {seeds} seeds")
        rows = answer_rows(
            self.x[p, s], self.f[p, s], self.violation[p, s], self.nondominated[p, s]
        )
        return Answer(
            x=self.x[p, s, rows],
            f=self.f[p, s, rows],
            violation=self.violation[p, s, rows],
            feasible=self.feasible[p, s, rows],
            in_region=self.in_region[p, s, rows],
            scenario=Scenario(int(self.scenario[p, s])),
            aspiration=self.aspiration[p],
            reservation=self.reservation[p],
            seed=self.seeds[s],
            variable_names=self.variable_names,
            objective_names=self.objective_names,
            maximize=self.maximize,
        )

    def __repr__(self) -> str:
        return summary(self)

    def save(self, path: FilePath) -> None:
        """Write everything to one file, atomically."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        tensors = {name: value for name, value in values.items() if isinstance(value, Tensor)}
        header = {name: value for name, value in values.items() if name not in tensors}
        archives.write_archive(path, KIND, VERSION, header, tensors)

    @classmethod
    def load(cls, path: FilePath, device: str | torch.device = "cpu") -> "Result":
        """Read what `save` wrote, on whichever device."""
        target = read_device(device, None)
        header, tensors = archives.read_archive(path, KIND, VERSION)
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in header.items()
        } | {name: tensor.to(target) for name, tensor in tensors.items()}
        try:
            return cls(**{field.name: values[field.name] for field in fields(cls)})
        except KeyError as error:
            raise archives.damaged(path, KIND) from error

    def to_csv(self, path: FilePath) -> None:
        """Write every run's answer, one design a row."""
        from torch_eral.results.csv_file import write_solutions

        write_solutions(self, path)

    def plot(self, pair: int | None = None) -> "Figure":
        """The answers and the levels, for one pair or all. Needs matplotlib."""
        from torch_eral.results.plots.figures import plot_solutions

        return plot_solutions(self, pair)

    def plot_progress(self, pair: int | None = None) -> "Figure":
        """Each objective's range over the generations, for one pair or all. Needs matplotlib."""
        from torch_eral.results.plots.figures import plot_progress

        return plot_progress(self, pair)
