"""A record that a search has open: it answers known designs, and takes in new evaluations."""

import json
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from torch_eral.evaluation.design_index import DesignIndex, Key, design_key, has_few_digits
from torch_eral.evaluation.lock import RecordLock
from torch_eral.evaluation.recall import Recall, unsaved_path
from torch_eral.evaluation.record_file import (
    OWN_TITLES,
    RecordFile,
    RecordRow,
    as_cell,
    read_record,
)
from torch_eral.evaluation.task import Evaluation
from torch_eral.io.escaping import distinct_name
from torch_eral.io.files import check_writable

SYNC_FROM = 0.5  # seconds of evaluation that are worth waiting for the disk


class OpenRecord:
    """Nobody else writes the file until `close`. ``read`` is called once it is locked.

    With ``retry_failed``, the failures that it holds answer nothing.
    """

    def __init__(self, path: Path, read: Callable[[Path], Recall], retry_failed: bool) -> None:
        self.path = check_writable(path).resolve()
        self._index: DesignIndex[Evaluation] = DesignIndex()
        self._unsaved: list[RecordRow] = []
        self._lock = RecordLock(self.path)
        try:
            self.recall = read(self.path)
            self._file = self.recall.file
            self.held = list(self.recall.holding())  # the rows that hold, with their evaluations
            if retry_failed:
                self.held = [entry for entry in self.held if not entry[1].failed]
            for row, evaluation in self.held:
                cells = [row.cells.get(title, "") for title in self.recall.variables.values()]
                # A row that a spreadsheet may have cut to 15 digits also answers for a design
                # that rounds to it. Any other row must match exactly.
                maybe_cut = all(map(has_few_digits, row.cells.values()))
                self._index.add_stored(cells, maybe_cut, evaluation)
            self._describe()
        except BaseException:
            self._lock.release()
            raise

    def close(self) -> None:
        try:
            if self._unsaved:
                self._store(self._file.write)
        finally:
            self._lock.release()

    def find(self, design: Key) -> Evaluation | None:
        return self._index.find(design)

    def append(self, design: Sequence[Any], evaluation: Evaluation, search: str) -> None:
        recall, file = self.recall, self._file
        values = dict(zip(recall.variables.values(), design, strict=True))
        values |= {recall.outputs[name]: value for name, value in evaluation.outputs.items()}
        for name, value in evaluation.extras.items():
            values[distinct_name(as_cell(name), "_", [*values, *OWN_TITLES])] = value
        if new := values.keys() - file.titles:
            file.titles += [title for title in values if title in new]
            file.appendable = False
        cells = {title: as_cell(value) for title, value in values.items()}
        own = map(as_cell, (evaluation.message, round(evaluation.seconds, 6), search))
        row = RecordRow(
            cells, evaluation.status, next(own), next(own), next(own), recall.fingerprint
        )
        file.rows.append(row)
        kept = replace(evaluation, extras={}, error=None)
        self._index.add(design_key(design), kept)
        self.held.append((row, kept))
        self._store(lambda: file.append_last(evaluation.seconds >= SYNC_FROM), row)

    def _describe(self) -> None:
        """Bring the file's columns and its description of the problem up to date."""
        recall, file = self.recall, self._file
        used = {recall.fingerprint, *(row.fingerprint for row in file.rows)}
        revisions = {key: value for key, value in recall.revisions.items() if key in used}
        description = json.loads(json.dumps(asdict(recall.signature) | {"revisions": revisions}))
        kept = file.titles if file.rows else []
        titles = [*dict.fromkeys([*recall.variables.values(), *kept, *recall.outputs.values()])]
        if (description, titles) != (file.description, file.titles):
            file.description, file.titles, file.appendable = description, titles, False
        if not file.appendable:
            self._unsaved = read_record(unsaved_path(self.path)).rows
            self._store(file.write)

    def _store(self, write: Callable[[], None], *rows: RecordRow) -> None:
        """Write the file, or put new ``rows`` aside while another program holds it open."""
        aside = unsaved_path(self.path)
        try:
            write()
        except PermissionError:
            if not (os.access(self.path, os.W_OK) and os.access(self.path.parent, os.W_OK)):
                raise
            if rows and not self._unsaved:
                warnings.warn(
                    f"another program holds the record {self.path} open. New rows wait in "
                    f"{aside.name}, and move into the record once it is free",
                    RuntimeWarning,
                    stacklevel=2,
                )
            self._unsaved += rows
            if rows:
                RecordFile(aside, self._file.titles, self._unsaved, self._file.description).write()
        else:
            if self._unsaved:
                self._unsaved = []
                with suppress(OSError):
                    aside.unlink()
