"""Textbook models of machine parts and structures, as stand-ins for slow simulators."""

import random
import time

import numpy as np


def speed_reducer(x):
    """Golinski's gearbox."""
    face, module, teeth = x["face"], x["module"], x["teeth"]
    spans, shafts = np.array([x["span1"], x["span2"]]), np.array([x["shaft1"], x["shaft2"]])
    stress = np.hypot(745 * spans / (module * teeth), [4111, 12550]) / (0.1 * shafts**3)
    bend = 1.93 * spans**3 / (module * teeth * shafts**4)
    return {
        "bending": 27 / (face * module**2 * teeth),
        "contact": 397.5 / (face * module**2 * teeth**2),
        "bend1": bend[0],
        "bend2": bend[1],
        "stress1": stress[0],
        "stress2": stress[1],
    }


def clutch(x):
    """A brake of several discs."""
    squares, cubes = (x["outer"] ** n - x["inner"] ** n for n in (2, 3))
    torque = 2 / 3 * 0.5 * x["force"] * x["surfaces"] * cubes / squares / 1000
    pressure = x["force"] / (np.pi * squares)
    heat = (
        55 * 26.2**2 / 2 / (7.8e-6 * np.pi * squares * x["thickness"] * (x["surfaces"] + 1) * 460)
    )
    return {
        "stopping": 55 * 26.2 / (torque + 3),
        "wear": pressure * 26.2 * 2 / 3 * cubes / squares / 1000,
        "warming": heat,
    }


def spring(x):
    """A coil spring between loads of 300 and 1,000 lb."""
    index = x["coil"] / x["wire"]
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return {
        "stress": 8000 * wahl * index / (np.pi * x["wire"] ** 2),
        "travel": 700 * 8 * x["turns"] * index**3 / (11.5e6 * x["wire"]),
    }


def _sections(x, count):
    return (np.array([x[f"{key}{i + 1}"] for i in range(count)]) for key in "wh")


def stepped_beam(x):
    """A cantilever of five segments of 100 cm, under 50 kN."""
    widths, heights = _sections(x, 5)
    arms = 100.0 * np.arange(5, 0, -1)
    inertia = widths * heights**3 / 12
    return {
        "sag": float(np.sum(5e4 * (arms**3 - (arms - 100) ** 3) / (3 * 2e7 * inertia))),
        "stress": float(np.max(6 * 5e4 * arms / (widths * heights**2))),
    }


_NODES = np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]], dtype=float)
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
_GROUPS = [1, 2, 3, 4, 5, 5, 6, 7, 8, 8]


def _truss(x, forces):
    """The ten-bar truss, with bars that are weaker in compression the thinner they are."""
    areas = np.array([x[f"a{group}"] for group in _GROUPS])
    strain = np.zeros((len(_BARS), 12))
    for row, (i, j) in zip(strain, _BARS, strict=True):
        span = _NODES[j] - _NODES[i]
        row[2 * j : 2 * j + 2], row[2 * i : 2 * i + 2] = span / (span @ span), -span / (span @ span)
    lengths, strain = (
        np.array([np.linalg.norm(_NODES[j] - _NODES[i]) for i, j in _BARS]),
        strain[:, :8],
    )
    moved = np.linalg.solve(strain.T * (areas * lengths) @ strain, forces)
    stress = strain @ moved
    usage = np.where(stress > 0, stress, -stress * (1 + 0.6 * lengths**2 / areas))
    return {"sway": float(np.hypot(*moved[2:4])), "usage": float(np.linalg.norm(usage, 12))}


def truss(x):
    """Two loads, whose direction and balance are the case."""
    angle, forces = np.radians(x["angle"]), np.zeros(8)
    direction = np.array([2.2 * np.cos(angle), np.sin(angle)])
    forces[2:4], forces[4:6] = x["balance"] * direction, (2.6 - 2 * x["balance"]) * direction
    return _truss(x, forces)


def named_truss(x):
    """Each case is a pattern of loads that only its name stands for."""
    rng = np.random.default_rng(list(x["case"].encode()))
    return _truss(x, rng.normal(0, 0.45, 8) * np.tile([1.6, 0.7], 4) + np.tile([0, -0.2], 4))


def mast(x):
    """A tube in four sections under wind, ice and a swinging load, summed at `points` heights."""
    height = (np.arange(x["points"]) + 0.5) / x["points"]
    width = np.interp(height, [0, 1 / 3, 2 / 3, 1], [x[f"d{i}"] for i in (1, 2, 3, 4)])
    wall = np.interp(height, [0, 0.5, 1], [x[f"t{i}"] for i in (1, 2, 3)])
    inertia, area = np.pi / 8 * width**3 * wall, np.pi * width * wall
    drag = x["wind"] ** 2 * (width + 0.3 * x["ice"]) * (0.4 + height**0.4) / x["points"]
    arms = np.maximum(height[None] - height[:, None], 0)
    moment = arms @ drag + x["swing"] * (0.3 + 0.2 * x["ice"]) * (1.15 - height)
    bending = moment * width / 2 / inertia + (0.2 + 0.5 * x["ice"]) * (1.2 - height) / area
    softening = 1 + 0.02 * width / wall
    return {
        "tilt": float(np.mean(moment * (1 - height) / inertia)),
        "usage": float(np.mean((bending * softening) ** 8) ** (1 / 8)),
    }


def slow_mast(x, latency):
    time.sleep(latency * random.uniform(0.5, 1.5))
    return mast(x)


def unrelated_mast(x):
    """A useless stand-in: values of the right size that have nothing to do with the real ones."""
    point = np.array([x[f"d{i}"] for i in (1, 2, 3, 4)] + [10 * x[f"t{i}"] for i in (1, 2, 3)])
    waves = np.sin(np.random.default_rng(1).normal(0, 2, (2, 7)) @ point)
    return {"tilt": float(6 + 4 * waves[0]), "usage": float(9 + 4 * waves[1])}


def misleading_mast(x):
    """A stand-in that has the mast upside down, and so points to the wrong designs."""
    turned = {f"d{i}": x[f"d{5 - i}"] for i in (1, 2, 3, 4)} | {"t1": x["t3"], "t3": x["t1"]}
    return mast(x | turned)


def fin(x):
    """A tapered cooling fin that also radiates, by finite differences in `cells` cells."""
    cells, length = x["cells"], x["length"]
    thickness = np.interp(
        np.arange(cells + 1) / cells, [0, 1 / 3, 2 / 3, 1], [x[f"t{i}"] for i in (1, 2, 3, 4)]
    )
    gap, step = x["pitch"] - (thickness[1:] + thickness[:-1]) / 2, length / cells
    film = 2 * 0.06 * step * (1 - np.exp(-((gap / 2.5) ** 2))) * gap**-0.2 / 100
    link = 0.2 * thickness / step * np.append(2, np.append(np.ones(cells - 1), 0))
    matrix = np.diag(link[:-1] + link[1:] + film) - np.diag(link[1:-1], 1) - np.diag(link[1:-1], -1)
    warmth = np.linalg.solve(matrix, np.eye(cells)[0] * link[0])
    return {
        "resistance": float(x["pitch"] / (film @ warmth) / 100),
        "drop": float(x["pitch"] ** 2 / np.sum(gap**3 * step) * length / 2),
    }
