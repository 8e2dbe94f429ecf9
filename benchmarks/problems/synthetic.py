"""Cheap stand-ins for simulators, for questions that the standard problems do not ask."""

import random
import time

import numpy as np


def _truss(x):
    """A cantilever of three tapered bays: widths w1..w3 and heights h1..h3."""
    widths = np.array([x[f"w{i}"] for i in (1, 2, 3)])
    heights = np.array([x[f"h{i}"] for i in (1, 2, 3)])
    return widths, heights, np.array([3.0, 2.0, 1.0])


def mass(x):
    widths, heights, _ = _truss(x)
    return float(widths @ heights)


def deflection(x):
    widths, heights, _ = _truss(x)
    return float(np.sum(np.array([19, 7, 1]) / (widths * heights**3)))


def stress(x, vertical, lateral):
    """The peak bending stress, with a concentration wherever the height steps."""
    widths, heights, arms = _truss(x)
    bending = arms * (vertical / (widths * heights**2) + lateral / (heights * widths**2))
    notch = 1 + 0.6 * np.abs(np.diff(heights, prepend=heights[0]))
    return float(np.linalg.norm(bending * notch, 8))


def wave(x, index):
    """A smooth function of all variables; each index gives another."""
    rng = np.random.default_rng(index)
    point = np.array(list(x.values()))
    bowl = np.mean((point - rng.random(len(point))) ** 2)
    return float(4 * bowl + 0.1 * np.sin(3 * rng.standard_normal(len(point)) @ point / 2))


def slow_waves(x, count, latency):
    _wait(latency)
    return {f"y{index}": wave(x, index) for index in range(count)}


def _wait(latency):
    time.sleep(latency * random.uniform(0.5, 1.5))


def wave_campaign(variables, outputs, bound, oracle):
    """Two objectives, and constraints for the rest. `oracle` gives an index its settings."""
    names = [f"y{i}" for i in range(outputs)]
    return {
        "variables": {f"x{i}": [0, 1] for i in range(variables)},
        "objectives": dict.fromkeys(names[:2], "minimize"),
        "constraints": {name: {"max": bound} for name in names[2:]},
        "oracles": {name: {"outputs": [name], **oracle(i)} for i, name in enumerate(names)},
    }
