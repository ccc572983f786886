"""The state of an expensive loop, and its rounds. Designs are numbers ``x [M, n]`` here."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.arguments import listed
from torch_eral.arguments.limits import MOST_EVALUATIONS
from torch_eral.io.archives import FilePath
from torch_eral.problems.preferences import Preferences
from torch_eral.problems.problem import Problem, describe_for_resuming, home_tensor
from torch_eral.results.result import Result
from torch_eral.search.checkpoints import check_call
from torch_eral.surrogates import proposal
from torch_eral.surrogates.domain import CPU, Domain
from torch_eral.surrogates.evaluations import NEAR, Evaluations, as_result
from torch_eral.surrogates.findings import Findings
from torch_eral.surrogates.record import Ledger, read_record, write_record


class Settings(NamedTuple):
    """What a resumed loop must keep, unlike its levels, its budget and ``noisy``."""

    batch_size: int
    start_size: int
    kappa: list[float]
    seed: int
    dtype: str


class Campaign:
    def __init__(
        self,
        problem: Problem,
        preferences: Preferences,
        domain: Domain,
        settings: Settings,
        data: Evaluations,
        *,
        budget: int,
        noisy: bool | None,
    ) -> None:
        self.problem, self.preferences, self.domain = problem, preferences, domain
        self.settings, self.budget, self.noisy = settings, budget, noisy
        self.ledger = Ledger(data, data.x[:0], data.batch.new_zeros(()))
        self._studied: tuple[Evaluations, Findings] | None = None

    @property
    def spent(self) -> int:
        return int((self.ledger.known.batch > 0).sum())

    @property
    def remaining(self) -> int:
        left = self.domain.count_left(self.ledger.known.x)
        return max(0, int(min(self.budget - self.spent, left)))

    @property
    def waiting(self) -> Tensor:
        return self.ledger.pending[: self.remaining]  # the budget may be lower after a load

    def ask(self) -> Tensor:
        """The designs that are waiting, as the function takes them; a new batch if none is."""
        known, pending, batch = self.ledger
        if len(pending) == 0:
            self.ledger = Ledger(known, self._next_batch(), batch + 1)
        home, dtype = home_tensor(self.problem), self.domain.coding.space.lower.dtype
        return self.waiting.to(CPU if home is None else home.device, dtype, copy=True)

    def tell(self, x: Tensor, f: Tensor, g: Tensor | None) -> None:
        """Record evaluations, and stop waiting for the designs that they stand for."""
        known, pending, batch = self.ledger
        x = x.to(known.x)
        batch, answered = batch.clamp(min=1), self._answered(x)
        rest = [row for row in range(len(pending)) if row not in answered]
        self.ledger = Ledger(known.extended(x, f, g, int(batch)), pending[rest], batch)

    def result(self) -> Result:
        """The evaluations and their verdict, by the models' means where values are noisy."""
        known, findings, problem = self.ledger.known, self._findings(), self.problem
        noisy = known.worked.unsqueeze(1) & known.f.new_tensor(findings.noisy).bool()
        values = torch.where(noisy, findings.judged, torch.cat([known.f, known.g], 1))
        judged = known._replace(f=values[:, : problem.n_obj], g=values[:, problem.n_obj :])
        result = as_result(problem, self.preferences, self.domain, judged, self.settings.seed)
        limits = problem.constraint_names or [f"g{i + 1}" for i in range(problem.n_constraints)]
        outputs = zip([*problem.objective_names, *limits], findings.noisy, strict=True)
        if not (names := [name for name, is_noisy in outputs if is_noisy]):
            return result
        remark = (
            f"The values of {listed(names)} {'look' if findings.wants_replicate else 'are'} "
            "noisy, so each design is judged and shown by the model's mean, not as measured."
        )
        return replace(result, remark=remark)

    def save(self, path: FilePath) -> None:
        header = {"call": self._call(), "budget": self.budget, "noisy": self.noisy}
        write_record(path, header | self.preferences._asdict(), self.ledger)

    def resume(self, path: FilePath) -> None:
        header, ledger = read_record(path)
        check_call(path, header["call"], self._call())
        self.ledger = ledger

    def _call(self) -> dict[str, Any]:
        known = self.ledger.known
        given = torch.cat(known[:3], 1)[known.batch == 0].numpy().tobytes()
        digest = hashlib.sha256(given).hexdigest() if given else None
        return describe_for_resuming(self.problem) | self.settings._asdict() | {"data": digest}

    def _answered(self, x: Tensor) -> set[int]:
        """The waiting rows that designs ``[Q, n]`` stand for, though rounded or set by hand."""
        waiting = self.waiting
        if len(waiting) in (0, len(x)):  # the whole batch, however coarsely it was made
            return set(range(len(waiting)))
        apart = self.domain.differences(x, waiting).amax(-1)
        # A replicate does not stand for its neighbour.
        repeats = ~self.domain.is_new(x, self.ledger.known.x)
        repeats |= self.domain.same(x, x).tril(-1).any(1)
        apart[repeats.unsqueeze(1) & ~self.domain.same(x, waiting)] = torch.inf
        answered = set()
        while apart.numel() and apart.min() <= NEAR:
            made, row = divmod(int(apart.argmin()), len(waiting))
            apart[made] = apart[:, row] = torch.inf
            answered.add(row)
        return answered

    def _findings(self) -> Findings:
        known = self.ledger.known
        if self._studied is None or self._studied[0] is not known:
            y = torch.cat([known.f, known.g], 1).masked_fill(~known.worked.unsqueeze(1), torch.nan)
            if len(y):  # a constraint of -inf is met, but cannot be fitted
                y = torch.where(y.isneginf(), y.nan_to_num(0.0, neginf=0.0).amin(0), y)
            self._studied = known, Findings(self.domain, known.x, y, self.noisy)
        return self._studied[1]

    def _next_batch(self) -> Tensor:
        problem, domain, known = self.problem, self.domain, self.ledger.known
        count, seed = (
            min(self.settings.batch_size, self.remaining, MOST_EVALUATIONS),
            self.settings.seed,
        )
        missing = self.settings.start_size - len(known.x)
        if missing > 0 or known.worked.sum() < 2:
            count = min(count, missing) if missing > 0 else count
            return domain.fill(count, known.x, seed, self.spent)
        findings, evaluated = self._findings(), self.result()
        best = known.x[proposal.best_rows(evaluated)[0, 0, : int(findings.wants_replicate)]]
        repeated = best[domain.excess(best) == 0]
        surrogate = proposal.surrogate_of(problem, findings, self.settings.kappa)
        predicted = proposal.search_surrogate(surrogate, self.preferences, domain, evaluated, seed)
        # A model of a handful of designs does not get to stake a whole batch on its guess.
        chosen = min(count - len(repeated), int(known.worked.sum()))
        x = proposal.choose_batch(problem, domain, predicted, evaluated, chosen)
        x = torch.cat([repeated, x])
        return torch.cat(
            [x, domain.fill(count - len(x), torch.cat([known.x, x]), seed, self.spent)]
        )
