"""How closely the default rule converges, and how it improves on a feasible baseline."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from benchmarks.commits import ROOT, unpack
from benchmarks.compare import ratio
from benchmarks.kept import Experiment, KeptRun, markdown
from orchestrator import Planner, load_campaign

RELEASE = "95c7c01"
ILL_CONDITIONED, MULTIMODAL = range(10, 15), range(15, 25)
FIRST_INSTANCE, LEAST_GAP = 71, 1e-8


class Coco:
    """A function of COCO's bbob suite in 5 variables, as its gap to the optimum."""

    dim, runs, baseline, limits = 5, 100, None, 0

    def __init__(self, function, instance):
        import cocoex

        self._function = cocoex.BareProblem("bbob", function, self.dim, instance)

    def __call__(self, point):
        return np.array([self._function(10 * point - 5) - self._function.best_value()])


class Plant:
    """A price with three curved limits, which hold in under a thousandth of the box.

    The baseline is feasible. With an odd seed, the limits read 0 where they hold, and saturate.
    """

    limits = 3

    def __init__(self, seed):
        rng = np.random.default_rng([40, seed])
        self.dim, self._is_censored = int(rng.integers(15, 31)), seed % 2
        self.runs, self.baseline = 3 * self.dim, rng.uniform(0.25, 0.75, self.dim).round(4)
        weights = rng.normal(size=(4, self.dim)) * rng.random((4, self.dim)) ** 2
        self._slopes = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        self._bends = rng.uniform(0.2, 1.5, (4, self.dim)) * [[0.2], [1], [1], [1]]
        self._slack = np.append(0, rng.uniform(0.1, 0.25, 3))
        found = _constrained(self, "SLSQP", self._smooth, {"maxiter": 300})
        self._best = found.fun

    def _smooth(self, point):
        step = point - self.baseline
        return np.sin(self._slopes @ step) + self._bends @ step**2 - self._slack

    def __call__(self, point):
        """The price is the share of the possible gain that is still missing."""
        price, *excess = self._smooth(point)
        return np.append(
            1 - price / self._best, np.clip(excess, 0, 0.3) if self._is_censored else excess
        )


def _constrained(problem, method, function, options):
    limits = [NonlinearConstraint(lambda x: function(x)[1:], -np.inf, 0)] * bool(problem.limits)
    start = np.full(problem.dim, 0.5) if problem.baseline is None else problem.baseline
    bounds = [(0, 1)] * problem.dim
    return minimize(
        lambda x: function(x)[0],
        start,
        method=method,
        bounds=bounds,
        constraints=limits,
        options=options,
    )


def cobyqa(problem, seed):
    """SciPy's advice is a first radius of a tenth of the greatest change that is expected."""
    seen = {}

    def noted(point):
        return seen.setdefault(point.tobytes(), problem(point))

    _constrained(problem, "COBYQA", noted, {"maxfev": problem.runs, "initial_tr_radius": 0.1})
    return min(row[0] for row in [*seen.values()][: problem.runs] if (row[1:] <= 0).all())


def ours(problem, seed):
    names, limits = [f"x{i}" for i in range(problem.dim)], [f"c{i}" for i in range(problem.limits)]
    text = {
        "seed": seed,
        "variables": {name: [0, 1] for name in names},
        "objectives": {"gap": "minimize"},
        "constraints": {name: {"max": 0} for name in limits},
        "oracles": {"sim": {"manual": True, "outputs": ["gap", *limits]}},
        "budget": {"cost": problem.runs},
    }
    if problem.baseline is not None:
        text["initial"] = {"baseline": dict(zip(names, problem.baseline.tolist(), strict=True))}
    planner = Planner(load_campaign(text))
    planner._may_lead = lambda row: False  # The check for outliers changes no decision.
    while jobs := planner.ask():
        for job in jobs:
            values = problem(np.array([job.x[name] for name in names])).tolist()
            planner.tell(job, dict(zip(["gap", *limits], values, strict=True)))
    return planner.front[0]["values"]["gap"]


def problem_for(name, seed):
    return Plant(seed) if name == "plant" else Coco(int(name), seed)


@cache
def _release():
    folder = Path(tempfile.mkdtemp())
    unpack(RELEASE, folder)
    (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
    return folder


@dataclass(frozen=True)
class Gap(KeptRun):
    experiment = Experiment("gaps")

    def compute(self):
        if self.method == "release":
            command = [sys.executable, "-m", "benchmarks.local", self.problem, str(self.seed)]
            environment = os.environ | {"PYTHONPATH": str(_release())}
            return json.loads(subprocess.check_output(command, cwd=_release(), env=environment))
        method = {"cobyqa": cobyqa, "auto": ours}[self.method]
        return float(method(problem_for(self.problem, self.seed), self.seed))


def convergence():
    def runs(names, method, count):
        return [Gap(str(name), method, FIRST_INSTANCE + i) for name in names for i in range(count)]

    rows = [
        ("COCO's ill-conditioned functions, 100 runs", ILL_CONDITIONED, "cobyqa", 4),
        ("COCO's multimodal functions, 100 runs", MULTIMODAL, "release", 2),
        ("15 to 30 variables from a baseline, 3 runs for each", ["plant"], "cobyqa", 20),
        ("The same", ["plant"], "release", 20),
    ]
    pairs = [[runs(names, own, count) for own in (peer, "auto")] for _, names, peer, count in rows]
    yield [run for pair in pairs for side in pair for run in side]
    labels, table = {"cobyqa": "COBYQA", "release": RELEASE}, []
    for (label, _, peer, _), pair in zip(rows, pairs, strict=True):
        gaps = [[max(run.trace(), LEAST_GAP) for run in side] for side in pair]
        table.append([label, labels[peer], len(gaps[0]), ratio(*gaps)])
    yield markdown(
        ["gap to the optimum", "against", "pairs", "ratio, with its 95% interval"], table
    )


if __name__ == "__main__":
    print(ours(problem_for(sys.argv[1], int(sys.argv[2])), int(sys.argv[2])))
