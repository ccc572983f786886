"""The generations in which the default algorithm does more than breed and select."""

from functools import lru_cache
from typing import NamedTuple

REFITS = 6  # how often in the first phase an open or too wide box is fitted again
# The shares of the generations after which a pass of Newton steps may begin. A patient search
# only notes at the first how far evolution has come.
PASSES, PATIENT_PASSES = (0.02, 0.3, 0.6, 0.85), (0.45, 0.6, 0.85)
AVERAGED = 0.05  # the share that a noisy function's answer is evaluated again


class Schedule(NamedTuple):
    """The ``refits``, ``passes``, the scenario's ``test`` and the ``spread`` of the rays follow
    those generations.

    The ``repeats`` evaluate some designs again, to see whether the function is noisy. If it
    is, the generations of ``averaging`` evaluate the answer again.
    """

    first_phase: range
    refits: frozenset[int]
    passes: tuple[int, ...]
    test: int
    spread: int
    repeats: tuple[int, ...]  # two, where Newton steps may take the rows of the first
    averaging: range


@lru_cache
def schedule(start: int, generations: int, p: float, stride: int, patient: bool) -> Schedule:
    """For the ``generations`` after ``start``. A Newton iteration takes ``stride`` of them."""
    test, end = start + round(p * generations), start + generations
    refits = {start + round(i * (test - start) / (REFITS + 1)) for i in range(1, REFITS + 1)}
    averaging = range(end - int(AVERAGED * generations) + 1, end + 1)
    shares = PATIENT_PASSES if patient else PASSES
    return Schedule(
        first_phase=range(start + 1, test + 1),
        refits=frozenset(refits - {test}),
        passes=tuple(start + max(1, round(s * generations / stride)) * stride for s in shares),
        test=test,
        spread=start + round((1 + p) / 2 * generations),
        repeats=(test,) if patient else (test, averaging.start - 1),
        averaging=averaging,
    )
