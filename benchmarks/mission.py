"""A pool for each oracle, against running every oracle at every design and waiting for the slowest.

Jobs take simulated time, so that hours of simulation take seconds. Deciding takes none.
"""

import heapq
from dataclasses import dataclass
from itertools import chain

import numpy as np
from matplotlib.figure import Figure

from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.runs import Run, task_named
from benchmarks.tasks import HERE
from orchestrator import Campaign, Planner

PROBLEMS = ["BraninCurrin", "DiscBrake", "OSY", "VehicleSafety"]
SEEDS, DESIGNS, WORKERS = range(910, 915), 40, 4
LONGEST = 10  # The slowest oracle takes so many times as long as the quickest.
BUDGETS = (0.7, 1, 1.3)  # The pools run with each of these multiples of the rounds' budget.


class Plant:
    """A task whose oracles take different times. The seed says which oracle is the slow one."""

    def __init__(self, problem, seed):
        self.task, self._rng = task_named(problem), np.random.default_rng(seed)
        self._text = self.task.base.model_dump(by_alias=True, exclude_unset=True) | {"seed": seed}
        names = list(self.task.base.oracles)
        minutes = self._rng.permutation(np.geomspace(1, LONGEST, len(names)).round(1))
        self.minutes = dict(zip(names, minutes.tolist(), strict=True))

    def duration(self, oracle):
        return self.minutes[oracle] * self._rng.uniform(0.5, 1.5)

    def in_pools(self, share):
        """Return the time, the cost and the hypervolume after each job, and the jobs' bars."""
        oracles = {
            name: self._oracle(own.outputs, self.minutes[name])
            for name, own in self.task.base.oracles.items()
        }
        planner, now, running, steps, bars = self._planner(oracles, share), 0, [], [], []
        measured, rows = {}, []
        while True:
            for job in planner.ask():
                heapq.heappush(running, (end := now + self.duration(job.oracle), job.id, job))
                bars.append([job.oracle, now, end])
            if not running:
                return {"steps": steps, "bars": bars}
            now, _, job = heapq.heappop(running)
            planner.tell(job, values := self.task.answer(job))
            own = measured[job.design] = measured.get(job.design, {}) | values
            if own.keys() >= self.task.base.outputs.keys():
                rows.append(self._row(own))
                steps.append([now, planner.spent, self.task.hypervolume(rows)])

    def in_rounds(self):
        """Run the same planner with one oracle that stands for all, a round of four at a time."""
        outputs = list(self.task.base.outputs)
        oracles = {"all": self._oracle(outputs, sum(self.minutes.values()))}
        planner, rows = self._planner(oracles, 1, rounds=True), []
        while jobs := planner.ask():
            for job in jobs:
                (values,) = self.task.raw(self.task.space.encode(job.x)[None])
                planner.tell(job, values := dict(zip(outputs, values.tolist(), strict=True)))
                rows.append(self._row(values))
        return self.timed(rows)

    def timed(self, rows):
        """Return the steps and bars of designs that ran in rounds, with every oracle at each."""
        now, steps, bars = 0, [], []
        for count in range(WORKERS, len(rows) + 1, WORKERS):
            bars += [[name, now, now + self.duration(name)] for name in [*self.minutes] * WORKERS]
            now, cost = max(bar[2] for bar in bars), count * sum(self.minutes.values())
            steps.append([now, cost, self.task.hypervolume(rows[:count])])
        return {"steps": steps, "bars": bars}

    def _row(self, values):
        return self.task.standard(np.array([[values[n] for n in self.task.base.outputs]]))[0]

    def _oracle(self, outputs, cost):
        return {"manual": True, "outputs": list(outputs), "cost": cost, "workers": WORKERS}

    def _planner(self, oracles, share, rounds=False):
        budget = {"cost": share * DESIGNS * sum(self.minutes.values()) + 1e-6}
        sections = {"oracles": oracles, "budget": budget, "strategy": {"rounds": rounds}}
        planner = Planner(Campaign.model_validate(self._text | sections))
        planner._may_lead = lambda row: False  # The check for outliers changes no decision.
        return planner


@dataclass(frozen=True)
class Race(KeptRun):
    experiment = Experiment("mission")

    def compute(self):
        plant = Plant(self.problem, self.seed)
        return plant.in_rounds() if self.method == "rounds" else plant.in_pools(self.share)

    @property
    def share(self):
        return float(self.method.removeprefix("pools at "))


def _mean_end(traces):
    """Return the mean time, cost and hypervolume at the ends of these races."""
    return np.mean([trace["steps"][-1] for trace in traces], axis=0)


def _to_reach(ladder, rival):
    """Return the pools' cost and time for the rival's front, as shares of the rival's own.

    They are interpolated between budgets, and are infinite if the largest budget falls short.
    """
    times, costs, fronts = np.transpose(ladder)
    at = rival[2], np.maximum.accumulate(fronts)
    return [np.interp(*at, own, right=np.inf) / rival[i] for i, own in ((1, costs), (0, times))]


def mission():
    methods = ["rounds", *(f"pools at {share}" for share in BUDGETS)]
    races = {p: [[Race(p, m, s) for s in SEEDS] for m in methods] for p in PROBLEMS}
    peers = {p: [Run(p, "qlognehvi", DESIGNS, seed) for seed in range(3)] for p in PROBLEMS}
    yield [*chain(*chain(*races.values())), *chain(*peers.values())]
    shares = {}
    for problem, own in races.items():
        rounds, *ladder = (_mean_end(race.trace() for race in runs) for runs in own)
        peer = _mean_end(
            Plant(problem, seed).timed(run.trace()["values"])
            for seed in SEEDS
            for run in peers[problem]
        )
        shares[problem] = [*_to_reach(ladder, rounds), *_to_reach(ladder, peer)]
    shares["median"] = np.median(list(shares.values()), axis=0)
    rows = [
        [name, *(f"{share:.0%}" if share < np.inf else "not reached" for share in own)]
        for name, own in shares.items()
    ]
    rounds, _, pools, _ = (runs[0].trace()["bars"] for runs in races["DiscBrake"])
    _draw(pools, rounds)
    header = ["", "simulator time, against our rounds", "wall clock"]
    yield markdown([*header, "simulator time, against qLogNEHVI's", "wall clock"], rows)


def _draw(pools, rounds, until=60):
    """Draw the first hour of one race, with a lane for each worker."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    titles = [
        "Every simulator at every design, waiting for the slowest",
        "A pool for each simulator, which runs only the jobs that are worth running",
    ]
    durations = {n: np.mean([e - s for o, s, e in rounds if o == n]) for n, _, _ in rounds}
    names = sorted(durations, key=durations.get)
    panels = figure.subplots(2, sharex=True)
    for axes, bars, title in zip(panels, (rounds, pools), titles, strict=True):
        free = {name: [0] * WORKERS for name in names}
        for name, start, end in bars:
            lane = next(i for i, at in enumerate(free[name]) if at <= start + 1e-4)
            free[name][lane], place = end, names.index(name)
            row = place * (WORKERS + 1) + lane
            axes.barh(row, end - start, 0.9, start, color=f"C{place}", edgecolor="white")
        middles = np.arange(len(names)) * (WORKERS + 1) + (WORKERS - 1) / 2
        axes.set_yticks(middles, [f"{durations[name]:.0f} min" for name in names])
        axes.set(xlim=(0, until), ylim=(len(names) * (WORKERS + 1) - 1, -1))
        axes.set_title(title, loc="left", fontsize=11)
        axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_xlabel("minutes; each colour is one simulator, and each bar is one job")
    figure.savefig(HERE.parent / "docs/idea.png", dpi=90)
