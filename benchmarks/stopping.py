"""Whether a campaign that stops at its resolution is truly that close to the best front."""

from dataclasses import dataclass

import numpy as np

from benchmarks.generated import Generated
from benchmarks.kept import Experiment, KeptRun, markdown
from orchestrator import Campaign, Planner
from orchestrator.strategy.outlook import RESOLVED

SEEDS, MAX_RUNS = range(42_000, 42_200), 80
SHARES = [0.05, 0.1, 0.2]  # A resolution is one of these shares of its objective's range.


class Resolved(Generated):
    """A generated campaign with one oracle, and a resolution for each objective."""

    def __init__(self, seed):
        super().__init__(seed, only="nothing")
        self.designs, self.workers = MAX_RUNS, min(self.workers, 4)
        front, worst = self._best
        self.resolutions = SHARES[seed // 6 % len(SHARES)] * (worst - front.min(axis=0))

    def planner(self):
        text = self.campaign().model_dump(by_alias=True, exclude_unset=True)
        for objective, step in zip(text["objectives"].values(), self.resolutions, strict=True):
            objective["resolution"] = float(step)
        return Planner(Campaign.model_validate(text))

    def miss(self, designs):
        """Return by how many resolutions the true front beats these designs."""
        held = self._feasible_losses(self.points_of(designs)) / self.resolutions
        leads = (held - (self._best[0] / self.resolutions)[:, None]).max(axis=2)
        return float(leads.min(axis=1, initial=np.inf).max())

    def drive(self, planner):
        """Yield the designs so far after each job."""
        designs, rng, planner._may_lead = [], np.random.default_rng(0), lambda row: False
        while jobs := planner.ask():
            for job in jobs:
                values = self.answer(job, rng)
                planner.tell(job, values) if values else planner.fail(job, "it diverged")
                designs.append(job.x)
                yield designs


@dataclass(frozen=True)
class Stop(KeptRun):
    experiment = Experiment("stopping")

    def compute(self):
        problem = Resolved(self.seed)
        planner = problem.planner()
        misses = [min(problem.miss(designs), 1e9) for designs in problem.drive(planner)]
        earliest = next((n for n, miss in enumerate(misses, 1) if miss <= 1), 0)
        return [planner.message == RESOLVED, misses[-1], len(misses), earliest, problem.shape]


def stopping():
    runs = [Stop("generated", "auto", seed) for seed in SEEDS]
    yield runs

    def row(name, traces):
        stops = np.array([trace[1:4] for trace in traces if trace[0]]).reshape(-1, 3)
        miss, count, earliest = stops.T
        late = np.median(count[earliest > 0] / earliest[earliest > 0])
        shares = (f"{(miss <= limit).mean():.0%}" for limit in (1, 2))
        return [name, len(traces), len(stops), *shares, f"{late:.2f}"]

    traces = [run.trace() for run in runs]
    rows = [row("all", traces)]
    rows += [row(s, [t for t in traces if t[4] == s]) for s in sorted({t[4] for t in traces})]
    header = ["objectives' shape", "campaigns", "stops", "within one resolution", "within two"]
    yield markdown([*header, "runs, against the earliest right stop"], rows)
