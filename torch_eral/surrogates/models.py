"""Problems scored by a model's mean and standard deviation."""

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torch_eral.arguments import brief, plain
from torch_eral.evaluation.modules import module_tensor
from torch_eral.problems.outputs import checked_values, split_output
from torch_eral.problems.problem import Problem, numeric_problem
from torch_eral.surrogates.posteriors import moments_of, standard_deviation

# A posterior holds the covariance among its rows. Blocks keep that linear in the rows, and are
# faster than single rows, for each of which GPyTorch would repeat the training data.
POSTERIOR_ROWS = 128


def from_ensemble(
    members: Iterable[nn.Module], problem: Problem, *, kappa: float | Sequence[float] = 0.0
) -> Problem:
    """``problem`` with an ensemble in the place of its function.

    Args:
        members: Two or more modules on one device, in one dtype. Each maps designs ``[M, n]``
            to ``f [M, k]``, or to ``(f, g [M, c])``. Named variables come as the numbers of a
            result's ``x``.
        problem: Gives the bounds, senses, names and ``chunk_size``. Its ``fn`` may be None.
        kappa: How many of the members' standard deviations to make their mean worse by: above 0
            is cautious, below 0 optimistic. One number, or one per objective and then constraint.

    >>> members = [nn.Linear(3, 2), nn.Linear(3, 2)]
    >>> cautious = from_ensemble(members, Problem(None, [0] * 3, [1] * 3, n_obj=2), kappa=1)
    >>> cautious(torch.zeros(5, 3)).shape
    torch.Size([5, 2])
    """
    if isinstance(members, nn.Sequential) or not isinstance(members, Iterable):
        raise TypeError(
            f"members must be a list of modules, not one {type(members).__name__}: "
            "a single module goes into Problem as it is"
        )
    modules = list(members)
    for member in modules:
        if not isinstance(member, nn.Module):
            raise TypeError(f"members must be instances of nn.Module, not {brief(member)}")
    if len(modules) < 2:
        raise ValueError(f"a standard deviation needs at least 2 members, not {len(modules)}")
    homes = {f"{t.dtype} on {t.device}" for t in map(module_tensor, modules) if t is not None}
    if len(homes) > 1:
        raise ValueError(f"members are {' and '.join(sorted(homes))}: make them alike with .to()")
    return _Ensemble(nn.ModuleList(modules), problem, kappa).as_problem(problem)


def from_botorch(model: Any, problem: Problem, *, kappa: float | Sequence[float] = 0.0) -> Problem:
    """``problem`` with a fitted BoTorch model in the place of its function.

    The model's outputs are the k objectives and then the c constraints, in the problem's own
    units and sense. It may be deterministic, fully Bayesian or a list of models, and have any
    outcome transform. ``kappa`` counts posterior standard deviations, without observation noise;
    otherwise the arguments are those of `from_ensemble`.

    >>> from botorch.models import SingleTaskGP
    >>> x = torch.linspace(0, 1, 9, dtype=torch.float64).unsqueeze(1)
    >>> model = SingleTaskGP(x, torch.cat([x, 1 - x], 1))
    >>> from_botorch(model, Problem(None, [0], [1], n_obj=2), kappa=1)(x).shape
    torch.Size([9, 2])
    """
    if not isinstance(model, nn.Module) or not hasattr(model, "posterior"):
        raise TypeError(
            f"model must be a BoTorch model, not {brief(model)}: join several in a ModelListGP"
        )
    scored = _Posterior(model, problem, kappa)
    if model.num_outputs != len(scored.factors):
        raise ValueError(
            f"the model has {model.num_outputs} outputs: give it one for each of the problem's "
            f"{problem.n_obj} objectives and {problem.n_constraints} constraints"
        )
    return scored.as_problem(problem)


def read_kappa(kappa: Any, count: int) -> list[float]:
    values = plain(kappa)
    entries = list(map(plain, values)) if isinstance(values, list | tuple) else [values] * count
    if any(isinstance(entry, bool) or not isinstance(entry, numbers.Real) for entry in entries):
        raise TypeError(f"kappa must be a number or a list of numbers, not {brief(kappa)}")
    if len(entries) != count or not all(map(math.isfinite, entries)):
        raise ValueError(f"kappa is {brief(kappa)}: give one finite number, or {count} of them")
    return [float(entry) for entry in entries]


def kappa_factors(problem: Problem, kappa: list[float]) -> list[float]:
    """The multiples of their deviations that make the objectives, then the constraints, worse."""
    turned = problem.maximize + (False,) * (len(kappa) - problem.n_obj)
    return [-entry if up else entry for entry, up in zip(kappa, turned, strict=True)]


def restated(problem: Problem, fn: Callable[[Tensor], Any], n_constraints: int) -> Problem:
    """The same variables and objectives, with another function of their numbers ``x [M, n]``."""
    options: dict[str, Any] = {
        "n_obj": problem.n_obj,
        "n_constraints": n_constraints,
        "maximize": problem.maximize,
        "ideal": problem.ideal,
        "nadir": problem.nadir,
        "name": problem.name and f"surrogate of {problem.name}",
    }
    if problem.named:
        surrogate = numeric_problem(fn, problem.variables, **options)
    else:
        bounds = (problem.lower.tolist(), problem.upper.tolist())
        surrogate = Problem(fn, *bounds, integer=problem.integer, **options)
    # Set afterwards, so that names which the user never gave stay marked as such.
    surrogate.variable_names = problem.variable_names
    surrogate.objective_names = problem.objective_names
    return surrogate


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a Problem, such as Problem(None, lower, upper, n_obj=2), "
            f"not {brief(problem)}"
        )


class _Scored(nn.Module):
    """Mean ± κ·std of the k + c outputs that a subclass predicts."""

    def __init__(self, model: nn.Module, problem: Problem, kappa: Any) -> None:
        super().__init__()
        check_problem(problem)
        self.model: Any = model
        self.n_obj, self.n_constraints = problem.n_obj, problem.n_constraints
        self.factors = kappa_factors(problem, read_kappa(kappa, self.n_obj + self.n_constraints))

    def as_problem(self, problem: Problem) -> Problem:
        self.training = False  # or each call would switch a fitted GP's mode and drop its caches
        surrogate = restated(problem, self, self.n_constraints)
        surrogate.chunk_size, surrogate.outputs = problem.chunk_size, problem.outputs
        return surrogate

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and variance ``[M, k + c]`` at designs ``[M, n]``."""
        raise NotImplementedError

    def forward(self, x: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        score, variance = self.moments(x)
        if any(self.factors):
            score = score + score.new_tensor(self.factors) * standard_deviation(variance)
        f, g = score.split([self.n_obj, self.n_constraints], -1)
        return (f, g) if self.n_constraints else f


class _Ensemble(_Scored):
    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        predictions = []
        for member in self.model:
            output = split_output(member(x.clone()), self.n_obj)  # it may write into its input
            f, g = checked_values(*output, len(x), self.n_obj, self.n_constraints, x.device)
            predictions.append(f if g is None else torch.cat([f, g], 1))
        variance, mean = torch.var_mean(torch.stack(predictions), 0)
        return mean, variance


class _Posterior(_Scored):
    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        means, variances = [], []
        for block in x.split(POSTERIOR_ROWS):
            mean, variance = moments_of(self.model, block, mean_only=not any(self.factors))
            if mean.shape != (len(block), len(self.factors)):
                raise ValueError(
                    f"the posterior's mean has shape {list(mean.shape)}, not "
                    f"{[len(block), len(self.factors)]}: give a model without batch axes"
                )
            means.append(mean)
            variances.append(variance)
        return torch.cat(means), torch.cat(variances)
