"""Fronts at a yield, judged by sampling the real functions."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.kept import Experiment, KeptRun
from benchmarks.problems.toleranced import PROBLEMS
from benchmarks.scores import markdown
from orchestrator import Planner, load_campaign
from orchestrator.campaign.goals import hypervolume, non_dominated

SEEDS = range(100, 110)  # development used 0 to 3
NOMINAL_RUNS, CASES = 25, 30
MARGIN = 0.1  # of each constraint's standard deviation over the box


def _offsets(problem, count, seed=0):
    """By input, in units of its stated scatter."""
    shares = qmc.Sobol(len(problem.scatter), seed=seed).random(2 ** int(np.ceil(np.log2(count))))
    return {
        name: (2 * own - 1 if isinstance(size, dict) else ndtri(own))[:count]
        for (name, size), own in zip(problem.scatter.items(), shares.T, strict=True)
    }


def _built(problem, x, offsets):
    """Worked out apart from the product's own."""
    x = problem.constants | x
    for name, size in problem.scatter.items():
        size = size["within"] if isinstance(size, dict) else size
        size = abs(x[name]) * float(size[:-1]) / 100 if isinstance(size, str) else size
        x[name] = x[name] + size * offsets[name]
    return x


def true_yield(problem, x, count=2**16):
    limits = problem.measure(_built(problem, x, _offsets(problem, count)))[-problem.limits :]
    return np.mean(np.max(np.broadcast_arrays(*limits), axis=0) <= 0, axis=-1)


def _anywhere(problem, count):
    low, high = np.transpose(list(problem.variables.values()))
    return low + (high - low) * qmc.Sobol(len(low), seed=1).random(count), low, high


def _losses(problem, rows):
    x = problem.constants | dict(zip(problem.variables, rows.T, strict=True))
    return np.column_stack(problem.measure(x)[: -problem.limits])


@cache
def best_volume(name, least):
    """By evolution on the real function."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    rows, low, high = _anywhere(problem, 1024)
    front = rows[:0]
    for step in np.geomspace(0.1, 0.001, 25):
        x = {n: column[:, None] for n, column in zip(problem.variables, rows.T, strict=True)}
        rows = np.vstack([front, rows[true_yield(problem, x, 2**13) >= least]])
        front = rows[non_dominated(_losses(problem, rows))]
        rows = np.clip(
            rng.choice(front, 200) + rng.normal(0, step, (200, len(low))) * (high - low), low, high
        )
    return hypervolume(_losses(problem, front), np.array(list(problem.references.values()), float))


def run(name, method, seed, least=0.99):
    """Each output has an oracle of its own, and every method gets twice the nominal budget."""
    problem = PROBLEMS[name]
    limits = [f"c{index}" for index in range(problem.limits)]
    outputs, offsets = [*problem.references, *limits], _offsets(problem, CASES, seed)
    x = problem.constants | dict(zip(problem.variables, _anywhere(problem, 1024)[0].T, strict=True))
    margins = MARGIN * (method == "margin") * np.std(problem.measure(x)[-problem.limits :], axis=1)
    text = {
        "seed": seed,
        "variables": problem.variables,
        "constants": problem.constants,
        "objectives": {n: {"goal": "min", "reference": r} for n, r in problem.references.items()},
        "constraints": {n: {"max": -margin} for n, margin in zip(limits, margins, strict=True)},
        "oracles": {output: {"outputs": [output]} for output in outputs},
        "budget": {"cost": 2 * NOMINAL_RUNS * len(outputs)},
    }
    if method == "yield":
        text |= {"scatter": problem.scatter, "yield": least}
    if method == "cases":
        rows = {str(i): {f"u_{n}": own[i] for n, own in offsets.items()} for i in range(CASES)}
        text["cases"] = {"parts": rows}
        text["oracles"] |= {n: {"outputs": [n], "cases": "parts"} for n in limits}
    planner, started = Planner(load_campaign(text)), time.process_time()
    while jobs := planner.ask():
        for job in jobs:
            x = _built(problem, job.x, {n: job.x.get(f"u_{n}", 0) for n in offsets})
            planner.tell(job, dict(zip(outputs, problem.measure(x), strict=True)))
    seconds = (time.process_time() - started) / max(planner._scheduler._decisions, 1)
    front = planner.front
    truths = np.array([true_yield(problem, entry["x"]) for entry in front])
    holds = 1 - truths <= 2 * (1 - least)
    rows = np.reshape([list(entry["x"].values()) for entry in front], (-1, len(problem.variables)))
    volume = hypervolume(
        _losses(problem, rows[holds]), np.array(list(problem.references.values()), float)
    )
    above = sum(
        truth >= entry.get("yield_low", 1) for truth, entry in zip(truths, front, strict=True)
    )
    found = {"front": len(front), "hold": int(holds.sum()), "above": int(above), "seconds": seconds}
    return found | {"volume": volume / best_volume(name, least)}


@dataclass(frozen=True)
class Run(KeptRun):
    least: float = 0.99

    experiment = Experiment("yields")

    @property
    def key(self):
        return f"{self.problem} {self.method} {self.least} {self.seed}"

    def compute(self):
        return run(self.problem, self.method, self.seed, self.least)


COLUMNS = {
    "`yield: 0.99`": ("yield", 0.99, SEEDS),
    "`yield: 0.999`": ("yield", 0.999, SEEDS[:5]),
    "a fixed margin": ("margin", 0.99, SEEDS[:3]),
    f"{CASES} cases": ("cases", 0.99, SEEDS[:1]),
}


def yields():
    cells = {
        name: [
            [Run(name, method, s, least) for s in seeds]
            for method, least, seeds in COLUMNS.values()
        ]
        for name in PROBLEMS
    }
    yield [own for row in cells.values() for runs in row for own in runs]
    cells["all"] = [
        [own for runs in column for own in runs] for column in zip(*cells.values(), strict=True)
    ]

    def total(runs, key):
        return sum(own.trace()[key] for own in runs)

    rows = []
    for name, row in cells.items():
        label = name + " *" * (name in PROBLEMS and not PROBLEMS[name].held_out)
        volumes = [
            f"{total(r, 'volume') / len(r):.0%}; {total(r, 'hold')} of {total(r, 'front')}"
            for r in row
        ]
        ours = row[0] + row[1]
        pace = total(row[0], "seconds") / len(row[0]) / (total(row[2], "seconds") / len(row[2]))
        rows.append(
            [label, *volumes, f"{total(ours, 'above')} of {total(ours, 'front')}", f"{pace:.1f}"]
        )
    header = [
        "hypervolume; designs that hold",
        *COLUMNS,
        "above `yield_low`",
        "a decision, against none",
    ]
    yield markdown(header, rows)
