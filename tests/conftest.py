import os
import signal

import pytest
import torch

from torch_eral.kernels.choice import choose_backend

# Triton decides once, on import, whether it interprets its kernels or compiles them.
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
# A shell has its background jobs ignore Ctrl-C, and the tests of that would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def device():
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


@pytest.fixture(params=["torch", "kernels"])
def where(request, device):
    """Arguments of `solve` for the torch backend, then for the device's own kernels."""
    kernels = "triton" if device.type == "cuda" else "numba"
    return {"device": device, "backend": "torch" if request.param == "torch" else kernels}


@pytest.fixture(scope="module")
def browser():
    from browsing import chromium

    with chromium() as running:
        yield running


@pytest.fixture(autouse=True, scope="session")
def _wait_for_kernels():
    """Or, with an empty cache, whichever test came first would run on the torch backend."""
    choose_backend("auto", torch.device("cpu"))
