"""Versioned files of tensors: a NumPy ``.npz`` archive with a JSON header, and no pickle."""

import json
import math
import operator
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
import torch
from numpy.lib import format as npy
from numpy.typing import NDArray
from torch import Tensor

from torch_eral.io.files import FilePath, atomic_file

_HEADER = "header.json"
# An archive may expand to this many bytes, or to this many times its size if that is more.
SMALL_ARCHIVE, MOST_EXPANSION = 2**25, 20


class StoredArray(NamedTuple):
    """A stored array, as far as it is known without reading it."""

    dtype: str
    shape: tuple[int, ...]


Layout = Mapping[str, StoredArray]
Check = Callable[[dict[str, Any], Layout], None]


class DamageError(ValueError):
    """What is wrong with a file, in words for the message that refuses it."""


def write_archive(
    path: FilePath, kind: str, version: int, header: dict[str, Any], tensors: Mapping[str, Tensor]
) -> None:
    text = json.dumps({"format": f"torch_eral {kind}", "version": version} | header)
    arrays: dict[str, Any] = {name: tensor.cpu().numpy() for name, tensor in tensors.items()}
    arrays[_HEADER] = np.frombuffer(text.encode(), np.uint8)
    with atomic_file(path) as file:
        np.savez(file, **arrays)


def read_archive(
    path: FilePath, kind: str, version: int, check: Check | None = None
) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """The header and the CPU tensors of a file of that kind, in that version or an older one.

    ``check`` gets the header and the arrays' layout before any array is read. Whatever it raises
    marks the file as damaged.
    """
    with Path(path).open("rb") as file:
        with _damage_named(path, kind):
            archive = zipfile.ZipFile(file)
            _check_expansion(archive, os.fstat(file.fileno()).st_size)
            members = archive.infolist()
            layout = {m.filename.removesuffix(".npy"): _entry(archive, m) for m in members}
            del layout[_HEADER]
            header = json.loads(_array(archive, _HEADER).tobytes())
            found, written_as = header["format"], operator.index(header["version"])
        if found != f"torch_eral {kind}":
            raise ValueError(f"{path} is a {found!s:.80}, not a {kind}: choose another file")
        if written_as > version:
            raise ValueError(
                f"{path} has {kind} format version {written_as}, newer than this release's "
                f"{version}: upgrade torch_eral to open it"
            )
        with _damage_named(path, kind):
            if check is not None:
                check(header, layout)
            return header, {name: torch.from_numpy(_array(archive, name)) for name in layout}


def check_entry(layout: Layout, name: str, dtypes: str, axes: str, sizes: dict[str, int]) -> None:
    """Raise unless that array has one of the ``dtypes`` and the ``axes``, both split at spaces.

    An axis is a length, ``*`` for any, or a name in ``sizes``, which learns those that it lacks.
    """
    if name not in layout:
        raise DamageError(f"{name} is missing")
    dtype, shape = layout[name]
    for axis, length in zip(axes.split(), shape, strict=False):
        sizes.setdefault(axis, int(axis) if axis.isdecimal() else length)
    expected = [None if axis == "*" else sizes.get(axis) for axis in axes.split()]
    fitting = (wanted in (None, length) for wanted, length in zip(expected, shape, strict=True))
    if dtype not in dtypes.split() or len(shape) != len(expected) or not all(fitting):
        wanted = ", ".join("any" if length is None else str(length) for length in expected)
        raise DamageError(
            f"{name} is {dtype} {list(shape)}, where the rest of the file calls for "
            f"{dtypes.replace(' ', ' or ')} [{wanted}]"
        )


def damaged(path: FilePath, kind: str, detail: str = "") -> ValueError:
    return ValueError(
        f"{path} is truncated, damaged or not a torch_eral {kind}{detail and f' ({detail:.300})'}. "
        "It was left as it is: restore it from a copy, or choose another file"
    )


@contextmanager
def _damage_named(path: FilePath, kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds for damaged bytes
        raise damaged(path, kind, str(error) if isinstance(error, DamageError) else "") from error


def _check_expansion(archive: zipfile.ZipFile, size: int) -> None:
    """We store arrays as they are, but a copy made by ``np.savez_compressed`` should open too."""
    members = archive.infolist()
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members):
        raise DamageError("it is compressed in a way that NumPy does not use")
    expanded = sum(member.file_size for member in members)
    if expanded > max(SMALL_ARCHIVE, MOST_EXPANSION * size):
        raise DamageError(f"its {size:,} bytes would expand to {expanded:,}")


def _entry(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> StoredArray:
    """What an array says that it is. NumPy would allocate that much before reading any of it."""
    with archive.open(member) as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        held = member.file_size - stream.tell()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != held:
        raise DamageError(f"{member.filename} has {held:,} bytes for {dtype} {list(shape)}")
    return StoredArray(dtype.name, shape)


def _array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as stream:
        return npy.read_array(stream, allow_pickle=False)


def flatten(value: Any, name: str) -> dict[str, Tensor]:
    """The tensors in nested tuples, under dotted names."""
    if value is None:
        return {}
    if isinstance(value, Tensor):
        return {name: value}
    parts = zip(getattr(value, "_fields", range(len(value))), value, strict=True)
    return {k: v for key, part in parts for k, v in flatten(part, f"{name}.{key}").items()}


def unflatten(kind: Any, name: str, tensors: Mapping[str, Tensor]) -> Any:
    """The inverse of `flatten`, for a tensor, a named tuple, ``tuple[X, ...]`` or ``X | None``."""
    if kind == Tensor | None:
        return tensors.get(name)
    if type(None) in get_args(kind):
        stored = any(key.startswith(f"{name}.") for key in tensors)
        return unflatten(get_args(kind)[0], name, tensors) if stored else None
    if kind is Tensor:
        return tensors[name]
    if get_origin(kind) is tuple:
        depth = name.count(".") + 1
        count = len({key.split(".")[depth] for key in tensors if key.startswith(f"{name}.")})
        return tuple(unflatten(get_args(kind)[0], f"{name}.{i}", tensors) for i in range(count))
    fields = get_type_hints(kind).items()
    return kind(*(unflatten(part, f"{name}.{key}", tensors) for key, part in fields))
