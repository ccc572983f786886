"""Problems scored by a model's mean and standard deviation."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torch_eral.arguments import brief, listed
from torch_eral.evaluation.modules import module_tensor
from torch_eral.evaluation.program import Program
from torch_eral.problems.constraints import Constraint
from torch_eral.problems.designs import read_designs, to_tensors
from torch_eral.problems.problem import Problem, user_function, with_function
from torch_eral.problems.returned import read_values, split_output
from torch_eral.surrogates.arguments import check_problem, read_kappa
from torch_eral.surrogates.posteriors import moments_of, standard_deviation, training_inputs
from torch_eral.surrogates.training_data import TrainingData

# A posterior holds the covariance among its rows. Blocks keep that linear in the rows, and are
# faster than single rows, for each of which GPyTorch would repeat the training data.
POSTERIOR_ROWS = 128

Moments = dict[str, tuple[Tensor, Tensor]]


def from_ensemble(
    members: Iterable[nn.Module],
    problem: Problem,
    *,
    kappa: float | Sequence[float] = 0.0,
    trained_on: Any = None,
) -> Problem:
    """``problem`` with an ensemble in the place of its function. Its verdicts are predictions.

    Args:
        members: Two or more modules on one device, in one dtype. Each gets designs ``[M, n]``,
            the numbers of a result's ``x``, or if it cannot take those, a dict of tensors by
            variable name. It returns what the problem's function would.
        problem: Gives the bounds, senses, names and ``chunk_size``. Its ``fn`` may be None.
        kappa: How many of the members' standard deviations to make their mean worse by: above 0
            is cautious, below 0 optimistic. One number, or one per objective and then constraint.
        trained_on: The designs of the training data. A verdict then says how many of its own lie
            outside them.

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
    return _surrogate(problem, _Ensemble(nn.ModuleList(modules), problem, kappa), trained_on)


def from_botorch(
    model: Any,
    problem: Problem,
    *,
    kappa: float | Sequence[float] = 0.0,
    outputs: Sequence[str] | None = None,
    trained_on: Any = None,
) -> Problem:
    """``problem`` with a fitted BoTorch model in the place of its function.

    The model may be deterministic, fully Bayesian or a list of models, and have any outcome
    transform. It predicts the outputs in their own units and sense: by default the objectives and
    then the constraints, or else those in ``outputs``, which names an array once for each entry.
    ``kappa`` counts posterior standard deviations, without observation noise, and ``trained_on`` is
    the model's own training data by default. Otherwise the arguments are those of `from_ensemble`.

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
    scored = _Posterior(model, problem, kappa, outputs)
    if trained_on is None and (own := training_inputs(model)) is not None:
        trained_on = own if own.shape[1] == problem.n_var else None
    return _surrogate(problem, scored, trained_on)


def _surrogate(problem: Problem, scored: "_Scored", trained_on: Any) -> Problem:
    scored.training = False  # or each call would switch a fitted GP's mode and drop its caches
    surrogate = with_function(problem, scored)
    surrogate.name = problem.name and f"surrogate of {problem.name}"
    surrogate.front, surrogate.given_bounds = None, None
    surrogate.predicted, surrogate.outside_data = True, None
    if trained_on is not None:
        x = read_designs("trained_on", trained_on, problem)
        if x.ndim != 2 or x.shape[1] != problem.n_var or not (len(x) and np.isfinite(x).all()):
            raise ValueError(
                f"trained_on has shape {list(x.shape)}: give finite designs [rows, {problem.n_var}]"
            )
        surrogate.outside_data = TrainingData(torch.from_numpy(x)).outside
    return surrogate


class _Scored(nn.Module):
    """Each output's mean, made worse by κ standard deviations, from a subclass's `moments`."""

    def __init__(self, model: nn.Module, problem: Problem, kappa: Any) -> None:
        super().__init__()
        check_problem(problem)
        self.model: Any = model
        self.outputs = outputs = problem.outputs
        self.maximize = dict(zip(outputs.objectives, problem.maximize, strict=True))
        sides = [c.name for c in outputs.constraints for _ in c.sides]
        names = [*outputs.objectives, *sides]
        pairs = list(zip(names, read_kappa(kappa, len(names)), strict=True))
        self.kappa = dict(reversed(pairs))  # an output with several roles goes by its first

    def moments(self, x: Tensor, *context: Any) -> Moments:
        """The mean and variance ``[M]`` or ``[M, size]`` of each output, at designs ``[M, n]``."""
        raise NotImplementedError

    def by_output(self, names: list[str], mean: Tensor, variance: Tensor) -> Moments:
        """Columns ``[M, m]`` of the outputs with those names; of a repeated name, the last."""
        widths, moments = [self.outputs.width(name) for name in names], {}
        for name, m, v in zip(names, mean.split(widths, 1), variance.split(widths, 1), strict=True):
            moments[name] = (m, v) if self.outputs.shapes.get(name) else (m[:, 0], v[:, 0])
        return moments

    def forward(self, x: Tensor, *context: Any) -> dict[str, Tensor]:
        constraints = {constraint.name: constraint for constraint in self.outputs.constraints}
        scores = {}
        for name, (mean, variance) in self.moments(x, *context).items():
            scores[name] = mean
            if not self.kappa.get(name):
                continue
            step = self.kappa[name] * standard_deviation(variance)
            if name in self.outputs.targets:
                scores[name] = _away(mean, mean.new_tensor(self.outputs.targets[name]), step)
            elif name in self.maximize:
                scores[name] = mean - step if self.maximize[name] else mean + step
            else:
                scores[name] = _towards_limit(constraints[name], mean, step)
        return scores


def _towards_limit(constraint: Constraint, mean: Tensor, step: Tensor) -> Tensor:
    if constraint.sides in (("max",), ("min",)):
        return mean + step if constraint.sides == ("max",) else mean - step
    lower, upper = mean.new_tensor(constraint.lower), mean.new_tensor(constraint.upper)
    return _away(mean, (lower + upper) / 2, step)


def _away(mean: Tensor, centre: Tensor, step: Tensor) -> Tensor:
    """``mean`` moved away from ``centre``. A step below 0 goes no farther than to it."""
    distance = ((mean - centre).abs() + step).clamp(min=0)
    return centre + torch.where(mean < centre, -distance, distance)


class _Ensemble(_Scored):
    def __init__(self, model: nn.Module, problem: Problem, kappa: Any) -> None:
        super().__init__(model, problem, kappa)
        self.variables = problem.variables
        self.by_name = None if problem.named else False  # None until the first call has shown it

    def moments(self, x: Tensor, *context: Any) -> Moments:
        outputs, predictions = self.outputs, []
        for member in self.model:
            returned = split_output(self._call(member, x, *context), outputs)
            f, columns = read_values(outputs, *returned, len(x), x.device)
            predictions.append(f if columns is None else torch.cat([f, columns], 1))
        self.by_name = bool(self.by_name)
        variance, mean = torch.var_mean(torch.stack(predictions), 0)
        # A target's objective is its distance. Its column, which comes later, is the output.
        names = [*outputs.objectives, *(output.name for output in outputs.kept)]
        return self.by_output(names, mean, variance)

    def _call(self, member: nn.Module, x: Tensor, *context: Any) -> Any:
        if self.by_name:  # the entries of a context join the design
            return member(to_tensors(self.variables, x) | dict(*context))
        if self.by_name is not None:
            return member(x.clone(), *context)  # it may write into its input
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # torch's, about a tensor indexed by a name
                return member(x.clone(), *context)
        except (AttributeError, IndexError, RuntimeError, TypeError):
            returned = member(to_tensors(self.variables, x) | dict(*context))
            self.by_name = True
            return returned


class _Posterior(_Scored):
    def __init__(
        self, model: Any, problem: Problem, kappa: Any, names: Sequence[str] | None
    ) -> None:
        super().__init__(model, problem, kappa)
        outputs = self.outputs
        given = outputs.needed if names is None else [names] if isinstance(names, str) else names
        self.names = list(dict.fromkeys(given))
        for name, size in Counter(given).items():
            if size > 1:
                outputs.shapes.setdefault(name, (size,))
        if lacking := [name for name in outputs.needed if name not in self.names]:
            raise ValueError(f"outputs is {brief(names)}, which lacks {listed(lacking)}: add it")
        # Models of a problem file's outputs have always predicted how far each limit is broken.
        is_file = isinstance(user_function(problem), Program)
        self.of_sides = names is None and is_file and not (outputs.plain or outputs.targets)
        if self.of_sides:
            self.names = [
                *outputs.objectives,
                *(c.name for c in outputs.constraints for _ in c.sides),
            ]
        count = sum(map(outputs.width, self.names))
        if model.num_outputs != count:
            raise ValueError(
                f"the model has {model.num_outputs} outputs, not {count}: give it one for each of "
                f"{listed(self.names)}, or name its own in outputs=, an array's once for each entry"
            )
        if self.of_sides:
            warnings.warn(
                "the model's constraints are read as problem(x) gives them: at most 0 where a "
                "limit is met. If it predicts the outputs themselves, name them in outputs=",
                RuntimeWarning,
                stacklevel=3,
            )

    def moments(self, x: Tensor, *context: Any) -> Moments:
        if context:
            raise ValueError("a BoTorch model takes no context: make its entries variables")
        means, variances = [], []
        for block in x.split(POSTERIOR_ROWS):
            mean, variance = moments_of(self.model, block, mean_only=not any(self.kappa.values()))
            if mean.shape != (len(block), self.model.num_outputs):
                raise ValueError(
                    f"the posterior's mean has shape {list(mean.shape)}, not "
                    f"{[len(block), self.model.num_outputs]}: give a model without batch axes"
                )
            means.append(mean)
            variances.append(variance)
        mean, outputs = torch.cat(means), self.outputs
        moments = self.by_output(self.names, mean, torch.cat(variances))
        if self.of_sides:
            own = outputs.from_g(mean[:, len(outputs.objectives) :])
            for name, (values, _) in self.by_output(
                [c.name for c in outputs.kept], own, own
            ).items():
                moments[name] = values, moments[name][1]
        return moments
