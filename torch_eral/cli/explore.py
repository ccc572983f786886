"""``torch-eral explore``: a page on which a person drags the levels, of a search or of a file."""

import argparse
import os
import re
import shlex
import subprocess
import threading
import time
import traceback
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import groupby
from pathlib import Path

from torch_eral.arguments import optional_module, whole_number
from torch_eral.cli.messages import describe_error, say
from torch_eral.cli.solve import add_level_options, add_problem_options, add_search_options
from torch_eral.cli.values import Point, absolute_path

EXAMPLES = """examples:
  torch-eral explore re21
  torch-eral explore dtlz2 --n-obj 3 --reservation 0.7,0.7,none
  torch-eral explore model.py:problem --checkpoint session.npz
  torch-eral explore designs/result.npz
  torch-eral explore evaluations.csv --reservation 1,26,1.2
"""
# These change a record as it is opened, so a copied command need not repeat them.
DONE_ONCE = ("retry_failed", "old_value")


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = subparsers.add_parser(
        "explore",
        help="drag the levels on a page in your browser",
        description="Open a page on the whole front, and steer the search by moving its levels.\n"
        "FILE is a saved result, a record or an --out folder. Nothing is evaluated for it: the\n"
        "levels filter and judge the designs that it holds.",
        usage="%(prog)s PROBLEM [options]\n       %(prog)s FILE [levels] [page options]",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    add_problem_options(parser)
    add_level_options(parser)
    add_search_options(parser)
    add = parser.add_argument_group("page").add_argument
    add(
        "--checkpoint",
        type=absolute_path,
        metavar="FILE",
        help="save here; the same command resumes",
    )
    add(
        "--problem",
        dest="recorded_problem",
        metavar="PROBLEM",
        help="judge a record by this problem's objectives, limits and levels",
    )
    add("--port", type=int, default=0, help="the port on this machine (default: a free one)")
    add("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> int:
    port = whole_number("--port", args.port, 0, 65535)
    for package in ("bokeh", "tornado"):
        optional_module(package, "explore")
    (_show_stored if _names_stored_designs(args.problem) else _steer_search)(args, port)
    return 0


def _names_stored_designs(spec: str) -> bool:
    """A built-in problem's name means that problem, even beside a folder of the same name."""
    from torch_eral.benchmarks.catalog import CATALOG

    if spec.lower() in CATALOG or re.search(r"\.(toml|py(:\w*)?)$", spec, re.IGNORECASE):
        return False
    return os.path.exists(spec) or re.search(r"[./\\]", spec) is not None


def _steer_search(args: argparse.Namespace, port: int) -> None:
    from torch_eral.cli.request import read_request
    from torch_eral.explorer.app import exploring

    if args.recorded_problem:
        raise ValueError(f"--problem is for a record, and {args.problem} is none: leave it out")
    request = read_request(args)
    with exploring(
        *request,
        title=request.problem.name or Path(args.problem).name,
        command=partial(solve_command, _repeated_words(args)),
        explain=partial(_explain, args.traceback),
        checkpoint=args.checkpoint,
        port=port,
    ) as (address, search):
        _open_until_stopped(args, address, search.run)
    if args.checkpoint:
        say(f"The same command goes on from {args.checkpoint}.")


def _show_stored(args: argparse.Namespace, port: int) -> None:
    from torch_eral.cli.request import given_levels
    from torch_eral.explorer.server import serving
    from torch_eral.explorer.stored import stored_page
    from torch_eral.loading import load_problem

    if options := [*_search_options(args), *["checkpoint"] * bool(args.checkpoint)]:
        raise ValueError(
            f"--{options[0].replace('_', '-')} is for a search, and none runs on the stored "
            f"designs of {args.problem}: leave it out, or name the problem in place of the file"
        )
    problem = load_problem(args.recorded_problem) if args.recorded_problem else None
    page = stored_page(Path(args.problem).expanduser(), partial(given_levels, args), problem)
    with serving(lambda: page, port) as address:
        _open_until_stopped(args, address, _idle)


def _open_until_stopped(args: argparse.Namespace, address: str, work: Callable[[], None]) -> None:
    with suppress(KeyboardInterrupt):  # the usual way to end
        print(f"The page is at {address}", flush=True)
        say("Press Ctrl-C to stop.")
        if not args.no_browser:
            # Some browsers keep the caller waiting until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        work()


def _idle() -> None:
    while True:
        time.sleep(60)  # on Windows, Ctrl-C ends a sleep but not a wait for an event


def solve_command(words: list[str], aspiration: Point, reservation: Point) -> str:
    """The command for these levels, quoted for the shell. They replace a problem file's.

    >>> solve_command(["re21"], [1600.0, None], [2100.5, 0.02])
    'torch-eral solve re21 --aspiration=1600,none --reservation=2100.5,0.02'
    """
    levels = [
        f"--{kind}=" + ",".join("none" if v is None else repr(v).removesuffix(".0") for v in point)
        for kind, point in (("aspiration", aspiration), ("reservation", reservation))
    ]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["torch-eral", "solve", *words, *levels])


def _repeated_words(args: argparse.Namespace) -> list[str]:
    """The problem and the options that were given for it, with paths that hold in any folder."""
    file, colon, name = args.problem.rpartition(":")
    if args.problem.lower().endswith(".toml"):
        words = [_absolute(args.problem)]
    else:
        words = [f"{_absolute(file)}:{name}" if colon else args.problem]
    for key, value in _search_options(args).items():
        if key not in DONE_ONCE:
            words.append(f"--{key.replace('_', '-')}={_spelt(value)}")
    return words + [f"--sheet={args.sheet}"] * bool(args.sheet and args.initial)


def _search_options(args: argparse.Namespace) -> dict[str, object]:
    """Those of the problem's and the search's options that differ from their defaults."""
    parser = argparse.ArgumentParser()
    add_problem_options(parser)
    add_search_options(parser)
    defaults = vars(parser.parse_args(["--", args.problem]))
    return {key: getattr(args, key) for key in defaults if getattr(args, key) != defaults[key]}


def _spelt(value: object) -> str:
    """
    >>> _spelt([0, 1, 2, 7, 4, 5])
    '0-2,7,4-5'
    """
    if not isinstance(value, list | range):
        return _absolute(value) if isinstance(value, Path) else str(value)
    runs = (
        [seed for _, seed in run] for _, run in groupby(enumerate(value), lambda e: e[1] - e[0])
    )
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _absolute(path: str | Path) -> str:
    return str(Path(path).expanduser().absolute())


def _explain(with_traceback: bool, error: BaseException) -> str:
    """An error in words for the page. The terminal gets them too."""
    text = describe_error(error)
    if with_traceback:
        traceback.print_exception(error)
    say(f"torch-eral: the search has paused: {text}")
    return text
