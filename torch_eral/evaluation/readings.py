"""Reading a program's outputs from what it printed or wrote: as JSON, or by a pattern."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from torch_eral.arguments import brief, listed, nearest_name
from torch_eral.io.text_files import decoded

_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.I)


class Source(NamedTuple):
    """Where one output is: a pattern's last match, or else a dotted ``key`` of JSON."""

    file: str | None  # None for standard output
    key: str
    pattern: re.Pattern[str] | None = None
    every: bool = False  # all the pattern's matches, as an array


@dataclass(frozen=True)
class Readings:
    """``needed`` outputs must be numbers or arrays. Other ``sources`` are kept if found.

    Those without a source are keys of the JSON in ``file``, whose other entries are kept too.
    """

    needed: Sequence[str]
    sources: Mapping[str, Source]
    file: str | None

    def described(self) -> dict[str, list[Any]]:
        """How each output is read, as JSON holds it. The key "" stands for all the others."""
        described: dict[str, list[Any]] = {"": [self.file]}
        for name, (file, key, pattern, every) in self.sources.items():
            if (file, key, pattern) != (self.file, name, None):
                described[name] = [file, key, pattern and pattern.pattern, every]
        return described

    def read(self, folder: Path, log: str) -> dict[str, Any]:
        @cache
        def text(file: str | None) -> str:
            return _text(folder, file or log)

        @cache
        def document(file: str | None) -> Any:
            return _json(text(file), _where(file))

        def found(source: Source) -> Any:
            if source.pattern is None:
                return _entry(document(source.file), source.key, _where(source.file))
            matches = _matches(source.pattern, text(source.file), _where(source.file))
            return matches if source.every else matches[-1]

        outputs: dict[str, Any] = {}
        for name in dict.fromkeys([*self.needed, *self.sources]):
            try:
                value = found(self.sources.get(name, Source(self.file, name)))
                outputs[name] = _number(value) if name in self.needed else _kept(value)
            except (ValueError, RecursionError) as error:
                if name in self.needed:
                    raise ValueError(f"output {name!r} was not read: {error}") from None
        if any(name not in self.sources for name in self.needed):
            with suppress(TypeError):  # the document is a list
                outputs = document(self.file) | outputs
        return outputs


def _where(file: str | None) -> str:
    return file or "the standard output"


def _text(folder: Path, file: str) -> str:
    try:
        data = (folder / file).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {file} ({error.strerror})") from None
    return re.sub(r"\r\n?", "\n", decoded(data))


def _json(text: str, where: str) -> Any:
    """The whole text, or the last object that begins a line of a log."""
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    last, end = None, 0
    for start in re.finditer(r"^[ \t]*(?=\{)", text, re.MULTILINE):
        if start.end() >= end:  # not a part of the one before
            with suppress(ValueError, RecursionError):
                last, end = json.JSONDecoder().raw_decode(text, start.end())
    if last is None:
        raise ValueError(f"{where} holds no JSON; if none is meant, give a pattern under [outputs]")
    return last


def _entry(document: Any, key: str, where: str) -> Any:
    """
    >>> _entry({"modes": [{"hz": 5}]}, "modes.0.hz", "a file")
    5
    """
    if isinstance(document, list):
        document = {str(place): entry for place, entry in enumerate(document)}
    entries = document if isinstance(document, dict) else {}
    if key in entries:
        return entries[key]
    first, _, rest = key.partition(".")
    if first in entries:
        return _entry(entries[first], rest, where)
    near = nearest_name(first, entries)
    hint = f"is {near!r} meant?" if near else f"it has {listed(entries) or 'no keys there'}"
    raise ValueError(f"the JSON in {where} has no {first!r} ({hint})")


def _matches(pattern: re.Pattern[str], text: str, where: str) -> list[str]:
    if not (matches := pattern.findall(text)):
        raise ValueError(f"nothing in {where} matches '{pattern.pattern}'")
    return [match.strip() for match in matches]


def _number(value: Any) -> Any:
    """
    >>> _number("1.5D+02"), _number([None, True])
    (150.0, [nan, True])
    """
    if value is None:
        return math.nan
    if isinstance(value, list):
        return [_number(entry) for entry in value]
    if isinstance(value, bool) or (isinstance(value, str) and value.lower() in ("true", "false")):
        return str(value).lower() == "true"
    if isinstance(value, int | float):
        return float(str(value))  # float() refuses a whole number beyond its range
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value.lower().replace("d", "e"))  # Fortran's exponent
    raise ValueError(f"{brief(value)} is not a number such as -1.5e3")


def _kept(value: Any) -> Any:
    if isinstance(value, list):
        return [_kept(entry) for entry in value]
    return _number(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value
