"""The folder behind ``--out``: checked before the search, and filled after it."""

import hashlib
import json
import re
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from torch_eral.arguments import optional_module
from torch_eral.io.files import atomic_file

if TYPE_CHECKING:
    from torch_eral.results.result import Result

OUTPUT = re.compile(
    r"solutions\.csv|result\.npz|summary\.txt|designs\.html|(solutions|progress)(-\d+)?\.png"
)
# Says which search the output beside it is an early stage of, and so may be replaced by.
MARKER, MARKER_VERSION = "unfinished.json", 1
PAIRS_A_PAGE = 6


class OutputFolder:
    """A search is known by its checkpoint, or if it goes on from a record, by its ``options``."""

    def __init__(
        self, path: Path, checkpoint: Path | None, expensive: bool, options: dict[str, object]
    ) -> None:
        self.path, self.checkpoint, self._expensive = path, checkpoint, expensive
        self._options = options
        self.has_record = False
        self._created: list[Path] = []

    def prepare(self, overwrite: bool, initial: Path | None, preferences: Path | None) -> None:
        """Make the folder, or raise if the output could not or should not be written there."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"--out {self.path} is a file: name a folder")
        # A resumed search reads its initial designs again; any other is done with them.
        for needed in (self.checkpoint, preferences, self.checkpoint and initial):
            self.protect(needed)
        earlier = self._earlier_output()
        if folders := [file for file in earlier if file.is_dir()]:
            raise ValueError(f"{folders[0]} is a folder: move it, or choose another --out")
        if earlier and not overwrite and not self._resumes():
            raise ValueError(
                f"{self.path} holds earlier output ({', '.join(file.name for file in earlier)}): "
                "choose another --out, or add --overwrite"
            )
        self._created = [path for path in (self.path, *self.path.parents) if not path.exists()]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise ValueError(
                f"cannot write to --out {self.path} ({error.strerror}): choose another folder"
            ) from error

    def protect(self, file: Path | None) -> None:
        if file is not None and self._would_replace(file):
            raise ValueError(f"the output would replace {file}: rename it, or change --out")

    def remove_if_unused(self) -> None:
        with suppress(OSError):
            for path in self._created:
                path.rmdir()

    def write(self, result: "Result", summary: str, finished: bool) -> list[str]:
        """Write the output, and return the files' names."""
        from torch_eral.results.tables import write_solutions

        marker = self._checkpoints_marker() or (_marker(self._options) if self.has_record else None)
        if marker is not None:
            self._write_text(MARKER, json.dumps(marker))
        result.save(self.path / "result.npz")
        write_solutions(result, self.path / "solutions.csv")
        self._write_text("summary.txt", summary)
        for file in self._earlier_output():
            if file.suffix in (".png", ".html"):
                file.unlink()  # it shows another result
        views = [*self._write_plots(result), *self._write_page(result)]
        if finished or marker is None:
            (self.path / MARKER).unlink(missing_ok=True)
        return ["solutions.csv", "summary.txt", "result.npz", *views]

    def _earlier_output(self) -> list[Path]:
        files = self.path.iterdir() if self.path.is_dir() else ()
        return sorted(file for file in files if OUTPUT.fullmatch(file.name))

    def _would_replace(self, file: Path) -> bool:
        file = file.resolve()
        ours = file.name == MARKER or OUTPUT.fullmatch(file.name) is not None
        return ours and file.parent == self.path.resolve()

    def _checkpoints_marker(self) -> dict[str, object] | None:
        if self.checkpoint is None or not self.checkpoint.is_file():
            return None
        if self._expensive:
            from torch_eral.surrogates.checkpoint import read_checkpoint

            header = read_checkpoint(self.checkpoint)[0]
        else:
            from torch_eral.search import checkpoints

            header = checkpoints.read(self.checkpoint)[0]
        return _marker(header["call"])

    def _resumes(self) -> bool:
        try:
            stored = json.loads((self.path / MARKER).read_bytes())
        except (OSError, ValueError):
            return False
        return stored is not None and stored in (_marker(self._options), self._checkpoints_marker())

    def _write_text(self, name: str, text: str) -> None:
        with atomic_file(self.path / name) as file:
            file.write(f"{text}\n".encode(errors="backslashreplace"))

    def _write_page(self, result: "Result") -> list[str]:
        from torch_eral.results.page.document import write_page

        try:
            write_page(result, self.path / "designs.html")
        except ImportError:  # its extra is not installed
            return []
        return ["designs.html"]

    def _write_plots(self, result: "Result") -> list[str]:
        from torch_eral.results.plots.figures import progress_figure, solutions_figure

        try:
            optional_module("matplotlib", "plot")
        except ImportError as error:
            warnings.warn(
                f"plots were not written: {error}. Then draw them with "
                f"torch_eral.Result.load({str(self.path / 'result.npz')!r}).plot()",
                stacklevel=2,
            )
            return []
        pairs, names = range(len(result.scenario)), []
        for page, first in enumerate(pairs[::PAIRS_A_PAGE], 1):
            for stem, draw in (("solutions", solutions_figure), ("progress", progress_figure)):
                names.append(f"{stem}.png" if page == 1 else f"{stem}-{page}.png")
                figure = draw(result, pairs[first : first + PAIRS_A_PAGE])
                with atomic_file(self.path / names[-1]) as file:
                    figure.savefig(file, format="png", dpi=150)
        return names


def _marker(call: object) -> dict[str, object]:
    digest = hashlib.sha256(json.dumps(call, sort_keys=True, default=str).encode()).hexdigest()
    return {"format": "torch_eral unfinished output", "version": MARKER_VERSION, "call": digest}
