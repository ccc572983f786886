"""How far a batch of runs has come, and its file format."""

from typing import Any, NamedTuple

from torch import Tensor

from torch_eral import storage
from torch_eral.storage import FilePath

KIND, VERSION = "checkpoint", 1


class Record(NamedTuple):
    """The populations' ``best`` and ``worst [B, k]`` feasible values at a ``generation []``."""

    generation: Tensor
    best: Tensor
    worst: Tensor


class Progress(NamedTuple):
    generation: int
    state: Any  # the algorithm's; None before the first tell
    designs: Tensor | None  # [B, N, n], made and not yet told
    asked: bool
    failures: Tensor  # [B]
    history: tuple[Record, ...]


def write(path: FilePath, header: dict[str, Any], progress: Progress) -> None:
    tensors: dict[str, Tensor] = {}
    for name in ("state", "designs", "failures", "history"):
        tensors |= storage.flatten(getattr(progress, name), name)
    position = {
        "generation": progress.generation,
        "begun": progress.state is not None,
        "asked": progress.asked,
    }
    storage.write_archive(path, KIND, VERSION, header | position, tensors)


def read(path: FilePath) -> tuple[dict[str, Any], dict[str, Tensor]]:
    return storage.read_archive(path, KIND, VERSION)


def progress(
    path: FilePath, header: dict[str, Any], tensors: dict[str, Tensor], state_type: type[Any]
) -> Progress:
    try:
        return Progress(
            header["generation"],
            storage.unflatten(state_type, "state", tensors) if header["begun"] else None,
            tensors.get("designs"),
            header["asked"],
            tensors["failures"],
            storage.unflatten(tuple[Record, ...], "history", tensors),
        )
    except KeyError as error:
        raise storage.damaged(path, KIND) from error


def check_call(path: FilePath, stored: dict[str, Any], call: dict[str, Any]) -> None:
    for key, value in call.items():
        was = stored.get(key)
        if isinstance(was, dict) and isinstance(value, dict):
            key = next((name for name in value if was.get(name) != value[name]), "name")
            was, value, key = was.get(key), value[key], f"algorithm's {key}"
        if was != value:
            raise ValueError(
                f"{path} is the checkpoint of a different call: its {key} is {was!r:.200}, not "
                f"{value!r:.200}. It was left as it is: repeat that call, or choose another file"
            )
