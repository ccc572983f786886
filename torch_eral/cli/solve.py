"""``torch-eral solve``: its options."""

import argparse

from torch_eral.arguments import limits, whole_number
from torch_eral.cli.folder import OutputFolder
from torch_eral.cli.values import absolute_path, parse_levels, parse_seeds, parse_setting

EXAMPLES = """examples:
  torch-eral solve re21 --aspiration 1600,0.011 --reservation 2100,0.022 --out truss
  torch-eral solve dtlz2 --n-obj 3 --reservation 0.7,0.7,none --seeds 0-9
  torch-eral solve model.py:problem --preferences levels.csv --checkpoint run.npz --out designs
  torch-eral solve simulator.toml --try
  torch-eral solve simulator.toml --budget 150 --record evaluations.csv --out designs

exit status: 0 when the search ends, whatever its verdict; 1 for bad input or an error in the
model; 2 if the command does not parse; 130 after Ctrl-C, and 143 after SIGTERM
"""
# Options of the evolutionary search, which the loop for expensive objectives does not have.
NOT_WITH_BUDGET = (
    *("algorithm", "pop_size", "generations", "max_evaluations"),
    *("gradient", "device", "backend"),
)
# Options that say how far or on what a search runs, and not which search it is.
MAY_CHANGE_ON_RESUMING = (
    *("workers", "scheduler", "timeout", "retries", "errors", "retry_failed", "old_value"),
    *("max_seconds", "stop_at", "budget", "overwrite", "quiet", "traceback", "run", "cleanup"),
)


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "solve",
        help="find designs between your levels",
        description="Find Pareto-optimal designs between the levels, for each pair and each seed.",
        usage="%(prog)s PROBLEM [options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    add_problem_options(parser)
    add_level_options(parser)
    add_search_options(parser)

    add = parser.add_argument_group("stopping").add_argument
    add("--max-seconds", type=float, metavar="S", help="stop when this time has run out")
    add("--max-evaluations", type=int, metavar="E", help="the most evaluations of each run")
    add(
        "--stop-at",
        choices=("reservation", "aspiration", "settled"),
        help="stop once a feasible design is as good as that point, or no answer improves any more",
    )

    add = parser.add_argument_group("expensive objectives").add_argument
    add("--budget", type=int, metavar="E", help="spend E evaluations, guided by Gaussian processes")
    add("--batch-size", type=int, metavar="Q", help="designs chosen from each fit (default: 10)")
    add(
        "--try",
        dest="trial",
        nargs="*",
        metavar="NAME=VALUE",
        help="only evaluate one design, by default the middle one, and show what was read",
    )

    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=absolute_path,
        metavar="DIR",
        help="folder for solutions, summary, result and plots",
    )
    add("--overwrite", action="store_true", help="replace earlier output in that folder")
    add(
        "--checkpoint",
        type=absolute_path,
        metavar="FILE",
        help="save here; the same command resumes",
    )
    add("--quiet", action="store_true", help="show no progress")


def add_problem_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("problem").add_argument
    add(
        "problem",
        metavar="PROBLEM",
        help="a name from 'torch-eral problems', a problem file FILE.toml, or model.py:NAME",
    )
    add("--n-obj", type=int, metavar="K", help="objectives of a DTLZ or WFG problem (default: 3)")
    add("--n-var", type=int, metavar="N", help="variables of a built-in problem")

    add = parser.add_argument_group(
        "simulator", "For one design a call. These replace the problem's own settings."
    ).add_argument
    add("--workers", type=int, metavar="W", help="evaluations at a time")
    add("--scheduler", metavar="ADDRESS", help="evaluate on Dask; its address, or its file")
    add("--timeout", type=float, metavar="S", help="end an evaluation that takes longer")
    add("--retries", type=int, metavar="R", help="repeat a crash or time-out up to R times")
    add("--errors", choices=("raise", "fail"), help="end the search at a failure, or go on")
    add(
        "--record",
        type=absolute_path,
        metavar="FILE",
        help="CSV of every evaluation; none is made twice",
    )
    add("--retry-failed", action="store_const", const=True, help="ignore the record's failures")
    add(
        "--old-value",
        type=parse_setting,
        action="append",
        metavar="NAME=VALUE",
        help="the value that a new variable had in the record's earlier rows",
    )


def add_level_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "levels",
        "One for each objective, separated by commas; 'none' or a blank is an open level.\n"
        "Repeat the options for several pairs. They replace all the levels of a problem file.\n"
        "Without levels, the search is for the whole front.",
    ).add_argument
    for name, meaning in (
        ("aspiration", "what you hope for"),
        ("reservation", "the worst you accept"),
    ):
        add(f"--{name}", type=parse_levels, action="append", metavar="LEVELS", help=meaning)
    add(
        "--preferences",
        type=absolute_path,
        metavar="FILE",
        help="CSV or .xlsx, one pair a row, with the columns NAME_aspiration and NAME_reservation",
    )
    add("--sheet", metavar="NAME", help="the worksheet of --preferences or --initial")


def add_search_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search").add_argument
    add("--seeds", type=parse_seeds, default=[0], help="such as 7, 0-9 or 1,3,5-7 (default: 0)")
    add(
        "--algorithm",
        metavar="NAME",
        help="focused-eral (default), eral, adapt-eral, adaw-eral, wasfga, gwasfga, mwasfga, "
        "cnsga3 or cmoead-de",
    )
    add("--pop-size", type=int, metavar="N", help="designs a generation (default: by objectives)")
    add("--generations", type=int, metavar="G", help="generations a run (default: by objectives)")
    add(
        "--initial",
        type=absolute_path,
        metavar="FILE",
        help="designs to start from: a table, or a record",
    )
    add("--gradient", type=float, metavar="SHARE", help="offspring made by a gradient step, 0 to 1")
    add("--device", help="cpu, cuda or cuda:1 (default: the model's, else cuda if present)")
    add("--dtype", choices=("float32", "float64"), help="default: the model's, else float32")
    add("--backend", choices=("auto", "torch", "numba", "triton"), help="default: auto")


def run(args: argparse.Namespace) -> int:
    if args.trial is not None:
        from torch_eral.cli.trial import try_design

        return try_design(args)
    _check_budget(args)
    folder = None
    if args.out is not None:
        search_words = {k: v for k, v in vars(args).items() if k not in MAY_CHANGE_ON_RESUMING}
        folder = OutputFolder(args.out, args.checkpoint, args.budget is not None, search_words)
        folder.prepare(args.overwrite, args.initial, args.preferences)
    try:
        from torch_eral.cli.search import search

        search(args, folder)
    finally:
        if folder is not None:
            folder.remove_if_unused()
    return 0


def _check_budget(args: argparse.Namespace) -> None:
    if args.budget is None:
        if args.batch_size is not None:
            raise ValueError("--batch-size goes with --budget: add that, or give --pop-size")
        return
    whole_number("budget", args.budget, 1, limits.MOST_EVALUATIONS)
    for name in NOT_WITH_BUDGET:
        if getattr(args, name) is not None:
            raise ValueError(
                f"--budget uses the loop for expensive objectives, which has no "
                f"--{name.replace('_', '-')}: leave one of them out"
            )
    if args.stop_at == "settled":
        raise ValueError("--stop-at settled is for the evolutionary search: leave out --budget")
    if len(args.seeds) > 1:
        raise ValueError("--budget is spent on one run: give --seeds a single seed")
