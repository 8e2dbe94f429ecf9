"""Single optimisation runs, each kept in a file, so that any table can be stopped and resumed."""

import fcntl
import json
import sys
import time
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch

from benchmarks import ours
from benchmarks.peers import authors, coupled, decoupled, sampling
from benchmarks.tasks import HERE, Task

RESULTS = HERE / "results"
PEERS = {
    "qlognehvi": coupled.qlognehvi,
    "optuna": coupled.optuna_gp,
    "sobol": sampling.sobol,
    "sobol_decoupled": sampling.sobol_decoupled,
    "nsga2": sampling.nsga2,
    "qpots": authors.qpots,
    **decoupled.PEERS,
}
SMALL = ["BraninCurrin", "ZDT1"]  # on which the slowest peers run too
task_named = cache(Task)


@dataclass(frozen=True)
class Run:
    """A method is a peer, or a preset followed by `+key=value` overrides of the strategy.

    `+noise` adds noise, and `+dear` makes the first objective cost 10.
    """

    problem: str
    method: str
    runs: int
    seed: int

    @property
    def path(self):
        return RESULTS / "runs" / self.problem / f"{self.method}-{self.runs}-{self.seed}.json"

    def trace(self):
        return json.loads(self.path.read_text())

    def compute(self):
        name, *extras = self.method.split("+")
        task = Task(self.problem, noisy="noise" in extras, seed=self.seed)
        if name in PEERS:
            return PEERS[name](task, self.seed, self.runs)
        settings = [f"strategy.preset={name}"]
        settings += [e if "." in e.split("=")[0] else f"strategy.{e}" for e in extras if "=" in e]
        campaign = ours.campaign_for(
            task, self.seed, self.runs, settings, 10 if "dear" in extras else 1
        )
        predict = self.method in ("auto", "paper") and (self.runs == 40 or self.problem in SMALL)
        return ours.run_planner(task, campaign, predict)


def kept(path, compute):
    """Compute and store a result, unless it is there or another process is at it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    claim = path.with_suffix(".claim")
    with claim.open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
        if not path.exists():
            started = time.monotonic()
            torch.set_num_threads(1)
            with warnings.catch_warnings(action="ignore"):
                lock.write(json.dumps(_short(compute()), separators=(",", ":")) + "\n")
            lock.flush()
            claim.rename(path)
            print(
                f"{path.parent.name}/{path.stem}: {time.monotonic() - started:.0f} s",
                file=sys.stderr,
            )
        claim.unlink(missing_ok=True)


def _short(value):
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items() if key != "points"}
    if isinstance(value, list | tuple | np.ndarray):
        return [_short(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float | np.number) else value
