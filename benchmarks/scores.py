"""Hypervolumes of kept runs, as shares of the best known."""

from functools import cache

import numpy as np

from benchmarks.kept import Experiment
from benchmarks.runs import Run, task_named

# BoTorch's own figures where it has one; for the others, long searches.
KNOWN = {
    "BraninCurrin": 59.36,
    "C2DTLZ2": 0.39964,
    "CarSideImpact": 484.7,
    "ConstrainedBraninCurrin": 608.4,
    "DiscBrake": 11.218,
    "DTLZ2": 1.1557,
    "DTLZ3": 1e8,
    "DTLZ4": 1.1557,
    "OSY": 10100,
    "Penicillin": 2183456,
    "VehicleSafety": 246.8,
    "WeldedBeam": 0.07525,
    "ZDT1": 120.667,
    "ZDT2": 120.333,
}
BUDGET_BLIND = ("qlognehvi", "optuna", "sobol", "ax")


def runs_of(problem, method, runs, seeds):
    """A peer that never looks at its budget is run once, to 40, and cut where needed."""
    length = 40 if method.split("+")[0] in BUDGET_BLIND else runs
    return [Run(problem, method, length, seed) for seed in range(seeds)]


def searches_for(problems):
    return [Run(name, "nsga2", 2500, 0) for name in problems if name not in KNOWN]


@cache
def best_known(problem):
    """The published figure, a long NSGA-II run, or all kept fronts together: the largest."""
    task, rows, volumes = task_named(problem), [], [KNOWN.get(problem, 0)]
    for key, trace in (Experiment("peers").results | Experiment("presets").results).items():
        if key.split()[0] != problem:
            continue
        volumes.append(trace.get("hypervolume", 0))
        if "noise" not in key:
            rows += trace.get("values", [])
    return max(*volumes, task.hypervolume(rows))


def curve(run):
    """Cost in runs of every oracle, and the share of the best known, at each verified design."""
    task, trace = task_named(run.problem), run.trace()
    count = len(task.base.oracles) + 9 * ("dear" in run.method)
    spent = (
        np.array(trace["spent"]) / count
        if "spent" in trace
        else np.arange(1, len(trace["values"]) + 1)
    )
    volumes = [task.hypervolume(trace["values"][:n]) for n in range(len(spent) + 1)]
    return np.append(0, spent), np.array(volumes) / best_known(run.problem)


def share_at(run, runs):
    spent, shares = curve(run)
    return shares[np.searchsorted(spent, runs + 1e-6) - 1]


def regrets(runs, budget):
    return np.array([100 * (1 - share_at(run, budget)) for run in runs])


def true_share(run, key):
    """Of designs that a model chose, at their true values; infeasible ones count for nothing."""
    return 100 * task_named(run.problem).hypervolume(run.trace()[key]) / best_known(run.problem)


def infeasible(runs, key):
    """How many of the designs that a model chose really are, and how many there are."""
    task = task_named(runs[0].problem)
    rows = np.array([row for run in runs for row in run.trace()[key]]).reshape(-1, task.outputs)
    return int((~task.feasible(rows)).sum()), len(rows)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def spread(values):
    """Mean and standard deviation."""
    digits = 2 if np.mean(values) < 10 else 1
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"
