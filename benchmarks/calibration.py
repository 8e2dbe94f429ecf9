"""Fits to a curve whose true parameters are drawn from the seed, by us and by the peers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import yaml
from scipy.optimize import least_squares

from benchmarks.problems import calibrations
from benchmarks.solvers import solved
from benchmarks.tasks import HERE
from orchestrator import Campaign, Planner
from orchestrator.campaign.schema.quantities import Variable
from orchestrator.campaign.space.cube import Space


def log(low, high):
    return {"min": low, "max": high, "log": True}


@dataclass(frozen=True)
class Model:
    curve: Callable
    abscissa: np.ndarray
    variables: dict
    noise: float = 0  # of the data, as a share of their spread
    second: str = ""  # a formula for another objective
    held_out: bool = field(default=True, kw_only=True)


def on_solver(name, output, abscissa):
    def curve(design, at):
        found = solved(name, design)[output]
        return np.interp(at, found.x, found.y)

    text = yaml.safe_load((HERE.parent / "examples" / name / "campaign.yaml").read_text())
    return Model(curve, abscissa, text["variables"])


MODELS = {
    "kinetics": Model(
        calibrations.kinetics,
        np.linspace(0, 10, 80),
        {
            "k1": log(0.3, 3),
            "k2": log(0.1, 1.5),
            "k3": log(0.02, 0.5),
            "gain": [0.5, 2],
            "drift": [-0.02, 0.02],
        },
        held_out=False,
    ),
    "resonances": Model(
        calibrations.resonances,
        np.linspace(1, 100, 200),
        {"f1": [15, 40], "f2": [50, 85]}
        | {f"z{i}": [0.03, 0.12] for i in "12"}
        | {f"a{i}": [0.3, 1.5] for i in "12"},
        held_out=False,
    ),
    "relaxation": Model(
        calibrations.relaxation,
        np.geomspace(1e-3, 100, 120),
        {"rest": [0.1, 1], "tau1": log(0.003, 0.05), "tau2": log(0.1, 1.5), "tau3": log(3, 40)}
        | {f"g{i}": [0.2, 2] for i in "123"},
        noise=0.02,
        held_out=False,
    ),
    "ring_down": Model(
        calibrations.ring_down,
        np.linspace(0, 4, 150),
        {"m": [0.8, 2], "k": [8, 30], "c": [0.8, 4], "load": [5, 15], "v0": [-1, 1]},
        second="m",
        held_out=False,
    ),
    "chromatogram": Model(
        calibrations.chromatogram,
        np.linspace(0, 10, 300),
        {"t1": [1.5, 3], "t2": [4, 6], "t3": [7, 8.5]}
        | {f"w{i}": [0.2, 0.5] for i in "123"}
        | {f"h{i}": [0.5, 2] for i in "123"},
    ),
    "cooling": Model(
        calibrations.cooling,
        np.linspace(0, 900, 181),
        {"h": [5, 40], "emissivity": [0.1, 0.9], "capacity": [4000, 15000]},
        noise=0.03,
    ),
    "tapered_beam": Model(
        calibrations.tapered_beam, np.linspace(0, 1, 100), {f"d{i}": [0.6, 1.4] for i in range(12)}
    ),
    "hardening": on_solver("hardening", "force", np.linspace(0.1, 6, 60)),
    "filter": on_solver("filter", "gain", np.geomspace(1e5, 4e6, 100)),
}


class Enough(Exception):
    pass


class Calibration:
    """Misfits are shares of the data's standard deviation."""

    def __init__(self, name, seed):
        self.model, self.seed, rng = MODELS[name], seed, np.random.default_rng([23, seed])
        self.space = Space({n: Variable.model_validate(v) for n, v in self.model.variables.items()})
        self._true_point = rng.uniform(0.1, 0.9, self.space.dim)
        self.truth = self.space.decode(self._true_point)
        clean = self.curve(self.truth)
        self.data = clean + self.model.noise * clean.std() * rng.standard_normal(len(clean))

    def curve(self, x):
        return self.model.curve(x, self.model.abscissa)

    def residuals(self, point):
        x = {name: float(v[0, 0]) for name, v in self.space.columns(point[None], True).items()}
        return (self.curve(x) - self.data) / self.data.std() / np.sqrt(len(self.data))

    @cached_property
    def best(self):
        if not self.model.noise:
            return 0.0
        return float(
            np.linalg.norm(least_squares(self.residuals, self._true_point, bounds=(0, 1)).fun)
        )

    def campaign(self, runs, as_curve=True):
        text = {
            "name": "fit",
            "seed": self.seed,
            "variables": self.model.variables,
            "formulas": {"second": self.model.second} if self.model.second else {},
            "objectives": {"misfit": "minimize"}
            | ({"second": "minimize"} if self.model.second else {}),
            "oracles": {"model": {"manual": True, "outputs": ["y" if as_curve else "misfit"]}},
            "budget": {"cost": runs},
        }
        if as_curve:
            text["curves"] = {
                "y": {},
                "data": {"x": list(self.model.abscissa), "y": list(self.data)},
            }
            text["formulas"]["misfit"] = "rms(y - data)"
        return Campaign.model_validate(text)

    def answer(self, x):
        y = self.curve(x)
        return {"y": (self.model.abscissa, y), "misfit": np.sqrt(np.mean((y - self.data) ** 2))}

    def ours(self, runs, as_curve=True, until=-1):
        """Each run's misfit. It ends early once that is down to `until`."""
        planner, misfits = Planner(self.campaign(runs, as_curve)), []
        while min(misfits, default=np.inf) > until and (jobs := planner.ask()):
            planner.tell(jobs[0], answer := self.answer(jobs[0].x))
            misfits.append(answer["misfit"] / self.data.std())
        return misfits

    def peer(self, name, runs, until=-1):
        """From the centre, and then from random points for as long as the runs last."""
        misfits, rng, dim = [], np.random.default_rng(self.seed), self.space.dim

        def counted(point):
            misfits.append(float(np.linalg.norm(residuals := self.residuals(point))))
            if len(misfits) >= runs or misfits[-1] <= until:
                raise Enough
            return residuals

        start = np.full(dim, 0.5)
        with suppress(Enough):
            while True:
                if name == "least_squares":
                    # A step that a solver's printed digits can show.
                    least_squares(counted, start, bounds=(0, 1), diff_step=1e-3, ftol=1e-3)
                else:
                    import dfols

                    dfols.solve(counted, start, bounds=(np.zeros(dim), np.ones(dim)), rhoend=1e-4)
                start = rng.uniform(0.05, 0.95, dim)
        return misfits
