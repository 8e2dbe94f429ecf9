"""The time and memory that decisions take, and the paper's own count of evaluations."""

import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np
import yaml

from benchmarks import ours
from benchmarks.kept import Experiment
from benchmarks.peers import authors, coupled
from benchmarks.peers.sampling import sobol_points
from benchmarks.problems.synthetic import wave, wave_campaign
from benchmarks.scores import markdown, spread
from benchmarks.tasks import HERE, Task
from oracles.outcome import outcome_of
from orchestrator import load_campaign
from orchestrator.campaign.records import History
from orchestrator.campaign.space import Space
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.strategy.decider import Decider

KNOWN_DESIGNS = 24
ROUNDS = 4
REPEATS = 5  # on a shared machine, one timing can be out by half
PAPER_DESIGNS = 160
RELEASE = "9477fe2"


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
    found = {
        problem: _medians(partial(_four_designs, Task(problem)))
        for problem in ("DiscBrake", "OSY", "CarSideImpact")
    }
    if "QPOTS_PYTHON" in os.environ:
        trace = authors.qpots(Task("DiscBrake"), 0, KNOWN_DESIGNS + 1, KNOWN_DESIGNS)
        found["DiscBrake"]["qpots"] = trace["seconds"][0]
    return found


def speed_table(found):
    rows = [
        [problem, f"{times['first']:.2f} s", f"{times['staged']:.2f} s"]
        + [
            f"{times[peer] / max(times['first'], times['staged']):.1f} times"
            if peer in times
            else ""
            for peer in ("qlognehvi", "optuna", "qpots")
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
            "`qpots` takes",
        ],
        rows,
    )


def _write_waves(folder, variables, outputs, cost):
    text = wave_campaign(
        variables, outputs, 1.0, lambda _: {"manual": True, "workers": ours.WORKERS}
    )
    path = Path(folder, "waves.yaml")
    path.write_text(yaml.safe_dump(text | {"budget": {"cost": cost}}, sort_keys=False))
    return path


def _waves(variables, outputs):
    with tempfile.TemporaryDirectory() as folder:
        return load_campaign(_write_waves(folder, variables, outputs, 1e6))


def _seconds_and_front(script, source):
    printed = subprocess.check_output(script, env=os.environ | {"PYTHONPATH": source})
    return [float(number) for number in printed.split()[-2:]]


def measure_campaign():
    """100 runs with 20 variables and 12 outputs, by the first release and by this code."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        script = [sys.executable, HERE / "problems/deciding.py", _write_waves(folder, 20, 12, 1200)]
        sources = {f"release {RELEASE}": folder, "this code": str(HERE.parent)}
        return _medians(lambda: {n: _seconds_and_front(script, s) for n, s in sources.items()})


def campaign_table(found):
    first = next(iter(found.values()))[0]
    rows = [
        [name, f"{seconds:.0f} s", f"{seconds / first:.2f}", f"{front:.0f}"]
        for name, (seconds, front) in found.items()
    ]
    return markdown(["", "CPU time of all decisions", "ratio", "designs on the front"], rows)


def _scale_case(variables, outputs, designs):
    _decision_times(Task("BraninCurrin"), 8, 1)
    if variables is None:
        times = _decision_times(Task("OSY"), designs, 7)
    else:
        campaign = _waves(variables, outputs)
        xs = map(Space(campaign.variables).decode, sobol_points(variables, designs, 0))
        rows = [(x, {f"y{i}": wave(x, i) for i in range(outputs)}) for x in xs]
        times = _first_times(campaign, rows, lambda job: wave(job.x, int(job.oracle[1:])), 7)
    seconds = [seconds for seconds, _ in times]
    return {
        "median": np.median(seconds),
        "first": seconds[0],
        "memory": peak_megabytes(),
    }


def peak_megabytes():
    """Not from getrusage, whose figure a new process inherits from its parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure_scale():
    cases = {
        "OSY, 38 designs": (None, 8, 38),
        "8 outputs, 304 observations": (6, 8, 38),
        "8 outputs, 3,000 observations": (6, 8, 375),
        "24 outputs, 38 designs": (6, 24, 38),
        "20 variables, 8 outputs, 38 designs": (20, 8, 38),
    }
    # A process for each, so that its peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return dict(zip(cases, pool.starmap(_scale_case, cases.values(), chunksize=1), strict=True))


def scale_table(found):
    osy, small = (found[name]["median"] for name in list(found)[:2])
    rows = [
        [
            name,
            f"{c['median']:.2f} s",
            f"{c['median'] / osy:.1f}",
            f"{c['median'] / small:.1f}",
            f"{c['first']:.1f} s",
            f"{c['memory']:.0f} MB",
        ]
        for name, c in found.items()
    ]
    return markdown(
        [
            "",
            "median decision",
            "times OSY",
            "times 304 observations",
            "first, with its fit",
            "peak memory",
        ],
        rows,
    )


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

        with patch("orchestrator.strategy.information.combinations", limited):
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
