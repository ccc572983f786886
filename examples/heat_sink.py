"""A plate-fin heat sink with a fan: cool and cheap, from materials and sheets that can be bought.

Shows a text choice, a catalogue of numbers, an integer, a grid, a log scale and limits on outputs.
It writes heat_sink.csv to the working folder. The prices are illustrative.
"""

import numpy as np

import torch_eral as te

POWER = 100.0  # W
WIDTH, LENGTH, BASE = 0.08, 0.10, 0.005  # m
AIR_CONDUCTIVITY, AIR_DENSITY, AIR_VISCOSITY, PRANDTL = 0.026, 1.18, 1.85e-5, 0.71  # SI
FAN_EFFICIENCY = 0.15
PRICE_OF_A_WATT = 4.0  # for the electricity of the product's life
PRICE_OF_A_FIN = 0.05  # for cutting and bonding it
MATERIALS = {  # conductivity in W/(m K), density in kg/m³, price of a kg
    "steel": (50, 7850, 1.2),
    "aluminium 6063": (200, 2700, 6.0),
    "brass": (115, 8500, 9.0),
    "copper": (390, 8940, 14.0),
    "zinc": (113, 6600, 4.5),
}


def heat_sink(design: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays by variable, with one entry for each design, to arrays by output."""
    conductivity, density, price = np.array([MATERIALS[name] for name in design["material"]]).T
    fins, speed = design["fins"], design["air (m/s)"]
    thickness, height = design["sheet (mm)"] / 1000, design["height (mm)"] / 1000
    clearance = (WIDTH - fins * thickness) / (fins - 1)
    gap = np.maximum(clearance, 1e-4)  # keeps the formulas finite where the fins would touch

    # Laminar flow in each channel, between its developing and its fully developed limit.
    reynolds = AIR_DENSITY * speed * gap**2 / (AIR_VISCOSITY * LENGTH)
    developing = 0.664 * PRANDTL ** (1 / 3) * np.sqrt(reynolds + 3.65 * np.sqrt(reynolds))
    nusselt = ((reynolds * PRANDTL / 2) ** -3 + developing**-3) ** (-1 / 3)
    transfer = nusselt * AIR_CONDUCTIVITY / gap
    slenderness = height * np.sqrt(2 * transfer / (conductivity * thickness))
    cooled_area = 2 * (fins - 1) * height * LENGTH * np.tanh(slenderness) / slenderness
    resistance = 1 / (transfer * cooled_area) + BASE / (conductivity * WIDTH * LENGTH)

    pressure = 12 * AIR_VISCOSITY * speed * LENGTH / gap**2 + 0.6 * AIR_DENSITY * speed**2
    fan = pressure * speed * (fins - 1) * gap * height / FAN_EFFICIENCY
    mass = density * LENGTH * (WIDTH * BASE + fins * thickness * height)
    return {
        "warming (K)": POWER * resistance,
        "cost": price * mass + PRICE_OF_A_FIN * fins + PRICE_OF_A_WATT * fan,
        "gap (mm)": 1000 * clearance,
        "mass (kg)": mass,
    }


problem = te.Problem.from_variables(
    heat_sink,
    {
        "material": te.Choice(list(MATERIALS)),
        "sheet (mm)": te.Choice([0.3, 0.5, 0.8, 1, 1.5, 2]),
        "fins": te.Integer(8, 45),
        "height (mm)": te.Real(20, 60, step=5),
        "air (m/s)": te.Real(0.2, 10, log=True),
    },
    {"warming (K)": "min", "cost": "min"},
    constraints={"gap (mm)": {"min": 1.5}, "mass (kg)": {"max": 1.2}},  # dust blocks a narrow gap
    calls="numpy",
    name="heat sink",
)

if __name__ == "__main__":
    result = te.solve(
        problem,
        aspiration={"warming (K)": 7, "cost": 4},
        reservation={"warming (K)": 30, "cost": 70},
        seeds=range(3),
    )
    print(result, "\n")
    print(result[0, 0].representatives(6))
    result.to_csv("heat_sink.csv")
