"""Reading users' TOML files, with errors that say where. Free of torch."""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch_eral.arguments import brief, optional_module, unknown_name
from torch_eral.io.text_files import decoded

MOST_BYTES = 10_000_000
TYPE_NAMES = {str: "text in quotes", dict: "a table", list: "a list", bool: "true or false"}
_REQUIRED = object()


def read_toml(path: Path, extra: str) -> dict[str, Any]:
    """The file's tables. ``extra`` is the one that installs a parser before Python 3.11."""
    toml = optional_module("tomllib" if sys.version_info >= (3, 11) else "tomli", extra)
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"{path} has over {MOST_BYTES:,} bytes: name a TOML file")
    text = re.sub(r"\r\n?", "\n", decoded(path.read_bytes()))
    try:
        table: dict[str, Any] = toml.loads(text)
    except toml.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_quoted(text, error)}") from None
    except (ValueError, RecursionError):
        raise ValueError(f"{path} has a number or a nest of brackets that is too long") from None
    return table


def _quoted(text: str, error: Exception) -> str:
    if (place := re.search(r"at line (\d+)", str(error))) is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    hint = ". Put text with backslashes in 'single quotes'" if "\\" in line else ""
    return f" in {brief(line.strip())}{hint}"


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the file an error arose."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        # With the traceback, the command can still point at a line of the user's model.
        raise kind(f"{place}: {error}").with_traceback(error.__traceback__) from None


def typed(table: Mapping[str, Any], key: str, kind: type, default: Any = _REQUIRED) -> Any:
    if key not in table and default is not _REQUIRED:
        return default
    if not isinstance(table[key], kind):
        raise TypeError(f"{key} must be {TYPE_NAMES[kind]}, not {brief(table[key])}")
    return table[key]


def check_keys(table: object, known: Iterable[str], required: Iterable[str] = ()) -> None:
    if not isinstance(table, dict):
        raise TypeError(f"{brief(table)} must be a table of keys and values")
    for key in table:
        if key not in known:
            raise unknown_name("key", key, known)
    for key in required:
        if key not in table:
            raise ValueError(
                f"the key {key!r} is missing: add it, above any [table] that it is not part of"
            )
