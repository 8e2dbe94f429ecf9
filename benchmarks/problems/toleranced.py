"""Problems with scatter, whose functions take arrays, so that true yields can be sampled."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Toleranced:
    """`measure` gives objectives that are minimised, and constraints that may not pass 0."""

    measure: Callable
    variables: dict
    scatter: dict
    references: dict
    limits: int
    constants: dict = field(default_factory=dict)
    held_out: bool = True
    is_solver: bool = False


def _disc(x):
    """One limit, which curves within a few deviations."""
    a, b, c = x["a"], x["b"], x["c"]
    return [a + b + 0.5 * c, (a - 0.5) ** 2 + (b - 0.5) ** 2 + (c - 0.5) ** 2 - 0.09]


def _corner(x):
    """Three limits meet at the best design."""
    a, b, c = x["a"], x["b"], x["c"]
    return [
        a + b + c,
        1 - a * (1 + b) - 0.2 * c,
        1 - b * np.exp(c / 2) - 0.1 * a,
        0.9 - c - 0.3 * a**2,
    ]


def _two_bar(x):
    y, load = x["height"], x["load"]
    long, short = np.sqrt(16 + y**2), np.sqrt(1 + y**2)
    stress = 0.2 * load * long / (y * x["a1"]), 0.8 * load * short / (y * x["a2"])
    return [1e-4 * (x["a1"] * long + x["a2"] * short), y, *(s / 10 - 1 for s in stress)]


def _cantilever(x):
    w, t, across, down = x["w"], x["t"], x["across"], x["down"]
    stress = 600 * down / (w * t**2) + 600 * across / (w**2 * t)
    sag = 4e6 / (2.9e7 * w * t) * np.hypot(down / t**2, across / w**2)
    return [w * t, sag, stress / 40000 - 1]


def _constr(x):
    a, b = x["a"], x["b"]
    return [a, (1 + b) / a, 6 - b - 9 * a, 1 + b - 9 * a]


def _spring(x):
    d, coil, turns = x["wire"], x["coil"], x["turns"]
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2)
    surge = 1 - 140.45 * d / (coil**2 * turns)
    return [(turns + 2) * coil * d**2, 1 - coil**3 * turns / (71785 * d**4), shear - 1, surge]


_CUBE = {name: [0, 1] for name in "abc"}
PROBLEMS = {
    "disc": Toleranced(_disc, _CUBE, dict.fromkeys("abc", 0.03), {"f": 1.25}, 1, held_out=False),
    "corner": Toleranced(_corner, _CUBE, dict.fromkeys("abc", 0.01), {"f": 2.6}, 3),
    "two_bar": Toleranced(
        _two_bar,
        {"a1": [1, 12], "a2": [4, 20], "height": [1, 3]},
        {"a1": "2%", "a2": "2%", "height": {"within": 0.03}, "load": "3%"},
        {"volume": 0.008, "depth": 3},
        2,
        {"load": 100},
        held_out=False,
    ),
    "cantilever": Toleranced(
        _cantilever,
        {"w": [1.5, 4], "t": [2.5, 5]},
        {"w": 0.02, "t": 0.02, "across": 50, "down": 50},
        {"area": 13, "sag": 3},
        1,
        {"across": 500, "down": 1000},
    ),
    "constr": Toleranced(
        _constr, {"a": [0.1, 1], "b": [0, 5]}, {"a": 0.009, "b": 0.05}, {"f1": 1, "f2": 9}, 2
    ),
    "spring": Toleranced(
        _spring,
        {"wire": [0.05, 0.1], "coil": [0.25, 1.3], "turns": [2, 15]},
        {"wire": "0.5%", "coil": "1%"},
        {"weight": 0.04},
        3,
    ),
}
