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


def spring(x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Designs [M, 3] to objectives [M, 3] and constraints [M, 4], which hold at or below 0."""
    wire, diameter, coils = x.unbind(1)
    index = diameter / wire
    wahl_factor = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    stress = wahl_factor * 8 * LOAD * diameter / (math.pi * wire**3)
    travel = 8 * LOAD * diameter**3 * coils / (SHEAR_MODULUS * wire**4)
    mass = DENSITY * math.pi**2 / 4 * wire**2 * diameter * (coils + 2)
    free_length = wire * (coils + 2) + 1.15 * travel
    constraints = [
        4 - index,  # tighter coils cannot be wound
        index - 12,  # looser ones tangle
        diameter + wire - 45,  # fits a 45 mm bore
        free_length - 4 * diameter,  # does not buckle
    ]
    return torch.stack([mass, travel, SHEAR_STRENGTH / stress], 1), torch.stack(constraints, 1)


problem = te.Problem(
    spring,
    lower=[2, 15, 4],
    upper=[6, 45, 20],
    n_obj=3,
    n_constraints=4,
    maximize=[False, True, True],
    integer=[False, False, True],
    variable_names=["wire (mm)", "diameter (mm)", "coils"],
    objective_names=["mass (g)", "travel (mm)", "safety factor"],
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
