"""Large pools: what deciding costs, how good large rounds are, and how busy the workers stay."""

import heapq
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

from benchmarks.kept import Experiment, KeptRun, markdown
from benchmarks.peers.sampling import sobol_points
from benchmarks.pools import busy_shares, run_on_ray
from benchmarks.problems.synthetic import wave
from benchmarks.runs import task_named
from benchmarks.scores import best_known, geometric_mean
from benchmarks.tasks import HERE
from orchestrator import Planner, load_campaign
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime.driver import Driver
from orchestrator.runtime.executors.executor import Executor
from orchestrator.runtime.launch import open_run
from orchestrator.store.reading import read_history

WORKERS, ROUNDS = 1000, 5
IN_ROUNDS = ["BraninCurrin", "DiscBrake", "OSY", "CarSideImpact"]
SEED = 300  # development used 0
OUTPUTS = ["y0", "y1", "y2"]


def waves(workers, budget, **oracle):
    """Six variables, two objectives and a limit, from one oracle."""
    return {
        "variables": {f"x{i}": [0, 1] for i in range(6)},
        "objectives": {"y0": "minimize", "y1": "minimize"},
        "constraints": {"y2": {"max": 0.6}},
        "oracles": {"rig": {"outputs": OUTPUTS, "workers": workers, **oracle}},
        "budget": budget,
    }


def _answer(job):
    return {name: wave(job.x, index) for index, name in enumerate(OUTPUTS)}


def seconds_for_each_job(workers, jobs):
    """Of `ask` and `tell`, with results that come one at a time and in no fixed order."""
    planner, rng = Planner(load_campaign(waves(workers, {"cost": jobs}))), np.random.default_rng(0)
    out, now, started = [], 0.0, time.process_time()
    while True:
        for job in planner.ask():
            heapq.heappush(out, (now + rng.uniform(0.5, 1.5), job.id, job))
        if not out:
            return (time.process_time() - started) / planner.spent
        now, _, job = heapq.heappop(out)
        planner.tell(job, _answer(job))


def measure_cost():
    seconds_for_each_job(4, 12)  # so that nobody pays for imports
    sizes = {4: 200, 64: 640, 256: 1500, 1000: 3000, 10_000: 20_000}
    return [[workers, jobs, seconds_for_each_job(workers, jobs)] for workers, jobs in sizes.items()]


def cost_table(found):
    rows = [
        [f"{w:,}", f"{n:,}", f"{1e3 * s:.0f} ms", f"{s / found[0][2]:.2f}"] for w, n, s in found
    ]
    return markdown(["workers", "jobs", "CPU time for each", "against 4 workers"], rows)


def _our_rounds(task, seed):
    base = task.base.model_dump(mode="json", exclude_defaults=True, by_alias=True)
    text = {key: base[key] for key in ("variables", "objectives", "constraints") if key in base}
    names = list(task.base.outputs)
    text |= {"oracles": {"all": {"outputs": names, "workers": WORKERS}}, "seed": seed}
    text |= {"budget": {"cost": ROUNDS * WORKERS}, "strategy": {"rounds": True}}
    planner, rows = Planner(load_campaign(text)), []
    for _ in range(ROUNDS):
        jobs = planner.ask()
        rows.append(task.raw(task.space.encode_all([job.x for job in jobs])))
        for job, row in zip(jobs, rows[-1], strict=True):
            planner.tell(job, dict(zip(names, row, strict=True)))
    return task.standard(np.vstack(rows))


def _evolved(task, seed):
    """Every design that it has tried counts, as ours do."""
    rows = []

    class Measured(Problem):
        def _evaluate(self, points, out, *_, **__):
            rows.append(task.measure(points))
            out["F"], out["G"] = rows[-1][:, : task.objectives], -rows[-1][:, task.objectives :]

    limits = task.outputs - task.objectives
    problem = Measured(n_var=task.dim, n_obj=task.objectives, n_ieq_constr=limits, xl=0, xu=1)
    minimize(problem, NSGA2(WORKERS), ("n_gen", ROUNDS), seed=seed)
    return np.vstack(rows)


METHODS = {
    "`auto`": _our_rounds,
    "NSGA-II": _evolved,
    "Sobol": lambda task, seed: task.measure(sobol_points(task.dim, ROUNDS * WORKERS, seed)),
}


@dataclass(frozen=True)
class Rounds(KeptRun):
    experiment = Experiment("large_rounds")

    def compute(self):
        task = task_named(self.problem)
        return task.hypervolume(METHODS[self.method](task, self.seed))


def large_rounds():
    cells = {name: [Rounds(name, method, SEED) for method in METHODS] for name in IN_ROUNDS}
    yield [run for runs in cells.values() for run in runs]
    rows, ratios = [], []
    for name, runs in cells.items():
        volumes = np.array([run.trace() for run in runs])
        # We may pass the best known, so it is taken to lie a little beyond.
        regrets = 100 * (1 - volumes / max(best_known(name), 1.001 * volumes.max()))
        ratios.append(regrets[0] / regrets[1:].min())
        rows.append([name, f"**{ratios[-1]:.2f}**", *(f"{own:.2f}" for own in regrets)])
    rows.append(["geometric mean", f"**{geometric_mean(ratios):.2f}**", "", "", ""])
    yield markdown([f"regret after {ROUNDS} rounds of {WORKERS:,}", "ratio", *METHODS], rows)


class Simulated(Executor):
    """Its jobs take 30 to 90 s of the real clock, and no processor."""

    def __init__(self, host):
        super().__init__(host, ["rig"])
        self._out, self._idle = [], [f"rig-{n}-0" for n in range(WORKERS)]
        self._rng = np.random.default_rng(0)

    def owns(self, job, worker):
        return False

    def take_over(self, running):
        """The run is new."""

    def cancel(self, job):
        raise NotImplementedError

    def capacity(self, oracle, decision_seconds):
        return self._bridged(oracle, WORKERS, decision_seconds)

    def start(self):
        while self._idle and (job := self._scheduler.start("rig", self._idle[-1])):
            now = time.time()
            end = now + self._rng.uniform(30, 90)
            heapq.heappush(self._out, (end, now, self._idle.pop(), job))
        return []

    def poll(self):
        while self._out and self._out[0][0] <= time.time():
            end, begin, worker, job = heapq.heappop(self._out)
            outcome = self._campaign.outcome_of("rig", _answer(job))
            self._host.settle(job, replace(outcome, started=begin, finished=end), lambda: None)
            self._idle.append(worker)


def measure_simulated(seconds=210):
    campaign = load_campaign(waves(WORKERS, {"time": seconds}))
    with tempfile.TemporaryDirectory() as folder:
        with ExitStack() as stack:
            store, mark, history, earlier, _ = open_run(stack, campaign, Path(folder))
            choice = "orchestrator.runtime.driver.executors_for"
            stack.enter_context(patch(choice, lambda host, *_: [Simulated(host)]))
            Driver(Scheduler(history, store, earlier), store, history, mark, None, {}).run()
        history = read_history(Path(folder))
    shares, window = busy_shares(history)
    return {"workers": WORKERS, "busy": shares["rig"], "window": window}


def measure_actors(workers=150, seconds=390):
    """On real Ray. A worker's memory is the proportional set size of its actor and its oracle."""
    source = f"{HERE}/problems/synthetic.py:slow_waves"
    text = waves(workers, {"time": seconds}, python=source, options={"count": 3, "latency": 60})
    sizes, done = [], threading.Event()

    def sample():
        while not done.wait(20):
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                actors = [own for own in children if own.name().startswith("ray::Worker")]
                trees = ([own, *own.children(recursive=True)] for own in actors)
                found = [sum(own.memory_full_info().pss for own in tree) for tree in trees]
                sizes[:] = max(found, sizes, key=len)

    threading.Thread(target=sample).start()
    try:
        history = run_on_ray(text)
    finally:
        done.set()
    shares, window = busy_shares(history)
    return {
        "workers": len(sizes),
        "busy": shares["rig"],
        "window": window,
        "memory": np.mean(sizes),
    }


def busy_table(found):
    memory = f", with {found['memory'] / 2**20:.0f} MB for each" if "memory" in found else ""
    kind = "real Ray actors" if memory else "simulated workers under the real driver and store"
    busy = f"{found['busy']:.1%} busy over {found['window']:.0f} s"
    return f"{found['workers']:,} {kind} were {busy}{memory}."
