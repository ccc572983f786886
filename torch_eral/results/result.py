"""The final populations of a batch of runs."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from torch_eral.arguments import brief
from torch_eral.devices import read_device
from torch_eral.io.archives import FilePath
from torch_eral.ops.scenario import Scenario
from torch_eral.results import evidence, stored
from torch_eral.results.answer import Answer
from torch_eral.results.data import ResultData
from torch_eral.results.pooling import pooled_rows, run_rows
from torch_eral.results.printing import summary
from torch_eral.results.tables import as_frame, run_columns, write_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ResultData):
    """P pairs of levels by S seeds, in your own units and sense.

    ``result[p]`` is the `Answer` for a pair, with all its seeds pooled, and ``result[p, s]`` that
    of one run. Iterating gives each pair's answer, and printing gives their verdicts.

    Attributes:
        x: The designs ``[P, S, N, n]``. A text choice is its index.
        f: Their objectives ``[P, S, N, k]``; NaN for a failed evaluation.
        violation: ``[P, S, N]``, the sum of the positive constraint values; infinite for a
            failed evaluation.
        feasible, in_region: ``[P, S, N]`` bool.
        nondominated: ``[P, S, N]`` bool, among a run's feasible rows.
        scenario: ``[P, S]``, values of `Scenario`.
        settled: ``[P, S]`` bool, whether the run had stopped closing in.
        closing: ``[P, S]``, the share of its gap that closed in its last third; NaN if unknown.
        failures: ``[P, S]``, the count of failed evaluations.
        aspiration, reservation: ``[P, k]``, NaN where open.
        history_generations: ``[T]``, the generations that were recorded.
        history_best, history_worst: ``[P, S, T, k]``, the range of the feasible population then;
            NaN if there was none.
        evaluations, generations: Per run.
        gradient_evaluations: Per run, the forward and backward passes of one design each.
        finished: Whether all the generations were run.
        remark: A sentence that ends every verdict.
        variables: Their kinds, for a problem from `Problem.from_variables`; else None.
        seeds, algorithm, problem_name: As in the call.
        variable_names, objective_names, maximize, integer: As in the problem.

    >>> import torch_eral as te
    >>> levels = [[0.3, 0.2], [0.1, 0.1]], [[0.6, 0.5], [0.2, 0.2]]
    >>> result = te.solve(te.get_problem("zdt1"), *levels, seeds=range(3))
    >>> [answer.scenario.name for answer in result]
    ['IN_BOX', 'UNREACHABLE']
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        # Files and programs that know neither field leave them out, or replace only the others.
        if self.closing is None or self.closing.shape != self.scenario.shape:
            unknown = torch.full_like(self.scenario, torch.nan, dtype=torch.float64)
            object.__setattr__(self, "closing", unknown)
        if self.settled is None or self.settled.shape != self.scenario.shape:
            object.__setattr__(self, "settled", evidence.settled_by_history(self))

    def __getitem__(self, index: int | tuple[int, int]) -> Answer:
        """The answer for pair ``p``: of all seeds, or of the one at position ``s``."""
        try:
            given: Any = index if isinstance(index, tuple) or np.ndim(index) else [index]
            place = list(map(operator.index, given))
        except (TypeError, ValueError):
            place = []
        if len(place) not in (1, 2):
            raise TypeError(
                "index a result by pair, as in result[0], or by pair and seed position, as in "
                f"result[0, 0], not {brief(index)}"
            )
        pairs, seeds = self.scenario.shape
        if not all(-size <= i < size for i, size in zip(place, (pairs, seeds), strict=False)):
            raise IndexError(f"result{place} is not among its {pairs} pairs and {seeds} seeds")
        return self._pooled(*place) if len(place) == 1 else self._single(*place)

    def __iter__(self) -> Iterator[Answer]:
        return map(self._pooled, range(len(self.scenario)))

    def __repr__(self) -> str:
        return summary(self)

    def _single(self, p: int, s: int) -> Answer:
        parts = (self.x, self.f, self.violation, self.nondominated)
        rows = torch.from_numpy(run_rows(*(part[p, s].cpu().numpy() for part in parts)))
        return self._answer(
            (p, s, rows),
            in_region=self.in_region[p, s, rows],
            scenario=Scenario(int(self.scenario[p, s])),
            settled=bool(self.settled[p, s]),
            closing=float(self.closing[p, s]),
            seed=self.seeds[s],
        )

    def _pooled(self, p: int) -> Answer:
        parts = (self.x, self.f, self.violation, self.nondominated)
        x, f, violation, best = (part[p].flatten(0, 1).cpu().numpy() for part in parts)
        chosen = pooled_rows(x, f, violation, best, self.maximize)
        runs, rows = map(torch.from_numpy, np.divmod(chosen, self.x.shape[2]))
        values = evidence.minimised(self.f[p, runs, rows], self.maximize)
        feasible = self.feasible[p, runs, rows]
        levels = evidence.as_levels(self.aspiration[p], self.reservation[p], self.maximize)
        scenario = evidence.pooled_scenario(values, feasible, levels, self.scenario[p])
        leader = int(runs[evidence.nearest_row(values, scenario, levels)]) if len(runs) else 0
        settled, closing = evidence.pooled_settling(
            scenario, levels, self.settled[p], self.closing[p], leader
        )
        return self._answer(
            (p, runs, rows),
            in_region=feasible & evidence.in_region(values, scenario, levels),
            scenario=scenario,
            settled=settled,
            closing=closing,
            seed=self.seeds[0] if len(self.seeds) == 1 else None,
        )

    def _answer(self, designs: tuple[int, int | Tensor, Tensor], **judged: Any) -> Answer:
        """The ``designs`` are given by their pair, seed positions and rows."""
        return Answer(
            x=self.x[designs],
            f=self.f[designs],
            violation=self.violation[designs],
            feasible=self.feasible[designs],
            aspiration=self.aspiration[designs[0]],
            reservation=self.reservation[designs[0]],
            variable_names=self.variable_names,
            objective_names=self.objective_names,
            maximize=self.maximize,
            finished=self.finished,
            remark=self.remark,
            algorithm=self.algorithm,
            integer=self.integer,
            variables=self.variables,
            **judged,
        )

    def save(self, path: FilePath) -> None:
        """Write everything to one file, atomically."""
        stored.write(path, self)

    @classmethod
    def load(cls, path: FilePath, device: str | torch.device = "cpu") -> "Result":
        """Read what `save` wrote, in this release or an earlier one, onto that ``device``."""
        return cls(**stored.read(path, read_device(device, None)))

    def to_frame(self) -> Any:
        """A pandas frame of every run's answer, one design a row. Needs pandas.

        It has the columns of `Answer.to_frame`, after ``pair``, ``seed`` and ``scenario``.
        """
        return as_frame(run_columns(self))

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_frame` to ``path``, atomically. Needs no pandas."""
        write_tables(path, run_columns(self))

    def to_html(self, path: FilePath) -> None:
        """Write each pair's pooled answer to ``path``, as one page that works offline.

        Needs the ``explore`` extra.
        """
        from torch_eral.results.page.document import write_page

        write_page(self, path)

    def plot(self, pair: int | None = None) -> "Figure":
        """The pooled answer and the levels, for one pair or all. Needs matplotlib."""
        from torch_eral.results.plots.figures import plot_solutions

        return plot_solutions(self, pair)

    def plot_progress(self, pair: int | None = None) -> "Figure":
        """Each objective's range over the generations, for one pair or all. Needs matplotlib."""
        from torch_eral.results.plots.figures import plot_progress

        return plot_progress(self, pair)
