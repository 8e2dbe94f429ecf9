"""Kills its own drivers and actors at random moments, then audits the store."""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from orchestrator import InputError
from orchestrator.store.reading import read_history

SIMULATOR = """\
echo "start $ORCHESTRATOR_JOB" >> "$CALLS"
sleep 0.4 & wait
awk "BEGIN {print \\"value\\", ($1 - $3) ^ 2 + $2}" | tee value
echo "end $ORCHESTRATOR_JOB $(cat value)" >> "$CALLS"
"""
ORACLE = """
  {name}:
    command: sh simulator.sh {{{{ a }}}} {{{{ b }}}} {centre}
    env: {{CALLS: "{calls}"}}
    outputs: {{{name}: {{regex: 'value (\\S+)'}}}}
    workers: 2"""
CAMPAIGN = """\
variables: {a: [0, 1], b: [0, 1]}
objectives: {f1: minimize, f2: minimize}
budget: {cost: 100000}
oracles:"""


class Trial:
    def __init__(self, folder):
        self.folder, self.calls, self.run = folder, folder / "calls.log", folder / "run"
        self.stored = {}  # job: its values, and the length of the call log when it was seen stored
        self.strays = 0
        self.calls.touch()
        (folder / "simulator.sh").write_text(SIMULATOR)
        oracles = [
            ORACLE.format(name=n, centre=c, calls=self.calls) for n, c in (("f1", 0), ("f2", 1))
        ]
        (folder / "campaign.yaml").write_text(CAMPAIGN + "".join(oracles))

    def start(self, *options):
        command = [
            sys.executable,
            "-m",
            "orchestrator",
            "run",
            "campaign.yaml",
            "--out",
            "run",
            *options,
        ]
        with (self.folder / "driver.log").open("a") as log:
            return psutil.Popen(command, cwd=self.folder, stdout=log, stderr=subprocess.STDOUT)

    def log(self):
        return [line.split() for line in self.calls.read_text().splitlines()]

    def await_work(self, driver):
        seen, deadline = len(self.log()), time.monotonic() + 180
        while len(self.log()) == seen:
            if driver.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(
                    "the driver does no work:\n" + (self.folder / "driver.log").read_text()
                )
            time.sleep(0.05)

    def note_stored(self):
        with suppress(InputError):
            jobs, position = read_history(self.run).jobs, len(self.log())
            self.stored = {
                job.id: (job.values, position) for job in jobs if job.values
            } | self.stored

    def count_strays(self, family=()):
        """Simulators, which carry CALLS, and any other descendant of the dead driver."""

        def is_stray(process):
            with suppress(psutil.Error):
                is_ours = process in family or process.environ().get("CALLS") == str(self.calls)
                return is_ours and process.status() != psutil.STATUS_ZOMBIE
            return False

        deadline = time.monotonic() + 40
        while (
            alive := list(filter(is_stray, psutil.process_iter()))
        ) and time.monotonic() < deadline:
            time.sleep(0.2)
        self.strays += len(alive)


def _actors(driver):
    found = []
    for process in driver.children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()[:1]).startswith("ray::Worker"):
                found.append(process)
    return found


def measure(kills=50, seed=0):
    rng = random.Random(seed)
    victims = ["driver" if index % 5 in (1, 3) else "actor" for index in range(kills)]
    rng.shuffle(victims)
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder))

        def restart():
            """Three drivers in four only fill space, which spares them the model's slow import."""
            return trial.start(*["--set", "initial.designs=10000"] * (rng.random() < 0.75))

        driver = restart()
        try:
            for victim in victims:
                # One driver in five is killed while it is still starting or recovering.
                if victim == "actor" or rng.random() > 0.2:
                    trial.await_work(driver)
                time.sleep(rng.uniform(0, 2))
                trial.note_stored()
                if victim == "actor":
                    while not (actors := _actors(driver)):
                        trial.await_work(driver)
                    with suppress(psutil.NoSuchProcess):
                        rng.choice(actors).kill()
                    continue
                family = driver.children(recursive=True)
                driver.kill()
                driver.wait()
                trial.note_stored()
                trial.count_strays(family)
                driver = restart()
            trial.await_work(driver)
        finally:
            driver.kill()
            driver.wait()
        budget = read_history(trial.run).spent + 12
        code = trial.start("--set", f"budget.cost={budget}").wait()
        trial.count_strays()
        history, log = read_history(trial.run), trial.log()
    final = {job.id: job.values for job in history.jobs if job.values}
    logged = {(int(line[1]), float(line[3])) for line in log if line[0] == "end" and len(line) == 4}
    starts = [(position, int(line[1])) for position, line in enumerate(log) if line[0] == "start"]
    return {
        "driver kills": victims.count("driver"),
        "actor kills": victims.count("actor"),
        "exit code": code,
        "stored results": len(final),
        "attempts lost with a worker": Counter(a.status for a in history.attempts)["lost"],
        "stored results lost": sum(
            final.get(job) != values for job, (values, _) in trial.stored.items()
        ),
        "stored values absent from the oracles' log": sum(
            (j, *v.values()) not in logged for j, v in final.items()
        ),
        "stored jobs run again": sum(
            job in trial.stored and at >= trial.stored[job][1] for at, job in starts
        ),
        "stray processes": trial.strays,
        "cost past the budget": max(history.spent - budget, 0),
        "simulator runs that ended but were repeated": sum(line[0] == "end" for line in log)
        - len({j for j, _ in logged}),
    }
