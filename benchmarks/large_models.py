"""Many variables, outputs and cases: the time of a decision, and what `uses` is worth."""

import multiprocessing
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np
from scipy.optimize import minimize

from benchmarks.declared import Problem
from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.problems.disciplines import SYSTEMS, car_body, car_body_campaign
from benchmarks.problems.engineering import mast
from benchmarks.problems.synthetic import wave, wave_campaign
from benchmarks.scores import geometric_mean, spread
from benchmarks.speed import decision_rounds, peak_megabytes
from orchestrator import Campaign, Planner, load_campaign
from orchestrator.campaign.goals import hypervolume

SEEDS = range(300, 303)  # development used 1
RUNS = {25: 50, 68: 80, 198: 120}  # by the number of variables
REFERENCE = np.array([2.0, 1.0])


def _with_cases(*counts):
    ranges = {"wind": (0, 1), "ice": (0, 1), "swing": (-1.8, 0.8)}
    cases = {
        n: np.linspace(*ranges[n], count).tolist() for n, count in zip(ranges, counts, strict=True)
    }
    text = Problem("mast").text() | {"budget": {"cost": 1e6}, "cases": {"weather": cases}}
    text["oracles"]["tower"]["workers"] = 16
    return Campaign.model_validate(text), lambda job: mast(job.x), 7


def _with_columns(outputs):
    def answer(job):
        x = {name: value for name, value in job.x.items() if name != "load"}
        return {job.oracle: wave(x, int(job.oracle[1:])) * (1 + 0.2 * job.x["load"])}

    text = wave_campaign(6, outputs, 1.5, lambda _: {"cases": "loads", "workers": 16})
    text |= {"cases": {"loads": {"load": np.linspace(0, 1, 1000).tolist()}}}
    return load_campaign(text | {"budget": {"cost": 1e6}}), answer, 3


def _with_objectives(count):
    names = [f"y{index}" for index in range(count)]
    text = wave_campaign(6, 0, 0, None) | {"objectives": dict.fromkeys(names, "minimize")}
    text |= {"oracles": {"rig": {"outputs": names, "workers": 4}}, "budget": {"cost": 1e6}}
    return load_campaign(text), lambda job: {n: wave(job.x, i) for i, n in enumerate(names)}, 3


def _with_gauges(variables, outputs):
    text = car_body_campaign(variables, outputs, 1e6) | {"initial": {"designs": 30}}
    return load_campaign(text), lambda job: car_body(job.x, outputs), 1 if outputs > 100 else 3


SIZES = {
    "100 cases": (_with_cases, 5, 4, 5),
    "1,000 cases": (_with_cases, 10, 10, 10),
    "5 outputs in 1,000 cases": (_with_columns, 5),
    "24 objectives": (_with_objectives, 24),
    "500 variables": (_with_gauges, 500, 3),
    "500 outputs": (_with_gauges, 10, 500),
    "500 variables and 500 outputs": (_with_gauges, 500, 500),
}


def _decisions(name):
    build, *sizes = SIZES[name]
    campaign, answer, count = build(*sizes)
    times = [seconds for _, seconds in islice(decision_rounds(campaign, [], answer), count)]
    return np.median(times), peak_megabytes()


def measure_sizes():
    # A process for each, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return dict(zip(SIZES, pool.map(_decisions, SIZES, chunksize=1), strict=True))


def sizes_table(found):
    first = next(iter(found.values()))[0]
    rows = [[n, f"{s:.1f} s", f"{s / first:.1f}", f"{mb:,.0f} MB"] for n, (s, mb) in found.items()]
    return markdown(["", "a decision", "against the first row", "peak memory"], rows)


def _best_volume(name):
    """The least loss at each of many masses, by SLSQP on the real functions."""
    system, rows = SYSTEMS[name], []
    sizes, parts = np.full(len(system.variables), 2.0), range(system.disciplines)

    @cache
    def local(point):
        """Mass, loss and each stress, with their gradients."""
        moved = np.array(point) + 1e-6 * np.eye(len(point) + 1, len(point), -1)
        x = dict(zip(system.variables, moved.T, strict=True))
        stresses = [system.measure(d, x)[f"stress{d}"] for d in parts]
        values = np.column_stack([system.rows(moved)[:, :2], *stresses])
        return values[0], (values[1:] - values[0]).T / 1e-6

    for mass in np.linspace(2, 0.6, 57):
        limits, limited = np.array([mass, *[0.8] * len(parts)]), [0, *range(2, len(parts) + 2)]
        within = {
            "type": "ineq",
            "fun": lambda x, limits=limits, at=limited: limits - local(tuple(x))[0][at],
            "jac": lambda x, at=limited: -local(tuple(x))[1][at],
        }
        sizes = minimize(
            lambda x: tuple(len(x) * own[1] for own in local(tuple(x))),
            sizes,
            jac=True,
            method="SLSQP",
            bounds=[(0.5, 2.5)] * len(sizes),
            constraints=within,
        ).x
        if (row := system.rows(sizes[None])[0])[2] > 0.801:
            break
        rows.append(row[:2])
    return hypervolume(np.array(rows), REFERENCE)


@dataclass(frozen=True)
class Run(KeptRun):
    experiment = Experiment("uses")

    def compute(self):
        system = SYSTEMS[self.problem]
        budget = {"cost": RUNS[len(system.variables)] * system.disciplines}
        text = system.campaign(self.method == "uses") | {"seed": self.seed, "budget": budget}
        planner = Planner(load_campaign(text))
        while jobs := planner.ask():
            for job in jobs:
                planner.tell(job, system.measure(int(job.oracle[1:]), job.x))
        front = [[entry["values"][name] for name in ("mass", "loss")] for entry in planner.front]
        return 100 - 100 * hypervolume(np.reshape(front, (-1, 2)), REFERENCE) / _best_volume(
            self.problem
        )


def uses():
    cells = {
        name: [[Run(name, m, seed) for seed in SEEDS] for m in ("uses", "all")] for name in SYSTEMS
    }
    yield [run for pair in cells.values() for runs in pair for run in runs]
    rows, ratios = [], []
    for name, pair in cells.items():
        declared, plain = ([run.trace() for run in runs] for runs in pair)
        ratios.append(np.mean(declared) / np.mean(plain))
        label = f"{name} disciplines, {RUNS[len(SYSTEMS[name].variables)]} runs"
        rows.append([label, f"**{ratios[-1]:.2f}**", spread(declared), spread(plain)])
    rows.append(["geometric mean", f"**{geometric_mean(ratios):.2f}**", "", ""])
    yield markdown(["regret", "ratio", "with `uses`", "without"], rows)
