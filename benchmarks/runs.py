"""Single optimisation runs, each kept, so that any table can be stopped and resumed."""

from dataclasses import dataclass
from functools import cache, partial

from benchmarks import ours
from benchmarks.kept import Experiment
from benchmarks.peers import coupled, sampling, service
from benchmarks.switches import WITHOUT
from benchmarks.tasks import Task

PEERS = {
    "qlognehvi": coupled.qlognehvi,
    "optuna": coupled.optuna_gp,
    "sobol": sampling.sobol,
    "nsga2": sampling.nsga2,
    "ax": service.ax,
}
AS_RECOMMENDED = {
    "qlognehvi": partial(coupled.qlognehvi, search=coupled.TUTORIAL),
    "optuna": coupled.optuna_default,
}
task_named = cache(Task)


@dataclass(frozen=True)
class Run:
    """A method is a peer, or a preset followed by `+key=value` overrides of the strategy.

    `+noise` adds noise, and `+dear` makes the first objective cost 10. `+small` gives a peer
    our initial design's size, and `+tutorial` or `+default` the settings of its own manual.
    """

    problem: str
    method: str
    runs: int
    seed: int
    without: str = ""  # one of the `switches`

    @property
    def experiment(self):
        """The peers' runs are kept apart, since no change of ours outdates them."""
        return Experiment("peers" if self.method.split("+")[0] in PEERS else "presets")

    @property
    def key(self):
        return f"{self.problem} {self.method} {self.runs} {self.seed} {self.without}".strip()

    def trace(self):
        return self.experiment.results[self.key]

    def compute(self):
        name, *extras = self.method.split("+")
        task = Task(self.problem, noisy="noise" in extras, seed=self.seed)
        if "small" in extras:
            return PEERS[name](task, self.seed, self.runs, initial=max(task.dim + 1, 4))
        if extras in (["tutorial"], ["default"]):
            return AS_RECOMMENDED[name](task, self.seed, self.runs)
        if name in PEERS:
            return PEERS[name](task, self.seed, self.runs)
        settings = [f"strategy.preset={name}"]
        settings += [e if "." in e.split("=")[0] else f"strategy.{e}" for e in extras if "=" in e]
        campaign = ours.campaign_for(
            task, self.seed, self.runs, settings, 10 if "dear" in extras else 1
        )
        return ours.run_planner(task, campaign, WITHOUT[self.without])
