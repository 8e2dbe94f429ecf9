"""Helpers that several test modules share."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from orchestrator.campaign.evaluations.records import History, State
from orchestrator.errors import InputError
from orchestrator.inputs.earlier import EarlierData, read_earlier
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision import plan
from orchestrator.store import database
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store

ROOT = Path(__file__).parent.parent
ORCHESTRATOR = [sys.executable, "-m", "orchestrator"]
SIMS = """
def f1(x): return x["a"] + 0.2 * x["b"] ** 2
def f2(x): return (1 - x["a"]) ** 2 + 0.5 * x["b"]
"""


def small(**sections):
    """Two variables, and two objectives with an oracle each."""
    objectives = sections.get("objectives", {"f1": "minimize", "f2": "minimize"})
    outputs = [*objectives, *sections.get("constraints", {})]
    return {
        "name": "small",
        "variables": {"a": [0, 1], "b": [0, 1]},
        "objectives": objectives,
        "oracles": {name: {"python": f"sims.py:{name}", "outputs": [name]} for name in outputs},
        "budget": {"cost": 20},
    } | sections


def trade_off(x):
    return {"f1": x["a"] + 0.2 * x["b"] ** 2, "f2": (1 - x["a"]) ** 2 + 0.5 * x["b"]}


def drive(planner, simulate):
    """Answers every job until the planner ends; `simulate` gives None for a failure."""
    jobs = []
    while not planner.finished:
        asked = planner.ask()
        assert asked, "nothing is out, so the planner must either ask or have finished"
        for job in asked:
            values = simulate(job.x)
            if values is None:
                planner.fail(job, "exit 1")
            else:
                planner.tell(job, values)
        jobs += asked
    return jobs


def stored_run(campaign, directory, simulate, jobs=None, will_change=False):
    """A real store, filled without Ray. `simulate(job)` gives values or an Outcome."""
    directory.mkdir()
    database.create(directory, campaign)
    with closing(Store(directory)) as store:
        if will_change:  # A change is judged against each oracle's recorded version.
            plan.revise(directory, campaign).write(store)
            store.commit()
        scheduler = Scheduler(read_history(directory), store, read_earlier(campaign))
        decider, count = None, 0
        while not scheduler.finished and count != jobs:
            if snapshot := scheduler.advance():
                from orchestrator.strategy.decider import Decider

                decider = decider or Decider(scheduler.layout)
                scheduler.accept(decider.decide(snapshot))
            for name, oracle in campaign.oracles.items():
                if count != jobs and (job := scheduler.start(name, f"{name}-{count % 3 + 1}-id")):
                    answer, count = simulate(job), count + 1
                    if isinstance(answer, dict):
                        told = {key: answer[key] for key in oracle.outputs if key in answer}
                        answer = campaign.outcome_of(name, told)
                    if answer:
                        scheduler.settle(job, scheduler.judged(job, answer))
        store.set_fact("state", scheduler.ending or [State.RUNNING, ""])
        store.set_fact("elapsed", scheduler.elapsed)
        store.commit()
    return directory


def modelled(campaign, simulate, designs):
    """A snapshot and its model, with every task measured at some random designs."""
    from orchestrator.strategy.learner import Learner

    tasks, rows = campaign.tasks, []
    for a, b in np.random.default_rng(0).random((designs, 2)):
        found = {
            t: simulate(campaign.inputs({"a": a, "b": b}, t.oracle, t.case)) for t in tasks.all
        }
        rows.append(
            ({"a": a, "b": b}, {t: {n: found[t][n] for n in tasks.columns_of(t)} for t in found})
        )
    scheduler = Scheduler(History(campaign), NoJournal(), EarlierData(rows))
    snapshot = scheduler.advance()
    return snapshot, Learner(scheduler.layout).fit(snapshot)


def flat_rows(data):
    """The designs of earlier data, each with all its values."""
    return [
        (x, {k: v for own in results.values() for k, v in own.items()}) for x, results in data.rows
    ]


def cli(*arguments, **options):
    return subprocess.run(
        [*ORCHESTRATOR, *map(str, arguments)], capture_output=True, text=True, **options
    )


def succeeds(*arguments, **options):
    done = cli(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def until(condition, seconds=150):
    """The condition's first true value. A run directory may not exist yet."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(InputError, FileNotFoundError):
            if value := condition():
                return value
        time.sleep(0.1)
    raise AssertionError("the condition never came true")


def logged(path, count):
    """The words of each line in a file, once it has this many lines."""
    until(lambda: path.read_text().count("\n") >= count)
    return [line.split() for line in path.read_text().splitlines()]


def is_alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def needs(*programs):
    missing = [p for p in programs if not shutil.which(p, path=os.environ["PATH"] + ":/usr/sbin")]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


UNSHARE = ["unshare", *([] if os.getuid() == 0 else ["--map-root-user"])]
needs_namespaces = pytest.mark.skipif(
    not (shutil.which("unshare") and shutil.which("ip"))
    or subprocess.run([*UNSHARE, "--net", "--mount", "true"], capture_output=True).returncode != 0,
    reason="needs Linux network and mount namespaces, and the ip command",
)
