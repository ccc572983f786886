"""The file that keeps an expensive loop's evaluations, waiting designs and settings."""

from typing import Any, NamedTuple

from torch import Tensor

from torch_eral.io import archives
from torch_eral.io.archives import FilePath
from torch_eral.surrogates.evaluations import Evaluations

KIND, VERSION = "record of evaluations", 2


class Ledger(NamedTuple):
    """All that changes: what is ``known``, and the designs ``pending [Q, n]`` of a ``batch []``."""

    known: Evaluations
    pending: Tensor
    batch: Tensor


def write_record(path: FilePath, header: dict[str, Any], ledger: Ledger) -> None:
    archives.write_archive(path, KIND, VERSION, header, archives.flatten(ledger, "ledger"))


def read_record(path: FilePath) -> tuple[dict[str, Any], Ledger]:
    """The header as this version has it, and the ledger."""
    header, tensors = archives.read_archive(path, KIND, VERSION, _check)
    if header["version"] == 1:  # it knew nothing of noise, nor of kinds of variable
        header["noisy"] = None
    return header, archives.unflatten(Ledger, "ledger", tensors)


def _check(header: dict[str, Any], layout: archives.Layout) -> None:
    call = header["call"]
    sizes = {
        "n": len(call["problem's lower"]),
        "k": call["problem's n_obj"],
        "c": call["problem's n_constraints"],
    }
    for name, axes in {
        "known.x": "M n",
        "known.f": "M k",
        "known.g": "M c",
        "pending": "* n",
    }.items():
        archives.check_entry(layout, f"ledger.{name}", "float64", axes, sizes)
    for name, axes in {"known.batch": "M", "batch": ""}.items():
        archives.check_entry(layout, f"ledger.{name}", "int64", axes, sizes)
