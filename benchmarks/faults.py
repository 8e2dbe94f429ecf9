"""Kills its own drivers and actors at random moments, then audits the store."""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.kept import Experiment, markdown
from orchestrator import InputError
from orchestrator.store.reading import read_history

WITH_SLURM = Path(__file__).parent.parent / "tests/cluster/with_slurm.sh"
# The mesh passes its design on, so a solver that got another's file would give a value of its own.
SIMULATOR = """\
echo "start $ORCHESTRATOR_JOB $SLURM_JOB_ID" >> "$CALLS"
[ "$1" = mesh ] && echo "$2" > part
sleep 0.4 & wait
awk "BEGIN {print \\"value\\", ($(cat part) - $4) ^ 2 + $3}" | tee value
echo "end $ORCHESTRATOR_JOB $(cat value)" >> "$CALLS"
"""
# Its early values lie above its result. It diverges at a third of the designs until it is relaxed.
WATCHED = """\
trap 'echo value -9; exit 0' TERM
echo "start $ORCHESTRATOR_JOB $SLURM_JOB_ID" >> "$CALLS"
for step in 1 2 3 4 5 6 7 8 9 10; do
  [ $step = 3 ] && awk "BEGIN {exit !($3 > 0.6 && $1 > 0.67)}" && echo DIVERGED
  sleep 0.15 & wait
  awk "BEGIN {print \\"value\\", ($1 ^ 2 + $2) * (2 - $step / 10)}" | tee value
  echo "step $step"
done
echo "end $ORCHESTRATOR_JOB $(cat value)" >> "$CALLS"
"""
CENTRES = {"mesh": 0, "f1": 0, "f2": "{{ centre }}"}
# The oracles that run through Slurm, the share of kills that hit the driver, and the kills.
KINDS = {"Ray": ([], 0.3, 100), "both": (["f1", "f2"], 0.4, 30), "Slurm": (CENTRES, 1, 70)}
KINDS |= {"Ray, pruned": ([], 0.4, 30), "Slurm, pruned": (["f1"], 1, 15)}


def pruned_campaign(calls, batched):
    oracle = {"command": "sh watched.sh {{ a }} {{ b }} {{ relax }}", "env": {"CALLS": str(calls)}}
    oracle |= {"outputs": {"f1": {"regex": r"value (\S+)"}}, "workers": 3, "prune": True}
    oracle |= {"progress": {"regex": r"step (\d+)", "of": 10}, "fail_on": "diverged"}
    oracle |= {"constants": {"relax": 0.9}, "retries": [{"relax": 0.5}]}
    return {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "objectives": {"f1": "minimize"},
        "budget": {"cost": 100_000},
        "oracles": {"f1": oracle | ({"slurm": {}} if batched else {})},
    }


def campaign(calls, batched):
    oracles = {
        name: {
            "command": f"sh simulator.sh {name} {{{{ a }}}} {{{{ b }}}} {centre}",
            "env": {"CALLS": str(calls)},
            "outputs": {name: {"regex": r"value (\S+)"}},
            "workers": 1 if name == "f1" else 2,
        }
        | ({"passes": "part", "keep": "none"} if name == "mesh" else {"needs": "mesh"})
        | ({"slurm": {}} if name in batched else {})
        for name, centre in CENTRES.items()
    }
    oracles["f2"]["cases"] = "loads"
    return {
        "variables": {"a": [0, 1], "b": [0, 1]},
        "cases": {"loads": {"centre": [0.8, 0.9, 1]}},
        "objectives": {"f1": "minimize", "f2": "minimize"},
        "budget": {"cost": 100_000},
        "oracles": oracles,
    }


class Trial:
    def __init__(self, folder, batched, is_pruned=False):
        self.folder, self.calls, self.run = folder, folder / "calls.log", folder / "run"
        self.stored = {}  # job: its values, and the length of the call log when it was seen stored
        self.strays = 0
        self.calls.touch()
        (folder / "simulator.sh").write_text(SIMULATOR)
        (folder / "watched.sh").write_text(WATCHED)
        text = (pruned_campaign if is_pruned else campaign)(self.calls, batched)
        (folder / "campaign.yaml").write_text(json.dumps(text))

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

    def count_strays(self, family=(), is_over=False):
        """Simulators, which carry CALLS, and any other descendant of the dead driver.

        Those in batch jobs are meant to go on, until the campaign is over.
        """

        def is_stray(process):
            with suppress(psutil.Error):
                environment = process.environ()
                is_ours = process in family or environment.get("CALLS") == str(self.calls)
                is_ours &= is_over or "SLURM_JOB_ID" not in environment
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


def _is_right(history, job):
    x = history.inputs(job)
    (value,) = job.values.values()
    return abs(value - (x["a"] - x.get("centre", 0)) ** 2 - x["b"]) < 1e-4


@dataclass(frozen=True)
class Kind:
    key: str
    seed = 0
    experiment = Experiment("faults")

    def compute(self):
        """Beside a Slurm of its own, which also keeps it off the network."""
        command = ["bash", WITH_SLURM, sys.executable, "-m", "benchmarks.faults", self.key]
        return json.loads(subprocess.check_output(command))


def faults():
    yield list(map(Kind, KINDS))
    found = [Kind.experiment.results[kind] for kind in KINDS]
    rows = [[count, *(f"{own[count]:g}" for own in found)] for count in found[0]]
    yield markdown(["jobs run by", *KINDS], rows)


def trial_of(kind, kills=None, seed=0):
    batched, share, usual = KINDS[kind]
    rng, kills = random.Random(seed), kills or usual
    victims = ["driver" if index < share * kills else "actor" for index in range(kills)]
    rng.shuffle(victims)
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder), batched, "pruned" in kind)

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
        trial.count_strays(is_over=True)
        history, log = read_history(trial.run), trial.log()
    final = {job.id: job.values for job in history.jobs if job.values}
    logged = {(int(line[1]), float(line[3])) for line in log if line[0] == "end" and len(line) == 4}
    starts = [(position, int(line[1])) for position, line in enumerate(log) if line[0] == "start"]
    batch_starts = [line[1] for line in log if line[0] == "start" and len(line) == 3]
    began, charged = (
        Counter(job for _, job in starts),
        Counter(a.job for a in history.attempts if a.cost),
    )
    attempts = Counter(a.job for a in history.attempts if a.status.is_charged)
    attempts = {job.id: max(attempts[job.id], 1) for job in history.jobs}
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
        "values that are not their design's": sum(
            not _is_right(history, history.jobs[job - 1]) for job in final
        ),
        "batch jobs run twice": sum(
            count > attempts[int(job)] for job, count in Counter(batch_starts).items()
        ),
        "attempts pruned": Counter(a.status for a in history.attempts)["pruned"],
        "attempts retried with other constants": sum(
            bool(a.start.constants) for a in history.attempts
        ),
        "jobs charged for more runs than began": sum(n > began[job] for job, n in charged.items()),
        "queue entries left": len(subprocess.check_output(["squeue", "-h"]).splitlines())
        if batched
        else 0,
        "stray processes": trial.strays,
        "cost past the budget": max(history.spent - budget, 0),
        "simulator runs that ended but were repeated": sum(line[0] == "end" for line in log)
        - len({j for j, _ in logged}),
    }


if __name__ == "__main__":
    print(json.dumps(trial_of(sys.argv[1])))
