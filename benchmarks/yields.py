"""Fronts at a yield, judged by sampling the real functions."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.ours import WORKERS, rounds
from benchmarks.problems import toleranced, toleranced_solvers
from orchestrator import Planner, load_campaign
from orchestrator.campaign.goals import hypervolume, non_dominated

PROBLEMS = toleranced.PROBLEMS | toleranced_solvers.PROBLEMS
SEEDS = range(100, 110)  # development used 0 to 3
RUNS, LESS = 50, (16, 33)  # of every oracle; the first is twice what a nominal campaign gets
CASES, PEER_SEEDS = 30, 3
PEERS = {"margin": "a fixed margin", "cases": f"{CASES} cases", "mars": "MARS"}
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
    count = min(count, 2**12) if problem.is_solver else count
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
    """By evolution on the real function; on a solver, the best kept run that truly holds."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    if problem.is_solver:
        kept = (own for key, own in Experiment("yields").results.items() if key.startswith(name))
        return max(own["volume"] for own in kept if own["least_true"] >= least)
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


def _planned(problem, method, seed, least, runs):
    """Each output has an oracle of its own. Also gives the CPU time of a decision."""
    limits = [f"c{index}" for index in range(problem.limits)]
    outputs, offsets = [*problem.references, *limits], _offsets(problem, CASES, seed)
    margins = np.zeros(len(limits))
    if method == "margin":
        x = dict(zip(problem.variables, _anywhere(problem, 1024)[0].T, strict=True))
        margins = MARGIN * np.std(problem.measure(problem.constants | x)[-len(limits) :], axis=1)
    text = {
        "seed": seed,
        "variables": problem.variables,
        "constants": problem.constants,
        "objectives": {n: {"goal": "min", "reference": r} for n, r in problem.references.items()},
        "constraints": {n: {"max": -margin} for n, margin in zip(limits, margins, strict=True)},
        "oracles": {output: {"outputs": [output], "workers": WORKERS} for output in outputs},
        "budget": {"cost": runs * len(outputs)},
    }
    if method == "yield":
        text |= {"scatter": problem.scatter, "yield": least}
    if method == "cases":
        rows = {str(i): {f"u_{n}": own[i] for n, own in offsets.items()} for i in range(CASES)}
        text["cases"] = {"parts": rows}
        text["oracles"] |= {n: text["oracles"][n] | {"cases": "parts"} for n in limits}
    planner, seconds = Planner(load_campaign(text)), []
    for jobs in rounds(planner, seconds):
        for job in jobs:
            x = _built(problem, job.x, {n: job.x.get(f"u_{n}", 0) for n in offsets})
            planner.tell(job, problem.measure(x)[outputs.index(job.oracle)])
    return planner.front, sum(seconds) / max(planner._scheduler._decisions, 1)


def _by_mars(problem, seed, least, runs):
    from benchmarks.peers.mars import mars

    names, dim = [*problem.variables, *problem.constants], len(problem.variables)
    ranges = [*problem.variables.values(), *([v / 2, 1.5 * v] for v in problem.constants.values())]
    low, high = np.transpose(ranges)

    def perturbed(designs, count):
        x = dict(zip(names, (low[:dim] + designs * (high - low)[:dim]).T[..., None], strict=False))
        built = _built(
            problem, x, {n: np.append(0, own) for n, own in _offsets(problem, count - 1).items()}
        )
        return (np.stack(np.broadcast_arrays(*(built[n] for n in names)), -1) - low) / (high - low)

    def measure(inputs):
        return np.transpose(
            problem.measure(dict(zip(names, (low + inputs * (high - low)).T, strict=True)))
        )

    reference = np.array(list(problem.references.values()), float)
    designs = mars(measure, perturbed, dim, reference, least, runs, seed)
    return [
        {"x": dict(zip(names, low[:dim] + own * (high - low)[:dim], strict=False))}
        for own in designs
    ], 0


@dataclass(frozen=True)
class Run(KeptRun):
    least: float = 0.99
    runs: int = RUNS

    experiment = Experiment("yields")

    @property
    def key(self):
        return f"{self.problem} {self.method} {self.least} {self.runs} {self.seed}"

    def compute(self):
        problem, settings = PROBLEMS[self.problem], (self.seed, self.least, self.runs)
        front, seconds = (
            _by_mars(problem, *settings)
            if self.method == "mars"
            else _planned(problem, self.method, *settings)
        )
        truths = np.array([true_yield(problem, entry["x"]) for entry in front])
        holds = 1 - truths <= 2 * (1 - self.least)
        rows = np.reshape(
            [list(entry["x"].values()) for entry in front], (-1, len(problem.variables))
        )
        reference = np.array(list(problem.references.values()), float)
        return {
            "front": len(front),
            "hold": int(holds.sum()),
            "above": int((truths >= [entry.get("yield_low", 1) for entry in front]).sum()),
            "least_true": truths.min(initial=1),
            "seconds": seconds,
            "volume": hypervolume(_losses(problem, rows[holds]), reference) if holds.any() else 0,
        }


def _total(runs, key):
    return sum(own.trace()[key] for own in runs)


def _volume(runs):
    return np.mean([own.trace()["volume"] / best_volume(own.problem, own.least) for own in runs])


def _cells(name):
    """Ours at two yields, the three peers, and ours with less budget."""
    ours = [[Run(name, "yield", seed, least) for seed in SEEDS] for least in (0.99, 0.999)]
    peers = [[Run(name, method, seed) for seed in SEEDS[:PEER_SEEDS]] for method in PEERS]
    return (
        *ours,
        *peers,
        *([Run(name, "yield", s, runs=n) for s in SEEDS[:PEER_SEEDS]] for n in LESS),
    )


def _cost_to_match(row):
    """The least of our budgets that comes within a point of the best peer, or of 100%."""
    target = min(max(map(_volume, row[2:5])), 1) - 0.01
    enough = [runs[0].runs for runs in [*row[5:], row[0]] if _volume(runs) >= target]
    return f"{enough[0] / RUNS:.0%}" if enough else "over 100%"


def yields():
    cells = {name: _cells(name) for name in PROBLEMS}
    yield [own for row in cells.values() for runs in row for own in runs]
    cells["all"] = [
        [own for runs in column for own in runs] for column in zip(*cells.values(), strict=True)
    ]
    rows = []
    for name, row in cells.items():
        label = name + " *" * (name in PROBLEMS and not PROBLEMS[name].held_out)
        volumes = [
            f"{_volume(r):.0%}; {_total(r, 'hold')} of {_total(r, 'front')}" for r in row[:5]
        ]
        rows.append([label, *volumes, _cost_to_match(row) * (name != "all")])
    ours, _, nominal, *_ = every = cells["all"]
    pace = _total(ours, "seconds") / len(ours) / (_total(nominal, "seconds") / len(nominal))
    above, count = (_total(every[0] + every[1], key) for key in ("above", "front"))
    header = ["hypervolume; designs that hold", "`yield: 0.99`", "`yield: 0.999`", *PEERS.values()]
    note = (
        f"The true yield lay above `yield_low` for {above:,} of {count:,} designs. "
        f"A decision took {pace:.1f} times as long as without scatter."
    )
    yield f"{markdown([*header, 'cost to match the best peer'], rows)}\n\n{note}"
