"""The state of an expensive loop, and its rounds. Designs are numbers ``x [M, n]`` here."""

import hashlib
import json
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torch_eral.arguments import listed
from torch_eral.arguments.limits import MOST_EVALUATIONS
from torch_eral.io.files import FilePath
from torch_eral.problems.description import describe_for_resuming
from torch_eral.problems.preferences import Preferences
from torch_eral.problems.problem import Problem, home_tensor
from torch_eral.results.result import Result
from torch_eral.search.checkpoints import check_call
from torch_eral.surrogates.assembly import as_result
from torch_eral.surrogates.checkpoint import (
    Ledger,
    read_checkpoint,
    stored_ledger,
    write_checkpoint,
)
from torch_eral.surrogates.domain import CPU, Domain
from torch_eral.surrogates.evaluations import NEAR, Evaluations, evaluations_of, failed, joined
from torch_eral.surrogates.evidence import Evidence
from torch_eral.surrogates.proposer import propose


class Settings(NamedTuple):
    """What a resumed loop must keep, unlike its levels, its budget, its data and ``noisy``."""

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
        self._studied: tuple[Evaluations, Evidence] | None = None

    @property
    def spent(self) -> int:
        return int((self.ledger.known.batch > 0).sum())

    @property
    def remaining(self) -> int:
        left, every, known = max(0, self.budget - self.spent), self.domain.every, self.ledger.known
        if every is None or len(every) >= len(known.x) + left:
            return left
        return min(left, int(self.domain.is_new(every, known.x).sum()))

    @property
    def waiting(self) -> Tensor:
        return self.ledger.pending[: self.remaining]  # the budget may be lower after a load

    @property
    def name(self) -> str:
        """What marks this search's rows in a record. It holds for any budget and any workers."""
        call = [describe_for_resuming(self.problem), self.preferences, self.settings.seed]
        return f"budget-{hashlib.sha256(json.dumps(call).encode()).hexdigest()[:8]}"

    def ask(self) -> Tensor:
        """The designs that are waiting, as the function takes them; a new batch if none is."""
        if len(self.ledger.pending) == 0:
            self.plan(self.settings.batch_size)
        home, dtype = home_tensor(self.problem), self.domain.coding.space.lower.dtype
        return self.waiting.to(CPU if home is None else home.device, dtype, copy=True)

    def plan(self, count: int) -> None:
        """Add up to ``count`` designs to those waiting, as far as the budget allows."""
        known, pending, batch = self.ledger
        if (count := min(count, self.remaining - len(pending), MOST_EVALUATIONS)) > 0:
            self.ledger = Ledger(known, torch.cat([pending, self._next_designs(count)]), batch + 1)

    def begin_with(self, x: Tensor) -> None:
        """Make those of the designs ``x [R, n]`` wait that are not known or waiting already."""
        known, pending, batch = self.ledger
        new = x[self.domain.is_new(x, torch.cat([known.x, pending]))]
        self.ledger = Ledger(known, torch.cat([pending, new]), batch)

    def tell(self, x: Tensor, f: Tensor, outputs: Tensor | None) -> None:
        """Record evaluations, and stop waiting for the designs that they stand for."""
        known, pending, batch = self.ledger
        batch = batch.clamp(min=1)
        told = evaluations_of(self.problem, x, f, outputs, int(batch))
        answered = self._answered(told.x)
        rest = [row for row in range(len(pending)) if row not in answered]
        self.ledger = Ledger(joined(known, told), pending[rest], batch)

    def adopt(self, found: Evaluations) -> None:
        """Add evaluations from a record, unless their designs are known already."""
        known, pending, batch = self.ledger
        # What this search paid for counts against its budget, even if it was also given as data.
        known = known.take(
            (known.batch > 0) | self.domain.is_new(known.x, found.x[found.batch > 0])
        )
        found = found.take(self.domain.is_new(found.x, known.x))
        found = found._replace(batch=found.batch + batch * (found.batch > 0))
        known = joined(known, found)
        pending = pending[self.domain.is_new(pending, found.x)]
        batch = torch.cat([batch[None], known.batch]).max()
        self.ledger = Ledger(known.take(known.batch.argsort(stable=True)), pending, batch)

    def result(self) -> Result:
        """The evaluations and their verdict, by the models' means where values are noisy."""
        evidence = self._evidence()
        result = as_result(
            self.problem, self.preferences, self.domain, evidence.judged(), self.settings.seed
        )
        if not (names := evidence.noisy_names):
            return result
        verb = "look" if evidence.measurements.wants_replicate else "are"
        remark = (
            f"The values of {listed(names)} {verb} noisy, so each design is judged and shown by "
            "the model's mean, not as measured."
        )
        return replace(result, remark=remark)

    def save(self, path: FilePath) -> None:
        header = {"call": self._call(), "budget": self.budget, "noisy": self.noisy}
        # A shape that was learnt from evaluations which never reached the ledger is left out.
        outputs = self.problem.outputs
        is_current = self.ledger.known.outputs.shape[1] == outputs.n_own
        header |= {"shapes": outputs.shapes if is_current else {}} | self.preferences._asdict()
        write_checkpoint(path, header, self.ledger)

    def resume(self, path: FilePath) -> None:
        """Go on from a checkpoint. Today's data replace its data of the same designs."""
        header, tensors = read_checkpoint(path)
        check_call(path, header["call"], self._call())
        known, pending, batch = stored_ledger(header, tensors, self.problem.outputs)
        data, initial, _ = self.ledger
        kept = known.take((known.batch > 0) | self.domain.is_new(known.x, data.x))
        self.ledger = Ledger(joined(data, kept), pending, batch)
        self.begin_with(initial)

    def _call(self) -> dict[str, Any]:
        return describe_for_resuming(self.problem) | self.settings._asdict()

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

    def _evidence(self) -> Evidence:
        known = self.ledger.known
        if self._studied is None or self._studied[0] is not known:
            evidence = Evidence(self.problem, self.preferences, self.domain, known, self.noisy)
            self._studied = known, evidence
        return self._studied[1]

    def _next_designs(self, count: int) -> Tensor:
        (known, pending, _), settings = self.ledger, self.settings
        taken, told = torch.cat([known.x, pending]), int((~failed(self.problem, known)).sum())
        missing = settings.start_size - len(taken)
        x = taken[:0]
        if missing > 0:
            count = min(count, missing)
        elif told >= 2 and 2 * len(known.x) >= settings.start_size:  # the rest may be running
            x, evidence = self._replicate(), self._evidence()
            measurements = evidence.measurements.with_pending(torch.cat([pending, x]))
            seed = (settings.seed * 1_000_003 + len(taken)) % 2**63
            # A model of a handful of designs does not get to stake a whole batch on its guess.
            if chosen := min(count - len(x), told):
                batch = propose(measurements, evidence.goal, chosen, seed, kappa=settings.kappa)
                x = torch.cat([x, batch.x])
        skip = self.spent + len(pending)
        rest = self.domain.fill(count - len(x), torch.cat([taken, x]), settings.seed, skip)
        return torch.cat([x, rest])

    def _replicate(self) -> Tensor:
        """The best design ``[1, n]`` if it takes a repeat to tell noise from roughness."""
        known, pending, _ = self.ledger
        if not self._evidence().measurements.wants_replicate:
            return pending[:0]
        if not self.domain.is_new(pending, known.x).all():  # a repeat is under way
            return pending[:0]
        result = self.result()
        merit = (result.nondominated * (1 + result.in_region.long()) + result.feasible)[0, 0]
        best = known.x.flip(0)[merit.flip(0).argmax()].unsqueeze(0)  # the latest among equals
        return best[(self.domain.excess(best) == 0) & bool(merit.any())]
