"""Levels and seeds as they are typed on the command line."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Sequence

from torch_eral.io.numerals import readings

Point = list[float | None]
OPEN_WORDS = ("", "none", "open")
LEVEL_OPTIONS = ("--aspiration", "--reservation")
MOST_SEEDS = 1_000_000


def attach_levels(argv: Sequence[str]) -> list[str]:
    """Join levels to their option, or argparse would take ``-1,-2`` for an option itself."""
    joined: list[str] = []
    for word in argv:
        if joined and joined[-1] in LEVEL_OPTIONS and not word.startswith("--") and word != "-h":
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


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
                f"{entry!r} is not a finite number: separate levels by commas, as in 0.3,-2, "
                "and write none for an open one"
            )
        point.append(level)
    return None if point == [None] else point


def parse_seeds(text: str) -> list[int]:
    """
    >>> parse_seeds("1,3,5-7")
    [1, 3, 5, 6, 7]
    """
    seeds: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        if match is None:
            raise ArgumentTypeError(f"{part!r} is no seed or range: write 7, 0-9 or 1,3,5-7")
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise ArgumentTypeError(f"{part!r} runs backwards: write {last}-{first}")
        if len(seeds) + last - first >= MOST_SEEDS:
            raise ArgumentTypeError(f"{text!r} is more than {MOST_SEEDS:,} seeds: give fewer")
        seeds += range(first, last + 1)
    if len(set(seeds)) < len(seeds):
        raise ArgumentTypeError(f"{text!r} repeats a seed, which would repeat a run: give it once")
    return seeds
