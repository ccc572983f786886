"""Ask and tell for a few hundred true evaluations."""

import warnings
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, optional_module, whole_number
from torch_eral.devices import dtype_name, read_dtype
from torch_eral.io.files import FilePath
from torch_eral.problems.coding import Identity
from torch_eral.problems.description import describe_for_resuming
from torch_eral.problems.evaluating import as_returned, checked_outputs
from torch_eral.problems.preferences import read_preferences
from torch_eral.problems.problem import Problem, as_arguments, coding_of, home_tensor
from torch_eral.problems.rules import Rules
from torch_eral.results.result import Result
from torch_eral.search.checkpoints import check_call
from torch_eral.surrogates.arguments import check_problem, read_kappa
from torch_eral.surrogates.campaign import Campaign, Settings
from torch_eral.surrogates.checkpoint import read_checkpoint
from torch_eral.surrogates.domain import CPU, Domain
from torch_eral.surrogates.evaluations import (
    failed,
    names_designs,
    read_data,
    read_initial,
    read_made,
    warn_of_outsiders,
    with_rules,
)

ENDLESS = 10**9  # the largest budget of a loop that its user ends


class ExpensiveOptimizer:
    """The loop of `solve_expensive`, driven by you. The arguments are the same.

    >>> problem = Problem(None, [0], [1], n_obj=2)
    >>> optimizer = ExpensiveOptimizer(problem, [0.2, 0.2], [0.7, 0.7], budget=14)
    >>> while not optimizer.done:
    ...     x = optimizer.ask()
    ...     optimizer.tell(torch.cat([x, 1 - x], 1))
    >>> optimizer.result().evaluations
    14
    """

    def __init__(
        self,
        problem: Problem,
        aspiration: Any = None,
        reservation: Any = None,
        *,
        budget: int,
        batch_size: int = 10,
        start_size: int | None = None,
        data: Any = None,
        initial: Any = None,
        kappa: Any = -1.0,
        seed: int = 0,
        dtype: torch.dtype | str | None = None,
        noisy: bool | None = None,
    ) -> None:
        check_problem(problem)
        budget = whole_number("budget", budget, 1, ENDLESS)
        if noisy is not None and not isinstance(noisy, bool):
            raise TypeError(f"noisy must be True, False or None, not {brief(noisy)}")
        preferences = read_preferences(problem, aspiration, reservation)
        dtype = read_dtype(dtype, home_tensor(problem))
        domain = _domain_of(problem, dtype)
        if domain.size == 1:
            raise ValueError("the bounds allow one design only: widen them")
        if start_size is None:
            start_size = max(10, 2 * problem.n_var + 2)
        settings = Settings(
            batch_size=whole_number("batch_size", batch_size, 1),
            start_size=whole_number("start_size", start_size, 2),
            kappa=read_kappa(kappa, problem.n_obj),
            seed=whole_number("seed", seed, 0, 2**64 - 1),
            dtype=dtype_name(dtype),
        )
        known = read_data(problem, domain, data)
        optional_module("scipy", "expensive")  # now, not once the first evaluations are paid for
        self.campaign = Campaign(
            problem, preferences, domain, settings, known, budget=budget, noisy=noisy
        )
        if initial is not None:
            self.campaign.begin_with(read_initial(problem, domain, initial))
        self.warned = False  # of failed evaluations

    @property
    def evaluations(self) -> int:
        """How much of the budget is spent. The rows of ``data=`` do not count."""
        return self.campaign.spent

    @property
    def done(self) -> bool:
        """Whether the budget is spent, or every possible design is evaluated."""
        return self.campaign.remaining <= 0

    @property
    def data(self) -> tuple[Tensor, ...]:
        """Every evaluation as it was told, ``(x, f)`` or ``(x, f, g)``, as ``data=`` takes them."""
        problem, known = self.campaign.problem, self.campaign.ledger.known
        values = as_returned(problem, known.f.clone(), with_rules(problem, known).clone())
        return known.x.clone(), *(values if isinstance(values, tuple) else [values])

    def ask(self) -> Any:
        """At most ``batch_size`` designs ``[Q, n]``; until all are told, those that are left.

        Those of `Problem.from_variables` come by name, as its function would get them.
        """
        if self.done:
            raise ValueError(
                f"nothing is left to ask after {self.evaluations} evaluations: take result(), "
                "or save() and go on with load(..., budget=more)"
            )
        return as_arguments(self.campaign.problem, self.campaign.ask())

    def tell(self, f: Any, g: Any = None, h: Any = None, *, x: Any = None) -> None:
        """Give the values of the designs that are waiting, row for row, as for `Optimizer.tell`.

        With ``x [Q, n]``, tell designs as they were really made: some of those asked for, in any
        order, rounded, repeated or your own. Each counts against the budget. Frames and dicts are
        matched by name, and one frame may hold the designs beside their values.

        NaN or infinity marks a failed evaluation. A refused call changes nothing.
        """
        campaign, problem = self.campaign, self.campaign.problem
        if x is not None or names_designs(problem, f):
            x, f, outputs = read_made("x", problem, f if x is None else x, f, g, h)
            warn_of_outsiders("x", campaign.domain, x)
        elif len(x := campaign.waiting):
            f, outputs = checked_outputs(problem, f, g, x, h)
        else:
            raise ValueError("tell() has no designs to go with: call ask() first, or give x")
        campaign.tell(x, f, outputs)

    def result(self) -> Result:
        """Every true evaluation so far: ``x [P, 1, M, n]`` on the CPU.

        Noisy values are replaced by the model's mean, and the verdict says so.
        """
        failures = failed(self.campaign.problem, self.campaign.ledger.known)
        if len(failures) == 0:
            raise ValueError("nothing is evaluated yet: call ask() and tell() first")
        if failures.any() and not self.warned:
            self.warned = True
            warnings.warn(
                f"{int(failures.sum())} of {len(failures)} true evaluations failed (NaN or "
                "infinity); they are left out of the answers",
                RuntimeWarning,
                stacklevel=2,
            )
        return self.campaign.result()

    def save(self, path: FilePath) -> None:
        """Write every evaluation, the waiting designs and the settings, atomically."""
        self.campaign.save(path)

    @classmethod
    def load(
        cls, path: FilePath, problem: Problem, *, budget: int | None = None
    ) -> "ExpensiveOptimizer":
        """Continue from what `save` wrote. ``budget`` sets a new total."""
        check_problem(problem)
        header, _ = read_checkpoint(path)
        check_call(path, header["call"], describe_for_resuming(problem))
        optimizer = cls(
            problem,
            header["aspiration"],
            header["reservation"],
            budget=min(header["budget"], ENDLESS) if budget is None else budget,
            noisy=header["noisy"],
            **{key: header["call"][key] for key in Settings._fields},
        )
        optimizer.campaign.resume(path)
        return optimizer


def _domain_of(problem: Problem, dtype: torch.dtype) -> Domain:
    coding, rules = coding_of(problem, dtype, CPU), problem.outputs.rules
    box = coding if isinstance(coding, Identity) else None
    return Domain(problem.variables, box, runnable=partial(_meeting, rules) if rules else None)


def _meeting(rules: Rules, x: Tensor) -> Tensor:
    repaired = rules.repair(x)
    return repaired[rules.met(repaired)]
