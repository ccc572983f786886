"""Arrays that are slow to make, and that the package's code does not decide."""

import os
from pathlib import Path

import numpy as np

DEFAULT_CACHE = Path(__file__).resolve().parents[2] / "out" / "verdicts"


def cached(path, make):
    """The dict of arrays that ``make()`` gives, kept at ``path`` whole or not at all."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(draft, **make())
        draft.replace(path)
    with np.load(path) as arrays:
        return dict(arrays)
