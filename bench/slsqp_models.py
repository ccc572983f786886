"""Small engineering models for slsqp.py, each in the units that its field uses.

A model maps designs [M, n] to objectives [M, k] to minimise, inequalities [M, c] that are at most
0, and equalities [M, e] that are within its tolerance of 0. The numbers are plausible, not data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Model(NamedTuple):
    fn: Callable
    lower: np.ndarray
    upper: np.ndarray
    tolerance: float


def model(parts, *groups, tolerance=1e-4):
    """A group of variables is (count, lower, upper), and one argument of ``parts``."""
    counts, lower, upper = zip(*groups, strict=True)
    cuts = np.cumsum(counts)[:-1]

    def fn(x):
        return tuple(np.column_stack([x[:, :0], *part]) for part in parts(*np.split(x, cuts, 1)))

    return Model(fn, np.repeat(lower, counts) * 1.0, np.repeat(upper, counts) * 1.0, tolerance)


def after(first, columns):
    return np.column_stack([np.full(len(columns), first), columns])


def rocket():
    """Three stages to orbit: the mass at lift-off against the engines' price."""

    def parts(propellant, thrust, payload_ratio):  # kg, N, and the mass above over the own
        stage = 1.07 * propellant + thrust / 700 + 150
        start = 2000 + np.cumsum(stage[:, ::-1], 1)[:, ::-1]
        exhaust = np.array([2900, 3300, 4300])
        burn = propellant * exhaust / thrust
        speed = exhaust * np.log(start / (start - propellant)) - burn * [7.0, 2.5, 0.4]
        price = ((thrust / 1e5) ** 0.7 * [1e6, 1.5e6, 4e6]).sum(1)
        lifts = 9.81 * start * [1.15, 0.7, 0.3] - thrust
        crushes = thrust / (start - propellant) - 55
        staging = start[:, 1:] / start[:, :2] - payload_ratio
        return [start[:, 0], price], [lifts, crushes, 9000 - speed.sum(1)], [staging]

    return model(parts, (3, 1e3, 2e5), (3, 1e4, 4e6), (2, 0.1, 0.5))


def exchangers():
    """Five heat exchangers in series warm one stream: their price against that of the heat."""
    supply, tariff = np.array([380, 430, 490, 560, 640]), np.array([1, 2, 3.5, 6, 10]) * 1e-2

    def parts(area, outlet):  # m², K
        inlet = after(300, outlet[:, :-1])
        duty = 2e4 * (outlet - inlet)
        passed = 2e4 * (supply - inlet) * -np.expm1(-400 * area / 2e4)
        costs = [(8e3 * area**0.8).sum(1), duty @ tariff]
        return costs, [540 - outlet[:, -1], duty - 1.6e6, outlet + 12 - supply], [duty - passed]

    return model(parts, (5, 1, 200), (5, 300, 630), tolerance=10.0)


def reactors():
    """A to B to waste in four stirred tanks: volume, the yield of B, and heating."""

    def parts(volume, temperature, a, b):  # m³, K, mol/m³
        stay = volume / 2e-3
        made = 4e4 * np.exp(-5500 / temperature) * a
        lost = 3e6 * np.exp(-7800 / temperature) * b
        balances = [
            after(1000, a[:, :-1]) - a - stay * made,
            after(0, b[:, :-1]) - b + stay * (made - lost),
        ]
        heating = (600 * (temperature - 295) * (1 + volume ** (2 / 3))).sum(1)
        limits = [6e4 * made - 2.2e5, a[:, -1] - 250, np.diff(temperature) - 10]
        return [volume.sum(1), -b[:, -1], heating], limits, balances

    groups = (4, 0.05, 2), (4, 300, 370), (4, 0, 1000), (4, 0, 1000)
    return model(parts, *groups, tolerance=1e-2)


def pipeline():
    """Six stretches of a gas line, with a compressor before each: steel against power."""
    length, flow = np.array([80, 110, 60, 95, 120, 70]) * 1e3, np.array([90, 90, 75, 75, 60, 45])

    def parts(bore, wall, head, tail):  # m, m, Pa, Pa
        ratio = head / after(4e6, tail[:, :-1])
        power = (flow * 6.5e5 * (ratio**0.23 - 1)).sum(1)
        steel = (7850 * np.pi * bore * wall * length).sum(1)
        friction = head**2 - tail**2 - 2100 * length * flow**2 / bore**5
        hoop = head * bore / (2 * wall) - 3e8
        limits = [hoop, 1 - ratio, ratio - 1.6, 3.5e6 - tail[:, -1], bore / wall - 110]
        return [steel, power], limits, [friction]

    groups = (6, 0.4, 1.2), (6, 0.004, 0.025), (6, 3e6, 1e7), (6, 2.5e6, 1e7)
    return model(parts, *groups, tolerance=1e8)


def wing():
    """A wing by lifting-line theory: its induced and profile drag against its spar's mass."""
    angle, order = (np.arange(8) + 1) * np.pi / 16, 2 * np.arange(8) + 1
    place, modes = np.cos(angle), np.sin(np.outer(angle, order))
    strip, lever = np.sin(angle) * np.pi / 16, np.maximum(place[:, None] - place, 0)
    strip[-1] /= 2

    def parts(span, chord, twist, cap):  # m, m, rad, m²
        slope = np.pi * chord / (2 * span)
        system = modes * (1 + slope[:, :, None] * order / np.sin(angle)[:, None])
        series = np.linalg.solve(system, (slope * twist)[:, :, None])[:, :, 0]
        section_lift = 4 * span * (series @ modes.T) / chord
        width = span / 2 * strip
        load = 980 * chord * section_lift * width
        induced = 980 * np.pi * span[:, 0] ** 2 * (series**2 @ order)
        drag = induced + 2 * (980 * chord * width * (0.007 + 0.004 * section_lift**2)).sum(1)
        mass = 2 * (width * (2 * 2700 * cap + 4 * chord)).sum(1)
        stress = 4 * (load @ lever) * span / 2 / (0.12 * chord * cap)
        lift = 2 * load.sum(1) - 9.81 * (600 + mass)
        return [drag, mass], [stress - 2.5e8, section_lift - 0.9], [lift]

    groups = (1, 6, 20), (8, 0.25, 1.8), (8, 0, 0.25), (8, 2e-5, 4e-3)
    return model(parts, *groups, tolerance=0.1)


def radio():
    """Twenty links of two operators share a band: the power, and each operator's total rate."""
    rng = np.random.default_rng(1)
    senders = 400 * np.indices((5, 4)).reshape(2, -1).T + rng.uniform(-80, 80, (20, 2))
    receivers = senders + rng.uniform(25, 70, (20, 2)) * rng.choice([-1, 1], (20, 2))
    gain = 1e-3 * np.linalg.norm(senders[:, None] - receivers, axis=2) ** -3.5
    own = gain.diagonal()

    def parts(power):  # W
        signal, noise = power * own, power @ (gain - np.diag(own)) + 1e-12
        rate = 1e6 * np.log2(1 + signal / noise)
        totals = [power.sum(1), -rate[:, ::2].sum(1), -rate[:, 1::2].sum(1)]
        return totals, [8 * noise - signal, power @ gain.sum(1) - 4e-9], []

    return model(parts, (20, 1e-3, 0.5))


def train():
    """The speeds of a train between two stops, over hills: time against energy."""
    grade = 0.012 * np.sin(np.arange(31) / 3.5)
    allowed = np.where((np.arange(30) > 13) & (np.arange(30) < 18), 22, 42)

    def parts(speed):  # m/s
        speeds = np.pad(speed, ((0, 0), (1, 1)))
        mean, acceleration = (speeds[:, 1:] + speeds[:, :-1]) / 2, np.diff(speeds**2) / 800
        force = 3e5 * (acceleration + 9.81 * grade) + 3e3 + 7 * mean**2
        drawn = 0.3 * force + 0.7 * 5e3 * np.logaddexp(0, force / 5e3)  # braking returns a part
        limits = [force - 2e5, force * mean - 3e6, -0.7 - acceleration, speed - allowed]
        return [(400 / mean).sum(1), (400 * drawn + 3e5 * 400 / mean).sum(1)], limits, []

    return model(parts, (30, 3, 45))


def repeaters():
    """Twenty gates and wires along a signal's path on a chip: delay, silicon and metal."""
    length = 4e-4 * (1.2 + np.sin(np.arange(20) * 1.7))

    def parts(gate, wire):  # m
        resistance, capacitance = 0.06 * length / wire, length * (6e-5 * wire + 7e-11)
        load = np.column_stack([1.5e-9 * gate[:, 1:], np.full(len(gate), 2e-13)])
        driven = capacitance + load + 8e-10 * gate
        delay = 0.69 * (6e-3 / gate * driven + resistance * (capacitance / 2 + load))
        limits = [delay - 2.4e-10, driven / wire - 1.2e-6, 1.5e-9 * gate[:, 0] - 1.5e-14]
        return [delay.sum(1), 2e-6 * gate.sum(1), wire @ length], limits, []

    return model(parts, (20, 1e-6, 8e-5), (20, 1e-7, 2e-6))


def arm():
    """A planar arm of three links follows a line in 15 steps: smoothness against holding torque."""
    links, masses = np.array([0.5, 0.4, 0.3]), np.array([9, 5, 2])
    path = np.linspace([0.85, -0.1], [0.35, 0.7], 15)

    def parts(shoulder, elbow, wrist):  # rad
        joints = np.stack([shoulder, elbow, wrist], 2)
        heading = joints.cumsum(2)
        across, up = (links * np.cos(heading)).cumsum(2), (links * np.sin(heading)).cumsum(2)
        torque = 9.81 * across @ masses
        moves = np.diff(joints, axis=1).reshape(len(joints), -1)
        misses = [1e3 * (across[:, :, 2] - path[:, 0]), 1e3 * (up[:, :, 2] - path[:, 1])]  # mm
        limits = [moves - 0.16, -0.16 - moves, -0.05 - across[:, :, 0], torque - 90]
        return [(moves**2).sum(1), (torque**2).mean(1)], limits, misses

    return model(parts, (15, 0, 2.4), (15, -2.4, -0.1), (15, -2, 0.5), tolerance=1e-2)


def cold_store():
    """A day of a chiller with a tank, in 20 periods: the bill against the emissions."""
    clock = np.arange(20) * 2 * np.pi / 20
    outside, demand = 300 - 6 * np.cos(clock - 0.6), 6e5 - 3e5 * np.cos(clock - 0.8)
    price, carbon = 4e-8 * (1 - 0.5 * np.cos(clock - 1)), 1e-7 * (1 + 0.6 * np.cos(clock))

    def parts(power, supply, tank):  # W, K, K
        cooling = power * 0.4 * supply / (outside + 8 - supply) * (1 - 0.3 * power / 4e5)
        stored = 2.5e9 * (np.roll(tank, -1, 1) - tank) / 4320
        balance = demand + 2e3 * (outside - tank) - cooling - stored
        limits = [cooling - 2.5e5 * (tank - supply), power - np.roll(power, 1, 1) - 8e4]
        return [4320 * power @ price, 4320 * power @ carbon], limits, [balance]

    return model(parts, (20, 0, 4e5), (20, 272, 284), (20, 277, 286), tolerance=5.0)


MODELS = {
    build.__name__: build
    for build in (
        *(rocket, exchangers, reactors, radio, pipeline),
        *(wing, train, repeaters, arm, cold_store),
    )
}
