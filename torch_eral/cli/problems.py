"""``torch-eral problems``: list the built-in problems."""

import argparse

from torch_eral.benchmarks.catalog import CATALOG


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    text = "list the built-in problems"
    subparsers.add_parser("problems", help=text, description=text).set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    print(f"{'name':<7}{'objectives':<12}description")
    for entry in CATALOG.values():
        print(f"{entry.name:<7}{entry.n_obj or '--n-obj':<12}{entry.description}")
    return 0
