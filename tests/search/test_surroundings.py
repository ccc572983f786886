"""The function means the same in a search as outside it."""

import os
from functools import partial

import pytest
import torch
from support import arc, small_problem
from torch import nn

import torch_eral as te

SMALL = {"pop_size": 8, "generations": 4}


def force(x):
    point = x.detach().clone().requires_grad_()
    x.zero_()  # a second attempt must get the designs afresh
    return torch.cat([point, *torch.autograd.grad(point.log().sum(), point)], -1)


class Force(nn.Module):
    def forward(self, x):
        return force(x)


def by_name(design):
    return dict(zip(("x", "force"), force(design["x"][:, None]).T, strict=True))


@pytest.mark.parametrize(
    "make",
    [
        lambda: te.Problem(force, [1], [5], n_obj=2),
        lambda: te.Problem(Force(), [1], [5], n_obj=2),
        lambda: te.Problem.from_numpy(lambda x: force(torch.tensor(x)).detach(), [1], [5], n_obj=2),
        lambda: te.Problem.from_variables(
            by_name, {"x": te.Real(1, 5)}, {"x": "min", "force": "min"}
        ),
    ],
)
def test_the_function_may_take_derivatives(make):
    result = te.solve(make(), **SMALL)
    torch.testing.assert_close(result.f, torch.cat([result.x, 1 / result.x], 3).to(result.f))
    assert not result.f.requires_grad and make()([[2.0]]).tolist() == [[2, 0.5]]


def test_a_plain_network_keeps_no_graph():
    net, graphs = nn.Linear(4, 2), []
    te.solve(small_problem(lambda x: graphs.append(net(x).requires_grad) or net(x)), **SMALL)
    assert graphs == [False] * 5


class Holder:
    def __init__(self, net):
        self.parts = {"net": net}

    def predict(self, x):
        return self.parts["net"](x)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda net: lambda x: net(x),
        lambda net: Holder(net).predict,
        lambda net: partial(lambda nets, x: nets[0](x), [net]),
    ],
)
def test_statistics_of_a_module_inside_a_function_are_kept(wrap):
    net = nn.Sequential(nn.Linear(4, 2), nn.BatchNorm1d(2))
    with pytest.warns(RuntimeWarning, match=r"BatchNorm1d in training mode.*\.eval\(\)"):
        te.solve(small_problem(wrap(net)), **SMALL)
    assert net.training and not net[1].running_mean.any() and net[1].num_batches_tracked == 0


def test_a_model_that_the_function_trains_is_left_alone():
    net = nn.Sequential(nn.Linear(4, 2), nn.BatchNorm1d(2))
    descent = torch.optim.SGD(net.parameters(), 0.1)

    def fn(x):
        (net(x) - 1).square().mean().backward()
        descent.step()
        return arc(x)

    te.solve(small_problem(fn), **SMALL)
    assert net[1].num_batches_tracked >= 5


def test_the_function_may_change_folder(tmp_path, monkeypatch):
    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path)
    problem = small_problem(lambda x: os.chdir(tmp_path / "case") or arc(x))
    te.solve(problem, checkpoint="run.npz", **SMALL)
    assert te.Optimizer.load(tmp_path / "run.npz", problem).done


def test_a_function_that_cannot_work_on_the_default_device_is_searched_on_the_cpu(monkeypatch):
    """The meta device stands in for a GPU: it too refuses to mix with tensors on the CPU."""
    offset, expected = torch.zeros(4), te.solve(small_problem(), backend="torch", **SMALL)
    monkeypatch.setattr(
        "torch_eral.search.optimizer.read_device", lambda asked, _: torch.device(asked or "meta")
    )
    for fn in (lambda x: arc(x + offset), lambda x: arc(torch.from_numpy(x.numpy()))):
        with pytest.warns(RuntimeWarning, match="does not work on meta.* runs on the CPU"):
            assert torch.equal(te.solve(small_problem(fn), backend="torch", **SMALL).x, expected.x)
        with pytest.raises((RuntimeError, TypeError), match="device"):
            te.solve(small_problem(fn), backend="torch", device="meta", **SMALL)
    with pytest.raises(RuntimeError, match="shape"):
        te.solve(small_problem(lambda x: x.view(7, 7)), backend="torch", **SMALL)


@pytest.mark.filterwarnings("ignore:.*evaluations failed")
def test_a_function_of_one_design_may_take_derivatives_and_its_errors_are_named():
    def make(fn):
        return te.Problem.from_numpy(fn, [1], [5], n_obj=2, vectorized=False, errors="fail")

    assert te.solve(make(lambda x: force(torch.tensor(x)).tolist()), **SMALL).failures == 0
    with pytest.raises(ValueError, match=r"all 40 evaluations failed \(exception.*ZeroDivision"):
        te.solve(make(lambda x: 1 / 0), **SMALL)
