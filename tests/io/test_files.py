"""Replacing a file."""

import os
import stat

import pytest

from torch_eral.io.files import atomic_file


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    with atomic_file(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "private").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "private").stat().st_mode) == 0o600


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="device or a pipe"), atomic_file(tmp_path / "pipe"):
        pass
    assert (tmp_path / "pipe").is_fifo()


def test_a_full_disk_names_the_file_and_leaves_it_as_it_was(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(OSError, match=r"No space left: .*kept"), atomic_file(tmp_path / "kept"):
        raise OSError(28, "No space left")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
