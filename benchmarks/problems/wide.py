"""Problems of many variables. Each has one simulator, which gives every goal."""

from functools import cache

import numpy as np


def girder(x):
    """A cantilever of 15 segments, each with a width and a height, under a load at its tip."""
    widths, heights = np.reshape(list(x.values()), (2, -1))
    arms = np.linspace(1, 0, len(widths) + 1)
    return {
        "volume": np.mean(widths * heights),
        "sag": np.sum(-np.diff(arms**3) / (widths * heights**3)) * 100,
        "stress": np.max(arms[:-1] / (widths * heights**2)) * 100,
        "slender": np.mean(heights / widths),
    }


@cache
def _bridge(bays=12):
    """(bars, freedoms): how each bar stretches; the bars' lengths; and the load."""
    nodes = np.array([(i, j) for i in range(bays + 1) for j in (0, 1)], dtype=float)
    ends = [(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)]
    bars = np.array([(2 * bay + a, 2 * bay + b) for bay in range(bays) for a, b in ends])
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch, load = np.zeros((len(bars), len(nodes), 2)), np.zeros_like(nodes)
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None]
    load[::2, 1] = -1
    free = np.ones(nodes.shape, dtype=bool)
    free[:2], free[-2, 1] = False, False
    return stretch[:, free], lengths, load[free]


def bridge(x):
    """A propped truss of 60 bars, which is statically indeterminate."""
    (stretch, lengths, load), areas = _bridge(), np.array(list(x.values()))
    moved = np.linalg.solve(stretch.T * (areas / lengths) @ stretch, load)
    return {
        "mass": areas @ lengths,
        "sag": np.abs(moved).max(),
        "stress": np.abs(stretch @ moved / lengths).max(),
    }


def panels(x):
    """100 gauges. Each response hangs on a few of them strongly, and on many a little."""
    gauges, rng = np.array(list(x.values())), np.random.default_rng(7)
    found = {"mass": float(gauges @ rng.lognormal(0, 0.7, len(gauges))) / len(gauges)}
    for name in ("intrusion", "pulse", "boom"):
        shares = rng.permutation(1 / np.arange(1, len(gauges) + 1) ** 1.2)
        waves = rng.standard_normal((3, len(gauges))) * np.sqrt(shares)
        found[name] = shares @ gauges**-1.5 / shares.sum() + 0.04 * np.sin(waves @ gauges).sum()
    return found


CAMPAIGNS = {
    "girder": (
        {f"w{i}": [1, 5] for i in range(15)} | {f"h{i}": [2, 12] for i in range(15)},
        {"volume": ("minimize", 30), "sag": ("minimize", 0.3)},
        {"stress": {"max": 1}, "slender": {"max": 4}},
    ),
    "bridge": (
        {f"a{i}": [0.5, 10] for i in range(60)},
        {"mass": ("minimize", 450), "sag": ("minimize", 120)},
        {"stress": {"max": 4}},
    ),
    "panels": (
        {f"t{i}": [0.6, 2.4] for i in range(100)},
        {"mass": ("minimize", 2.2), "intrusion": ("minimize", 0.9)},
        {"pulse": {"max": 0.6}, "boom": {"max": 0.6}},
    ),
}
