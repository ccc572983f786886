"""Another program as a function of one design: a folder, templates, a command, its outputs."""

import codecs
import hashlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch_eral.arguments import shortened
from torch_eral.evaluation.readings import Readings
from torch_eral.evaluation.worker import describe_exit, remark

PLACEHOLDER = re.compile(r"\{\{\s*([^{}:\n]+?)\s*(?::([^{}\n]*))?\}\}")
HOME = "problem_folder"  # the placeholder for the folder of the problem file
DESIGN_FILE, OUTPUT_LOG, ERROR_LOG = "design.json", "stdout.log", "stderr.log"


class ProgramError(RuntimeError):
    """The program failed, or its outputs could not be read."""


def fill(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that a value is never read as a placeholder.

    >>> fill("R1 {{r}} {w} {{c:.1e}}", {"r": "{{c}}", "c": 4700})
    'R1 {{c}} {w} 4.7e+03'
    """

    def written(match: re.Match[str]) -> str:
        value = values[match[1]]
        return format(str(value).lower() if isinstance(value, bool) else value, match[2] or "")

    return PLACEHOLDER.sub(written, text)


@dataclass(frozen=True)
class Template:
    """An input file. Its bytes stay as they are, in any encoding, but for the placeholders."""

    source: Path
    text: str
    encoding: str

    @classmethod
    def read(cls, source: Path) -> "Template":
        data = source.read_bytes()
        if b"\0" not in data:
            return cls(source, data.decode("utf-8", "surrogateescape"), "utf-8")
        big_endian = data.startswith((codecs.BOM_UTF16_BE, b"\0"))
        encoding = "utf-16-be" if big_endian else "utf-16-le"
        return cls(source, data.decode(encoding, "replace"), encoding)

    def filled(self, values: Mapping[str, Any]) -> bytes:
        return fill(self.text, values).encode(self.encoding, "surrogateescape")


@dataclass(frozen=True)
class Program:
    """Maps a design to the outputs of ``command``, run in a new folder within ``folder``.

    ``templates`` and ``files`` go by their paths in that folder. ``parts`` has the placeholders
    of each variable that holds several values.
    """

    command: Sequence[str]
    home: Path
    folder: Path
    templates: Mapping[str, Template]
    files: Mapping[str, Path]
    parts: Mapping[str, Sequence[str]]
    readings: Readings
    keep: bool = False

    @property
    def sources(self) -> list[Path]:
        return [*(template.source for template in self.templates.values()), *self.files.values()]

    @property
    def revision(self) -> str:
        """Changes with the command and the templates, whatever their line ends. Records hold it."""
        texts = {name: template.text.splitlines() for name, template in self.templates.items()}
        described = json.dumps([list(self.command), texts], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()

    def __call__(self, design: Mapping[str, Any]) -> dict[str, Any]:
        folder = self.prepare(design)
        remark(f"Its files are in {folder}")
        outputs = self.run(design, folder)
        if self.keep:
            return outputs | {"folder": str(folder)}
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def check_installed(self) -> None:
        """An error now, rather than a failure of every design."""
        word = self.command[0]
        if PLACEHOLDER.search(word) or self._is_template(word):
            return
        if shutil.which(self._located(word)) is None:
            mend = "install it, or give its path"
            if (self.home / word).is_file():
                mend = f"make it executable, and write it as ./{word.removeprefix('./')}"
            raise ValueError(f"there is no program {word!r} to run: {mend}")

    def prepare(self, design: Mapping[str, Any]) -> Path:
        """Make the design's folder, with its input files."""
        self.folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self.folder))
        (folder / DESIGN_FILE).write_text(json.dumps(dict(design), indent=2))
        for name in (*self.files, *self.templates):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.files.items():
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, template in self.templates.items():
            (folder / name).write_bytes(template.filled(self.values(design)))
            shutil.copymode(template.source, folder / name)
        return folder

    def values(self, design: Mapping[str, Any]) -> dict[str, Any]:
        """What each placeholder stands for."""
        values = {HOME: str(self.home), **design}
        for name, parts in self.parts.items():
            values.update(zip(parts, values.pop(name), strict=True))
        return values

    def arguments(self, design: Mapping[str, Any]) -> list[str]:
        program, *rest = (fill(word, self.values(design)) for word in self.command)
        return [self._located(program), *rest]

    def run(self, design: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        arguments = self.arguments(design)
        with (folder / OUTPUT_LOG).open("wb") as out, (folder / ERROR_LOG).open("wb") as err:
            status = subprocess.call(
                arguments,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )
        try:
            if status:
                raise ValueError(f"{self.command[0]} {describe_exit(status)}{_last_words(folder)}")
            return self.readings.read(folder, OUTPUT_LOG)
        except ValueError as error:
            raise ProgramError(f"{error}.{self._hint(folder)} Its files are in {folder}") from None

    def _is_template(self, program: str) -> bool:
        return bool(os.path.dirname(program)) and os.path.normpath(program) in self.templates

    def _located(self, program: str) -> str:
        """A bare name is sought on the PATH, and a path starts beside the problem file."""
        if not os.path.dirname(program) or self._is_template(program):
            return program
        return str(self.home / Path(program).expanduser())

    def _hint(self, folder: Path) -> str:
        for word in self.command[1:]:
            with suppress(OSError):  # too long for a name
                if (self.home / word).is_file() and not (folder / word).exists():
                    return f" The command runs in a folder without {word}: list that under files."
        return ""


def _last_words(folder: Path) -> str:
    for log in (ERROR_LOG, OUTPUT_LOG):
        with (folder / log).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4096))
            if lines := file.read().decode(errors="replace").strip().splitlines():
                return f" ({shortened(lines[-1].strip(), 200)})"
    return ""
