"""Problems whose campaigns declare what is known, and single runs of any method on them."""

import atexit
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from benchmarks.kept import Experiment
from benchmarks.ours import WORKERS, rounds
from benchmarks.problems import engineering, mixed, wide
from benchmarks.switches import WITHOUT
from oracles.opening import open_oracle
from orchestrator import Campaign, Planner, load_campaign
from orchestrator.campaign.goals import hypervolume, non_dominated
from orchestrator.inputs.specs import worker_spec
from orchestrator.store.database import as_stored

HERE = Path(__file__).parent
EXAMPLES = {
    "bracket": HERE.parent / "examples/bracket/campaign.yaml",
    "bracket_loads": HERE.parent / "examples/bracket/loads.yaml",
    "amplifier_corners": HERE.parent / "examples/amplifier/corners.yaml",
}
MODULES = {"engineering.py": engineering, "mixed.py": mixed, "wide.py": wide}


def _campaign(name):
    file = next((f for f, own in MODULES.items() if name in getattr(own, "CAMPAIGNS", ())), None)
    if file is None:
        return load_campaign(EXAMPLES.get(name, HERE / f"problems/{name}.yaml"))
    variables, objectives, constraints = MODULES[file].CAMPAIGNS[name]
    text = {
        "name": name,
        "variables": variables,
        "objectives": {n: {"goal": g, "reference": r} for n, (g, r) in objectives.items()},
        "constraints": constraints,
        "oracles": {name: {"python": f"{file}:{name}", "outputs": [*objectives, *constraints]}},
        "budget": {"cost": 100},
    }
    return Campaign.model_validate(text)


@cache
class Problem:
    def __init__(self, name):
        self.campaign = _campaign(name)
        self.judge = self.campaign.judge

    def text(self, stand_in=None):
        """The campaign's keys, with no stand-in unless `stand_in` gives its changes."""
        text = as_stored(self.campaign) | {"initial": {}}  # an example's baseline would be a hint
        for name, oracle in self.campaign.oracles.items():
            text["oracles"][name] |= {"workers": WORKERS} | (
                (stand_in or {}) if oracle.stands_in_for else {}
            )
            if oracle.stands_in_for and stand_in is None:
                del text["oracles"][name]
        return text

    def simulate(self, oracle, x, case=None, function=None):
        if function := function or self.campaign.oracles[oracle].python:
            file, _, name = function.partition(":")
            return getattr(MODULES[Path(file).name], name)(x)
        with tempfile.TemporaryDirectory() as directory:
            return self._opened[oracle].evaluate(x, 0, Path(directory), case).values

    def goals(self, design, oracles=None):
        """Each goal that follows from running these oracles, or all real ones, in every case."""
        campaign, tasks = self.campaign, self.campaign.tasks
        row = np.full(tasks.width, np.nan)
        for task, is_required in zip(tasks.all, self.judge.required, strict=True):
            if is_required and (oracles is None or task.oracle in oracles):
                x = campaign.inputs(design, task.oracle, task.case)
                tasks.fill(row, task, self.simulate(task.oracle, x, task.case))
        values = self.judge.verdict(campaign.space.columns_of([design]), row[None]).values[0]
        return dict(zip(self.judge.names, values.tolist(), strict=True))

    def losses(self, rows):
        values = np.array([[row[name] for name in self.judge.names] for row in rows])
        values = values.reshape(-1, len(self.judge.names))
        return self.judge.goals.losses(values[self.judge.goals.front(values)])

    @cached_property
    def _opened(self):
        log, oracles = Path(tempfile.gettempdir(), "orchestrator-benchmark.log"), {}
        for name in self.campaign.oracles:
            oracles[name] = open_oracle(worker_spec(self.campaign, name), log)
            atexit.register(oracles[name].close)
        return oracles


@dataclass(frozen=True)
class Trial:
    """One run. `designs` is its budget, in designs with every real oracle run in every case."""

    group: str  # the experiment's name
    problem: str
    method: str
    designs: float
    seed: int
    without: str = ""  # one of the `switches`

    @property
    def key(self):
        return f"{self.problem} {self.method} {self.designs:g} {self.seed} {self.without}".strip()

    @property
    def experiment(self):
        return Experiment(self.group)

    def compute(self):
        from benchmarks.peers.declared import METHODS

        ablation = {"tuning": WITHOUT[self.without]} if self.without else {}
        return METHODS[self.method](Problem(self.problem), self.seed, self.designs, **ablation)

    def trace(self):
        return self.experiment.results[self.key]

    def regret(self):
        """In percent of the hypervolume of all kept fronts together."""
        reference = Problem(self.problem).judge.goals.reference
        losses = np.reshape(self.trace()["front"], (-1, len(reference)))
        return 100 * (1 - hypervolume(losses, reference) / _best_known(self.group, self.problem))


@cache
def _best_known(experiment, problem):
    results = Experiment(experiment).results
    losses = np.array(
        [row for key in results if key.split()[0] == problem for row in results[key]["front"]]
    )
    return hypervolume(losses[non_dominated(losses)], Problem(problem).judge.goals.reference)


def planned(problem, text, seed, cost, answer, tuning=WITHOUT[""]):
    campaign = Campaign.model_validate(text | {"seed": seed, "budget": {"cost": cost}})
    planner = Planner(campaign, _tuning=tuning)
    seconds, runs, designs, first = [], {}, 0, 1
    for jobs in rounds(planner, seconds):
        for job in jobs:
            planner.tell(job, answer(job))
            runs[job.oracle], designs = runs.get(job.oracle, 0) + 1, max(designs, job.design)
        if first == 1 and planner.front:
            first = planner.spent / cost
    front = problem.losses([entry["values"] for entry in planner.front])
    trace = {"front": front, "runs": runs, "designs": designs, "total_seconds": sum(seconds)}
    return trace | {"first_front": first}
