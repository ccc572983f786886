"""`solve`: the loop over an optimizer, with progress, checkpoints and stopping."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import torch

from torch_eral.algorithms.base import Algorithm
from torch_eral.arguments import whole_number
from torch_eral.arguments.limits import check_ending
from torch_eral.devices import is_about_devices
from torch_eral.evaluation.modules import keeping_statistics
from torch_eral.evaluation.simulator import Simulator, reporting, session
from torch_eral.io.files import FilePath, check_writable
from torch_eral.problems.problem import Problem, home_tensor, user_function
from torch_eral.results.result import Result
from torch_eral.search.deadline import OutOfTime
from torch_eral.search.optimizer import Optimizer, check_some_worked, restore
from torch_eral.search.options import read_seeds
from torch_eral.search.stops import Stops, end_after_hang, is_true, planned_generations

WORK_PER_SAVE = 20  # the next checkpoint waits this many times as long as the last one took
GIVE_UP_AT = 10  # the generation by which some evaluation must have worked


def solve(
    problem: Problem,
    aspiration: Any = None,
    reservation: Any = None,
    *,
    seeds: Any = 0,
    algorithm: str | Algorithm[Any] = "focused-eral",
    pop_size: int | None = None,
    generations: int | None = None,
    device: str | torch.device | None = None,
    dtype: torch.dtype | str | None = None,
    backend: str = "auto",
    initial: Any = None,
    gradient: float = 0.0,
    context: Any = None,
    progress: bool | None = None,
    callback: Callable[[Optimizer], object] | None = None,
    checkpoint: FilePath | None = None,
    max_seconds: float | None = None,
    max_evaluations: int | None = None,
    stop_at: str | None = None,
) -> Result:
    """Find Pareto-optimal designs between the levels, for every pair with every seed.

    Args:
        aspiration, reservation: What you hope for and the worst you accept, ``[k]`` or
            ``[P, k]``, in your own units and sense. ``None`` leaves a point or an entry open.
            With no level at all, the search is for the whole front.
        seeds: One seed or S of them. A run's result does not depend on the others.
        algorithm: A name, or an object from `torch_eral.algorithms`.
        pop_size, generations: N and G; a run takes N(G + 1) evaluations.
        device, dtype: By default those of a module or of tensor bounds; else CUDA if present,
            and torch's default dtype.
        backend: ``auto``, ``torch``, ``numba`` (CPU) or ``triton`` (CUDA).
        initial: Designs to start from, ``[R, n]`` or ``[P, S, R, n]``, or the path of a record.
            They are topped up to N.
        gradient: The share of the offspring made by a gradient step.
        context: What differs between the pairs, ``[P, ...]``; one pair of levels serves all. The
            function is called as ``fn(x, context)``, row for row. With named variables it is a
            dict or frame, whose entries join the design.
        progress: Whether to show a bar; by default on a terminal or in a notebook.
        callback: Gets the optimizer after each generation, and returns True to stop.
        checkpoint: A file to save to, and to continue from if it is of this same call.
        max_seconds: Stop after the generation during which this time runs out. An evaluation
            that hangs then is abandoned.
        max_evaluations: The most evaluations of each run. Unless ``generations`` is given, the
            search is planned to end within them.
        stop_at: ``"reservation"`` or ``"aspiration"``: stop once, for every pair, some seed has
            evaluated a feasible design at least as good as that point. ``"settled"``: end
            once no run's answer is improving any more.

    An exception that ends the search, Ctrl-C included, gets the attribute ``optimizer``:
    ``error.optimizer.result()`` holds the generations done so far.

    >>> import torch_eral as te
    >>> result = te.solve(te.get_problem("zdt1"), [0.3, 0.2], [0.6, 0.5], seeds=range(3))
    >>> result.scenario.tolist(), tuple(result.f.shape)
    ([[3, 3, 3]], (1, 3, 50, 2))
    """
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the optimizer, not {callback!r}")
    stops = Stops(max_seconds, max_evaluations, stop_at)
    if max_evaluations is not None and isinstance(problem, Problem):
        generations = planned_generations(problem.n_obj, pop_size, generations, max_evaluations)
    if generations is not None and not stops.asked and callback is None:
        check_ending(whole_number("generations", generations, 0))
    seeds = read_seeds(seeds)
    begin = partial(
        Optimizer,
        problem,
        aspiration,
        reservation,
        seeds=seeds,
        algorithm=algorithm,
        pop_size=pop_size,
        generations=generations,
        dtype=dtype,
        backend=backend,
        initial=initial,
        gradient=gradient,
        context=context,
    )
    optimizer = begin(device=device)
    if problem.fn is None:
        raise ValueError("solve needs a problem with a function: with fn=None, use an Optimizer")
    path = None if checkpoint is None else check_writable(checkpoint)  # fn may change folder
    search = partial(_search, stops=stops, callback=callback, checkpoint=path, progress=progress)
    chosen = optimizer.runs.sign.device
    try:
        return search(optimizer)
    except (RuntimeError, TypeError) as error:
        by_default = device is None and home_tensor(problem) is None and chosen.type != "cpu"
        if not by_default or stops.stepped or not is_about_devices(error):
            raise
        warnings.warn(
            f"no device was given, and the function does not work on {chosen} ({error}), so the "
            "search runs on the CPU. Give device='cpu', or move the function's tensors to the GPU",
            RuntimeWarning,
            stacklevel=2,
        )
    return search(begin(device="cpu"))


def _search(
    optimizer: Optimizer,
    stops: Stops,
    callback: Callable[[Optimizer], object] | None,
    checkpoint: Path | None,
    progress: bool | None,
) -> Result:
    problem = optimizer.problem
    if checkpoint is not None and checkpoint.exists():
        restore(optimizer, checkpoint)
    optimizer.runs.warned = True  # a callback's results would warn early, with a partial count
    warns_itself = isinstance(problem.fn, Simulator)
    try:
        with session(problem.fn), keeping_statistics(user_function(problem)):
            try:
                with (
                    _saving(optimizer, checkpoint) as save,
                    _bar(optimizer, problem, progress) as show,
                    stops.watching(optimizer),
                ):
                    _run(optimizer, stops, callback, save, show)
            except OutOfTime:
                end_after_hang(optimizer)
        optimizer.runs.warned = warns_itself
        return optimizer.result()
    except BaseException as error:
        optimizer.runs.warned = warns_itself
        error.__dict__["optimizer"] = optimizer
        if optimizer.generation and hasattr(error, "add_note"):
            error.add_note(
                f"torch_eral: {optimizer.generation} generations are kept in this exception's "
                ".optimizer; its result() returns them"
            )
        raise


def _run(
    optimizer: Optimizer,
    stops: Stops,
    callback: Callable[[Optimizer], object] | None,
    save: Callable[[], object],
    show: Callable[[], object],
) -> None:
    runs, watched = optimizer.runs, stops.asked
    # Set once, where no callback could notice: it would take a tenth of a small generation.
    with torch.no_grad() if callback is None else nullcontext():
        while not runs.done and not (watched and stops.reached()):
            stops.step()
            if (generation := runs.generation) == GIVE_UP_AT:
                check_some_worked(optimizer)
            stop = callback is not None and generation > 0 and is_true(callback(optimizer))
            save()
            show()
            if stop:
                break


@contextmanager
def _saving(optimizer: Optimizer, path: FilePath | None) -> Iterator[Callable[[], None]]:
    """Gives a function that saves when it is due, and saves at the end, however that comes."""
    runs = optimizer.runs
    due, saved = 0.0, runs.progress.state

    def save(now: bool = False) -> None:
        nonlocal due, saved
        if path is None:
            return
        begun = time.monotonic()
        if (now or begun >= due) and runs.progress.state is not saved:
            optimizer.save(path)
            saved = runs.progress.state
            due = begun + (WORK_PER_SAVE + 1) * (time.monotonic() - begun)

    try:
        yield save
    finally:
        save(now=True)


@contextmanager
def _bar(
    optimizer: Optimizer, problem: Problem, wanted: bool | None
) -> Iterator[Callable[[], object]]:
    if wanted is None:
        wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not wanted:
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(
        total=optimizer.runs.last_generation, initial=optimizer.generation, unit="gen", miniters=0
    ) as bar:

        def show() -> None:
            bar.total = optimizer.runs.last_generation  # a callback may have steered
            bar.update(optimizer.generation - bar.n)

        def show_designs(done: int, total: int) -> None:
            bar.set_postfix_str(f"design {done} of {total}", refresh=False)
            bar.update(0)

        with reporting(problem.fn, show_designs):
            yield show
