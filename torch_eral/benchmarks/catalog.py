"""The names of the built-in problems. Free of torch and NumPy, so that listing them is instant."""

from typing import NamedTuple


class BuiltIn(NamedTuple):
    """A built-in problem. ``n_obj`` is None where it scales to any number of objectives."""

    name: str
    n_obj: int | None
    description: str


CATALOG = {
    entry.name: entry
    for entry in (
        BuiltIn("zdt1", 2, "convex front"),
        BuiltIn("zdt2", 2, "concave front"),
        BuiltIn("zdt3", 2, "front in five pieces"),
        BuiltIn("zdt4", 2, "convex front behind many local ones"),
        BuiltIn("zdt6", 2, "concave front, biased"),
        BuiltIn("dtlz1", None, "linear front behind many local ones"),
        BuiltIn("dtlz2", None, "spherical front"),
        BuiltIn("dtlz3", None, "spherical front behind many local ones"),
        BuiltIn("dtlz4", None, "spherical front, biased towards its edges"),
        BuiltIn("dtlz5", None, "degenerate front"),
        BuiltIn("dtlz6", None, "degenerate front, biased away from it"),
        BuiltIn("dtlz7", None, "front in 2^(k-1) pieces"),
        BuiltIn("wfg1", None, "mixed front, strongly biased, with flat regions"),
        BuiltIn("wfg2", None, "convex front in six pieces, non-separable"),
        BuiltIn("wfg3", None, "linear, partly degenerate front, non-separable"),
        BuiltIn("wfg4", None, "concave front behind many local ones"),
        BuiltIn("wfg5", None, "concave front, deceptive"),
        BuiltIn("wfg6", None, "concave front, non-separable"),
        BuiltIn("wfg7", None, "concave front, position biased by distance"),
        BuiltIn("wfg8", None, "concave front, distance biased by position"),
        BuiltIn("wfg9", None, "concave front, non-separable, deceptive, biased"),
        BuiltIn("uf1", 2, "convex front, sinusoidal Pareto set"),
        BuiltIn("uf2", 2, "convex front, modulated spiral Pareto set"),
        BuiltIn("uf3", 2, "convex front behind many local ones, curved Pareto set"),
        BuiltIn("uf4", 2, "concave front, nearly flat away from the Pareto set"),
        BuiltIn("uf5", 2, "front of 21 points on a line"),
        BuiltIn("uf6", 2, "front of one point and two line segments"),
        BuiltIn("uf7", 2, "linear front, biased"),
        BuiltIn("uf8", 3, "spherical front, curved Pareto set"),
        BuiltIn("uf9", 3, "front of two flat triangles"),
        BuiltIn("uf10", 3, "spherical front behind many local ones"),
        BuiltIn("re21", 2, "four-bar truss: volume, displacement"),
        BuiltIn("re24", 2, "hatch cover: weight, violation"),
        BuiltIn("re33", 3, "disc brake: mass, stopping time, violation"),
        BuiltIn("re34", 3, "vehicle crashworthiness: mass, acceleration, intrusion"),
        BuiltIn("re37", 3, "rocket injector: face temperature, combustion length, tip temperature"),
        BuiltIn("re41", 4, "car side impact: weight, pubic force, velocity, violation"),
    )
}
