"""``torch-eral explore``."""

import argparse


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """The command has no options yet, and is not offered."""
