"""Six design problems of the RE suite (Tanabe and Ishibuchi, 2020): ``x [M, n]`` to ``f [M, k]``.

The formulas are those of github.com/ryojitanabe/reproblems. As there, a problem's constraints are
summed into a last objective, ``violation``, which is 0 for a feasible design.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torch_eral.arguments import OptionError
from torch_eral.benchmarks.arithmetic import fold
from torch_eral.benchmarks.polynomials import Polynomials
from torch_eral.benchmarks.shapes import columns
from torch_eral.problems.problem import Problem

_ROOT2 = math.sqrt(2)

# fmt: off
_CRASH = Polynomials(
    {"": 1640.2823, "1": 2.3573285, "2": 2.3220035, "3": 4.5688768, "4": 7.7213633, "5": 4.4559504},
    {"": 6.5856, "1": 1.15, "2": -1.0427, "3": 0.9738, "4": 0.8364,
     "11": -0.1106, "14": -0.3695, "15": 0.0861, "24": 0.3628, "33": -0.3437, "44": 0.1764},
    {"": -0.0551, "1": 0.0181, "2": 0.1024, "3": 0.0421, "12": -0.0073,
     "22": -0.0241, "23": 0.024, "24": -0.0118, "34": -0.0204, "35": -0.008, "44": 0.0109},
)
_INJECTOR = Polynomials(
    {"": 0.692, "1": 0.477, "2": -0.687, "3": -0.08, "4": -0.065,
     "11": -0.167, "12": -0.0129, "13": -0.0634, "14": -0.0521, "22": 0.0796,
     "23": -0.0257, "24": 0.00156, "33": 0.0877, "34": 0.00198, "44": 0.0184},
    {"": 0.153, "1": -0.322, "2": 0.396, "3": 0.424, "4": 0.0226,
     "11": 0.175, "12": 0.0185, "13": -0.251, "14": 0.0134, "22": -0.0701,
     "23": 0.179, "24": 0.0296, "33": 0.015, "34": 0.0752, "44": 0.0192},
    {"": 0.37, "1": -0.205, "2": 0.0307, "3": 0.108, "4": 1.019,
     "11": -0.135, "12": 0.0141, "13": 0.208, "14": 0.353, "22": 0.0998,
     "23": -0.0301, "33": -0.226, "34": -0.0497, "44": -0.423, "112": 0.202,
     "113": -0.281, "122": -0.342, "123": -0.281, "144": -0.184, "223": -0.245, "233": 0.281},
)
# Three objectives, then ten responses less their limits.
_SIDE_IMPACT = Polynomials(
    {"": 1.98, "1": 4.9, "2": 6.67, "3": 6.98, "4": 4.01, "5": 1.78, "6": 0.00001, "7": 2.73},
    {"": 4.72, "4": -0.5, "23": -0.19},
    {"": (10.58 + 16.45) / 2, "2": -0.67275 / 2, "12": -0.674 / 2, "37": -0.489 / 2,
     "56": -0.843 / 2},
    {"": 1.16 - 1, "3": -0.0092928, "24": -0.3717},
    {"": 0.261 - 0.32, "1": -0.06486, "6": 0.0154464, "12": -0.0159, "27": -0.019, "35": 0.0144},
    {"": 0.214 - 0.32, "1": -0.045195 - 0.0135168, "3": 0.007176 + 0.023232, "5": 0.00817,
     "22": -0.018, "26": 0.03099, "27": -0.018, "56": -0.00364},
    {"": 0.74 - 0.32, "2": -0.61, "3": -0.031296, "7": -0.031872, "22": 0.227},
    {"": 28.98 - 32, "3": 3.818, "6": 1.27296, "7": -2.68065, "12": -4.2},
    {"": 33.86 + 1.45728 - 32, "2": -3.795, "3": 2.95, "7": -3.4431, "12": -5.057},
    {"": 46.36 - 32, "1": -4.4505, "2": -9.9},
    {"": 4.72 - 4, "4": -0.5, "23": -0.19},
    {"": 10.58 - 9.9, "2": -0.67275, "12": -0.674},
    {"": 16.45 - 15.7, "37": -0.489, "56": -0.843},
)
# fmt: on


def re21(x: Tensor) -> Tensor:
    """A four-bar truss of length 200 under a force of 10, with Young's modulus 200,000."""
    areas = x.T.contiguous()
    a1, a2, a3, a4 = areas.unbind()
    r1, r2, r3, r4 = areas.reciprocal().unbind()
    volume = (a2 * _ROOT2).add_(a1, alpha=2).add_(a3.sqrt()).add_(a4).mul_(200)
    return columns([volume, (r2 - r3).mul_(_ROOT2).add_(r1).add_(r4).mul_(0.02)])


def re24(x: Tensor) -> Tensor:
    """A hatch cover, limited in bending stress, shear stress, deflection and buckling."""
    flange, height = x.unbind(1)
    bending = 4500 / (flange * height)
    loads = [
        bending / 700,
        (1800 / 450) / height,
        (562_000 / 700_000 / 1.5 / 4500) * bending / height,
        bending / (flange * flange).mul_(7000),
    ]
    return columns([(height * 120).add_(flange), fold(torch.stack(loads).sub_(1).clamp_min_(0))])


def re33(x: Tensor) -> Tensor:
    """A disc brake, limited in ring width, pressure, temperature and torque."""
    inner, outer, force, surfaces = x.T.contiguous().unbind()
    width, span = outer - inner, outer + inner
    ring = width * span
    # The force times (outer³ - inner³) / (outer² - inner²), without the 0 / 0 at equal radii.
    moment = (span - inner * outer / span).mul_(force)
    torque = moment * surfaces
    # Equal radii lie within the bounds, and are a pole: give them a huge, finite violation.
    area = ring.masked_fill(ring == 0, 1e-6)
    excess = [
        20 - width,
        (force / area).div_(3.14).sub_(0.4),
        (moment / area).mul_(2.22e-3).sub_(1),
        (torque * -2.66e-2).add_(900),
    ]
    mass = (surfaces - 1).mul_(ring).mul_(4.9e-5)
    return columns([mass, 9.82e6 / torque, fold(torch.stack(excess).clamp_min_(0))])


def re34(x: Tensor) -> Tensor:
    """Response surfaces of a car's frontal crash."""
    return columns(_CRASH(x).unbind())


def re37(x: Tensor) -> Tensor:
    """Response surfaces of a rocket injector, in scaled variables and objectives."""
    return columns(_INJECTOR(x).unbind())


def re41(x: Tensor) -> Tensor:
    """Response surfaces of a car's side impact."""
    values = _SIDE_IMPACT(x)
    return columns([*values[:3].unbind(), fold(values[3:].clamp_min(0))])


class _Design(NamedTuple):
    fn: Callable[[Tensor], Tensor]
    bounds: dict[str, tuple[float, float]]
    objectives: list[str]
    ideal: list[float]
    nadir: list[float] | None


# docs/studies.md says where each ideal and nadir point comes from.
_DESIGNS = {
    "re21": _Design(
        re21,
        {"area_1": (1, 3), "area_2": (_ROOT2, 3), "area_3": (_ROOT2, 3), "area_4": (1, 3)},
        ["volume", "displacement"],
        [200 * (5 + 2**0.25), 0.02 * (_ROOT2 - 1) / 3],
        [200 * (9 + 3 * _ROOT2 + 2**0.25), 0.04],
    ),
    "re24": _Design(
        re24,
        {"flange_thickness": (0.5, 4), "beam_height": (0.5, 50)},
        ["weight", "violation"],
        [60.5, 0.0],
        [481.608088535, 44.2819047619],
    ),
    "re33": _Design(
        re33,
        {
            "inner_radius": (55, 80),
            "outer_radius": (75, 110),
            "engaging_force": (1000, 3000),
            "friction_surfaces": (11, 20),
        },
        ["mass", "stopping_time", "violation"],
        [-0.721525, 1.13907203907, 0.0],
        None,
    ),
    "re34": _Design(
        re34,
        {f"thickness_{i}": (1, 3) for i in range(1, 6)},
        ["mass", "acceleration", "intrusion"],
        [1661.7078225, 6.1428, 0.0394],
        [1695.2002035, 10.7454, 0.264],
    ),
    "re37": _Design(
        re37,
        dict.fromkeys(("flow_angle", "hydrogen_area", "oxygen_area", "tip_thickness"), (0, 1)),
        ["face_temperature", "combustion_length", "tip_temperature"],
        [0.00889341391106, 0.00488, -0.4315],
        [1.002, 1.09751726, 1.09380596],
    ),
    "re41": _Design(
        re41,
        {
            "b_pillar_inner": (0.5, 1.5),
            "b_pillar_reinforcement": (0.45, 1.35),
            "floor_side_inner": (0.5, 1.5),
            "cross_members": (0.5, 1.5),
            "door_beam": (0.875, 2.625),
            "beltline_reinforcement": (0.4, 1.2),
            "roof_rail": (0.4, 1.2),
        },
        ["weight", "pubic_force", "velocity", "violation"],
        [15.576004, 3.58525, 10.61064375, 0.0],
        [42.7680062, 4.42725, 13.09138125, 9.49401929991],
    ),
}


def build(name: str, n_obj: int, n_var: int | None) -> Problem:
    design = _DESIGNS[name]
    if n_var not in (None, len(design.bounds)):
        raise OptionError(
            f"{name} has {len(design.bounds)} variables, not `n_var`={n_var}: leave `n_var` out"
        )
    return Problem(
        design.fn,
        [low for low, _ in design.bounds.values()],
        [high for _, high in design.bounds.values()],
        n_obj=n_obj,
        variable_names=list(design.bounds),
        objective_names=design.objectives,
        ideal=design.ideal,
        nadir=design.nadir,
        name=name,
    )
