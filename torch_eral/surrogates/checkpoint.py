"""The file that keeps an expensive loop's evaluations, waiting designs and settings."""

import math
import operator
from typing import Any, NamedTuple

from torch import Tensor

from torch_eral.io import archives
from torch_eral.io.files import FilePath
from torch_eral.problems.outputs import Outputs
from torch_eral.surrogates.evaluations import Evaluations

KIND, VERSION = "record of evaluations", 3


class Ledger(NamedTuple):
    """All that changes: what is ``known``, and the designs ``pending [Q, n]`` of a ``batch []``."""

    known: Evaluations
    pending: Tensor
    batch: Tensor


def write_checkpoint(path: FilePath, header: dict[str, Any], ledger: Ledger) -> None:
    archives.write_archive(path, KIND, VERSION, header, archives.flatten(ledger, "ledger"))


def read_checkpoint(path: FilePath) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header as this version has it, and the tensors for `stored_ledger`."""
    header, tensors = archives.read_archive(path, KIND, VERSION, _check)
    if header["version"] == 1:  # it knew nothing of noise, nor of kinds of variable
        header["noisy"] = None
    return {"shapes": {}} | header, tensors


def stored_ledger(header: dict[str, Any], tensors: dict[str, Tensor], outputs: Outputs) -> Ledger:
    """The ledger of a file that is known to belong to a problem with these outputs.

    They learn from it the shapes of their arrays.
    """
    if header["version"] < 3:  # these kept how far each constraint was broken, not its value
        tensors["ledger.known.outputs"] = outputs.from_g(tensors.pop("ledger.known.g"))
    for name, shape in header["shapes"].items():
        outputs.shapes.setdefault(name, tuple(shape))
    ledger: Ledger = archives.unflatten(Ledger, "ledger", tensors)
    stored, wanted = ledger.known.outputs.shape[1], outputs.n_own
    if stored != wanted and not ledger.known.outputs.isnan().all():
        raise ValueError(
            f"the checkpoint has {stored} constrained values for each design, and the problem has "
            f"{wanted}: give its arrays their old sizes, or choose another file"
        )
    return ledger


def _check(header: dict[str, Any], layout: archives.Layout) -> None:
    call = header["call"]
    sizes = {
        "n": len(call["problem's lower"]),
        "k": call["problem's n_obj"],
        "c": call["problem's n_constraints"],
    }
    shapes = {"known.x": "M n", "known.f": "M k", "pending": "* n"}
    shapes |= {"known.g": "M c"} if header["version"] < 3 else {"known.outputs": "M m"}
    for name, axes in shapes.items():
        archives.check_entry(layout, f"ledger.{name}", "float64", axes, sizes)
    for name, axes in {"known.batch": "M", "batch": ""}.items():
        archives.check_entry(layout, f"ledger.{name}", "int64", axes, sizes)
    for shape in header.get("shapes", {}).values():
        if min(map(operator.index, shape), default=1) < 1 or math.prod(shape) > sizes["m"]:
            raise ValueError(f"no output can have the shape {shape}")
