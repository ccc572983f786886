"""Errors, warnings and progress as plain lines on standard error."""

import re
import sys
import traceback
from collections.abc import Callable, Iterator

from torch_eral.arguments import OptionError, shortened
from torch_eral.evaluation.reach import is_users_file
from torch_eral.evaluation.task import DESIGN_NOTE

LONGEST_MESSAGE = 5000  # characters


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
    notes = [note for note in getattr(error, "__notes__", ()) if note.startswith(DESIGN_NOTE)]
    design = "".join(
        f"\n{note.removeprefix('torch_eral: ')}".replace('errors="fail"', "--errors fail")
        for note in notes[-1:]
    )
    return shortened(_described(error), LONGEST_MESSAGE) + design


def _described(error: BaseException) -> str:
    named = type(error).__name__ + (str(error) and f": {error}")
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    if place := _users_place(error):
        return f"{place}: {named}"
    if isinstance(error, OptionError):
        return error.for_command()
    if isinstance(error, MemoryError) or re.search("can't allocate memory|out of memory", named):
        return "out of memory: give fewer --seeds or pairs, or a lower --pop-size"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    explained = isinstance(error, ValueError | TypeError | ImportError | OSError)
    if (explained or hasattr(error, "design")) and str(error):
        return str(error)
    return f"{named} (--traceback shows where)"


def _users_place(error: BaseException) -> str | None:
    """The innermost line outside Python, the installed packages and this one."""
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    for file, line in reversed([*frames, *_worker_frames(error)]):
        if is_users_file(file):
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
