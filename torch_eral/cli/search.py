"""``torch-eral solve``: the search, and what is kept of it however it ends."""

import argparse
import math
import os
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torch_eral.arguments import real_number
from torch_eral.arguments.limits import check_ending
from torch_eral.cli.folder import OutputFolder
from torch_eral.cli.messages import say
from torch_eral.cli.request import SearchArguments, given, read_request
from torch_eral.evaluation.simulator import Simulator
from torch_eral.problems.preferences import level_tensor, read_preferences, signs
from torch_eral.results.result import Result
from torch_eral.search.deadline import OutOfTime, interrupting
from torch_eral.search.optimizer import Optimizer
from torch_eral.search.solve import solve
from torch_eral.search.stops import check_point, meets, planned_generations, when_stuck

CPU = torch.device("cpu")


def search(args: argparse.Namespace, folder: OutputFolder | None) -> None:
    request = read_request(args)
    chosen = (_Evolution if args.budget is None else _ExpensiveLoop)(args, request, folder)
    try:
        result = chosen.run()
    except BaseException as error:
        if (partial := _salvage(getattr(error, "optimizer", None))) is not None:
            chosen.deliver(partial)
        raise
    chosen.deliver(result)


def _salvage(optimizer: Any) -> Result | None:
    try:
        return None if optimizer is None else optimizer.result()
    except ValueError:  # no evaluation has worked yet
        return None


class _Search:
    """What the two kinds of search share."""

    def __init__(
        self, args: argparse.Namespace, request: SearchArguments, folder: OutputFolder | None
    ) -> None:
        self.args, self.request, self.folder = args, request, folder
        self.bar = not args.quiet and sys.stderr.isatty()
        self.lines = not (args.quiet or self.bar)  # for logs, where a bar would be clutter
        fn = request.problem.fn
        record = fn.options.record if isinstance(fn, Simulator) else None
        self.record = None if record is None else Path(record)
        if folder is not None:
            folder.protect(self.record)
            folder.has_record = self.record is not None
        self.sign, self.points = signs(request.problem, CPU), None
        if args.stop_at not in (None, "settled"):
            points = getattr(read_preferences(*request[:3]), args.stop_at)
            self.points = level_tensor(points, CPU) * self.sign
            check_point(args.stop_at, self.points)

    def run(self) -> Result:
        raise NotImplementedError

    def shortfall(self, result: Result) -> str | None:
        """How far it came, if not to the end."""
        raise NotImplementedError

    def point_is_met(self, f: Tensor, feasible: Tensor) -> bool:
        """By ``f [P or 1, M, k]`` in the user's sense, and ``feasible [P or 1, M]``."""
        return self.points is not None and bool(meets(f * self.sign, feasible, self.points).all())

    def deliver(self, result: Result) -> None:
        args, text, shortfall = self.args, str(result), self.shortfall(result)
        if shortfall is not None:
            if self.point_is_met(result.f.flatten(1, 2).cpu(), result.feasible.flatten(1).cpu()):
                text += f"\n\nThe {args.stop_at} point is met: stopped after {shortfall}."
            elif args.stop_at == "settled" and result.finished:
                text += f"\n\nNo answer was improving any more: stopped after {shortfall}."
                shortfall = None
            else:
                text += f"\n\nUnfinished: stopped after {shortfall}.{self._way_on()}"
        # The files come first: printing fails if the reader of a pipe has left.
        try:
            written = self.folder and self.folder.write(result, text, shortfall is None)
        finally:
            print(text, flush=True)
        if written:
            print(f"\nWrote {', '.join(written)} to {args.out}", flush=True)
        elif not args.quiet:
            say("\nAdd --out DIR to keep the designs.")

    def leave(self, optimizer: Any) -> None:
        """The main thread is held in compiled code, so only the process's end can free it."""
        say("torch-eral: warning: time ran out in an evaluation that cannot be interrupted")
        status = 1
        try:
            if (result := _salvage(optimizer)) is not None:
                if self.args.checkpoint:
                    optimizer.save(self.args.checkpoint)
                self.deliver(result)
                status = 0
        finally:
            os._exit(status)

    def _way_on(self) -> str:
        if self.args.checkpoint:
            more = ", with a higher --max-evaluations," * bool(
                self.args.max_evaluations and self.args.generations
            )
            return f" The same command{more} goes on from {self.args.checkpoint}."
        if self.record is not None:
            return f" The same command goes on from the evaluations in {self.record}."
        return ""


class _Evolution(_Search):
    def run(self) -> Result:
        args, (problem, *levels, options) = self.args, self.request
        self.planned = planned_generations(
            problem.n_obj, args.pop_size, args.generations, args.max_evaluations
        )
        if not (stops := given(args, "max_seconds", "max_evaluations", "stop_at")):
            check_ending(self.planned)
        before = when_stuck.set(self.leave)
        try:
            return solve(
                problem,
                *levels,
                progress=self.bar,
                callback=_progress_lines(self.planned) if self.lines else None,
                checkpoint=args.checkpoint,
                **options | stops,
            )
        finally:
            when_stuck.reset(before)

    def shortfall(self, result: Result) -> str | None:
        done = result.generations
        return f"{done} of {self.planned} generations" if done < self.planned else None


def _progress_lines(total: int) -> Callable[[Optimizer], None]:
    """A line for the first generation, then for every tenth of them."""
    shown = -1

    def show(optimizer: Optimizer) -> None:
        nonlocal shown
        if (tenth := 10 * optimizer.generation // total) > shown:
            shown = tenth
            say(f"generation {optimizer.generation} of {total} ({optimizer.backend})")

    return show


class _ExpensiveLoop(_Search):
    optimizer: Any = None  # known from the first batch on
    deadline = math.inf

    def run(self) -> Result:
        from torch_eral.surrogates import solve_expensive

        args, (problem, aspiration, reservation, options) = self.args, self.request
        limit: AbstractContextManager[None] = nullcontext()
        if args.max_seconds is not None:
            self.deadline = time.monotonic() + real_number("max_seconds", args.max_seconds, 0)
            limit = interrupting(self.deadline, stuck=lambda: self.leave(self.optimizer))
        try:
            with limit:
                return solve_expensive(
                    problem,
                    aspiration,
                    reservation,
                    seed=args.seeds[0],
                    progress=self.bar,
                    callback=self._after_batch,
                    **given(args, "budget", "batch_size", "dtype", "checkpoint"),
                    **{key: options[key] for key in ("initial", "data") if key in options},
                )
        except OutOfTime as error:
            if (result := _salvage(getattr(error, "optimizer", None))) is None:
                raise TimeoutError("--max-seconds ran out before any evaluation worked") from None
            return result

    def shortfall(self, result: Result) -> str | None:
        done, budget = result.evaluations, self.args.budget
        finished = done >= budget or (self.optimizer is not None and self.optimizer.done)
        return None if finished else f"{done} of {budget} evaluations"

    def _after_batch(self, optimizer: Any) -> bool:
        if self.lines:
            say(f"evaluation {optimizer.evaluations} of {self.args.budget}")
        self.optimizer = optimizer
        if time.monotonic() >= self.deadline:  # on Windows, nothing interrupts an evaluation
            return True
        _, f, *g = optimizer.data
        feasible = (g[0] <= 0).all(1) if g else torch.ones(len(f), dtype=torch.bool)
        return self.point_is_met(f[None], feasible[None])
