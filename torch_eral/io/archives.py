"""Versioned files of tensors: a NumPy ``.npz`` archive with a JSON header, and no pickle."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, get_args, get_origin, get_type_hints

import numpy as np
import torch
from torch import Tensor

FilePath = str | os.PathLike[str]
_HEADER = "header.json"


def check_writable(path: FilePath) -> Path:
    """Raise now, rather than after hours of work, if no file can be put there."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"{target} is a folder: name a file")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {target}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {target}: the folder {target.parent} is read-only")
    return target


@contextmanager
def atomic_file(path: FilePath) -> Iterator[BinaryIO]:
    """A file that takes the place of ``path`` only once it is whole and on disk."""
    target = check_writable(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_archive(
    path: FilePath, kind: str, version: int, header: dict[str, Any], tensors: Mapping[str, Tensor]
) -> None:
    text = json.dumps({"format": f"torch_eral {kind}", "version": version} | header)
    arrays: dict[str, Any] = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
    arrays[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def read_archive(
    path: FilePath, kind: str, version: int
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and the CPU tensors of a file of that kind, in that version or an older one."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive[_HEADER].tobytes())
                found, written_as = header["format"], int(header["version"])
                names = archive.files if written_as <= version else []
                tensors = {n: torch.from_numpy(archive[n]) for n in names if n != _HEADER}
        except MemoryError:
            raise
        except Exception as error:  # zipfile and NumPy raise a dozen kinds for damaged bytes
            raise damaged(path, kind) from error
    if found != f"torch_eral {kind}":
        raise ValueError(f"{path} is a {found}, not a {kind}: choose another file")
    if written_as > version:
        raise ValueError(
            f"{path} has {kind} format version {written_as}, newer than this release's "
            f"{version}: upgrade torch_eral to open it"
        )
    return header, tensors


def damaged(path: FilePath, kind: str) -> ValueError:
    return ValueError(
        f"{path} is truncated, damaged or not a torch_eral {kind}. It was left as it is: "
        "restore it from a copy, or choose another file"
    )


def flatten(value: Any, name: str) -> dict[str, Tensor]:
    """The tensors in nested tuples, under dotted names."""
    if value is None:
        return {}
    if isinstance(value, Tensor):
        return {name: value}
    parts = zip(getattr(value, "_fields", range(len(value))), value, strict=True)
    return {k: v for key, part in parts for k, v in flatten(part, f"{name}.{key}").items()}


def unflatten(kind: Any, name: str, tensors: Mapping[str, Tensor]) -> Any:
    """The inverse of `flatten`, for a tensor or None, a named tuple or ``tuple[X, ...]``."""
    if kind == Tensor | None:
        return tensors.get(name)
    if kind is Tensor:
        return tensors[name]
    if get_origin(kind) is tuple:
        depth = name.count(".") + 1
        count = len({key.split(".")[depth] for key in tensors if key.startswith(f"{name}.")})
        return tuple(unflatten(get_args(kind)[0], f"{name}.{i}", tensors) for i in range(count))
    fields = get_type_hints(kind).items()
    return kind(*(unflatten(part, f"{name}.{key}", tensors) for key, part in fields))
