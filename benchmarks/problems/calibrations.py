"""Models to be fitted to a curve. Each takes its variables and the abscissa."""

import numpy as np
from scipy.linalg import expm


def kinetics(p, t):
    """The intermediate of A -> B <-> C, seen by a detector with a gain and a drift."""
    rates = np.array([[-p["k1"], 0, 0], [p["k1"], -p["k2"], p["k3"]], [0, p["k2"], -p["k3"]]])
    values, vectors = np.linalg.eig(rates)
    amounts = (vectors[1] * np.linalg.solve(vectors, [1, 0, 0]) @ np.exp(np.outer(values, t))).real
    return p["gain"] * amounts + p["drift"] * t


def resonances(p, f):
    """The receptance of two modes."""
    modes = (
        p[f"a{i}"] / (1 - (f / p[f"f{i}"]) ** 2 + 2j * p[f"z{i}"] * f / p[f"f{i}"]) for i in "12"
    )
    return np.abs(sum(modes))


def relaxation(p, t):
    """A Prony series of three terms."""
    return p["rest"] + sum(p[f"g{i}"] * np.exp(-t / p[f"tau{i}"]) for i in "123")


def ring_down(p, t):
    """A mass that is dropped on a spring and a damper."""
    step = expm(np.array([[0, 1], [-p["k"] / p["m"], -p["c"] / p["m"]]]) * (t[1] - t[0]))
    rest, states = p["load"] / p["k"], [np.array([-p["load"] / p["k"], p["v0"]])]
    for _ in t[1:]:
        states.append(step @ states[-1])
    return rest + np.array(states)[:, 0]


def chromatogram(p, t):
    """Three peaks, each with a place, a width and a height."""
    return sum(p[f"h{i}"] * np.exp(-0.5 * ((t - p[f"t{i}"]) / p[f"w{i}"]) ** 2) for i in "123")


def cooling(p, t):
    """A body that is heated for a while, and loses heat by convection and radiation."""
    temperatures = [300.0]
    for now, step in zip(t, np.diff(t), strict=False):
        hot = temperatures[-1]
        loss = p["h"] * (hot - 300) + 5.67e-8 * p["emissivity"] * (hot**4 - 300.0**4)
        temperatures.append(hot + step * (2e4 * (now < 300) - loss) / p["capacity"])
    return np.array(temperatures)


def tapered_beam(p, x):
    """The curvature of a cantilever under its own weight and a tip load, from 12 depths."""
    depth = np.interp(x, np.linspace(0, 1, 12), [p[f"d{i}"] for i in range(12)])
    shear = 0.5 + np.cumsum(depth[::-1])[::-1] / len(x)
    return (0.2 + np.cumsum(shear[::-1])[::-1] / len(x)) / depth**3
