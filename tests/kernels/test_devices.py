"""Searches on fake CUDA tensors, which have a device and a shape but no values.

Mixing devices raises there, as does reading a value, so no GPU is needed to find either.
"""

import ctypes
import traceback
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import torch
from torch._subclasses.fake_tensor import DataDependentOutputException, FakeTensor, FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torch_eral as te
from torch_eral.algorithms.registry import ALGORITHMS
from torch_eral.search.runs import Runs

pytestmark = pytest.mark.skipif(not find_spec("triton"), reason="no Triton")

CUDA = torch.device("cuda:0")  # with its index, which the borrowed guard below cannot supply
MOST_OPERATIONS = 40
SCALARIZING = [name for name, kind in ALGORITHMS.items() if kind().gradient_rho is not None]
LAUNCH, TRANSFER = "launch", "transfer"


def tensors_in(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, torch.Tensor)]


class FakeCuda(FakeTensorMode):
    """Only CUDA tensors are fake; the host's keep their values, as beside a real GPU."""

    avoid_device_init = True

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        target = torch.device(kwargs.get("device") or "cpu")
        if target.type == "cpu" and not any(
            isinstance(tensor, FakeTensor) for tensor in tensors_in(args, kwargs)
        ):
            return func(*args, **kwargs)
        return super().__torch_dispatch__(func, types, args, kwargs)


@contextmanager
def device_guard():
    """A CPU build of torch has no guard for CUDA, which indexing needs: lend it the CPU's."""
    if torch.backends.cuda.is_built():
        yield
        return
    library = ctypes.CDLL(str(Path(torch.__file__).parent / "lib" / "libc10.so"))
    guards = (ctypes.c_void_p * 2).in_dll(library, "_ZN3c104impl26device_guard_impl_registryE")
    cpu, cuda = guards
    guards[1] = cpu
    try:
        yield
    finally:
        guards[1] = cuda


def is_unrepeatable(func, args):
    """Whether CUDA refuses it under `torch.use_deterministic_algorithms`, or adds floats in an
    order that depends on the batch or on chance."""
    name = func.overloadpacket.__name__.removesuffix("_")
    if name in {"median", "nanmedian", "kthvalue", "histc", "bincount", "put", "scatter_reduce"}:
        return True
    sums = {"cumsum", "sum", "mean", "scatter_add", "index_add", "mm", "bmm", "linalg_vector_norm"}
    return name in sums and args[0].is_floating_point()


class Operations(TorchDispatchMode):
    """Lists every operation on a CUDA tensor but views; allocations count too."""

    def __init__(self):
        super().__init__()
        self.names, self.unrepeatable = [], set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        tensors = tensors_in(args, kwargs, result)
        if any(t.is_cuda for t in tensors) and func.namespace == "aten" and not func.is_view:
            copies = func.overloadpacket in (torch.ops.aten._to_copy, torch.ops.aten.copy_)
            crosses = any(not t.is_cuda and (copies or t.dim()) for t in tensors)
            self.names.append(TRANSFER if crosses else func.overloadpacket.__name__)
            if is_unrepeatable(func, args):
                self.unrepeatable.add(str(func))
        return result


@pytest.fixture
def operations(monkeypatch):
    """Puts the test on fake CUDA, and gives a counter to enter, which sees launches too."""
    from torch_eral.kernels.cuda import launch

    counter = Operations()

    def start(function, programs, arguments, options):
        devices = {tensor.device for tensor in tensors_in(arguments)}
        if devices != {CUDA}:
            raise RuntimeError(f"{function.__name__} got different devices: {devices}")
        counter.names.append(LAUNCH)

    monkeypatch.setattr(launch, "start", start)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    card = SimpleNamespace(total_memory=2**40)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device: card)
    with device_guard(), FakeCuda(allow_non_fake_inputs=True):
        yield counter


def bowl(constraints):
    def fn(x):
        f = x[:, :3] + x[:, 3:4].square() + x[:, 4:]
        return (f, x[:, :constraints] - 0.5) if constraints else f

    integer, maximize = [False] * 4 + [True], [False, False, True]
    options = {"n_constraints": constraints, "integer": integer, "maximize": maximize}
    return te.Problem(fn, [0] * 5, [1] * 5, n_obj=3, **options)


def on_cuda(problem, *, aspiration=(0.1, 0.1, 0.9), **options):
    return te.Optimizer(problem, aspiration, [0.8, 0.8, 0.2], device=CUDA, **options)


def step(optimizer, problem):
    output = problem(optimizer.ask())
    optimizer.tell(*output) if problem.n_constraints else optimizer.tell(output)


def finish(optimizer, problem):
    while not optimizer.done:
        step(optimizer, problem)
    # The two values that a result reads.
    with patch.multiple(Runs, count_failures=lambda _: (0, 1), noisy=False):
        assert all(tensor.is_cuda for tensor in tensors_in(vars(optimizer.result())))
    assert all(tensor.is_cuda for tensor in tensors_in(optimizer.runs.progress.state))


# The default algorithm uses every operation of a backend.
@pytest.mark.parametrize(
    ("algorithm", "backend"),
    [*((name, "triton") for name in ALGORITHMS), ("focused-eral", "torch")],
)
def test_whole_searches_stay_on_the_device_and_are_repeatable(operations, algorithm, backend):
    problem, options = bowl(2), {"algorithm": algorithm, "backend": backend, "seeds": [0, 1]}
    start = [[0.5, 0.5, 0.5, 0.5, 1]]
    optimizer = on_cuda(
        problem, aspiration=[0.1, None, 0.9], pop_size=4, generations=3, initial=start, **options
    )
    with operations:
        finish(optimizer, problem)
        optimizer.set_preferences([0, 0, 1], [1, 1, 0], generations=1)
        step(optimizer, problem)
    assert optimizer.generation == 4
    # The torch backend's choice of a subset sums distances that are rounded to make it exact.
    assert operations.unrepeatable <= ({"aten.sum.dim_IntList"} if backend == "torch" else set())


@pytest.mark.parametrize("name", ["focused-eral", "adapt-eral"])
def test_searches_with_fewer_weights_stay_on_the_device(operations, name):
    """With plain generations between the scenario test, the reviews and the adaptation."""
    problem, algorithm = bowl(0), ALGORITHMS[name](n_weights=5, p=0.2)
    optimizer = on_cuda(problem, algorithm=algorithm, backend="triton", pop_size=6, generations=12)
    finish(optimizer, problem)


@pytest.mark.parametrize("name", ["zdt3", "dtlz7", "wfg9", "uf8", "re21"])
def test_built_in_problems_stay_on_the_device(operations, name):
    problem = te.get_problem(name)
    options = {"algorithm": "wasfga", "backend": "triton", "pop_size": 4, "generations": 1}
    finish(te.Optimizer(problem, [0] * problem.n_obj, device=CUDA, **options), problem)


def test_gradient_steps_stay_on_the_device(operations, monkeypatch):
    # Autograd's engine needs a real device, and the first step's check of slopes reads values.
    monkeypatch.setattr(torch.autograd, "grad", lambda total, leaf, **_: (torch.ones_like(leaf),))
    monkeypatch.setattr("torch_eral.search.gradients.Autograd.check", lambda *_: None)
    problem = bowl(2)
    options = {"algorithm": "eral", "backend": "triton", "pop_size": 6, "generations": 2}
    finish(on_cuda(problem, gradient=0.5, **options), problem)


@pytest.mark.parametrize("backend", ["triton", "torch"])
def test_a_planted_mix_up_is_caught(operations, monkeypatch, backend):
    problem = bowl(0)
    on_the_host = torch.ones(1, 4, 3).double()
    monkeypatch.setattr("torch_eral.algorithms.eral.initial_weights", lambda *_: on_the_host)
    optimizer = on_cuda(problem, algorithm="eral", backend=backend, pop_size=4)
    with pytest.raises(RuntimeError, match=r"different devices|same device"):
        step(optimizer, problem)


def test_a_planted_read_or_transfer_is_caught(operations):
    x = torch.ones(3, device=CUDA)
    with pytest.raises(DataDependentOutputException):
        bool(x.sum() > 0)
    with operations:
        x.cpu()
        torch.ones(3).to(CUDA)
        torch.tensor([1.0, 2.0], device=CUDA)
    assert operations.names == [TRANSFER] * 3


def test_a_planted_unrepeatable_operation_is_caught(operations):
    with operations:
        torch.ones(2, 3, device=CUDA).cumsum(1).nanmedian(1).indices.cumsum(0)
    assert operations.unrepeatable == {"aten.cumsum.default", "aten.nanmedian.dim"}


class UnrepeatableSources(TorchDispatchMode):
    """Collects the package's functions that call such an operation, on any device."""

    def __init__(self):
        super().__init__()
        self.functions = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if is_unrepeatable(func, args):
            frames = (frame for frame, _ in traceback.walk_stack(None))
            own = next(f for f in frames if f.f_globals["__name__"].startswith("torch_eral."))
            self.functions.add(own.f_code.co_name)
        return func(*args, **(kwargs or {}))


def test_newton_steps_are_repeatable_and_name_their_device():
    """They read values, which fake tensors lack. So they run on the CPU, with another default."""
    options = {"device": "cpu", "backend": "torch", "pop_size": 12, "generations": 30}
    problem = bowl(2)
    optimizer = te.Optimizer(problem, [0.1, 0.1, 0.9], [0.8, 0.8, 0.2], **options)
    worked = False
    with torch.device("meta"), UnrepeatableSources() as sources:
        while not optimizer.done:
            step(optimizer, problem)
            worked |= bool(optimizer.runs.progress.state.newton.work)
        optimizer.result()
    assert worked
    # These take another way off the CPU, but for the last, whose sums are exact.
    allowed = {"fixed_sum", "row_sum", "running_sum", "scaled_violations", "recentre"}
    assert sources.functions <= allowed


@pytest.mark.parametrize("algorithm", ["eral", "focused-eral"])
def test_gradient_steps_are_repeatable(algorithm):
    problem = te.Problem(
        lambda x: (x[:, :2] ** 2, 0.5 - x[:, 2:]), [0] * 3, [1] * 3, n_obj=2, n_constraints=1
    )
    options = {"device": "cpu", "backend": "torch", "pop_size": 12, "generations": 10}
    with UnrepeatableSources() as sources:
        te.solve(problem, algorithm=algorithm, gradient=0.25, **options)
    # The total of a loss is never used, and the backward pass is that of the user's function.
    allowed = {"fixed_sum", "row_sum", "scaled_violations", "recentre", "loss", "_gradient"}
    assert sources.functions <= allowed


def test_a_result_takes_no_more_operations_for_a_large_batch(operations):
    def count(runs):
        problem = bowl(0)
        optimizer = on_cuda(problem, backend="triton", pop_size=210, seeds=range(runs))
        for _ in range(2):
            step(optimizer, problem)
        operations.names.clear()
        with operations, patch.multiple(Runs, count_failures=lambda _: (0, 1), noisy=False):
            optimizer.result()
        return len(operations.names)

    assert count(600) == count(2)


def plain_generations(operations, problem, **options):
    """The operations of early, middle and late generations; every tenth adds to the history."""
    optimizer, found = on_cuda(problem, generations=400, **options), []
    step(optimizer, problem)
    for _ in range(2):  # whatever is made once and kept is made here
        step(optimizer, problem)
    for generation in (9, 10, 279, 280, 389, 390):
        optimizer.runs.progress = optimizer.runs.progress._replace(generation=generation - 1)
        operations.names.clear()
        with operations:
            x = optimizer.ask()
        output = problem(x)
        with operations:
            optimizer.tell(*output) if problem.n_constraints else optimizer.tell(output)
        found.append(list(operations.names))
    return found


@pytest.mark.parametrize(("n_weights", "constraints"), [(None, 0), (4, 2)])
@pytest.mark.parametrize("name", SCALARIZING)
def test_a_plain_generation_is_a_few_operations_at_any_size(
    operations, name, n_weights, constraints
):
    options = {"algorithm": ALGORITHMS[name](n_weights=n_weights), "backend": "triton"}
    small, large = (
        plain_generations(operations, bowl(constraints), pop_size=size, seeds=seeds, **options)
        for size, seeds in ((6, 0), (2145, range(600)))
    )
    assert small == large
    launches = [5 if n_weights else 4] * 6
    if name == "focused-eral":  # one more for the archive, two for scouts, one for the tolerance
        launches = [8, 8, 7, 7, 7, 7]
    assert [names.count(LAUNCH) - bool(constraints) for names in small] == launches
    for place, names in enumerate(small):
        # Every second one adds to the history, where the default merges in its Newton front.
        merging = 4 if name == "focused-eral" and place % 2 else 0
        assert len(names) <= MOST_OPERATIONS + merging
        assert TRANSFER not in names


def test_the_count_sees_the_torch_backend_exceed_the_limit(operations):
    names, *_ = plain_generations(
        operations, bowl(0), algorithm="eral", backend="torch", pop_size=6
    )
    assert len(names) > MOST_OPERATIONS
    assert TRANSFER not in names


def test_asking_for_cuda_where_there_is_none_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(ValueError, match="finds no CUDA device"):
        on_cuda(bowl(0))
