"""Reading a record for a problem: which of its rows still hold, and what they say."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from torch_eral.arguments import brief, listed, unknown_name
from torch_eral.evaluation.record_file import RecordRow, as_cell, as_number, read_record
from torch_eral.evaluation.revisions import Revision, stored_revisions
from torch_eral.evaluation.signature import Signature, digest
from torch_eral.evaluation.task import NO_VALUE, OK, SKIPPED, Evaluation, Value
from torch_eral.io.escaping import distinct_name, original_text


def unsaved_path(path: Path) -> Path:
    """Where rows wait while another program, such as Excel, holds the record open."""
    return path.with_name(f"{path.stem}.unsaved{path.suffix}")


class Recall:
    """A record's rows, judged for a problem. The file is only read.

    Args:
        variable_names: The columns of a design.
        sources: The ``inputs`` and ``readings`` of the problem's `Revision`. With None, they are
            those of the record's last row.
        v1_revision: What a fingerprint of version 1 holds of a program.
    """

    def __init__(
        self,
        path: Path,
        signature: Signature,
        variable_names: Sequence[str],
        sources: tuple[dict[str, str], dict[str, str]] | None,
        v1_revision: str | None = None,
    ) -> None:
        self.signature, self.file = signature, read_record(path)
        self.revisions = stored_revisions(self.file.description)
        self._add_unsaved_rows()
        titles: list[str] = []
        taken: set[str] = set()
        for name in (*variable_names, *signature.outputs):
            title = as_cell(name)
            if title.strip().casefold() in taken:
                title = distinct_name(title, "_", titles)
            titles.append(title)
            taken.add(title.strip().casefold())
        self.variables = dict(zip(variable_names, titles, strict=False))  # each name's title
        self.outputs = dict(zip(signature.outputs, titles[len(variable_names) :], strict=True))
        self._check_kinship()
        last = self.file.rows[-1].fingerprint if self.file.rows else ""
        known = self.revisions.get(last, Revision([], {}, {}))
        self.revision = Revision(list(self.variables.values()), *(sources or known[1:]))
        self.fingerprint = self.revision.fingerprint
        if sources is None and last not in self.revisions:
            self._restamp(last, self.revision)
        elif any(row.fingerprint not in self.revisions for row in self.file.rows):
            self._recognise_version_1(v1_revision)
        self.revisions[self.fingerprint] = self.revision

    def give_old_values(self, values: Mapping[str, Any]) -> None:
        """Fill in variables that rows were made without.

        A template has changed to take such a variable, so the latest of those rows count as made
        with the present inputs. Once filled in they are left alone, and a later edit is noticed.
        """
        cells = {}
        for name, value in values.items():
            if name not in self.variables:
                raise unknown_name("variable in old_values:", name, self.variables)
            cells[self.variables[name]] = as_cell(value)
        latest = None
        for row in self.file.rows:
            made = self.revisions.get(row.fingerprint, Revision([], {}, {}))
            for title in cells.keys() - made.variables:
                if not row.cells.get(title):
                    row.cells[title], latest = cells[title], row.fingerprint
        if latest is not None:
            old = self.revisions.get(latest, self.revision)
            variables = [*dict.fromkeys([*old.variables, *cells])]
            self._restamp(latest, Revision(variables, self.revision.inputs, old.readings))
            self.file.appendable = False

    def holding(self) -> Iterator[tuple[RecordRow, Evaluation]]:
        """The rows that hold, in the order in which they were made. Warns of the others."""
        changes = {
            fingerprint: self.revision.change_since(made, self.signature.outputs)
            for fingerprint, made in self.revisions.items()
        }
        stale: Counter[tuple[str, str]] = Counter()
        for row in self.file.rows:
            change = changes.get(row.fingerprint, "the problem changed")
            if fault := self._lack(row) or (change and f"{change}. {self._how_to_keep(row)}"):
                stale[fault, row.fingerprint] += 1
                continue
            evaluation = self._evaluation(row)
            # A design that was skipped for a limit that it now meets has not been simulated.
            if not (row.status == SKIPPED and evaluation.failed):
                yield row, evaluation
        if stale:
            reasons = (f"\n  {n} because {fault}" for (fault, _), n in stale.most_common(4))
            warnings.warn(
                f"{stale.total()} of the {len(self.file.rows)} rows of the record {self.file.path} "
                f"are stale. They stay in the file, but are not used:{''.join(reasons)}",
                RuntimeWarning,
                stacklevel=2,
            )

    def _how_to_keep(self, row: RecordRow) -> str:
        return (
            f"If their values still hold, replace {row.fingerprint:.20} by {self.fingerprint} in "
            "the last column"
        )

    def _lack(self, row: RecordRow) -> str | None:
        """What the problem needs and the row does not have."""
        made = self.revisions.get(row.fingerprint)
        if made is None or made.variables != self.revision.variables:
            had = set(self.file.titles if made is None else made.variables)
            for name, title in self.variables.items():
                if title not in had and not row.cells.get(title):
                    return (
                        f"they have no value for {name}. Give the value that it had then, as "
                        f"--old-value {name}=VALUE or old_values={{{name!r}: value}}"
                    )
        if row.status == OK:
            for name, title in self.outputs.items():
                if not row.cells.get(title):
                    return f"the output {name} was not recorded"
        return None

    def _evaluation(self, row: RecordRow) -> Evaluation:
        gave_values = any(row.cells.get(title) for title in self.outputs.values())
        if row.status not in (OK, SKIPPED, NO_VALUE) or not gave_values:
            return Evaluation(NO_VALUE if row.status == SKIPPED else row.status, row.message)
        outputs = {name: self._value(row, name) for name in self.outputs}
        return self.signature.judged(Evaluation(OK, outputs=outputs))

    def _value(self, row: RecordRow, name: str) -> Value:
        if not (cell := row.cells.get(self.outputs[name], "").strip()):
            return math.nan
        if (number := as_number(cell)) is not None:
            return number
        with suppress(ValueError, TypeError, RecursionError, OverflowError):
            array = np.array(json.loads(cell), dtype=np.float64)
            if array.ndim and array.size and name not in self.signature.objectives:
                return list(array.tolist())
            if array.size == 1:
                return float(array.item())
        raise self.file.refusal(
            f"has {brief(cell)} on line {row.line}, where a number belongs",
            "mend or delete that line",
        )

    def _add_unsaved_rows(self) -> None:
        unsaved = read_record(unsaved_path(self.file.path))
        if unsaved.rows:
            self.revisions |= stored_revisions(unsaved.description)
            self.file.titles = [*dict.fromkeys([*self.file.titles, *unsaved.titles])]
            self.file.rows += unsaved.rows
            self.file.appendable = False

    def _check_kinship(self) -> None:
        titles, ours = set(self.file.titles), (self.variables.values(), self.outputs.values())
        if self.file.rows and any(map(titles.isdisjoint, ours)):
            raise self.file.refusal(
                f"is the record of another problem: its columns are {listed(self.file.titles)}, "
                f"not {listed([*ours[0], *ours[1]])}",
                "use it with that problem",
            )

    def _recognise_version_1(self, program: str | None) -> None:
        """Its fingerprint is of the name, the variables, the program and the first columns."""
        identity: Any = {"name": self.signature.name, "variables": self.signature.variables}
        identity = identity if program is None else [identity, program]
        names = {title: name for name, title in self.outputs.items()}
        rest = self.file.titles[len(self.variables) :]
        outputs = [names.get(title, original_text(title)) for title in rest]
        used = {row.fingerprint for row in self.file.rows}
        for count in range(len(outputs) + 1):  # which of the columns were constraints is not said
            if (old := f"p{digest([identity, list(self.variables), outputs[:count]])}") in used:
                self._restamp(old, self.revision)

    def _restamp(self, old: str, revision: Revision) -> None:
        new = revision.fingerprint
        self.revisions[new] = revision
        self.file.rows = [
            row._replace(fingerprint=new) if row.fingerprint == old else row
            for row in self.file.rows
        ]
