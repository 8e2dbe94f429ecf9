"""Two steel bars carry 100 kN. They meet 4 m from the left support and 1 m from the right one."""

from math import hypot

LOAD, YOUNG, DENSITY = 100e3, 210e9, 7850


def _bars(x):
    """Return the length, area and force of each bar, in SI units."""
    sides = (4, x["left"], 0.2), (1, x["right"], 0.8)
    lengths = [hypot(span, x["height"]) for span, _, _ in sides]
    return [
        (length, area * 1e-4, share * LOAD * length / x["height"])
        for length, (_, area, share) in zip(lengths, sides, strict=True)
    ]


def mass(x):
    return sum(DENSITY * length * area for length, area, _ in _bars(x))


def sag(x):
    return 1e3 * sum(force**2 * length / (LOAD * YOUNG * area) for length, area, force in _bars(x))


def stress(x):
    return max(force / area for _, area, force in _bars(x)) / 1e6
