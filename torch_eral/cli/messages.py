"""Errors, warnings and progress as plain lines on standard error."""

import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def warning_printer() -> Callable[..., None]:
    """A stand-in for ``warnings.showwarning`` that gives each message once."""
    seen: set[str] = set()

    def show(message: object, *_: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"torch-eral: warning: {message}")

    return show


def describe_error(error: BaseException) -> str:
    """The message, with the file and line if the user's own code was running."""
    named = type(error).__name__ + (str(error) and f": {error}")
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    if place := _users_place(error):
        return f"{place}: {named}"
    if isinstance(error, ValueError | TypeError | ImportError | OSError) and str(error):
        return str(error)
    return f"{named} (--traceback shows where)"


def _users_place(error: BaseException) -> str | None:
    """The innermost line outside Python, the installed packages and this one."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    libraries = [_PACKAGE, *(Path(folder).resolve() for folder in installed)]
    for file, line in reversed([*frames, *_worker_frames(error)]):
        path = Path(file).resolve()
        if path.is_file() and not any(map(path.is_relative_to, libraries)):
            return f"{file}, line {line}"
    return None


def _worker_frames(error: BaseException) -> Iterator[tuple[str, int]]:
    """They arrive as the text of the cause, and without a file if the code was sent by value."""
    trace = str(error.__cause__ or "")
    for file, line, function in re.findall(r'File "(.+)", line (\d+), in (\S+)', trace):
        if file.startswith("<"):
            from torch_eral.loading import model_file_of

            file = model_file_of(function, int(line)) or file
        yield file, int(line)
