"""The names of the built-in problems. Free of torch and NumPy, so that listing them is instant."""

from typing import NamedTuple


class Entry(NamedTuple):
    """A built-in problem. ``n_obj`` is None where it scales to any number of objectives."""

    name: str
    n_obj: int | None
    description: str


CATALOG = {
    entry.name: entry
    for entry in (
        Entry("zdt1", 2, "convex front"),
        Entry("zdt2", 2, "concave front"),
        Entry("zdt3", 2, "front in five pieces"),
        Entry("zdt4", 2, "convex front behind many local ones"),
        Entry("zdt6", 2, "concave front, biased"),
        Entry("dtlz1", None, "linear front behind many local ones"),
        Entry("dtlz2", None, "spherical front"),
        Entry("dtlz3", None, "spherical front behind many local ones"),
        Entry("dtlz4", None, "spherical front, biased towards its edges"),
        Entry("dtlz5", None, "degenerate front"),
        Entry("dtlz6", None, "degenerate front, biased away from it"),
        Entry("dtlz7", None, "front in 2^(k-1) pieces"),
        Entry("wfg1", None, "mixed front, strongly biased, with flat regions"),
        Entry("wfg2", None, "convex front in six pieces, non-separable"),
        Entry("wfg3", None, "linear, partly degenerate front, non-separable"),
        Entry("wfg4", None, "concave front behind many local ones"),
        Entry("wfg5", None, "concave front, deceptive"),
        Entry("wfg6", None, "concave front, non-separable"),
        Entry("wfg7", None, "concave front, position biased by distance"),
        Entry("wfg8", None, "concave front, distance biased by position"),
        Entry("wfg9", None, "concave front, non-separable, deceptive, biased"),
        Entry("uf1", 2, "convex front, sinusoidal Pareto set"),
        Entry("uf2", 2, "convex front, modulated spiral Pareto set"),
        Entry("uf3", 2, "convex front behind many local ones, curved Pareto set"),
        Entry("uf4", 2, "concave front, nearly flat away from the Pareto set"),
        Entry("uf5", 2, "front of 21 points on a line"),
        Entry("uf6", 2, "front of one point and two line segments"),
        Entry("uf7", 2, "linear front, biased"),
        Entry("uf8", 3, "spherical front, curved Pareto set"),
        Entry("uf9", 3, "front of two flat triangles"),
        Entry("uf10", 3, "spherical front behind many local ones"),
        Entry("re21", 2, "four-bar truss: volume, displacement"),
        Entry("re24", 2, "hatch cover: weight, violation"),
        Entry("re33", 3, "disc brake: mass, stopping time, violation"),
        Entry("re34", 3, "vehicle crashworthiness: mass, acceleration, intrusion"),
        Entry("re37", 3, "rocket injector: face temperature, combustion length, tip temperature"),
        Entry("re41", 4, "car side impact: weight, pubic force, velocity, violation"),
    )
}
