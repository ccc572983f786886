"""The ``study`` and ``report`` commands. Free of torch until one runs."""

import argparse
import os
import sys
from typing import Any


def register(subparsers: Any) -> None:
    about = "compare algorithms on the problems, pairs and seeds of a TOML file"
    study = subparsers.add_parser(
        "study",
        help=about,
        description=f"{about[0].upper()}{about[1:]}. Running it again does only what is missing.",
    )
    study.add_argument("file", metavar="FILE.toml", help="the study")
    study.add_argument("--out", required=True, metavar="DIR", help="the folder for all results")
    for option in ("--algorithms", "--problems"):
        study.add_argument(option, nargs="+", metavar="LABEL", help="run only these for now")
    study.add_argument("--device", help="cpu, cuda or cuda:N (default: CUDA if present)")
    study.add_argument("--backend", default="auto", help="auto (default), torch, numba or triton")
    study.add_argument("--quiet", action="store_true", help="show no progress")
    study.set_defaults(run=_study)

    about = "write the tables and the figure of a study's folder"
    report = subparsers.add_parser(
        "report",
        help=about,
        description=f"{about.capitalize()}. Options that are left out are the study's.",
    )
    report.add_argument("folder", metavar="DIR", help="the folder that a study ran into")
    report.add_argument("--out", metavar="DIR", help="where to write (default: DIR/report)")
    report.add_argument(
        "--normalize-over",
        nargs="+",
        metavar="LABEL",
        help="the algorithms whose hypervolumes make the sum that all are divided by",
    )
    report.add_argument("--figure-problem", metavar="LABEL", help="the problem to draw")
    report.add_argument("--figure-pair", type=int, metavar="N", help="its pair, counted from 0")
    report.set_defaults(run=_report)


def _study(args: argparse.Namespace) -> int:
    from torch_eral.study import read_study, run_study

    outcome = run_study(
        read_study(args.file),
        args.out,
        algorithms=args.algorithms,
        problems=args.problems,
        device=args.device,
        backend=args.backend,
        progress=not args.quiet,
    )
    if os.environ.get("RANK", "0") != "0":
        return 0  # a failing status here would make torchrun end rank 0 amid the report
    print(f"Cells: {outcome.ran} run, {outcome.kept} kept, {len(outcome.failed)} failed")
    if outcome.report is not None:
        print(f"Report: {outcome.report}")
    for cell, error in outcome.failed.items():
        print(f"Failed: {cell}: {error}", file=sys.stderr)
    if outcome.failed:
        tracebacks = os.path.join(args.out, "cells", "*", "*.error.txt")
        print(f"Tracebacks are in {tracebacks}. Run again to retry them.", file=sys.stderr)
    return int(bool(outcome.failed))


def _report(args: argparse.Namespace) -> int:
    from torch_eral.study import write_report

    report = write_report(
        args.folder,
        out=args.out,
        normalize_over=args.normalize_over,
        figure_problem=args.figure_problem,
        figure_pair=args.figure_pair,
    )
    print(f"Report: {report}")
    return 0
