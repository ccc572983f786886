"""A compression spring: light, with long travel and a wide safety margin.

Shows maximised objectives, constraints, an integer variable and names. It writes spring.csv and,
with matplotlib, spring.png to the working folder. The command can solve the same problem:

    torch-eral solve examples/constrained_design.py:problem --reservation 160,30,1.3
"""

import math

import torch

import torch_eral as te

LOAD = 300.0  # N
SHEAR_MODULUS = 79_300.0  # MPa
SHEAR_STRENGTH = 700.0  # MPa
DENSITY = 7.85e-3  # g/mm³


def spring(design: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Each variable and each output has a value for each of M designs."""
    wire, diameter, coils = design["wire (mm)"], design["diameter (mm)"], design["coils"]
    index = diameter / wire
    wahl_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = wahl_factor * 8 * LOAD * diameter / (math.pi * wire**3)
    travel = 8 * LOAD * diameter**3 * coils / (SHEAR_MODULUS * wire**4)
    mass = DENSITY * math.pi**2 / 4 * wire**2 * diameter * (coils + 2)
    free_length = wire * (coils + 2) + 1.15 * travel
    return {
        "mass (g)": mass,
        "travel (mm)": travel,
        "safety factor": SHEAR_STRENGTH / stress,
        "spring index": index,
        "width (mm)": diameter + wire,
        "slenderness": free_length / diameter,
    }


problem = te.Problem.from_variables(
    spring,
    {"wire (mm)": te.Real(2, 6), "diameter (mm)": te.Real(15, 45), "coils": te.Integer(4, 20)},
    {"mass (g)": "min", "travel (mm)": "max", "safety factor": "max"},
    constraints={
        "spring index": {"min": 4, "max": 12},  # tighter coils cannot be wound; looser ones tangle
        "width (mm)": {"max": 45},  # fits the bore
        "slenderness": {"max": 4},  # does not buckle
    },
    name="spring",
)

if __name__ == "__main__":
    result = te.solve(
        problem, aspiration=[80, 55, 1.9], reservation=[160, 30, 1.3], generations=200
    )
    print(result, "\n")
    print(result[0, 0].representatives(5))
    result.to_csv("spring.csv")
    try:
        result.plot().savefig("spring.png", dpi=150)
    except ImportError as error:
        print(f"No plot: {error}")
