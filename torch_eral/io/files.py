"""Writing a file so that it is either whole or as it was before. Free of torch."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> Path:
    """The absolute path. Raises now, rather than after hours of work, if no file can go there."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder: name a file")
    if target.exists() and not target.is_file():
        raise ValueError(f"{target} is a device or a pipe: name an ordinary file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {target}: the folder {target.parent} is read-only")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"{target} is read-only: make it writable, or name another file")
    return target.absolute()


@contextmanager
def atomic_file(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place and permissions of ``path`` once it is whole and on disk."""
    target = check_writable(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("wb") as file:
            with suppress(OSError):  # the file is new, or its disk has no permissions
                shutil.copymode(target, draft)
                if hasattr(os, "chown"):
                    os.chown(draft, -1, target.stat().st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)
