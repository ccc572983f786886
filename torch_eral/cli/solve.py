"""``torch-eral solve``: its options."""

import argparse
from pathlib import Path

from torch_eral.cli.folder import OutputFolder
from torch_eral.cli.values import parse_levels, parse_seeds

EXAMPLES = """examples:
  torch-eral solve re21 --aspiration 1600,0.011 --reservation 2100,0.022 --out truss
  torch-eral solve dtlz2 --n-obj 3 --reservation 0.7,0.7,none --seeds 0-9
  torch-eral solve model.py:problem --preferences levels.csv --checkpoint run.npz --out designs
"""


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

    add = parser.add_argument_group("problem").add_argument
    add("problem", metavar="PROBLEM", help="a name from 'torch-eral problems', or model.py:NAME")
    add("--n-obj", type=int, metavar="K", help="objectives of a DTLZ or WFG problem (default: 3)")
    add("--n-var", type=int, metavar="N", help="variables of a built-in problem")

    add = parser.add_argument_group(
        "levels",
        "One for each objective, separated by commas; 'none' or a blank is an open level.\n"
        "Repeat the options for several pairs.",
    ).add_argument
    for name, meaning in (
        ("aspiration", "what you hope for"),
        ("reservation", "the worst you accept"),
    ):
        add(f"--{name}", type=parse_levels, action="append", metavar="LEVELS", help=meaning)
    add(
        "--preferences",
        type=Path,
        metavar="FILE",
        help="CSV, one pair a row, with the columns NAME_aspiration and NAME_reservation",
    )

    add = parser.add_argument_group("search").add_argument
    add("--seeds", type=parse_seeds, default=[0], help="such as 7, 0-9 or 1,3,5-7 (default: 0)")
    add(
        "--algorithm",
        metavar="NAME",
        help="focused-eral (default), eral, adapt-eral, adaw-eral, wasfga, cnsga3 or cmoead-de",
    )
    add("--pop-size", type=int, metavar="N", help="designs a generation (default: by objectives)")
    add("--generations", type=int, metavar="G", help="generations a run (default: by objectives)")
    add("--max-seconds", type=float, metavar="S", help="stop when this time has run out")
    add("--initial", type=Path, metavar="FILE", help="CSV of designs, such as a solutions.csv")
    add("--gradient", type=float, metavar="SHARE", help="offspring made by a gradient step, 0 to 1")
    add("--device", help="cpu, cuda or cuda:1 (default: the model's, else cuda if present)")
    add("--dtype", choices=("float32", "float64"), help="default: the model's, else float32")
    add("--backend", choices=("auto", "torch", "numba", "triton"), help="default: auto")

    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="folder for solutions, summary, result and plots")
    add("--overwrite", action="store_true", help="replace earlier output in that folder")
    add("--checkpoint", type=Path, metavar="FILE", help="save here; the same command resumes")
    add("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    typed = args.aspiration or args.reservation
    if typed and args.preferences:
        raise ValueError("give --preferences, or --aspiration and --reservation, but not both")
    if not typed and not args.preferences:
        raise ValueError("no levels: give --aspiration, --reservation, both, or --preferences FILE")
    folder = None
    if args.out is not None:
        folder = OutputFolder(args.out, args.checkpoint)
        folder.prepare(args.overwrite, args.initial, args.preferences)
    try:
        from torch_eral.cli.search import search

        search(args, folder)
    finally:
        if folder is not None:
            folder.remove_if_unused()
    return 0
