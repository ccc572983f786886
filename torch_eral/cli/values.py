"""Levels, seeds and paths as they are typed on the command line."""

import math
import os
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence
from itertools import chain, pairwise
from pathlib import Path

from torch_eral.arguments import brief
from torch_eral.arguments.limits import MOST_SEEDS
from torch_eral.io.numerals import readings
from torch_eral.io.table import OPEN_WORDS

Point = list[float | None]
LEVEL_OPTIONS = ("--aspiration", "--reservation")


def attach_levels(argv: Sequence[str]) -> list[str]:
    """Join levels to their option, or argparse would take ``-1,-2`` for an option itself."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in LEVEL_OPTIONS and not word.startswith("--") and word != "-h":
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def absolute_path(text: str) -> Path:
    """Taken now, since the user's code may change the working folder."""
    return Path(os.path.expanduser(text)).absolute()


def parse_setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{brief(text)} is not NAME=VALUE")
    return name, value


def parse_levels(text: str) -> Point | None:
    """One point, or None if all of it is open.

    >>> parse_levels("-1e-3,,none,.5")
    [-0.001, None, None, 0.5]
    """
    point: Point = []
    for entry in map(str.strip, text.strip().removeprefix("[").removesuffix("]").split(",")):
        level = None if " " in entry else readings(entry).get(".")
        if entry.lower() not in OPEN_WORDS and (level is None or not math.isfinite(level)):
            raise ArgumentTypeError(
                f"{brief(entry)} is not a finite number: separate levels by commas, as in 0.3,-2, "
                "and write none for an open one"
            )
        point.append(level)
    return None if point == [None] else point


def parse_seeds(text: str) -> Sequence[int]:
    """
    >>> parse_seeds("1,3,5-7"), parse_seeds("0-9")
    ([1, 3, 5, 6, 7], range(0, 10))
    """
    spans = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,99})\s*(?:-\s*(\d{1,99})\s*)?", part)
        if match is None:
            raise ArgumentTypeError(f"{brief(part)} is no seed or range: write 7, 0-9 or 1,3,5-7")
        first, last = int(match[1]), int(match[2] or match[1])
        if 0 < first - last < MOST_SEEDS:
            raise ArgumentTypeError(f"{brief(part)} runs backwards: write {last}-{first}")
        spans.append(range(min(first, last), max(first, last) + 1))
    if sum(span.stop - span.start for span in spans) > MOST_SEEDS:
        raise ArgumentTypeError(f"{brief(text)} is more than {MOST_SEEDS:,} seeds: give fewer")
    if any(b.start < a.stop for a, b in pairwise(sorted(spans, key=lambda span: span.start))):
        raise ArgumentTypeError(
            f"{brief(text)} repeats a seed, which would repeat a run: give it once"
        )
    return spans[0] if len(spans) == 1 else list(chain(*spans))
