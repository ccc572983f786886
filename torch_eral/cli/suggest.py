"""``torch-eral suggest``: from a table of experiments to the next ones to run."""

import argparse
import csv
import re
from argparse import ArgumentTypeError
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch_eral.arguments import FLAGS, OptionError, brief
from torch_eral.cli.messages import say
from torch_eral.cli.values import Point, parse_levels
from torch_eral.io.numerals import readings
from torch_eral.io.table import TRUTHS, without_percent
from torch_eral.problems.variables import Choice, Real, Variable

if TYPE_CHECKING:
    from torch_eral.surrogates import Suggestions

EXAMPLES = """examples:
  torch-eral suggest runs.xlsx --maximize yield --minimize cost --reservation 70,0.06
  torch-eral suggest runs.csv --maximize yield --variable temperature=60:140:5 --out next.csv
  torch-eral suggest runs.csv --target pH=7 --limit "impurity<=3" --rule "heat + 5 * base <= 85"
  torch-eral suggest runs.csv --problem reaction.toml --candidates stock.csv --count 8
"""
SPELLINGS = FLAGS | {"variables": "--variable", "ignore": "--ignore", "candidates": "--candidates"}
SPELLINGS |= {"rules": "--rule"}
_RELATION = re.compile(r"(<=|>=|==|≤|≥|<|>|=)")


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
        help="CSV or .xlsx, one experiment a row, or a simulator's record",
    )
    add("--sheet", metavar="NAME", help="its worksheet")

    add = parser.add_argument_group(
        "objectives and levels",
        "Repeat --maximize, --minimize and --target for each objective. Levels follow in that\n"
        "order, separated by commas; 'none' or a blank is an open level.",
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
    add(
        "--target",
        dest="objectives",
        type=parse_target,
        action="append",
        metavar="COLUMN=VALUE",
        help="a result that should be near a value; its levels are distances from that",
    )
    add(
        "--limit",
        type=parse_limit,
        action="append",
        default=[],
        metavar="LIMIT",
        help='on another result, as "impurity<=3", "6<=pH<=8" or "stable=true"',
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
    add(
        "--rule",
        action="append",
        default=[],
        metavar="RULE",
        help='on the variables, as "a + 2 * b <= 40" or "not (solvent == water and base == NaH)"',
    )
    add("--ignore", action="append", default=[], metavar="COLUMN", help="it plays no part")
    add("--candidates", type=Path, metavar="FILE", help="all that can be run; it may be TABLE")
    add("--problem", type=Path, metavar="FILE", help="a problem file that states all this")

    add = parser.add_argument_group("output").add_argument
    add("--count", type=int, default=5, metavar="N", help="experiments to suggest (default: 5)")
    add("--seed", type=int, default=0, help="for other suggestions from one table (default: 0)")
    add("--out", type=Path, metavar="FILE", help="CSV of the new rows, and a .png beside it")
    add("--overwrite", action="store_true", help="replace those files")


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
        if suggestions.fit:
            _write_picture(suggestions, args)
    return 0


def _write_picture(suggestions: "Suggestions", args: argparse.Namespace) -> None:
    """The rows are what matters, so a picture that cannot be made is no error."""
    from torch_eral.io.files import atomic_file

    path = args.out.with_suffix(".png")
    if find_spec("matplotlib") is None:
        say("no picture, since matplotlib is missing: install torch-eral with its [plot] extra")
    elif path.exists() and not args.overwrite:
        say(f"no picture, since {path} exists: add --overwrite to replace it")
    elif args.out.is_file():  # and not a pipe
        with atomic_file(path) as file:
            suggestions.plot().savefig(file, format="png")
        say(f"wrote {path}")


def parse_target(text: str) -> tuple[str, dict[str, float]]:
    """
    >>> parse_target("pH = 7.4")
    ('pH', {'target': 7.4})
    """
    name, _, value = (part.strip() for part in text.rpartition("="))
    if not name or (target := _number(value)) is None:
        raise ArgumentTypeError(f"{brief(text)} is no target: write one such as pH=7.4")
    return name, {"target": target}


def parse_limit(text: str) -> tuple[str, dict[str, float]]:
    """A column's name and its limits. For a measurement, < is the same as <=.

    >>> parse_limit("impurity<=3"), parse_limit("8 >= pH >= 6"), parse_limit("stable=true")
    (('impurity', {'max': 3}), ('pH', {'max': 8, 'min': 6}), ('stable', {'equals': True}))
    """
    parts = [part.strip() for part in _RELATION.split(text)]
    terms, relations = parts[::2], parts[1::2]
    if relations in (["="], ["=="]):
        if (truth := TRUTHS.get(terms[1].lower())) is None:
            raise ArgumentTypeError(
                f'{brief(text)}: a measurement is never exact. Write a range, as in "6<=pH<=8", '
                "or use --target"
            )
        return terms[0], {"equals": bool(truth)}
    names = [i for i, term in enumerate(terms) if _number(term) is None]
    sides = {}
    for i, relation in enumerate(relations if len(names) == 1 else ()):
        is_left = i == names[0]  # whether the name stands left of this relation
        if relation.strip("=") and (bound := _number(terms[i + is_left])) is not None:
            sides["max" if (relation[0] in "<≤") == is_left else "min"] = bound
    if not sides or len(sides) < len(relations) or not terms[names[0]]:
        raise ArgumentTypeError(f'{brief(text)} is no limit: write "impurity<=3" or "6<=pH<=8"')
    return terms[names[0]], sides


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
    levels, ignore, rules = (args.aspiration, args.reservation), args.ignore, args.rule
    constraints: dict[str, dict[str, Any]] = {}
    for name, sides in args.limit:
        if constraints.setdefault(name, {}).keys() & sides:
            raise ValueError(f"{brief(name)} has two limits on one side: drop one")
        constraints[name] |= sides
    if args.problem is not None:
        from torch_eral.problems.file import read_problem_file

        file = read_problem_file(args.problem)
        if objectives:
            raise ValueError(
                "--problem states the objectives: drop --maximize, --minimize and --target"
            )
        objectives, variables, ignore = file.objectives, file.variables | variables, True
        constraints = _with_tolerance(file.options) | constraints
        rules = [*file.options["rules"], *rules]
        levels = levels if any(levels) else (file.aspiration, file.reservation)
    if not objectives and not _is_record(args.table):
        raise ValueError(
            "no objective: give --maximize COLUMN, --minimize COLUMN, --target COLUMN=VALUE or "
            "--problem FILE"
        )
    # A point that is open throughout must not pass for the first level of a single pair.
    width = len(objectives) or max(
        (len(point or ()) for p in levels for point in p or ()), default=0
    )
    hopes, worst = (p and [point or [None] * width for point in p] for p in levels)
    return {
        "objectives": objectives or None,
        "aspiration": hopes,
        "reservation": worst,
        "variables": variables,
        "constraints": constraints or ({} if args.problem else None),
        "rules": rules,
        "ignore": ignore,
    }


def _with_tolerance(options: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A problem file's constraints, with its tolerance in each equality of numbers."""
    return {
        name: entry
        if isinstance(entry.get("equals", True), bool)
        else {"tolerance": options["tolerance"]} | entry
        for name, entry in options["constraints"].items()
    }


def _is_record(path: Path | None) -> bool:
    from torch_eral.evaluation.record_file import is_record

    return path is not None and is_record(path)


def _check_out(args: argparse.Namespace) -> None:
    if args.out.suffix.lower().startswith((".xls", ".ods", ".png")):
        raise ValueError(f"--out names a CSV file: give {args.out.with_suffix('.csv')}")
    if args.out.exists():
        sources = (args.table, args.candidates, args.problem)
        if any(path and path.exists() and path.samefile(args.out) for path in sources):
            raise ValueError(f"{args.out} is your own file, which is never changed: name another")
        if not args.overwrite:
            raise ValueError(f"{args.out} exists: add --overwrite to replace it, or name another")
