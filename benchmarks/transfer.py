"""What related results save: a variant, an unrelated source, a corrected deck, and a lab."""

import csv
import tempfile
import tracemalloc
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from benchmarks.compare import ratio
from benchmarks.generated import LEAST_REGRET, SHAPES
from benchmarks.kept import Experiment, KeptRun, markdown
from orchestrator import Planner, load_campaign

SEEDS, OLD_RUNS, RUNS = range(700, 720), 50, 40
SMOOTH = ["bowl", "steep valley", "many basins", "six orders"]


class Family:
    """An objective and a limit in 4 to 8 variables. A variant has its optimum moved and scaled."""

    def __init__(self, seed):
        self.seed, rng = seed, np.random.default_rng([41, seed])
        self.dim, self._shape = int(rng.integers(4, 9)), SHAPES[SMOOTH[seed % len(SMOOTH)]]
        self.names = [f"x{i}" for i in range(self.dim)]
        self._centre, self._elsewhere = rng.uniform(0.2, 0.8, (2, self.dim))
        self._drift, self._slope = rng.normal(0, 0.04, self.dim), rng.normal(0, 0.5, self.dim)

    def __call__(self, points, version="today"):
        centre = {"variant": self._centre + self._drift, "unrelated": self._elsewhere}
        offsets = points - centre.get(version, self._centre)
        offsets = offsets[:, ::-1] if version == "unrelated" else offsets
        values = np.column_stack([0.1 + self._shape(offsets), np.exp(offsets @ self._slope)])
        if version == "misleading":
            values[:, 0] = 1 / values[:, 0]
        bias = 1.1 + 0.03 * np.sin(3 * points[:, :1] + 2 * points[:, 1:2])
        return values * {"variant": 0.85, "before": bias}.get(version, 1)

    def regret(self, best):
        return (best - 0.1) / self._typical + LEAST_REGRET

    @cached_property
    def _typical(self):
        return np.median(self(qmc.Sobol(self.dim, seed=0).random(256))[:, 0]) - 0.1

    def campaign(self, runs, **sections):
        text = {
            "seed": self.seed,
            "variables": {name: [0, 1] for name in self.names},
            "objectives": {"f": "minimize"},
            "constraints": {"g": {"max": 1.05}},
            "oracles": {"sim": {"manual": True, "outputs": ["f", "g"]}},
            "budget": {"cost": runs},
        }
        return load_campaign(text | sections)

    def drive(self, planner, version="today"):
        """Return a row of variables and outputs for each job."""
        rows, planner._may_lead = [], lambda row: False
        while jobs := planner.ask():
            for job in jobs:
                point = [job.x[name] for name in self.names]
                f, g = self(np.array([point]), version)[0].tolist()
                planner.tell(job, {"f": f, "g": g})
                rows.append([*point, f, g])
        return np.array(rows)

    def regrets(self, rows):
        values = np.where(rows[:, -1] <= 1.05, rows[:, -2], 0.1 + self._typical)
        return self.regret(np.minimum.accumulate(values)).tolist()

    def table(self, rows):
        path = Path(tempfile.mkdtemp(), "related.csv")
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([[*self.names, "f", "g"], *rows.tolist()])
        return str(path)


@cache
def _old_rows(seed, version):
    family = Family(seed)
    return family.drive(Planner(family.campaign(OLD_RUNS)), version)


def multitask_peer(family, old, runs):
    """Run BoTorch's MultiTaskGP with constrained LogEI, from the old study's best three designs."""
    import torch
    from botorch.acquisition import qLogNoisyExpectedImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.models import ModelListGP, MultiTaskGP
    from botorch.optim import optimize_acqf
    from botorch.optim.fit import fit_gpytorch_mll_scipy
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(family.seed)
    points = old[np.lexsort([old[:, -2], old[:, -1] > 1.05])[:3], :-2]
    while len(points) < runs:
        tasks = np.repeat([1, 0], [len(old), len(points)])
        x = torch.tensor(np.column_stack([np.vstack([old[:, :-2], points]), tasks]))
        y = torch.tensor(np.vstack([old[:, -2:], family(points)]))
        models = [MultiTaskGP(x, y[:, [i]], task_feature=-1, output_tasks=[0]) for i in (0, 1)]
        for model in models:
            evidence = ExactMarginalLogLikelihood(model.likelihood, model)
            fit_gpytorch_mll_scipy(evidence, options={"maxiter": 40})
        gain = qLogNoisyExpectedImprovement(
            ModelListGP(*models),
            torch.tensor(points),
            objective=GenericMCObjective(lambda samples, X=None: -samples[..., 0]),
            constraints=[lambda samples: samples[..., 1] - 1.05],
        )
        bounds = torch.tensor([[0.0] * family.dim, [1.0] * family.dim], dtype=torch.double)
        chosen, _ = optimize_acqf(gain, bounds, 1, 4, 128, options={"maxiter": 30})
        points = np.vstack([points, chosen.numpy()])
    return np.hstack([points, family(points)])


def _lab(family):
    """Return how many predicted values lie within two deviations of the lab's, and of how many."""
    count = 3 + family.seed % 8
    simulated = _old_rows(family.seed, "before")
    built = simulated[np.random.default_rng(family.seed).permutation(OLD_RUNS)[:count], :-2]
    path = Path(tempfile.mkdtemp(), "both.csv")
    rows = [["sim", *row] for row in simulated.tolist()]
    rows += [["lab", *row] for row in np.hstack([built, family(built)]).tolist()]
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["oracle", *family.names, "f", "g"], *rows])
    own = {"manual": True, "outputs": ["f", "g"]}
    oracles = {"sim": own | {"stands_in_for": "lab"}, "lab": own | {"cost": 200}}
    result = Planner(family.campaign(400, oracles=oracles, initial={"data": str(path)})).result()
    points = simulated[~(simulated[:, None, :-2] == built).all(axis=2).any(axis=1), :-2]
    table = result.predict([dict(zip(family.names, row, strict=True)) for row in points.tolist()])
    misses = np.abs(table[["predicted_f", "predicted_g"]].to_numpy() - family(points))
    return [int((misses <= 2 * table[["std_f", "std_g"]].to_numpy()).sum()), misses.size]


@dataclass(frozen=True)
class Transfer(KeptRun):
    """The problem is the version that the related results are of."""

    experiment = Experiment("transfer")

    def compute(self):
        family = Family(self.seed)
        if self.problem == "lab":
            return _lab(family)
        if self.problem == "cold":
            return family.regrets(family.drive(Planner(family.campaign(RUNS))))
        old = _old_rows(self.seed, self.problem)
        if self.method == "multitask":
            return family.regrets(multitask_peer(family, old, 20))
        campaign = family.campaign(RUNS, initial={"related": [family.table(old)]})
        return family.regrets(family.drive(Planner(campaign)))


def transfer():
    def runs(version, method="auto", seeds=SEEDS):
        return [Transfer(version, method, seed) for seed in seeds]

    versions = ["cold", "variant", "before", "unrelated", "misleading", "lab"]
    peer = runs("variant", "multitask", SEEDS[:4])
    yield [*(run for version in versions for run in runs(version)), *peer]
    *curves, lab = (np.array([run.trace() for run in runs(version)]) for version in versions)
    cold, variant, before, unrelated, misleading = curves

    def needed(curve):
        """Return the runs after which the mean log regret is that of the cold start's last."""
        reached = np.log(curve).mean(axis=0) <= np.log(cold[:, -1]).mean()
        return int(reached.argmax()) + 1 if reached.any() else f"over {RUNS}"

    theirs = np.array([run.trace() for run in peer])
    rows = [
        ["Runs that a variant needs for the regret of 40 cold runs", needed(variant)],
        ["The same, if the old results were off by about 10%", needed(before)],
        [
            "Regret after 40 runs with an unrelated source, against none",
            ratio(cold[:, -1], unrelated[:, -1]),
        ],
        [
            "The same with a source that has its best and worst swapped",
            ratio(cold[:, -1], misleading[:, -1]),
        ],
        *(
            [
                f"Regret after {n} runs, against `MultiTaskGP`, on 4 seeds",
                ratio(theirs[:, n - 1], variant[:4, n - 1]),
            ]
            for n in (10, 20)
        ),
        [
            "Predictions within two deviations, after 3 to 10 lab results",
            f"{np.divide(*lab.sum(axis=0)):.0%}",
        ],
    ]
    yield markdown(["with 50 related results, on 20 families", ""], rows)


def measure_sources():
    """Return the seconds and the traced bytes of ten decisions, without sources and with five."""
    family, found = Family(SEEDS[0]), []
    points = np.random.default_rng(0).random((5, 500, family.dim))
    tables = [family.table(np.hstack([own, family(own, "variant")])) for own in points]
    for related in ([], [], tables):  # The first pass loads the libraries.
        planner = Planner(family.campaign(20, initial={"related": related}))
        family.drive(planner)
        decisions = planner.result()._history.decisions
        found.append(np.mean([decision.seconds for decision in decisions[-10:]]))
    tracemalloc.start()
    family.drive(Planner(family.campaign(5, initial={"related": tables})))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [found[2] / found[1], peak]


def sources_table(measured):
    factor, peak = measured
    return (
        f"With five sources of 500 results each, a decision takes {factor:.1f} times as long as "
        f"with none, and Python's arrays peak at {peak / 1e6:.0f} MB."
    )
