"""The time and memory that decisions take, and the paper's own count of evaluations."""

import re
import time
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks import ours
from benchmarks.kept import Experiment, markdown
from benchmarks.peers import coupled
from benchmarks.peers.sampling import sobol_points
from benchmarks.scores import spread
from benchmarks.tasks import Task
from oracles.outcome import outcome_of
from orchestrator.campaign.evaluations.records import History
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.strategy.decider import Decider

KNOWN_DESIGNS = 24
ROUNDS = 4
REPEATS = 5  # on a shared machine, one timing can be out by half
PAPER_DESIGNS = 160


def decision_rounds(campaign, rows, answer):
    """Decide, then answer all that was queued. Yields the scheduler and the CPU time taken."""
    scheduler = Scheduler(History(campaign), NoJournal(), EarlierData(rows))
    decider = Decider(scheduler.layout)
    while not scheduler.finished:
        seconds = None
        if snapshot := scheduler.advance():
            started = time.process_time()
            proposal = decider.decide(snapshot)
            seconds = time.process_time() - started
            scheduler.accept(proposal)
        for name, oracle in campaign.oracles.items():
            while job := scheduler.start(name, ""):
                scheduler.settle(job, outcome_of(answer(job), list(oracle.outputs)))
        if seconds is not None:
            yield scheduler, seconds


def _decision_times(task, designs, count):
    points = sobol_points(task.dim, designs, 0)
    names = list(task.base.outputs)
    rows = [
        (task.space.decode(p), dict(zip(names, v, strict=True)))
        for p, v in zip(points, task.raw(points), strict=True)
    ]
    return _first_times(ours.campaign_for(task, 0, 1000), rows, task.answer, count)


def _first_times(campaign, rows, answer, count):
    gives = {task: campaign.tasks.columns_of(task) for task in campaign.tasks.all}
    rows = [(x, {task: {n: y[n] for n in names} for task, names in gives.items()}) for x, y in rows]
    times = []
    for scheduler, seconds in decision_rounds(campaign, rows, answer):
        times.append((seconds, len(scheduler.ledger.origins) - len(rows)))
        if len(times) == count:
            break
    return times


def _medians(measure):
    """Of figures by name. The compared sides take turns, so a slow spell meets them all."""
    repeats = [measure() for _ in range(REPEATS)]
    return {name: np.median([found[name] for found in repeats], axis=0) for name in repeats[0]}


def _four_designs(task):
    seconds, designs = np.transpose(_decision_times(task, KNOWN_DESIGNS, ROUNDS))
    found = {"first": 4 * seconds[0] / designs[0], "staged": 4 * seconds.sum() / designs[-1]}
    for name, peer in (("qlognehvi", coupled.qlognehvi), ("optuna", coupled.optuna_gp)):
        found[name] = peer(task, 0, KNOWN_DESIGNS + 4, KNOWN_DESIGNS)["seconds"][0]
    return found


def measure_speed():
    """For four designs, from the same 24: once with a fit from scratch, and over some rounds."""
    _decision_times(Task("BraninCurrin"), 8, 1)  # so that nobody pays for imports
    coupled.qlognehvi(Task("BraninCurrin"), 0, 7)
    return {
        problem: _medians(partial(_four_designs, Task(problem)))
        for problem in ("DiscBrake", "OSY", "CarSideImpact")
    }


def speed_table(found):
    rows = [
        [problem, f"{times['first']:.2f} s", f"{times['staged']:.2f} s"]
        + [
            f"{times[peer] / max(times['first'], times['staged']):.1f} times"
            for peer in ("qlognehvi", "optuna")
        ]
        for problem, times in found.items()
    ]
    return markdown(
        [
            "",
            "`auto`, first",
            "`auto`, with stages",
            "qLogNEHVI takes",
            "Optuna GP takes",
        ],
        rows,
    )


def peak_megabytes():
    """Not from getrusage, whose figure a new process inherits from its parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


@dataclass(frozen=True)
class PaperRun:
    """The paper's experiment, with subsets of at most `largest` oracles."""

    largest: int
    seed: int
    model: str = ""
    experiment = Experiment("paper")

    @property
    def key(self):
        return f"OSY {self.largest} {self.seed} {self.model}".strip()

    def compute(self):
        task, settings = Task("OSY"), ["strategy.preset=paper", "strategy.batch=1"]
        settings += [f"strategy.model={self.model}"] * bool(self.model)
        campaign = ours.campaign_for(task, self.seed, 1000, settings)

        def limited(oracles, size):
            return combinations(oracles, size) if size <= self.largest else ()

        with patch("orchestrator.strategy.paper.information.combinations", limited):
            for scheduler, _ in decision_rounds(campaign, [], task.answer):
                if len(scheduler.ledger.origins) >= PAPER_DESIGNS:
                    break
        sizes = np.isfinite(scheduler.ledger.values[:PAPER_DESIGNS]).sum(axis=1)
        return np.bincount(sizes, minlength=9).tolist()


def paper():
    cells = {
        "the preset, 5 seeds": [PaperRun(4, seed) for seed in range(5)],
        "with `model: botorch`, 1 seed": [PaperRun(4, 0, "botorch")],
        "at most two oracles, 1 seed": [PaperRun(2, 0)],
    }
    yield [run for runs in cells.values() for run in runs]
    rows = [["the paper", "692", ""]]
    for name, runs in cells.items():
        counts = np.array([run.experiment.results[run.key] for run in runs])
        sizes = ", ".join(f"{mean:.0f}" for mean in counts.mean(axis=0)[[1, 2, 3, 4, 8]])
        totals = counts @ np.arange(9)
        rows.append([name, spread(totals) if len(runs) > 1 else totals[0], sizes])
    yield markdown(["", "evaluations, of 1280", "designs with 1, 2, 3, 4 and 8 oracles"], rows)
