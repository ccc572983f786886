"""One search writes a record at a time."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

_held: set[Path] = set()  # the system's lock keeps out other processes only
_TAKEN = (errno.EAGAIN, errno.EACCES, errno.EDEADLK, errno.ENOENT)


class RecordLock:
    """On a file beside the record, which is itself replaced when it gains a column.

    The system drops the lock when this process dies, and forks do not inherit it.
    """

    def __init__(self, record: Path) -> None:
        self._path = record.with_name(f".{record.name}.lock")
        in_use = ValueError(
            f"another search is writing the record {record}: wait for it to end, or choose "
            "another file"
        )
        if self._path in _held:
            raise in_use
        self._file = self._path.open("ab")
        try:
            _lock(self._file.fileno())
            if not os.path.samestat(os.fstat(self._file.fileno()), self._path.stat()):
                raise OSError(errno.ENOENT, "its holder has just removed it")
        except OSError as error:
            if error.errno in _TAKEN:
                self._file.close()
                raise in_use from None
            self.release()
            raise OSError(
                f"the file system of the record {record} has no locks ({error.strerror}), which "
                "keep two searches from writing it at once: put the record on another disk, "
                "such as your home folder. The evaluations' folders can stay where they are"
            ) from error
        _held.add(self._path)

    def release(self) -> None:
        with suppress(OSError):  # Windows removes no file that is open
            self._path.unlink()
        self._file.close()
        _held.discard(self._path)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
