"""The generations in which the default algorithm does more than breed and select."""

import os
from functools import lru_cache
from typing import NamedTuple

REFITS = 6  # how often in the first phase an open or too wide box is fitted again
PASSES = eval(
    os.environ.get("PASSES", "0.02, 0.3, 0.6, 0.85")
)  # the shares of the generations after which Newton steps may begin
AVERAGED = 0.05  # the share that a noisy function's answer is evaluated again


class Schedule(NamedTuple):
    """The ``refits``, ``passes`` and the scenario's ``test`` follow those generations.

    Generation ``repeat`` evaluates some designs again, to see whether the function is noisy. If it
    is, the generations of ``averaging`` evaluate the answer again.
    """

    first_phase: range
    refits: frozenset[int]
    passes: tuple[int, ...]
    test: int
    repeat: int
    averaging: range


@lru_cache
def schedule(start: int, generations: int, p: float, stride: int) -> Schedule:
    """For the ``generations`` after ``start``. A Newton iteration takes ``stride`` of them."""
    test, end = start + round(p * generations), start + generations
    refits = {start + round(i * (test - start) / (REFITS + 1)) for i in range(1, REFITS + 1)}
    averaging = range(end - int(AVERAGED * generations) + 1, end + 1)
    return Schedule(
        first_phase=range(start + 1, test + 1),
        refits=frozenset(refits - {test}),
        passes=tuple(start + max(1, round(s * generations / stride)) * stride for s in PASSES),
        test=test,
        repeat=min(max(test, start + 1), averaging.start - 1),
        averaging=averaging,
    )
