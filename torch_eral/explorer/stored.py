"""The page of a saved result, a record or an output folder. No function is called for it."""

from collections.abc import Callable
from pathlib import Path

from torch_eral.problems.preferences import Objectives
from torch_eral.results.page.document import result_page
from torch_eral.results.page.stored import Pairs
from torch_eral.results.result import Result

RESULT_IN_FOLDER = "result.npz"


def stored_page(path: Path, read_pairs: Callable[[Objectives], Pairs]) -> bytes:
    """``read_pairs`` gives the levels to open on, once the objectives are known."""
    if path.is_dir():
        if not (path / RESULT_IN_FOLDER).is_file():
            raise ValueError(
                f"{path} has no {RESULT_IN_FOLDER}: name a folder that 'solve --out' has filled, "
                "a saved result or a record"
            )
        path /= RESULT_IN_FOLDER
    result = Result.load(path)
    return result_page(result, read_pairs(result))
