"""``torch-eral suggest``: from a table of experiments to the next ones to run."""

import argparse
import csv
from argparse import ArgumentTypeError
from functools import partial
from pathlib import Path
from typing import Any

from torch_eral.arguments import FLAGS, OptionError, brief, listed
from torch_eral.cli.messages import say
from torch_eral.cli.values import Point, parse_levels
from torch_eral.io.numerals import readings
from torch_eral.io.table import without_percent
from torch_eral.problems.variables import Choice, Real, Variable

EXAMPLES = """examples:
  torch-eral suggest runs.xlsx --maximize yield --minimize cost --reservation 70,0.06
  torch-eral suggest runs.csv --maximize yield --variable temperature=60:140:5 --out next.csv
  torch-eral suggest runs.csv --problem reaction.toml --candidates stock.csv --count 8
"""
SPELLINGS = FLAGS | {"variables": "--variable", "ignore": "--ignore", "candidates": "--candidates"}


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "suggest",
        help="suggest the next experiments from a table of those so far",
        description="Suggest the next experiments. Add them to the table, run them, and ask again.",
        usage="%(prog)s TABLE --maximize COLUMN --minimize COLUMN [options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)

    add = parser.add_argument_group("table").add_argument
    add(
        "table",
        type=Path,
        nargs="?",
        metavar="TABLE",
        help="CSV or .xlsx, one experiment a row; a row without results is under way",
    )
    add("--sheet", metavar="NAME", help="its worksheet")

    add = parser.add_argument_group(
        "objectives and levels",
        "Repeat --maximize and --minimize for each objective. Levels follow in that order,\n"
        "separated by commas; 'none' or a blank is an open level.",
    ).add_argument
    for name, sense, side in (("maximize", "max", "high"), ("minimize", "min", "low")):
        add(
            f"--{name}",
            dest="objectives",
            type=partial(_objective, sense),
            action="append",
            default=[],
            metavar="COLUMN",
            help=f"a result that should be {side}",
        )
    add("--aspiration", type=_levels, action="append", metavar="LEVELS", help="what you hope for")
    add(
        "--reservation",
        type=_levels,
        action="append",
        metavar="LEVELS",
        help="the worst you accept",
    )

    add = parser.add_argument_group(
        "variables", "Those that you do not state are inferred from the table."
    ).add_argument
    add(
        "--variable",
        type=parse_variable,
        action="append",
        default=[],
        metavar="COLUMN[=VALUES]",
        help="a range as 60:140, 60:140:5 or 0.01:10:log; a list as water,ethanol or 1,2,5",
    )
    add("--ignore", action="append", default=[], metavar="COLUMN", help="it plays no part")
    add("--candidates", type=Path, metavar="FILE", help="a table of all that can be run")
    add("--problem", type=Path, metavar="FILE", help="TOML with variables, objectives and levels")

    add = parser.add_argument_group("output").add_argument
    add("--count", type=int, default=5, metavar="N", help="experiments to suggest (default: 5)")
    add("--seed", type=int, default=0, help="for other suggestions from one table (default: 0)")
    add("--out", type=Path, metavar="FILE", help="CSV of rows to paste under the table")
    add("--overwrite", action="store_true", help="replace that file")


def run(args: argparse.Namespace) -> int:
    request = _request(args)
    if args.out is not None:
        _check_out(args)
    from torch_eral.surrogates import suggest

    try:
        suggestions = suggest(
            args.table,
            **request,
            count=args.count,
            candidates=args.candidates,
            seed=args.seed,
            sheet=args.sheet,
        )
    except OptionError as error:
        raise ValueError(error.spelt(SPELLINGS)) from error
    if args.out is not None:
        suggestions.to_csv(args.out)
    print(suggestions, flush=True)
    if args.out is not None:
        say(f"wrote {args.out}: paste its rows under your table")
    return 0


def parse_variable(text: str) -> tuple[str, Variable | None]:
    """A column's name, and its values if they are given.

    >>> parse_variable("hours=1:24:0.5")
    ('hours', Real(lower=1.0, upper=24.0, log=False, step=0.5))
    >>> parse_variable('solvent=water,"1,4-dioxane"')
    ('solvent', Choice(values=('water', '1,4-dioxane')))
    """
    name, is_stated, values = (part.strip() for part in text.partition("="))
    if not name or (is_stated and not values):
        raise ArgumentTypeError(f"{brief(text)} is incomplete: write hours=1:24 or base=KOAc,CsF")
    try:
        return name, _variable(values) if is_stated else None
    except (TypeError, ValueError) as error:
        raise ArgumentTypeError(f"{brief(text)}: {error}") from error


def _variable(text: str) -> Variable:
    entries = [entry.strip() for entry in next(csv.reader([text], skipinitialspace=True))]
    if len(entries) > 1:
        if not all(entries):
            raise ValueError("a value is blank: write none if nothing is used")
        amounts = [_number(entry) for entry in entries]
        return Choice(entries if None in amounts else amounts)
    parts = text.removesuffix(":log").split(":")
    numbers = [number for number in map(_number, parts) if number is not None]
    if len(parts) == 1 and numbers:
        return Choice(numbers)
    if len(parts) == 1 and not text[0].isdigit():
        return Choice(entries)
    if len(numbers) != len(parts) or len(numbers) not in (2, 3):
        raise ValueError("write a range as LOW:HIGH, LOW:HIGH:STEP or LOW:HIGH:log")
    lower, upper, *step = numbers
    return Real(lower, upper, log=text.endswith(":log"), step=step[0] if step else None)


def _number(text: str) -> float | None:
    value = None if "," in text else readings(without_percent(text)).get(".")
    return int(value) if value is not None and value.is_integer() else value


def _objective(sense: str, column: str) -> tuple[str, str]:
    return column, sense


def _levels(text: str) -> Point | None:
    return parse_levels(text.replace("%", ""))  # a percentage is read as it is shown


def _request(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `suggest` that a problem file may give. Flags go before the file."""
    objectives, variables = dict(args.objectives), dict(args.variable)
    if len(objectives) < len(args.objectives) or len(variables) < len(args.variable):
        raise ValueError("a column is given twice as an objective or as a variable: drop one")
    levels, ignore = (args.aspiration, args.reservation), args.ignore
    if args.problem is not None:
        from torch_eral.problems.file import read_problem_file

        file = read_problem_file(args.problem)
        if objectives:
            raise ValueError("--problem states the objectives: drop --maximize and --minimize")
        if limits := file.options["constraints"] + file.options["equalities"]:
            raise ValueError(
                f"{args.problem} has the constraints {listed(limits)}, and suggest takes none: "
                "state each as an objective with a reservation level"
            )
        objectives, variables, ignore = file.objectives, file.variables | variables, True
        levels = levels if any(levels) else (file.aspiration, file.reservation)
    if not objectives:
        raise ValueError(
            "no objective: give --maximize COLUMN, --minimize COLUMN or --problem FILE"
        )
    # A point that is open throughout must not pass for the first level of a single pair.
    hopes, limits = (p and [point or [None] * len(objectives) for point in p] for p in levels)
    request = {"objectives": objectives, "variables": variables, "ignore": ignore}
    return request | {"aspiration": hopes, "reservation": limits}


def _check_out(args: argparse.Namespace) -> None:
    if args.out.suffix.lower().startswith((".xls", ".ods")):
        raise ValueError(f"--out writes CSV, not a workbook: name {args.out.with_suffix('.csv')}")
    if args.out.exists():
        sources = (args.table, args.candidates, args.problem)
        if any(path and path.exists() and path.samefile(args.out) for path in sources):
            raise ValueError(f"{args.out} is your own file, which is never changed: name another")
        if not args.overwrite:
            raise ValueError(f"{args.out} exists: add --overwrite to replace it, or name another")
