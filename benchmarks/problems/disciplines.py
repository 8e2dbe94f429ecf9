"""Multidisciplinary problems, in which each oracle sees shared variables and some of its own."""

from dataclasses import dataclass
from functools import cache

import numpy as np


@dataclass(frozen=True)
class System:
    """Each discipline gives a loss and a stress. The objectives are the mass and the mean loss."""

    shared: int
    own: int  # variables for each discipline
    disciplines: int
    shape: str

    @property
    def variables(self):
        return [f"x{i}" for i in range(self.shared + self.own * self.disciplines)]

    def uses(self, discipline):
        first = self.shared + self.own * discipline
        return self.variables[: self.shared] + self.variables[first : first + self.own]

    def measure(self, discipline, x):
        """Of one design, or of arrays of them."""
        sizes = np.array([x[name] for name in self.uses(discipline)]).T
        shares, loads, best, waves = _constants(self, discipline)
        if self.shape == "sizing":
            loss = sizes**-1.5 @ shares
        elif self.shape == "bowl":
            loss = 0.3 + (sizes - best) ** 2 @ shares
        else:
            loss = 1 / (sizes @ shares) + 0.05 * np.sin(sizes @ waves).sum(axis=-1)
        return {f"loss{discipline}": loss, f"stress{discipline}": sizes**-2.0 @ loads}

    def campaign(self, declares_uses):
        count, parts = len(self.variables), range(self.disciplines)
        sums = [" + ".join(self.variables[start::8]) for start in range(8)]
        return {
            "variables": {name: [0.5, 2.5] for name in self.variables},
            "formulas": {
                "mass": f"(({') + ('.join(sums)})) / {count}",
                "loss": f"({' + '.join(f'loss{d}' for d in parts)}) / {self.disciplines}",
            },
            "objectives": {
                "mass": {"goal": "min", "reference": 2.0},
                "loss": {"goal": "min", "reference": 1.0},
            },
            "constraints": {f"stress{d}": {"max": 0.8} for d in parts},
            "oracles": {
                f"d{d}": {"outputs": [f"loss{d}", f"stress{d}"], "workers": 4}
                | ({"uses": self.uses(d)} if declares_uses else {})
                for d in parts
            },
        }

    def rows(self, sizes):
        """(designs, variables) to the true mass, loss and greatest stress."""
        x = dict(zip(self.variables, sizes.T, strict=True))
        found = np.array([list(self.measure(d, x).values()) for d in range(self.disciplines)])
        return np.column_stack(
            [sizes.mean(axis=1), found[:, 0].mean(axis=0), found[:, 1].max(axis=0)]
        )


@cache
def _constants(system, discipline):
    rng, count = np.random.default_rng([system.own, discipline]), system.shared + system.own
    shares, loads = (rng.permutation(1 / np.arange(1, count + 1)) for _ in range(2))
    waves = rng.standard_normal((count, 3)) * np.sqrt(shares / shares.sum())[:, None] * 2
    return shares / shares.sum(), loads / loads.sum(), rng.uniform(1, 2.3, count), waves


SYSTEMS = {
    "25 variables in 3": System(4, 7, 3, "bowl"),
    "68 variables in 4": System(4, 16, 4, "waves"),
    "198 variables in 6": System(6, 32, 6, "sizing"),
}


@cache
def _body_shares(variables, outputs):
    rng = np.random.default_rng(11)
    shares = np.array(
        [rng.permutation(np.arange(1, variables + 1) ** -1.3) for _ in range(outputs)]
    )
    return shares / shares.sum(axis=1, keepdims=True), rng.uniform(1, 2.5, outputs)


def car_body(x, outputs):
    """A mass, and limits that each hang on a few gauges strongly and on many a little."""
    gauges = np.array(list(x.values()))
    shares, powers = _body_shares(len(gauges), outputs)
    found = (shares * gauges ** -powers[:, None]).sum(axis=1)
    return {"y0": gauges.mean()} | {f"y{i}": found[i] for i in range(1, outputs)}


def car_body_campaign(variables, outputs, runs):
    names = [f"y{i}" for i in range(outputs)]
    return {
        "variables": {f"t{i}": [0.6, 2.4] for i in range(variables)},
        "objectives": {"y0": "minimize"},
        "constraints": {name: {"max": 0.9} for name in names[1:]},
        "oracles": {"body": {"manual": True, "outputs": names, "workers": 4}},
        "budget": {"cost": runs},
    }
