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
from torch_eral.io.files import FilePath
from torch_eral.results import evidence, stored
from torch_eral.results.answer import Answer
from torch_eral.results.data import AnswerData, ResultData, fields_of, named_outputs
from torch_eral.results.judging import pooled_answer, run_answer
from torch_eral.results.plots import figures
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
        context: As it was given to `solve`, ``[P, ...]`` or by name; else None.
        targets: The target of each objective that has one. Its ``f`` is the distance from that.
        predicted: Whether the values are those of a learned model.
        outside_data: ``[P, S, N]`` bool, the designs outside that model's training data; None if
            the data is unknown.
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
            self._assign(closing=unknown)
        if self.settled is None or self.settled.shape != self.scenario.shape:
            self._assign(settled=evidence.settled_by_history(self))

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
        found = pooled_answer(self, *place) if len(place) == 1 else run_answer(self, *place)
        return Answer(**fields_of(found, AnswerData))

    def __iter__(self) -> Iterator[Answer]:
        return map(self.__getitem__, range(len(self.scenario)))

    def __repr__(self) -> str:
        return summary(self)

    @property
    def outputs(self) -> dict[str, Tensor]:
        """Each constrained output, and each that has a target, by name and in its own units.

        One is ``[P, S, N]``, or ``[P, S, N, size]`` for an array.
        """
        return named_outputs(self)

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

    def to_csv(self, path: FilePath, *, excel: bool = False) -> None:
        """Write the table of `to_frame` to ``path`` in UTF-8, atomically. Needs no pandas.

        With ``excel``, the file begins with a byte-order mark, without which Excel garbles µ and °.
        """
        write_tables(path, run_columns(self), excel)

    def to_html(self, path: FilePath) -> None:
        """Write each pair's pooled answer to ``path``, as one page that works offline.

        Needs the ``explore`` extra.
        """
        from torch_eral.results.page.document import write_page

        write_page(self, path)

    def plot(self, pair: int | None = None) -> "Figure":
        """The pooled answer and the levels, for one pair or all. Needs matplotlib."""
        return figures.plot_solutions(self, pair)

    def plot_progress(self, pair: int | None = None) -> "Figure":
        """Each objective's range over the generations, for one pair or all. Needs matplotlib."""
        return figures.plot_progress(self, pair)
