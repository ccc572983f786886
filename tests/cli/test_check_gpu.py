"""The command for a GPU's owner, on whatever device there is."""

import pytest
import torch

from torch_eral.cli import gpu_report, main
from torch_eral.kernels.backend import Backend


@pytest.fixture
def check(device, capsys, monkeypatch):
    monkeypatch.setattr(gpu_report, "CHECKS", dict(list(gpu_report.CHECKS.items())[1::2]))

    def run():
        status = main(["check-gpu", "--device", str(device), "--runs", "2", "--generations", "2"])
        return status, capsys.readouterr().out

    return run


def test_sound_kernels_pass_and_are_timed(check):
    status, table = check()
    assert (status, table.count("the same bits"), table.count(" s |")) == (0, 2, 3)


def test_kernels_that_differ_fail_and_the_table_still_comes(check, monkeypatch):
    vary = Backend.vary
    monkeypatch.setattr(Backend, "vary", lambda *arguments: vary(*arguments).flip(1))
    status, table = check()
    assert (status, table.count("FAILED"), table.count(" s |")) == (1, 1, 3)


def test_without_a_card_it_says_so(capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert main(["check-gpu"]) == 1
    assert "finds no CUDA device" in capsys.readouterr().err
