"""Another program as a function of one design: a folder, templates, a command, its outputs."""

import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, listed, shortened
from torch_eral.evaluation.processes import describe_exit
from torch_eral.evaluation.readings import Readings
from torch_eral.evaluation.serving import add_to_failure
from torch_eral.evaluation.task import DISK_ERRORS, DiskError, ProgramCrash, ProgramError
from torch_eral.evaluation.templates import PLACEHOLDER, Template, fill

HOME = "problem_folder"  # the placeholder for the folder of the problem file
DESIGN_FILE, OUTPUT_LOG, ERROR_LOG = "design.json", "stdout.log", "stderr.log"
BATCH_SUFFIXES = (".bat", ".cmd")
SCRIPT_SUFFIXES = (".sh", ".py", ".jl", ".m", ".r", ".pl", ".rb", ".js", ".ps1", *BATCH_SUFFIXES)
PROBE_BYTES = 2**16  # a disk without this much room counts as full


@dataclass(frozen=True)
class Program:
    """Maps a design to the outputs of ``command``, run in a new folder within ``folder``.

    ``templates`` and ``files`` go by their paths in that folder. ``parts`` has the placeholders
    of each variable that holds several values, ``items`` what each subset chooses from, and
    ``context`` the placeholders that a search must give. ``name`` is the problem's, if its file
    states one.
    """

    command: Sequence[str]
    home: Path
    folder: Path
    templates: Mapping[str, Template]
    files: Mapping[str, Path]
    parts: Mapping[str, Sequence[str]]
    items: Mapping[str, Sequence[str | int]]
    readings: Readings
    keep: bool = False
    context: Sequence[str] = ()
    name: str | None = None

    @property
    def sources(self) -> list[Path]:
        return [*(template.source for template in self.templates.values()), *self.files.values()]

    @property
    def revision(self) -> str:
        """Changes with the command and the templates, whatever their line ends. Studies hold it."""
        texts = {name: template.text.splitlines() for name, template in self.templates.items()}
        described = json.dumps([list(self.command), texts], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()

    def inputs(self) -> dict[str, object]:
        """All that its results depend on besides the design, by the words for it in a message."""
        inputs: dict[str, object] = {"the name": self.name, "the command": list(self.command)}
        for name, template in self.templates.items():
            inputs[f"the template {Path(name).as_posix()}"] = template.text.splitlines()
        for name, source in (*self.files.items(), *self._scripts()):
            inputs[f"the file {Path(name).as_posix()}"] = _contents(source)
        return inputs

    def __call__(self, design: Mapping[str, Any]) -> dict[str, Any]:
        try:
            folder = self.prepare(design)
        except OSError as error:
            raise DiskError(
                f"cannot write an evaluation's files in {self.folder}: {error}"
            ) from None
        add_to_failure(f"Its files are in {folder}")
        outputs = self.run(design, folder)
        if self.keep:
            return outputs | {"folder": str(folder)}
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def check_context(self, given: Sequence[str]) -> None:
        if missing := [name for name in self.context if name not in given]:
            raise ValueError(
                f"the command needs {listed(missing)} from the context: give "
                f"solve(..., context={{{missing[0]!r}: [...]}})"
            )

    def check_installed(self) -> None:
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
            entries = design[name]
            if name in self.items:
                entries = [item in entries for item in self.items[name]]
            values.update(zip(parts, entries, strict=True))
        return values

    def arguments(self, design: Mapping[str, Any]) -> list[str]:
        values = self.values(design)
        program, *rest = (fill(word, values) for word in self.command)
        return [self._located(program), *rest]

    def run(self, design: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        arguments = self.arguments(design)
        if os.name == "nt":
            arguments = windows_arguments(arguments, folder)
        with (folder / OUTPUT_LOG).open("wb") as out, (folder / ERROR_LOG).open("wb") as err:
            status = subprocess.call(
                arguments,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
            )
        _check_room(folder)  # on a full disk, even a success may have cut its output short
        if status:
            words = _last_words(folder)
            if any(os.strerror(code) in words for code in DISK_ERRORS):
                raise DiskError(f"the program in {folder} could not write{words}")
            fault = f"{self.command[0]} {describe_exit(status)}{words}"
            raise ProgramCrash(f"{fault}.{self._hint(folder)} Its files are in {folder}")
        try:
            return self.readings.read(folder, OUTPUT_LOG)
        except ValueError as error:
            raise ProgramError(f"{error}.{self._hint(folder)} Its files are in {folder}") from None

    def _scripts(self) -> Iterator[tuple[str, Path]]:
        """The programs beside the problem file that the command names. A log is not one."""
        for place, word in enumerate(self.command):
            if {match[1].strip() for match in PLACEHOLDER.finditer(word)} - {HOME}:
                continue
            word = fill(word, {HOME: str(self.home)})
            path = Path(word if place else self._located(word))
            is_script = not place or path.suffix.lower() in SCRIPT_SUFFIXES
            if is_script and path.is_relative_to(self.home) and os.path.isfile(path):
                yield str(path.relative_to(self.home)), path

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


def windows_arguments(arguments: list[str], folder: Path) -> list[str]:
    """Windows adds only ".exe" to a name, and starts a relative path from our own folder."""
    program, *rest = arguments
    program = str(folder / program) if os.path.dirname(program) else program
    program = shutil.which(program) or program
    if program.lower().endswith(BATCH_SUFFIXES):  # whose arguments a shell reads after all
        for word in rest:
            if not set(word).isdisjoint('&|<>^%"!\r\n'):
                raise ValueError(
                    f"a batch file would run a part of the argument {brief(word)} as a command: "
                    "pass it in a template instead"
                )
    return [program, *rest]


def _contents(source: Path) -> dict[str, str]:
    """A digest of the file, or of each file in the folder."""
    digests = {}
    for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
        name = file.relative_to(source)
        if file.is_file() and "__pycache__" not in name.parts:
            digest = hashlib.sha256()
            with file.open("rb") as stream:
                while block := stream.read(2**20):
                    digest.update(block)
            digests[name.as_posix()] = digest.hexdigest()
    return digests


def _check_room(folder: Path) -> None:
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(os.urandom(PROBE_BYTES))
    except OSError as error:
        if error.errno in DISK_ERRORS:
            raise DiskError(f"cannot write in {folder}: {error.strerror}") from None


def _last_words(folder: Path) -> str:
    for log in (ERROR_LOG, OUTPUT_LOG):
        with suppress(FileNotFoundError), (folder / log).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 4096))
            if lines := file.read().decode(errors="replace").strip().splitlines():
                return f" ({shortened(lines[-1].strip(), 200)})"
    return ""
