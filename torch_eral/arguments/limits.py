"""The most of each thing that is taken, as docs/limits.md states it. Free of torch.

Each lies far above real use. It turns a slip of the keyboard into a quick error, where there
would be a hang or an exhausted machine. Below these limits, the free memory decides.
"""

from torch_eral.arguments import OptionError, brief

MOST_SEEDS = 10_000_000
MOST_POP_SIZE = 2**19  # kernels hold row numbers, an archive's too, in float32
MOST_GENERATIONS = 1_000_000_000
MOST_VARIABLES = 10_000_000
MOST_OBJECTIVES = 1000
MOST_CONSTRAINTS = 10_000_000

MOST_STUDY_SEEDS = 100_000
MOST_PAIRS = 3000  # that a study draws

MOST_EVALUATIONS = 5000  # that models are fitted to: their cost grows with the cube
MOST_CANDIDATES = 1_000_000
MOST_SUGGESTIONS = 500

MOST_TABLE_BYTES = 250_000_000  # of text; for a workbook, once unpacked
MOST_ROWS = 2**20  # as on a worksheet
MOST_COLUMNS = 100_000
MOST_CELLS = 25_000_000


def check_ending(generations: int) -> None:
    """Refuse a search that only its number of generations ends, if that would never come."""
    if generations > MOST_GENERATIONS:
        raise OptionError(
            f"`generations` must be at most {MOST_GENERATIONS:,}, not {brief(generations)}: "
            "give fewer, or end the search by `max_seconds`"
        )
