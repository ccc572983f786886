"""Measurements kept in a JSON file, so that an interrupted benchmark goes on where it stopped."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torch_eral.io.archives import atomic_file

VERSION = 1


def remembered(path: Path, key: str, measure: Callable[[], Any]) -> Any:
    """The value stored under ``key``, measured first if the file lacks it."""
    stored = json.loads(path.read_text()) if path.exists() else {"version": VERSION}
    if stored.get("version") != VERSION:
        raise SystemExit(f"{path} is not a file of this benchmark: choose another with --out")
    if key not in stored:
        stored[key] = measure()
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path) as file:
            file.write(json.dumps(stored, indent=1).encode())
    return stored[key]
