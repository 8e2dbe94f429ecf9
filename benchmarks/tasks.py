"""The problems, in the one form that every optimiser and the scoring use."""

import atexit
import tempfile
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from benchmarks.peers.sampling import sobol_points
from oracles.opening import open_oracle
from oracles.problems import PROBLEMS, true_values
from orchestrator import load_campaign
from orchestrator.campaign.goals import Goals, hypervolume
from orchestrator.campaign.space.cube import Space
from orchestrator.inputs.specs import worker_spec

HERE = Path(__file__).parent
FILES = {
    "amplifier": HERE.parent / "examples/amplifier/campaign.yaml",
    "airfoil": HERE.parent / "examples/airfoil/campaign.yaml",
    "load_cases": HERE / "problems/load_cases.yaml",
}
NOISE_SHARE = 0.05


class Task:
    """Peers see points in the unit cube, and rows of objectives to minimise, then slacks >= 0."""

    def __init__(self, name, noisy=False, seed=0):
        self.name, self.noise = name, noisy
        self._rng = np.random.default_rng(seed)
        self._known = {}
        self.base = self.campaign()
        self.space, self.goals = Space(self.base.variables), Goals.of(self.base)
        self.dim, self.objectives = self.space.dim, self.goals.objectives
        self.reference = self.goals.reference
        self._bounded = np.isfinite(np.concatenate([self.goals.lower, self.goals.upper]))
        self.outputs = self.objectives + int(self._bounded.sum())

    def campaign(self, *overrides):
        if self.name in FILES:
            return load_campaign(FILES[self.name], overrides)
        return load_campaign(
            HERE / "problems/standard.yaml", [f"benchmark={self.name}", *overrides]
        )

    @cached_property
    def noise_std(self):
        if not self.noise:
            return np.zeros(len(self.base.outputs))
        return NOISE_SHARE * np.ptp(self.raw(sobol_points(self.dim, 1024, 0)), axis=0)

    @property
    def standard_noise(self):
        """The deviations of the columns that `standard` gives."""
        objectives, constraints = np.split(self.noise_std, [self.objectives])
        return np.append(objectives, np.tile(constraints, 2)[self._bounded])

    def raw(self, points):
        """Noiseless outputs in the campaign's order and units."""
        designs = [self.space.decode(point) for point in points]
        if self.name in PROBLEMS:
            return true_values(self.name, np.array([list(design.values()) for design in designs]))
        rows = []
        for design in designs:
            values = {}
            for oracle in self.base.oracles:
                values |= self._simulate(oracle, self.base.inputs(design))
            rows.append([values.get(name, np.nan) for name in self.base.outputs])
        return np.array(rows)

    def answers(self, jobs):
        """What the oracles would give for a planner's jobs."""
        if self.name not in PROBLEMS:
            return [self._simulate(job.oracle, job.x) for job in jobs]
        # In one batch, and once for each design, because Penicillin is slow to call.
        designs = [tuple(job.x[name] for name in self.base.variables) for job in jobs]
        if new := sorted(set(designs) - self._known.keys()):
            self._known |= zip(new, true_values(self.name, np.array(new)), strict=True)
        columns = [list(self.base.outputs).index(job.oracle) for job in jobs]
        return [
            {job.oracle: self._rng.normal(self._known[design][i], self.noise_std[i])}
            for job, design, i in zip(jobs, designs, columns, strict=True)
        ]

    def answer(self, job):
        return self.answers([job])[0]

    def measure(self, points):
        raw = self.raw(points)
        return self.standard(raw + self._rng.normal(0, self.noise_std, raw.shape))

    def standard(self, raw):
        constraints = raw[:, self.objectives :]
        slacks = np.hstack([constraints - self.goals.lower, self.goals.upper - constraints])
        return np.hstack([self.goals.losses(raw), slacks[:, self._bounded]])

    def feasible(self, rows):
        return np.isfinite(rows).all(axis=1) & (rows[:, self.objectives :] >= 0).all(axis=1)

    def hypervolume(self, rows):
        rows = np.array(rows, dtype=float).reshape(-1, self.outputs)
        return hypervolume(rows[self.feasible(rows), : self.objectives], self.reference)

    def _simulate(self, oracle, x):
        with tempfile.TemporaryDirectory() as directory:
            return _opened(self.name, oracle).evaluate(x, 0, Path(directory)).values


@cache
def _opened(name, oracle):
    log = Path(tempfile.gettempdir(), "orchestrator-benchmark.log")
    opened = open_oracle(worker_spec(load_campaign(FILES[name]), oracle), log)
    atexit.register(opened.close)
    return opened
