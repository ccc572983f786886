"""The most of each thing that is taken, as docs/reference.md states it. Free of torch.

Each lies far above real use. It turns a slip of the keyboard into a quick error, where there
would be a hang or an exhausted machine. Below these limits, the free memory decides.
"""

from torch_eral.arguments import OptionError, brief
from torch_eral.arguments.memory import gigabytes, memory_room

MOST_SEEDS = 10_000_000
MOST_POP_SIZE = 2**19  # kernels hold row numbers, an archive's too, in float32
MOST_GENERATIONS = 1_000_000_000
MOST_VARIABLES = 10_000_000
MOST_OBJECTIVES = 1000
MOST_CONSTRAINTS = 10_000_000
MOST_WORKERS = 4096

MOST_STUDY_SEEDS = 100_000
MOST_PAIRS = 30_000  # that a study draws
MOST_STUDY_OBJECTIVES = 31  # for which moocore computes a hypervolume

MOST_EVALUATIONS = 5000  # that models are fitted to: their cost grows with the cube
MOST_CANDIDATES = 1_000_000
MOST_SUGGESTIONS = 500

MOST_TABLE_BYTES = 250_000_000
MOST_ROWS = 2**20  # as on a worksheet
MOST_COLUMNS = 100_000
MOST_CELLS = 25_000_000
MOST_WORKBOOK_BYTES = 150_000_000  # once unpacked
MOST_EXPANSION = 100  # of a workbook; real ones unpack to about ten times their size
SMALL_WORKBOOK_BYTES = 10_000_000  # up to which any expansion is harmless

BYTES_PER_ROW, BYTES_PER_CELL = 200, 80  # as Python holds them
BYTES_PER_VARIABLE = 400  # half for its name and bounds, half for the smallest search


def check_ending(generations: int) -> None:
    """Refuse a search that only its number of generations ends, if that would never come."""
    if generations > MOST_GENERATIONS:
        raise OptionError(
            f"`generations` must be at most {MOST_GENERATIONS:,}, not {brief(generations)}: "
            "give fewer, or end the search by `max_seconds`"
        )


def check_table_size(source: str, rows: int, cells: int, memory: bool = True) -> None:
    """With ``memory``, the table is yet to be read, and must also fit in what is free."""
    for count, most, things in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise ValueError(
                f"{source} has more than the {most:,} {things} that a table may have: keep only "
                "the rows and columns that are needed"
            )
    needed = rows * BYTES_PER_ROW + cells * BYTES_PER_CELL
    if memory and needed > (room := memory_room()).size:
        raise ValueError(
            f"{source} needs about {gigabytes(needed)} of memory, and {room}: keep only the rows "
            "and columns that are needed"
        )
