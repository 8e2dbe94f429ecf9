"""Curves against the same campaigns with a number in their place, and against least squares."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.calibration import MODELS, Calibration
from benchmarks.generated import Trace
from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.scores import geometric_mean
from benchmarks.sweep import history_of
from orchestrator import Planner
from orchestrator.results.identifiability import identifiability
from orchestrator.strategy.snapshot import Layout

SEEDS = range(100, 110)  # development used 0 to 7
NEAR = 0.01  # of the data's spread, above the best fit
MOST_RUNS = {"curve": 100, "least_squares": 300, "dfols": 300}
INTERVAL_RUNS = 30


class Run(KeptRun):
    experiment = Experiment("curves")

    def compute(self):
        fit = Calibration(self.problem, self.seed)
        if self.method == "scalar":
            return min(fit.ours(100, as_curve=False))
        if self.method == "intervals":
            return _inside(fit)
        near, most = fit.best + NEAR, MOST_RUNS[self.method]
        if self.method != "curve":
            return len(fit.peer(self.method, most, near))
        scalar = replace(self, method="scalar")
        while scalar.key not in self.experiment.results:
            self.experiment.keep(scalar.key, scalar.compute)
            time.sleep(0.1)
        goals = scalar.trace(), near
        best = np.minimum.accumulate(fit.ours(most, until=min(goals)))
        return [min(int((best > goal).sum()) + 1, most) for goal in goals]


def calibration():
    methods = ["scalar", *MOST_RUNS]
    yield [Run(name, method, seed) for name in MODELS for method in methods for seed in SEEDS]
    rows, ratios, matches = [], [], []
    for name, model in MODELS.items():
        scalar, ours, *peers = (
            np.median([Run(name, method, seed).trace() for seed in SEEDS], axis=0)
            for method in methods
        )
        ratios.append(ours[1] / min(peers))
        matches.append(ours[0])
        label = name + " *" * (not model.held_out)
        counts = [f"{count:g}" for count in (*ours, *peers)]
        rows.append([label, len(model.variables), f"{scalar:.3f}", *counts, f"{ratios[-1]:.2f}"])
    means = f"{geometric_mean(matches):.0f}", "", "", "", f"{geometric_mean(ratios):.2f}"
    header = ["problem", "variables", "scalar misfit at 100 runs", "runs to match it"]
    header += ["runs to within 1%", "`least_squares`", "DFO-LS", "against the better"]
    yield markdown(header, [*rows, ["geometric mean", "", "", *means]])


def intervals():
    runs = {n: [Run(n, "intervals", seed) for seed in SEEDS] for n, m in MODELS.items() if m.noise}
    yield [run for own in runs.values() for run in own]
    rows = []
    for name, own in runs.items():
        inside, widths = np.transpose([pair for run in own for pair in run.trace()])
        rows.append([name, f"{inside.sum():.0f} of {len(inside)}", f"{np.median(widths):.0%}"])
    yield markdown(["problem", "true values inside", "median width, of the range"], rows)


def _inside(fit):
    """For each variable: whether its interval holds the truth, and how wide that is."""
    campaign, answers = fit.campaign(INTERVAL_RUNS), []
    planner = Planner(campaign)
    while jobs := planner.ask():
        planner.tell(jobs[0], answer := fit.answer(jobs[0].x))
        answers.append((jobs[0], answer))
    designs = [job.x for job, _ in answers]
    history = history_of(Trace(campaign, answers, [], 0, "", designs))
    (found,) = identifiability(history, Layout(campaign))
    return [
        [int(v["low"] <= fit.truth[v["name"]] <= v["high"]), v["share"]] for v in found["variables"]
    ]
