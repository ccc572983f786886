"""Running the cells that a study's folder lacks, alone or as one rank of several."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import torch
from tqdm import tqdm

from torch_eral.arguments import OptionError, brief, listed, optional_module
from torch_eral.arguments.version import __version__
from torch_eral.devices import read_device, read_dtype
from torch_eral.io.files import FilePath
from torch_eral.kernels.choice import choose_backend
from torch_eral.problems.preferences import level_tensor
from torch_eral.problems.problem import home_tensor
from torch_eral.search.options import check_memory
from torch_eral.search.solve import solve
from torch_eral.study.changes import cell_settings, goal_settings, refuse_changes, updated
from torch_eral.study.folder import Cell, Contents, Effort, FinishedCell, Folder, Goals, write_text
from torch_eral.study.indicators import score
from torch_eral.study.pairs import pairs_on
from torch_eral.study.plan import Instance, InstanceKey, Study, chosen
from torch_eral.study.ranks import Ranks, join_ranks, rank_device, share_out
from torch_eral.study.regions import find_regions, given_front, minimised, sample_front, thinned
from torch_eral.study.report import write_report

DRAWN_POINTS = 1500  # of a front, for the figure


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What one call of `run_study` did, on all ranks together.

    Attributes:
        ran, kept: How many cells it finished, and how many were finished before.
        failed: Each failed cell's error.
        report: The path of ``report.md``. None if no cell is finished, and on every rank but the
            first.
    """

    ran: int
    kept: int
    failed: Mapping[str, str]
    report: Path | None


class _Setup(NamedTuple):
    study: Study
    instances: dict[InstanceKey, Instance]
    folder: Folder
    ranks: Ranks
    device: torch.device | None
    backend: str


def run_study(
    study: Study,
    out: FilePath,
    *,
    algorithms: Sequence[str] | None = None,
    problems: Sequence[str] | None = None,
    device: str | torch.device | None = None,
    backend: str = "auto",
    progress: bool = True,
) -> Outcome:
    """Run the cells that the folder ``out`` lacks, then write its report.

    A cell is one algorithm on one problem, with all its pairs and seeds in one batch. One that
    fails is noted and the rest go on. Under torchrun, every rank makes this same call.

    Args:
        algorithms, problems: Labels, to run only those cells for now.
        device, backend: As for `solve`. Under torchrun, each rank takes the GPU of its local rank.
        progress: Whether to write a line a cell to stderr, with a bar on a terminal.
    """
    if not isinstance(study, Study):
        raise TypeError(
            f"study must be a Study, such as read_study(path) gives, not {brief(study)}"
        )
    for package in ("moocore", "scipy", "matplotlib"):  # now, rather than after hours of work
        optional_module(package, "study")
    instances = {instance.key: instance for instance in study.instances}
    cells = _selected(study, algorithms, problems)
    ranks = join_ranks()
    setup = _Setup(study, instances, Folder(out), ranks, rank_device(device, ranks), backend)
    choose_backend(backend, read_device(setup.device, None))

    finished = _prepare_on_first_rank(setup, cells)
    costs = {
        cell: _cost(study, instances[cell.instance], cell.algorithm)
        for cell in cells
        if cell not in finished
    }
    mine = {cell: costs[cell] for cell in share_out(costs, ranks.size)[ranks.rank]}
    reported = ranks.gather(_run_cells(setup, mine, progress))
    failed = {cell: error for errors in reported for cell, error in errors.items()}
    ran = len(costs) - len(failed)
    report = write_report(out) if ranks.rank == 0 and (ran or finished) else None
    return Outcome(ran=ran, kept=len(cells) - len(costs), failed=failed, report=report)


def _selected(
    study: Study, algorithms: Sequence[str] | None, problems: Sequence[str] | None
) -> list[Cell]:
    labels, keys = list(study.algorithms), [instance.key for instance in study.instances]
    if algorithms is not None:
        labels = chosen("algorithm", "algorithms", algorithms, labels)
    if problems is not None:
        wanted = chosen("problem", "problems", problems, [key.label for key in keys])
        keys = [key for key in keys if key.label in wanted]
    return [Cell(key, label) for key in keys for label in labels]


def _cost(study: Study, instance: Instance, label: str) -> float:
    """In proportion to the work: variation grows with n, and selection with N·k."""
    problem, (size, generations) = instance.problem, study.budget(instance, label)
    designs = study.pair_count(instance) * len(study.seeds) * size * (generations + 1)
    return designs * (problem.n_var + size * problem.n_obj / 30)


def _prepare_on_first_rank(setup: _Setup, cells: list[Cell]) -> set[Cell]:
    """The finished cells. One rank looks, before any runs, so that all share out the same rest."""
    ranks, folder = setup.ranks, setup.folder
    finished: set[Cell] = set()
    try:
        if ranks.rank == 0:
            finished_cells = _read_finished(setup.study, folder)
            missing = [cell for cell in cells if cell not in finished_cells]
            for cell in missing:
                _check_fit(setup, cell)
            _prepare(setup.study, folder, finished_cells)
            finished = set(finished_cells)
            if missing:
                _warn_of_other_versions(finished_cells)
    except Exception as error:
        ranks.gather(str(error))
        raise
    answer: set[Cell] | str = ranks.gather(finished)[0]
    if isinstance(answer, str):
        raise ValueError(f"rank 0 could not start the study: {answer.splitlines()[0]}")
    for rank, visible in enumerate(ranks.gather(folder.contents_file.exists())):
        if not visible:
            raise ValueError(
                f"rank {rank} does not see {folder.path}: use a folder that all nodes share"
            )
    return answer


def _read_finished(study: Study, folder: Folder) -> dict[Cell, FinishedCell]:
    """Those of the study's finished cells."""
    if folder.path.exists() and not folder.path.is_dir():
        raise ValueError(f"{folder.path} is a file: name a folder for the study")
    if folder.contents_file.exists():
        folder.read_contents()  # refuses another program's file, or a newer release's
    cells = _selected(study, None, None)
    return {cell: finished for cell in cells if (finished := folder.read_cell(cell))}


def _check_fit(setup: _Setup, cell: Cell) -> None:
    """Refuse now what `solve` would refuse only when the cell's turn comes."""
    study, instance = setup.study, setup.instances[cell.instance]
    home, runs = home_tensor(instance.problem), study.pair_count(instance) * len(study.seeds)
    copies = study.algorithms[cell.algorithm].stored_populations()
    dtype, device = read_dtype(study.dtype, home), read_device(setup.device, home)
    try:
        check_memory(
            instance.problem, runs, study.budget(instance, cell.algorithm)[0], copies, dtype, device
        )
    except OptionError as error:
        keys = {"seeds": study.seeds_key, "pairs": "pairs" if instance.preferences else "n_pairs"}
        raise ValueError(f"{cell}: {error.spelt(keys)}") from None


def _warn_of_other_versions(finished_cells: dict[Cell, FinishedCell]) -> None:
    if older := [
        cell for cell, finished in finished_cells.items() if finished.effort.version != __version__
    ]:
        warnings.warn(
            f"new cells will stand beside some that another version of torch_eral ran, whose "
            f"algorithms may differ: {listed(older)}. Delete their files to run them again",
            stacklevel=4,
        )


def _prepare(study: Study, folder: Folder, finished_cells: dict[Cell, FinishedCell]) -> None:
    """Check the folder against the study, and only then store what is new."""
    new, compared = [], {}
    for instance in study.instances:
        key, shared = instance.key, goal_settings(study, instance)
        stored = folder.read_goals(key) if folder.goals_file(key).exists() else None
        if stored is not None and stored[0] == shared:
            goals = stored[1]
        else:
            goals = _find_goals(study, instance)
            new.append((key, shared, goals))
        for label, algorithm in study.algorithms.items():
            if (finished := finished_cells.get(Cell(key, label))) is not None:
                wanted = cell_settings(study, instance, label, shared, goals)
                compared[Cell(key, label)] = (updated(finished.settings, algorithm), wanted)
    refuse_changes(folder, compared)
    for entry in new:
        folder.write_goals(*entry)
    counts = {instance.key: study.pair_count(instance) for instance in study.instances}
    folder.write_contents(Contents(counts, list(study.algorithms), study.report_options))


def _find_goals(study: Study, instance: Instance) -> Goals:
    problem, front = instance.problem, None
    if instance.front is not None:
        front = given_front(instance.front, problem.maximize, problem.nadir)
    elif problem.front is not None:
        front = sample_front(problem)
    if instance.preferences is not None:
        cpu = torch.device("cpu")
        aspiration, reservation = (level_tensor(points, cpu) for points in instance.preferences)
    else:
        assert front is not None
        aspiration, reservation = pairs_on(front, problem, study.n_pairs, study.pair_seed)
    if front is None:
        return Goals(aspiration, reservation, aspiration[:0], ())
    drawn = minimised(thinned(front.points, DRAWN_POINTS), problem.maximize)
    regions = find_regions(front, aspiration, reservation, problem.maximize)
    return Goals(aspiration, reservation, drawn, regions)


def _run_cells(setup: _Setup, costs: dict[Cell, float], progress: bool) -> dict[str, str]:
    """Run this rank's cells, and give the errors of those that fail."""
    failed, spent, ranks = {}, 0.0, setup.ranks
    who = f"rank {ranks.rank}: " if ranks.size > 1 else ""
    with tqdm(
        total=sum(costs.values()) + 1,
        disable=None if progress and costs and ranks.rank == 0 else True,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        leave=False,
    ) as bar:
        for number, (cell, cost) in enumerate(costs.items(), 1):

            def show(share: float, start: float = spent, cost: float = cost) -> None:
                bar.update(start + share * cost - bar.n)

            try:
                ending = f"{_run_cell(setup, cell, show).wall_seconds:.1f} s"
            except (Exception, SystemExit) as error:  # a model may call sys.exit
                failed[str(cell)] = f"{type(error).__name__}: {error}"
                write_text(setup.folder.cell_file(cell, "error.txt"), traceback.format_exc())
                ending = f"failed with {failed[str(cell)]}"
            spent += cost
            if progress:
                bar.write(f"{who}[{number}/{len(costs)}] {cell}: {ending}\n", sys.stderr, end="")
    return failed


def _run_cell(setup: _Setup, cell: Cell, show: Callable[[float], None]) -> Effort:
    study, instance = setup.study, setup.instances[cell.instance]
    shared, goals = setup.folder.read_goals(cell.instance)
    own = goal_settings(study, instance)
    if setup.ranks.size > 1 and own != shared:
        names = ", ".join(name for name in own if own[name] != shared.get(name))
        raise ValueError(f"the ranks disagree on {names}: give all the same study and model")
    levels = instance.preferences or (goals.aspiration, goals.reservation)
    pop_size, generations = study.budget(instance, cell.algorithm)
    wall, cpu = time.perf_counter(), time.process_time()
    result = solve(
        instance.problem,
        *levels,
        seeds=study.seeds,
        algorithm=study.algorithms[cell.algorithm],
        pop_size=pop_size,
        generations=generations,
        gradient=study.gradient(cell.algorithm),
        device=setup.device,
        dtype=study.dtype,
        backend=setup.backend,
        progress=False,
        callback=lambda optimizer: show(optimizer.generation / max(generations, 1)),
    )
    verdict = result.scenario.cpu()  # also waits for the device
    solved, cpu = time.perf_counter(), time.process_time() - cpu
    scores = score(result, goals.regions) if goals.regions else None
    effort = Effort(
        wall_seconds=solved - wall,
        cpu_seconds=cpu,
        scoring_seconds=time.perf_counter() - solved,
        device=str(result.f.device),
        backend=choose_backend(setup.backend, result.f.device).name,
        threads=torch.get_num_threads(),
        rank=setup.ranks.rank,
        version=__version__,
    )
    settings = cell_settings(study, instance, cell.algorithm, shared, goals)
    setup.folder.write_cell(cell, result, FinishedCell(settings, effort, verdict, scores))
    return effort
