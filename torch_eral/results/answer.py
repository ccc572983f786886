"""The designs to choose from, of one run or of all the seeds together."""

from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from torch_eral.arguments import whole_number
from torch_eral.io.files import FilePath
from torch_eral.results.concessions import concessions
from torch_eral.results.constraints import Binding, binding
from torch_eral.results.data import AnswerData, named_outputs, select
from torch_eral.results.printing import answer_text
from torch_eral.results.representatives import representative_rows
from torch_eral.results.tables import answer_columns, as_frame, write_tables
from torch_eral.results.verdict import verdict


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(AnswerData):
    """M distinct, feasible, non-dominated designs, in order of the first objective.

    ``result[p]`` pools a pair's seeds into one, and ``result[p, s]`` is that of one run. If
    nothing was feasible, these are the least violating designs and ``feasible`` is False.

    Attributes:
        x, f: The designs ``[M, n]`` and their values ``[M, k]``, in your units and sense. A text
            choice is its index in ``x``; `to_frame` has the text.
        violation, feasible, in_region: ``[M]``, as in `Result`.
        scenario: How the levels lie relative to the front that was found.
        settled: Whether the search had stopped closing in on the levels.
        closing: The share of its gap that closed in the last third of the search; NaN if unknown.
        aspiration, reservation: ``[k]``, NaN where open.
        seed: The run's seed; None if several are pooled.
        variable_names, objective_names, maximize, integer, variables: As in `Result`.
        algorithm, finished, predicted, remark, targets: Likewise.
        outside_data: ``[M]``, as in `Result`.
        context: This pair's part of the result's.

    >>> import torch_eral as te
    >>> answer = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], seeds=range(3))[0]
    >>> answer.scenario, answer.settled, len(answer.representatives(4))
    (<Scenario.IN_BOX: 3>, True, 4)
    """

    _whole: "Answer | None" = None  # the answer that these designs represent

    def __repr__(self) -> str:
        return answer_text(self, self.verdict)

    @property
    def verdict(self) -> str:
        """Whether the levels can be met, in words, as far as the search found."""
        return verdict(self._whole or self)

    @property
    def outputs(self) -> dict[str, Tensor]:
        """Each constrained output, and each that has a target, by name and in its own units.

        One is ``[M]``, or ``[M, size]`` for an array.
        """
        return named_outputs(self)

    @property
    def concessions(self) -> dict[str, float]:
        """For a refusal: by objective, the reservation level that would be met if only that one
        were changed.

        Each is the value of a design in the answer. An objective with no such design is left out.
        """
        return {entry.name: entry.value for entry in concessions(self._whole or self)}

    @property
    def binding(self) -> list[Binding]:
        """The constraints and bounds that the designs press against.

        Each has a ``name``, a ``limit``, a ``text`` such as ``"stress <= 250"``, and the ``share``
        of the designs that are at it. Its ``worth`` estimates, by objective, the improvement
        for each unit by which it is eased. That is empty where the search gives no sign.
        """
        return binding(self._whole or self)

    def representatives(self, n: int) -> "Answer":
        """An answer of at most ``n`` well-spread designs: from the region, while it has any.

        Its verdict is that of the whole answer, whose closest design may not be among them. The
        designs behind a refusal's concessions are, as far as ``n`` allows.
        """
        n = whole_number("n", n, 1)
        if n >= len(self):
            return self
        rows = representative_rows(self, n)
        chosen: dict[str, Any] = select(self, rows) | {"in_region": self.in_region[rows]}
        return replace(self, **chosen, _whole=self._whole or self)

    def to_frame(self) -> Any:
        """A pandas frame with one design a row, in your own values. Needs pandas.

        Its columns are ``feasible``, ``in_region``, ``constraint_violation``, the objectives, the
        variables, the outputs and the context.
        """
        return as_frame([answer_columns(self)])

    def to_csv(self, path: FilePath, *, excel: bool = False) -> None:
        """Write the table of `to_frame` to ``path``, as `Result.to_csv` does."""
        write_tables(path, [answer_columns(self)], excel)
