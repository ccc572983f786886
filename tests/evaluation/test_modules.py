"""A module is a problem as it stands, and is left as it was found."""

import copy

import pytest
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

import torch_eral as te

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.*:DeprecationWarning")


def network():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = [nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Tanh(), nn.Dropout(0.5), nn.Linear(8, 2)]
    return nn.Sequential(*layers)


def search(module, chunk_size=None, **options):
    problem = te.Problem(module, [-1] * 3, [1] * 3, n_obj=2, chunk_size=chunk_size)
    options = {"pop_size": 8, "generations": 3, "backend": "torch"} | options
    return te.solve(problem, [-1, -1], [1, 1], **options)


def snapshot(module):
    return (
        [part.training for part in module.modules()],
        {name: (t.data_ptr(), t.dtype, t.tolist()) for name, t in module.state_dict().items()},
        [
            (p.requires_grad, None if p.grad is None else p.grad.tolist())
            for p in module.parameters()
        ],
    )


class Watched(nn.Module):
    """Records its calls, writes its buffers in any mode, and can fail on a given call."""

    def __init__(self, fail_at=None):
        super().__init__()
        self.inner, self.calls, self.fail_at = network(), [], fail_at
        self.register_buffer("rows", torch.zeros(()))
        self.register_buffer("last", torch.zeros(()))

    def forward(self, x):
        self.rows += len(x)
        self.last = x.detach().sum()
        self.calls.append((len(x), torch.is_grad_enabled(), self.inner[3].training))
        if len(self.calls) == self.fail_at:
            raise KeyboardInterrupt
        return self.inner(x)


class Checkpointed(nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = network()

    def forward(self, x):
        return checkpoint(self.inner, x, use_reentrant=False)


@pytest.mark.parametrize("gradient", [0, 0.5])
@pytest.mark.parametrize(
    "make", [network, Watched, Checkpointed, lambda: torch.jit.script(network())]
)
def test_a_module_in_training_is_evaluated_in_eval_mode_and_left_alone(make, gradient):
    module = make()
    first = next(module.parameters())
    first.grad = torch.ones_like(first)
    before, random_state = snapshot(module), torch.get_rng_state()
    result = search(module, gradient=gradient)
    assert snapshot(module) == before
    assert torch.equal(torch.get_rng_state(), random_state)
    assert not result.f.requires_grad and not result.x.requires_grad
    torch.testing.assert_close(result.f[0, 0], network().eval()(result.x[0, 0]))


@pytest.mark.parametrize("outer", [True, False])
def test_mixed_modes_are_restored(outer):
    module = network().train(outer)
    module[1].train(not outer)
    module[3].train(not outer)
    before = snapshot(module)
    assert torch.equal(search(module).f, search(network().eval()).f)
    assert snapshot(module) == before


@pytest.mark.parametrize("fail_at", [1, 2, 3])
def test_an_interrupt_in_any_pass_leaves_the_module_alone(fail_at):
    module = Watched(fail_at)
    module.inner[1].eval()
    before = snapshot(module)
    with pytest.raises(KeyboardInterrupt):
        search(module, gradient=0.5)
    assert snapshot(module) == before


def test_one_pass_a_generation_serves_all_runs_without_a_graph():
    module = Watched()
    search(module, seeds=range(5))
    assert module.calls == [(40, False, False)] * 4


def test_chunks_bound_the_rows_of_every_pass():
    module = Watched()
    result = search(module, chunk_size=7, seeds=range(3), gradient=0.5, generations=1)
    assert [rows for rows, graph, _ in module.calls if not graph] == [7, 7, 7, 3] * 2
    assert max(rows for rows, graph, _ in module.calls if graph) == 7
    torch.testing.assert_close(result.f[0, 2], network().eval()(result.x[0, 2]))


def test_a_graph_is_built_only_for_an_input_that_asks():
    problem = te.Problem(network(), [-1] * 3, [1] * 3, n_obj=2)
    assert not problem(torch.zeros(1, 3)).requires_grad
    assert problem(torch.zeros(1, 3, requires_grad=True)).requires_grad


@pytest.mark.parametrize("gradient", [0, 0.5])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64])
def test_a_module_runs_in_its_own_dtype(dtype, gradient):
    module = network().to(dtype)
    before = snapshot(module)
    result = search(module, gradient=gradient)
    assert snapshot(module) == before
    assert result.x.dtype == result.f.dtype == torch.promote_types(dtype, torch.float32)
    torch.testing.assert_close(result.f[0, 0].to(dtype), module.eval()(result.x[0, 0].to(dtype)))


def test_the_search_may_have_another_dtype_than_the_module():
    result = search(network(), dtype=torch.float64, gradient=0.5)
    assert result.x.dtype == torch.float64
    torch.testing.assert_close(result.f[0, 0].float(), network().eval()(result.x[0, 0].float()))


def test_a_module_without_parameters_may_write_into_its_input():
    module = nn.Sequential(nn.ReLU(inplace=True), nn.Dropout(0.5), nn.ConstantPad1d((0, -1), 0))
    result = search(module, gradient=0.5)
    assert (result.x < 0).any() and module.training
    assert torch.equal(result.f, result.x[..., :2].relu())


def exported(module):
    rows = ({0: torch.export.Dim("rows")},)
    return torch.export.export(module, (torch.zeros(4, 3),), dynamic_shapes=rows).module()


@pytest.mark.parametrize(
    "convert",
    [
        lambda module: torch.jit.trace(module, torch.zeros(4, 3)),
        lambda module: torch.jit.freeze(torch.jit.script(module)),
        exported,
    ],
    ids=["traced", "frozen", "exported"],
)
def test_converted_modules(convert):
    module = network().eval()
    result = search(convert(copy.deepcopy(module)), gradient=0.5)
    torch.testing.assert_close(result.f[0, 0], module(result.x[0, 0]))


@pytest.mark.parametrize("gradient", [0, 0.5])
def test_lazy_layers_take_their_shapes_in_the_first_call(gradient):
    module = nn.Sequential(nn.LazyLinear(8), nn.LazyBatchNorm1d(), nn.Tanh(), nn.LazyLinear(2))
    result = search(module, gradient=gradient)
    assert all(part.training for part in module.modules())
    assert module[1].num_batches_tracked == 0 and module[1].running_mean.tolist() == [0] * 8
    torch.testing.assert_close(module.eval()(result.x[0, 0]), result.f[0, 0])
