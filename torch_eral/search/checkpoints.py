"""The file format of a search's progress."""

from typing import Any

from torch import Tensor

from torch_eral.io import archives
from torch_eral.io.archives import FilePath
from torch_eral.search.progress import Progress, Record

KIND, VERSION = "checkpoint", 1


def write(path: FilePath, header: dict[str, Any], progress: Progress) -> None:
    tensors: dict[str, Tensor] = {}
    for name in ("state", "designs", "failures", "history"):
        tensors |= archives.flatten(getattr(progress, name), name)
    position = {
        "generation": progress.generation,
        "begun": progress.state is not None,
        "asked": progress.asked,
    }
    archives.write_archive(path, KIND, VERSION, header | position, tensors)


def read(path: FilePath) -> tuple[dict[str, Any], dict[str, Tensor]]:
    return archives.read_archive(path, KIND, VERSION)


def progress(
    path: FilePath, header: dict[str, Any], tensors: dict[str, Tensor], state_type: type[Any]
) -> Progress:
    try:
        return Progress(
            header["generation"],
            archives.unflatten(state_type, "state", tensors) if header["begun"] else None,
            tensors.get("designs"),
            header["asked"],
            tensors["failures"],
            archives.unflatten(tuple[Record, ...], "history", tensors),
        )
    except KeyError as error:
        raise archives.damaged(path, KIND) from error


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
