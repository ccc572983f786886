"""What every built-in problem promises, and the registry's refusals."""

import pickle
import subprocess
import sys

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from torch_eral.benchmarks.arithmetic import Constant
from torch_eral.benchmarks.catalog import CATALOG
from torch_eral.benchmarks.registry import get_problem

CASES = [
    (entry.name, k, None)
    for entry in CATALOG.values()
    for k in ([entry.n_obj] if entry.n_obj else [2, 5])
] + [("wfg6", 3, 40), ("wfg9", 3, 9), ("wfg9", 3, 3), ("dtlz7", 12, 90), ("uf3", 2, 101)]
both_dtypes = pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=["32", "64"])


@pytest.fixture(params=CASES, ids=lambda case: "-".join(str(part) for part in case if part))
def problem(request):
    name, n_obj, n_var = request.param
    return get_problem(name, n_obj=n_obj, n_var=n_var)


def shares(problem, rows):
    generator = torch.Generator().manual_seed(0)
    return torch.rand(rows, problem.n_var, generator=generator, dtype=torch.float64)


def designs(problem, share, dtype=torch.float64):
    return torch.lerp(problem.lower, problem.upper, share).to(dtype)


@both_dtypes
def test_a_row_keeps_its_bits_in_any_batch_and_layout(problem, dtype):
    x = designs(problem, shares(problem, 211), dtype)
    f = problem.fn(x)
    sizes = [1, 1, 1, 1, 2, 3, 7, 17, 33, 65, 80]
    assert torch.equal(torch.cat([problem.fn(part) for part in x.split(sizes)]), f)
    assert torch.equal(problem.fn(x.flip(0)).flip(0), f)
    assert torch.equal(problem.fn(x.T.contiguous().T), f)
    assert torch.equal(problem.fn(x.requires_grad_()), f)


@both_dtypes
@pytest.mark.parametrize("name", CATALOG)
def test_threads_do_not_change_the_bits(name, dtype):
    problem = get_problem(name)
    # Enough numbers for torch to share the work out.
    x = designs(problem, shares(problem, 40_000 // problem.n_var | 1), dtype)
    threads, results = torch.get_num_threads(), []
    try:
        for count in (1, 2):
            torch.set_num_threads(count)
            results.append(problem.fn(x))
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(*results)


@both_dtypes
def test_output_is_fresh_and_input_untouched(problem, dtype):
    for rows in (0, 1, 5):
        x = designs(problem, shares(problem, rows), dtype)
        before = x.clone()
        f = problem.fn(x)
        assert (f.shape, f.dtype, f.is_contiguous()) == ((rows, problem.n_obj), dtype, True)
        f.zero_()
        assert torch.equal(x, before)


@both_dtypes
def test_values_and_gradients_are_finite_at_bounds_and_kinks(problem, dtype):
    share = shares(problem, 200)
    levels = torch.tensor([0, 0.35, 0.5, 1], dtype=torch.float64)
    uniform = levels[:, None].expand(-1, problem.n_var)
    share = torch.cat([share.round(), levels[(share * 4).long()], uniform])
    x = designs(problem, share, dtype).requires_grad_()
    f = problem.fn(x)
    assert torch.equal(f, problem.fn(x.detach()))
    assert f.isfinite().all()
    assert (f >= problem.ideal - 1e-5 * problem.ideal.abs()).all()
    assert torch.autograd.grad(f.sum(), x)[0].isfinite().all()


def test_gradients_match_finite_differences(problem):
    x = designs(problem, shares(problem, 3)).requires_grad_()
    assert torch.autograd.gradcheck(problem.fn, x, eps=1e-7, fast_mode=True)


def test_float32_is_close_to_float64(problem):
    x = designs(problem, shares(problem, 50), torch.float32)
    torch.testing.assert_close(problem.fn(x).double(), problem.fn(x.double()), rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("name", CATALOG)
def test_stays_on_its_device_and_reads_nothing_back(name):
    problem = get_problem(name)
    # Meta tensors hold no values, and refuse to mix with CPU tensors.
    f = problem.fn(torch.empty(6, problem.n_var, device="meta"))
    assert (f.device.type, f.shape) == ("meta", (6, problem.n_obj))


def test_cached_constants_survive_fake_and_inference_modes():
    weights = Constant(lambda: [2.0, 3.0])
    with FakeTensorMode():
        assert (torch.ones(2) * weights(torch.ones(2))).shape == (2,)
    with torch.inference_mode():
        cached = weights(torch.ones(2))
    x = torch.ones(2, requires_grad=True)
    assert weights(x) is cached
    assert torch.autograd.grad((x * weights(x)).sum(), x)[0].tolist() == [2, 3]
    with FakeTensorMode():
        assert weights(torch.ones(2)) is not cached


def test_function_and_front_pickle(problem):
    fn, front = pickle.loads(pickle.dumps((problem.fn, problem.front)))
    x = designs(problem, shares(problem, 2))
    assert torch.equal(fn(x), problem.fn(x))
    assert front is None or torch.equal(front(20), problem.front(20))


def test_the_catalog_imports_nothing_heavy():
    code = "import sys, torch_eral.benchmarks.catalog; print({'torch', 'numpy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "n_obj", "n_var"),
    [
        ("ZDT1", 2, 30),
        ("zdt4", 2, 10),
        ("dtlz1", 3, 7),
        ("Dtlz2", 3, 12),
        ("dtlz7", 3, 22),
        ("wfg4", 3, 12),
        ("uf8", 3, 30),
        ("re41", 4, 7),
    ],
)
def test_default_sizes(name, n_obj, n_var):
    for problem in (get_problem(name), get_problem(name, n_obj=n_obj, n_var=n_var)):
        assert (problem.name, problem.n_obj, problem.n_var) == (name.lower(), n_obj, n_var)


@pytest.mark.parametrize(
    ("name", "sizes", "error", "message"),
    [
        ("dltz2", {}, ValueError, "Did you mean 'dtlz2'"),
        (2, {}, TypeError, "name must be text"),
        ("zdt1", {"n_obj": 3}, ValueError, "2 objectives, not n_obj=3"),
        ("dtlz2", {"n_obj": 1}, ValueError, "n_obj must be at least 2"),
        ("dtlz2", {"n_obj": 2.5}, TypeError, "n_obj must be a whole number"),
        ("dtlz2", {"n_var": True}, TypeError, "n_var must be a whole number"),
        ("dtlz2", {"n_obj": 5, "n_var": 4}, ValueError, "n_var=4 .* at least 5"),
        ("zdt1", {"n_var": 1}, ValueError, "n_var=1 .* at least 2"),
        ("uf8", {"n_var": 4}, ValueError, "n_var=4 .* at least 5"),
        ("wfg2", {"n_var": 3}, ValueError, "n_var=3 .* at least 4"),
        ("wfg3", {"n_var": 11}, ValueError, "n_var=11 .* give 10 or 12"),
        ("re21", {"n_var": 5}, ValueError, "4 variables, not n_var=5"),
    ],
)
def test_impossible_requests_are_explained(name, sizes, error, message):
    with pytest.raises(error, match=message):
        get_problem(name, **sizes)


@pytest.mark.parametrize("size", [0, 2.5])
def test_a_front_needs_a_whole_positive_size(size):
    with pytest.raises((TypeError, ValueError), match="size must be"):
        get_problem("zdt1").front(size)
