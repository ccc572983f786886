"""`solve_expensive`: the loop over an expensive optimizer, which keeps every evaluation."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import brief, limits, whole_number
from torch_eral.evaluation.modules import keeping_statistics
from torch_eral.evaluation.simulator import Simulator, Submissions, failure_causes, session
from torch_eral.io.files import FilePath, check_writable
from torch_eral.problems.evaluating import evaluate, read_output, with_autograd_if_needed
from torch_eral.problems.problem import Problem, user_function
from torch_eral.problems.recorded import recorded
from torch_eral.results.result import Result
from torch_eral.search.stops import is_true
from torch_eral.surrogates.arguments import check_problem
from torch_eral.surrogates.domain import CPU, Domain, as_doubles
from torch_eral.surrogates.evaluations import evaluations_of, failed, joined
from torch_eral.surrogates.evidence import most_telling
from torch_eral.surrogates.expensive import ExpensiveOptimizer

GIVE_UP_AT = 30  # the true evaluations of one call, of which at least one must work
MOST_FROM_RECORD = 600  # rows of other searches; each round's cost grows with their cube
# Designs are queued for the workers that finish within this many times as long as a choice takes.
LEAD = 3


def solve_expensive(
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
    progress: bool | None = None,
    callback: Callable[[ExpensiveOptimizer], object] | None = None,
    checkpoint: FilePath | None = None,
    noisy: bool | None = None,
) -> Result:
    """Spend a few hundred true evaluations between the levels, guided by Gaussian processes.

    Args:
        problem: Its function gets one design ``[1, n]`` a call, or ``chunk_size`` if that is set.
            With several workers, each gets a new design as soon as it is free. The rows of its
            record are data, but those that this same call paid for count against the budget.
        aspiration, reservation: As for `solve`. P pairs share the budget and the evaluations.
        budget: The most true evaluations to make, failed ones included and ``data`` aside.
            At most 5,000, unless a callback ends the loop.
        batch_size: How many designs are chosen from each fit; with several workers, at most
            how many are chosen ahead.
        start_size: The designs before the first fit: ``data``, topped up from a Sobol sequence.
            By default 2n + 2, and at least 10.
        data: Evaluations you already have, ``(x [M, n], f [M, k])`` or ``(x, f, g [M, c])``,
            or one frame with a column for each variable and output. Labels are matched by name.
            A design outside the bounds informs the models, but is never an answer.
        initial: Designs to evaluate first, as for `solve`. They count against the budget.
        kappa: How the models' uncertainty counts, for all objectives or for each: -1 as they give
            it, lower to explore more, 0 not at all, and above 0 against a design.
        dtype: That of the designs; by default as for `solve`. The models use float64 on the CPU.
        progress: Whether to show a bar; by default on a terminal.
        callback: Gets the optimizer after each batch, or with several workers whenever
            evaluations come back, and returns True to stop. What is running is then still kept.
        checkpoint: A file to save to after every evaluation, and to continue from. The levels
            and the budget may differ from those it was begun with.
        noisy: Whether a design gives different values each time. Noisy values are judged by the
            model's mean. By default the evaluations decide, and if they look noisy, one design is
            repeated to make sure.

    An exception that ends the loop, Ctrl-C included, gets the attribute ``optimizer``:
    ``error.optimizer.result()`` holds every evaluation that had come back.

    >>> line = Problem(lambda x: torch.cat([x, 1 - x], 1), [0], [1], n_obj=2)
    >>> solve_expensive(line, [0.2, 0.2], [0.7, 0.7], budget=14)[0, 0].scenario.name
    'IN_BOX'
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the optimizer, not {brief(callback)}")
    check_problem(problem)
    if callback is None and Domain(problem.variables).size > limits.MOST_EVALUATIONS:
        whole_number("budget", budget, 1, limits.MOST_EVALUATIONS)  # nothing else ends the loop
    optimizer = ExpensiveOptimizer(
        problem,
        aspiration,
        reservation,
        budget=budget,
        batch_size=batch_size,
        start_size=start_size,
        data=data,
        initial=initial,
        kappa=kappa,
        seed=seed,
        dtype=dtype,
        noisy=noisy,
    )
    if problem.fn is None:
        raise ValueError("solve_expensive needs a function: with fn=None, use ExpensiveOptimizer")
    loop = _Loop(optimizer, callback, None if checkpoint is None else check_writable(checkpoint))
    try:
        loop.run(progress)
        return optimizer.result()
    except BaseException as error:
        error.__dict__["optimizer"] = optimizer
        if optimizer.evaluations and hasattr(error, "add_note"):
            error.add_note(
                f"torch_eral: {optimizer.evaluations} true evaluations are kept in this "
                "exception's .optimizer; its result() and data return them"
            )
        raise


class _Loop:
    def __init__(
        self,
        optimizer: ExpensiveOptimizer,
        callback: Callable[[ExpensiveOptimizer], object] | None,
        checkpoint: Path | None,
    ) -> None:
        self.optimizer, self.callback, self.checkpoint = optimizer, callback, checkpoint
        self.campaign, self.problem = optimizer.campaign, optimizer.campaign.problem
        optimizer.warned = isinstance(self.problem.fn, Simulator)  # which names the causes itself
        if checkpoint is not None and checkpoint.exists():
            self.campaign.resume(checkpoint)
        self.saved, self.made, self.stopped = self.campaign.ledger, 0, False
        self.running: set[tuple[float, ...]] = set()
        self.choosing_seconds = 0.0  # that the last choice of designs took

    def run(self, progress: bool | None) -> None:
        from tqdm import tqdm

        fn, campaign = self.problem.fn, self.campaign
        with session(fn), keeping_statistics(user_function(self.problem)):
            if isinstance(fn, Simulator) and fn.options.record is not None:
                self._start_from_record()
            hidden = None if progress is None else not progress
            self.bar = tqdm(
                total=campaign.budget, initial=campaign.spent, unit="eval", disable=hidden
            )
            try:
                if isinstance(fn, Simulator):
                    self._stream(fn)
                else:
                    self._call_in_turn()
            finally:
                self._save()
                self.bar.close()

    def _start_from_record(self) -> None:
        campaign, problem, rows = self.campaign, self.problem, recorded(self.problem)
        if len(rows.x):
            x, name = torch.from_numpy(rows.x), campaign.name
            found = evaluations_of(problem, x, *read_output(problem, rows.outputs, x), 0)
            is_own = torch.tensor([search == name for search in rows.searches], device=CPU)
            own, others = found.take(is_own), found.take(~is_own)
            batch = 1 + torch.arange(len(own.x), device=CPU) // campaign.settings.batch_size
            others = most_telling(
                problem, campaign.preferences, campaign.domain, others, MOST_FROM_RECORD
            )
            campaign.adopt(joined(others, own._replace(batch=batch)))
        known = campaign.ledger.known
        if campaign.noisy is None and len(known.x.unique(dim=0)) == len(known.x):
            campaign.noisy = False  # a record answers a repeat, so no repeat can show noise
        if len(rows.x):
            self._end_round()  # the callback may be content already

    def _call_in_turn(self) -> None:
        problem = self.problem
        while not (self.optimizer.done or self.stopped):
            for x in self.campaign.ask().split(problem.chunk_size or 1):
                with torch.no_grad():
                    values = with_autograd_if_needed(problem, partial(_evaluate_copy, problem, x))
                self._keep(x, *values)
            self._end_round()

    def _stream(self, simulator: Simulator) -> None:
        """Keep every worker busy. A single one goes batch by batch, so a seed fixes its run."""
        with simulator.stream(self.campaign.name) as stream:
            while stream.running or not (self.optimizer.done or self.stopped):
                if not self.stopped:
                    self._top_up(simulator, stream)
                for design, outputs in stream.wait():
                    self.running.remove(design)
                    x = as_doubles([design])
                    self._keep(x, *read_output(self.problem, outputs, x))
                if simulator.capacity > 1 or len(self.campaign.waiting) == 0:
                    self._end_round()

    def _top_up(self, simulator: Simulator, stream: Submissions) -> None:
        """Submit a design for each free worker, and for those that will finish during a choice."""
        campaign, capacity, running = self.campaign, simulator.capacity, self.running
        batch_size, longest = campaign.settings.batch_size, simulator.longest_seconds or math.inf
        finishing = capacity * self.choosing_seconds / longest
        ahead = min(round(LEAD * finishing), batch_size, capacity) if capacity > 1 else 0
        has_failed = len(running) < capacity and not stream.free
        if has_failed or len(running) > capacity + (ahead - 1) // 2:  # half of those ahead are left
            return
        while (room := capacity + ahead - len(running)) > 0:
            if len(campaign.waiting) == len(running):
                begun = time.monotonic()
                campaign.plan(room if capacity > 1 else batch_size)
                self.choosing_seconds = time.monotonic() - begun
            designs = [x for x in map(tuple, campaign.waiting.tolist()) if x not in running]
            if not designs:
                return
            for design in designs[:room]:
                running.add(design)
                stream.submit(as_doubles([design]), design)

    def _keep(self, x: Tensor, f: Tensor, outputs: Tensor | None) -> None:
        self.campaign.tell(x, f, outputs)
        self._save()
        self.made += len(x)
        self.bar.update(len(x))

    def _end_round(self) -> None:
        failures = failed(self.problem, self.campaign.ledger.known)
        if failures.all() and (self.made >= GIVE_UP_AT or self.optimizer.done):
            raise ValueError(
                f"all {len(failures)} evaluations failed ({failure_causes(self.problem.fn)}): "
                "check the function and the bounds, or give designs that work as data="
            )
        if self.callback is not None and not self.stopped:
            self.stopped = is_true(self.callback(self.optimizer))

    def _save(self) -> None:
        if self.checkpoint is not None and self.campaign.ledger is not self.saved:
            self.optimizer.save(self.checkpoint)
            self.saved = self.campaign.ledger


def _evaluate_copy(problem: Problem, x: Tensor) -> tuple[Tensor, Tensor | None]:
    return evaluate(problem, x.clone())
