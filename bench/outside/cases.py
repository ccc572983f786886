"""The cases: each problem with seeded boxes on its front, and boxes out of reach."""

import zlib
from dataclasses import dataclass

import numpy as np

from outside import cf, lircmop, pymoo_suites, rwmop
from outside.benchmark import Benchmark
from outside.cache import DEFAULT_CACHE
from outside.fronts import even_chances, extent, reference_front

# The default's constants were chosen with these in view. Add any problem that joins them.
TUNING = {"mw1", "mw2", "mw5", "mw6", "mw9", "mw10", "mw11"}
TUNING |= {"dascmop1", "dascmop3", "dascmop4", "ctp4", "osy"}
TUNING |= {"c1dtlz3", "dc2dtlz1", "dc3dtlz1", "cf3", "pooling", "reactors"}
TUNING |= {"lircmop1", "lircmop3", "lircmop5", "lircmop7", "lircmop9", "lircmop13"}
TUNING |= {"dascmop2", "dascmop7", "dascmop9", "lircmop10"}
ON_FRONT, OUT_OF_REACH = 3, 2  # boxes of each kind
# In shares of the front's extent: from a point of the front to each level, and the margin by
# which every design misses a box that is out of reach.
HALF_SIDE, MARGIN = (0.05, 0.25), (0.05, 0.15)
MOST_POINTS = 300


@dataclass(frozen=True)
class Case:
    """Levels ``[P, k]``. The front runs through the first boxes, at their ``points [M, k]``.

    Any further boxes are out of reach.
    """

    benchmark: Benchmark
    aspiration: np.ndarray
    reservation: np.ndarray
    points: list[np.ndarray]

    @property
    def name(self):
        return self.benchmark.name

    @property
    def group(self):
        return self.benchmark.group

    @property
    def held_out(self):
        return self.name not in TUNING


def make_case(benchmark, cache):
    front, trusted = reference_front(benchmark, cache)
    rng, scale = np.random.default_rng(zlib.crc32(benchmark.name.encode())), extent(front)
    count = ON_FRONT + OUT_OF_REACH
    anchors = rng.choice(front, count, p=even_chances(front))
    below, above = rng.uniform(*HALF_SIDE, (2, count, len(scale))) * scale
    reservation = anchors + above
    # Nothing dominates an anchor, so every design misses this point by the margin at least.
    reservation[ON_FRONT:] = anchors[ON_FRONT:] - rng.uniform(*MARGIN, (OUT_OF_REACH, 1)) * scale
    aspiration = reservation - above - below

    points = []
    for low, high in zip(aspiration[:ON_FRONT], reservation, strict=False):
        inside = front[((front >= low) & (front <= high)).all(1)]
        points.append(rng.permutation(inside)[:MOST_POINTS])
    used = count if trusted else ON_FRONT
    return Case(benchmark, aspiration[:used], reservation[:used], points)


def all_benchmarks():
    return [one for suite in (pymoo_suites, lircmop, cf, rwmop) for one in suite.benchmarks()]


def load_cases(wanted=(), cache=DEFAULT_CACHE):
    """The cases that ``wanted`` names by problem, by group, or as ``tuning`` or ``held-out``.

    By default, all of them. A front that ``cache`` lacks is made, which takes about a second.
    """
    wanted = {word.lower() for word in wanted}
    labelled = [
        (one, {one.name, one.group.lower(), "tuning" if one.name in TUNING else "held-out"})
        for one in all_benchmarks()
    ]
    known = set().union(*(labels for _, labels in labelled))
    if unknown := wanted - known:
        raise ValueError(f"{sorted(unknown)} name no problem or group: choose from {sorted(known)}")
    return [make_case(one, cache) for one, labels in labelled if not wanted or labels & wanted]
