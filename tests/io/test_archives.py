"""Archives that claim more than they hold are refused before anything is allocated."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
import torch

from torch_eral.io.archives import read_archive, write_archive


@pytest.fixture
def path(tmp_path):
    write_archive(tmp_path / "a.npz", "sample", 1, {"note": "é"}, {"a": torch.arange(6).view(2, 3)})
    return tmp_path / "a.npz"


def add_array(path, shape, held, compression):
    head = io.BytesIO()
    fields = {"descr": "|u1", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(head, fields)
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("b.npy", head.getvalue() + bytes(held))


@pytest.mark.parametrize(
    ("shape", "held", "compression", "cause"),
    [
        ((2**26,), 2**26, zipfile.ZIP_DEFLATED, "would expand to 67,1"),
        ((2**20, 2**20), 8, zipfile.ZIP_STORED, r"b.npy has 8 bytes for uint8 \[1048576, 1048576"),
        ((8,), 8, zipfile.ZIP_BZIP2, "compressed in a way"),
    ],
)
def test_a_small_file_cannot_take_much_memory(path, shape, held, compression, cause):
    add_array(path, shape, held, compression)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read_archive(path, "sample", 1)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


def test_a_compressed_copy_opens(path):
    np.savez_compressed(path, **dict(np.load(path)))
    header, tensors = read_archive(path, "sample", 1)
    assert header["note"] == "é" and tensors["a"].tolist() == [[0, 1, 2], [3, 4, 5]]
