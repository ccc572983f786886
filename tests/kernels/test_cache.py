"""Compiled kernels on disk: never stale, and never the end of a search."""

import errno
import importlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import torch_eral
from torch_eral.kernels.cpu import background, cache

# A kernel that takes a constant and a routine from other files, as the package's own do.
SOURCES = {
    "constants": "STEP = 1\n",
    "factors": "FACTOR = 10\n",
    "unused": "OTHER = 1\n",
    "routines": (
        "from torch_eral.kernels.cpu.compiling import routine\n"
        "from torch_eral.trial_factors import FACTOR\n"
        "@routine\ndef scaled(value):\n    return value * FACTOR\n"
    ),
    "kernel": (
        "from torch_eral.kernels.cpu.compiling import kernel\n"
        "from torch_eral.trial_constants import STEP\n"
        "from torch_eral.trial_routines import scaled\n"
        "@kernel\ndef fill(out):\n    out[0] = scaled(STEP)\n"
    ),
}


class Installation:
    def __init__(self, folder):
        self.folder = folder
        for name, source in SOURCES.items():
            (folder / f"trial_{name}.py").write_text(source)

    def edit(self, name, old, new):
        (self.folder / f"trial_{name}.py").write_text(SOURCES[name].replace(old, new))

    def forget(self):
        for name in SOURCES:
            sys.modules.pop(f"torch_eral.trial_{name}", None)
        cache._warn_once.cache_clear()
        background._announce.cache_clear()

    def run(self):
        """The kernel's value and whether it was compiled, as a new process would find them."""
        self.forget()
        importlib.invalidate_caches()
        fill, out = importlib.import_module("torch_eral.trial_kernel").fill, np.zeros(1)
        fill(out)
        return out[0], not fill.stats.cache_hits


@pytest.fixture
def installed(tmp_path, monkeypatch):
    monkeypatch.setattr(torch_eral, "__path__", [*torch_eral.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    installation = Installation(tmp_path)
    yield installation
    installation.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("constants", "1", "2", (20, True)),
        ("factors", "10", "30", (30, True)),
        ("routines", "*", "+", (11, True)),
        ("kernel", "(STEP)", "(-STEP)", (-10, True)),
        ("unused", "1", "2", (10, False)),
        ("constants", "\n", "\nOTHER = 2\n", (10, False)),
    ],
)
def test_a_kernel_compiles_again_when_its_source_changes(installed, name, old, new, expected):
    assert installed.run() == (10, True)
    installed.edit(name, old, new)
    assert installed.run() == expected
    assert installed.run() == (expected[0], False)


@pytest.mark.parametrize(
    ("kernels", "used", "unused"),
    [("selection", "lanes", "random"), ("variation", "random", "threads")],
)
def test_the_packages_kernels_are_stamped_with_what_they_use(monkeypatch, kernels, used, unused):
    module = importlib.import_module(f"torch_eral.kernels.cpu.{kernels}")
    read = []
    monkeypatch.setattr(cache, "_source_digest", lambda found: read.append(found.__name__) or b"")
    cache.source_stamp(module)
    assert f"torch_eral.kernels.cpu.{used}" in read
    assert f"torch_eral.kernels.cpu.{unused}" not in read


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-100], lambda data: data[:999] + b"\xff" * 8 + data[1007:]],
    ids=["emptied", "cut", "overwritten"],
)
def test_a_damaged_file_is_replaced(installed, damage):
    installed.run()
    (file,) = installed.folder.rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(RuntimeWarning, match="were damaged"):
        assert installed.run() == (10, True)
    assert installed.run() == (10, False)


def test_a_failed_write_warns_and_leaves_no_stale_kernel(installed, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    installed.run()
    installed.edit("constants", "1", "2")
    monkeypatch.setattr(os, "replace", full)
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="No space left.*NUMBA_CACHE_DIR"):
            assert installed.run() == (20, True)
    assert not list(installed.folder.rglob("*.tmp"))


@pytest.mark.parametrize("place", ["terminal", "notebook", "log"])
def test_only_a_person_is_told_of_compiling(installed, monkeypatch, place):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    shell = SimpleNamespace(kernel=object()) if place == "notebook" else None
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    installed.run()
    installed.run()
    assert stream.getvalue().count("compiling the CPU kernels") == (place != "log")


@pytest.mark.skipif(sys.platform != "linux", reason="places the user's cache by XDG_CACHE_HOME")
def test_a_read_only_install_caches_elsewhere_or_compiles_each_time(tmp_path):
    """A file in the place of a folder stops root from writing too."""
    package, ignored = Path(torch_eral.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(package, tmp_path / "torch_eral", ignore=ignored)
    (tmp_path / "torch_eral/kernels/cpu/__pycache__").touch()
    (tmp_path / "blocked").touch()
    code = (
        "import torch; from torch_eral.kernels.cpu.backend import NumbaBackend as B, span_runs;"
        "print(B().span(torch.ones(1, 2, 1).double(), torch.ones(1, 2) > 0)[0].item(),"
        "len(span_runs.stats.cache_hits))"
    )
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    runs = [
        subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=inherited | {"XDG_CACHE_HOME": str(tmp_path / folder)},
            capture_output=True,
            text=True,
        )
        for folder in ("blocked", "cache", "cache")
    ]
    assert [run.stdout for run in runs] == ["1.0 0\n", "1.0 0\n", "1.0 1\n"]
    assert "set NUMBA_CACHE_DIR" in runs[0].stderr
    assert runs[1].stderr == runs[2].stderr == ""
