"""The ``torch-eral`` command.

Each subcommand's module has ``register(subparsers)``, which sets ``run(args) -> int``. None of
them imports torch before it runs.
"""

import _thread
import argparse
import io
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from torch_eral.arguments.version import __version__
from torch_eral.cli import check_gpu, explore, problems, solve, study, suggest
from torch_eral.cli.messages import describe_error, say, warning_printer
from torch_eral.cli.values import attach_levels

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's set
    try:
        args = _parser().parse_args(attach_levels(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings(), _terminating_gently(), ExitStack() as args.cleanup:
            warnings.showwarning = warning_printer()
            return int(args.run(args))
    except KeyboardInterrupt as stop:
        say("torch-eral: interrupted")
        return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
    except BrokenPipeError as error:
        if hasattr(error, "optimizer"):  # the model's own pipe, not our reader leaving
            say(f"torch-eral: error: {describe_error(error)}")
        return 1
    except (Exception, SystemExit) as error:  # a model may call sys.exit
        if args.traceback:
            traceback.print_exc()
        say(f"torch-eral: error: {describe_error(error)}")
        return 1


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, which a later option could make ambiguous."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.allow_abbrev = False

    def error(self, message: str) -> Any:
        self.exit(2, f"{self.prog}: error: {message}\nSee '{self.prog} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="torch-eral",
        description="Find Pareto-optimal designs between aspiration and reservation levels.",
    )
    parser.add_argument("--version", action="version", version=f"torch-eral {__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True)
    for module in (solve, explore, suggest, problems, study, check_gpu):
        module.register(subparsers)
    for command in subparsers.choices.values():
        command.add_argument("--traceback", action="store_true", help="show it with an error")
    return parser


class _Terminated(KeyboardInterrupt):
    pass


@contextmanager
def _terminating_gently() -> Iterator[None]:
    """Treat a job scheduler's SIGTERM like Ctrl-C, so that the work done is written."""

    def stop(*_: object) -> None:
        raise _Terminated

    def ask_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception in a callback from C, of which numba's compiler makes many."""
        if not isinstance(lost.exc_value, KeyboardInterrupt):
            report(lost)
            return
        number = signal.SIGTERM if isinstance(lost.exc_value, _Terminated) else signal.SIGINT
        threading.Timer(0.01, _thread.interrupt_main, [number]).start()

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    report, sys.unraisablehook = sys.unraisablehook, ask_again
    try:
        yield
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)
