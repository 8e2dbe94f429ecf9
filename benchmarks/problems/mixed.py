"""Problems of integers and choices. Each has one simulator, which gives every goal."""

import math

import numpy as np

ALLOYS = {"aluminium": (205, 2.7), "cast": (110, 2.65), "copper": (390, 8.9)}  # W/mK, g/cm³
FANS = {"quiet": (30, 0.012, 60), "radial": (160, 0.008, 140), "fast": (90, 0.025, 110)}


def heat_sink(x):
    """Plate fins on a 100 mm square, under a fan with a straight curve; lengths in mm."""
    (conductivity, density), (stall, free, fan_mass) = ALLOYS[x["alloy"]], FANS[x["fan"]]
    fins, thickness, height, base = x["fins"], x["thickness"], x["height"], x["base"]
    gap = (100 - fins * thickness) / (fins - 1) / 1e3
    area = gap * height / 1e3 * (fins - 1)
    linear, square = 2.2e-5 / gap**2 / area + stall / free, 0.9 / area**2
    flow = (math.sqrt(linear**2 + 4 * square * stall) - linear) / (2 * square)
    film = 0.026 / gap * (3.8**3 + 0.2 * (flow / area * gap**2 / 1.6e-6) ** 1.5) ** (1 / 3)
    reach = math.sqrt(2 * film / (conductivity * thickness / 1e3)) * height / 1e3
    conductance = film * 2e-4 * height * fins * math.tanh(reach) / reach
    spreading = 0.09 / (conductivity * base / 1e3)
    return {
        "resistance": spreading - 1 / (1200 * flow * math.expm1(-conductance / (1200 * flow))),
        "mass": fan_mass + density * (10 * base + 0.1 * fins * thickness * height),
        "speed": flow / area,
    }


def laminate(x):
    """A symmetric plate of seven pairs of plies: buckling under two loads, and shear stiffness."""
    angles = np.radians([float(x[f"ply{i}"].removeprefix("at")) for i in range(7)])
    two, four = np.cos(2 * angles), np.cos(4 * angles)
    weights = -np.diff(np.linspace(1, 0, 8) ** 3)
    d11, d22 = (76.4 + sign * 85.7 * weights @ two + 19.7 * weights @ four for sign in (1, -1))
    twist = 22.6 + 2 * 26.9 - 3 * 19.7 * weights @ four
    m, n = np.meshgrid(np.arange(1, 5) / 2, np.arange(1, 3))
    loads = (d11 * m**4 + 2 * twist * (m * n) ** 2 + d22 * n**4) / (m**2 + 0.5 * n**2)
    a11, a22 = (76.4 + sign * 85.7 * two.mean() + 19.7 * four.mean() for sign in (1, -1))
    return {
        "buckling": loads.min(),
        "stiffness": a11 - (22.6 - 19.7 * four.mean()) ** 2 / a22,
        "shear": 26.9 - 19.7 * four.mean(),
    }


def queues(x):
    """Five stations in a row, each with some servers, by Erlang's formula."""
    servers = [x[f"servers{i}"] for i in range(5)]
    waits = []
    for count, load, service in zip(
        servers, [1.7, 2.6, 0.9, 2.2, 1.4], [3, 2, 6, 4, 5], strict=True
    ):
        blocked = 1.0
        for server in range(1, count + 1):
            blocked = load * blocked / (server + load * blocked)
        busy = min(load / count, 0.97)
        waits.append(blocked / (1 - busy * (1 - blocked)) * service / (count * (1 - busy)))
    return {
        "wait": sum(waits),
        "wages": servers @ np.array([3, 2, 5, 4, 2.5]),
        "longest": max(waits),
    }


def vessel(x):
    """Sandgren's pressure vessel, with plates of stock thickness, and its volume as a goal."""
    shell, head, radius, length = x["shell"], x["head"], x["radius"], x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    return {
        "price": material + shell**2 * (3.1661 * length + 19.84 * radius),
        "volume": math.pi * radius**2 * (length + 4 / 3 * radius) / 1e6,
        "hoop": 0.0193 * radius / shell,
        "crown": 0.00954 * radius / head,
    }


def _whole(low, high):
    return {"min": low, "max": high, "type": "int"}


# For each: its variables; its objectives, with a sense and a reference; and its constraints.
CAMPAIGNS = {
    "heat_sink": (
        {
            "fins": _whole(6, 40),
            "thickness": {"values": [0.4, 0.6, 0.8, 1, 1.5, 2]},
            "height": [10, 60],
            "base": _whole(2, 10),
            "alloy": {"choices": list(ALLOYS)},
            "fan": {"choices": list(FANS)},
        },
        {"resistance": ("minimize", 0.6), "mass": ("minimize", 900)},
        {"speed": {"max": 4}},
    ),
    "laminate": (
        {f"ply{i}": {"choices": ["at0", "at30", "at60", "at90"]} for i in range(7)},
        {"buckling": ("maximize", 120), "stiffness": ("maximize", 40)},
        {"shear": {"min": 18}},
    ),
    "queues": (
        {f"servers{i}": _whole(2, 9) for i in range(5)},
        {"wait": ("minimize", 8), "wages": ("minimize", 90)},
        {"longest": {"max": 3}},
    ),
    "vessel": (
        {
            "shell": {"min": 0.25, "max": 2.5, "step": 0.0625},
            "head": {"min": 0.25, "max": 2.5, "step": 0.0625},
            "radius": _whole(10, 100),
            "length": [10, 200],
        },
        {"price": ("minimize", 40_000), "volume": ("maximize", 0.2)},
        {"hoop": {"max": 1}, "crown": {"max": 1}},
    ),
}
