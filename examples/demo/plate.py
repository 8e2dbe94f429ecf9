"""Textbook models of a cold plate, which wait as real simulators would.

The plate is 400 by 200 mm. Water and glycol run through its parallel channels, and take 900 W from
the cells. The cover must stand a proof pressure of 6 bar above the pressure drop.
"""

import math
import time

LENGTH, HEAT, INLET = 0.4, 900, 25  # m, W, °C
DENSITY, VISCOSITY, CAPACITY, CONDUCTIVITY = 1070, 3e-3, 3400, 0.4  # of the coolant, in SI units


def channel(x):
    """Return the hydraulic diameter in m, the Reynolds number, and the pressure drop in Pa."""
    width, depth = x["width"] / 1000, x["depth"] / 1000
    diameter = 2 * width * depth / (width + depth)
    speed = x["flow"] / 60_000 / (x["channels"] * width * depth)
    reynolds = DENSITY * speed * diameter / VISCOSITY
    friction = max(64 / reynolds, 0.316 / reynolds**0.25)
    return diameter, reynolds, (friction * LENGTH / diameter + 4) * DENSITY * speed**2 / 2


def hydraulics(x):
    time.sleep(0.3)
    return channel(x)[2] * x["flow"] / 60_000 / 0.4  # The pump's efficiency is 40%.


def structure(x):
    """The cover over one channel is a beam that is clamped at both ribs."""
    time.sleep(1)
    pressure, slenderness = 0.6 + channel(x)[2] / 1e6, x["width"] / x["wall"]  # MPa
    bulge = 1000 * pressure * x["width"] * slenderness**3 / (32 * 70_000)
    return {"stress": 2.2 * pressure * slenderness**2 / 2, "bulge": bulge}


def thermal(x):
    """Return the temperature of the cell at the outlet."""
    time.sleep(4)
    diameter, reynolds, _ = channel(x)
    graetz = reynolds * VISCOSITY * CAPACITY / CONDUCTIVITY * diameter / LENGTH
    film = (3.66 + 0.0668 * graetz / (1 + 0.04 * graetz ** (2 / 3))) * CONDUCTIVITY / diameter
    fin = x["depth"] / 1000 * math.sqrt(2 * film / (200 * x["rib"] / 1000))
    wetted = x["channels"] * LENGTH * (x["width"] + 2 * x["depth"] * math.tanh(fin) / fin) / 1000
    spreading = (x["rib"] / 1000) ** 2 / (8 * 200 * x["wall"] / 1000 * 0.08)
    warming = 1 / (DENSITY * CAPACITY * x["flow"] / 60_000)
    return INLET + HEAT * (1 / (film * wetted) + spreading + warming)
