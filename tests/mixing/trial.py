"""Runs a generated campaign with mishaps, through `Planner` and the commands.

`python -m tests.mixing.trial FIRST COUNT` runs many, and prints each seed that fails.
"""

import contextlib
import csv
import io
import json
import random
import re
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import typer
from pytest import approx

from orchestrator import Planner, load_campaign
from orchestrator.cli.main import app
from orchestrator.tuning import Tuning
from tests.mixing.study import Study

MAX_STEPS, MAX_CPU_SECONDS = 200, 120
TYPO = 0.5  # A mistyped weight is the true one times this.
# How good the designs are does not matter here, so each search is cut short.
HASTY = Tuning(
    fit_iterations=1,
    candidates=(8, 8, 8),
    starts=1,
    random_starts=0,
    blurred_starts=0,
    evaluations=1,
    brief_evaluations=1,
    strides=1,
    population=12,
    generations=1,
)
_COMMANDS = typer.main.get_command(app)


def command(*words):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        _COMMANDS(list(map(str, words)), standalone_mode=False)
    return out.getvalue()


class Trial:
    has_mistyped = False

    def __init__(self, seed, folder):
        self.rng, self.run = random.Random(seed), folder / "run"
        self.study, self.planner = Study(folder, self.rng), None
        self.began = {}  # Each job has the state of the script when its attempt began.
        self.typos = {}  # Each mistyped job has its true weight.
        self.paid, self.spent, self.edits_left = {}, 0.0, self.rng.randint(0, 4)

    def carry_out(self):
        self.reopen()
        try:
            for _ in range(MAX_STEPS):
                for job in self.planner.ask():
                    self.began[job.id] = self.study.factor, self.study.remarks
                is_over = not self.planner.pending
                assert is_over == self.planner.finished, "no job is out, yet it has not ended"
                if is_over and not (self.edits_left or self.typos):
                    self.check()
                    return
                self.step(is_over)
                self.check()
            raise AssertionError("the campaign does not end")
        finally:
            self.planner.close()

    def step(self, is_over):
        rng, chance = self.rng, self.rng.random()
        if self.typos and (is_over or chance < 0.25):
            job = rng.choice(sorted(self.typos))
            weight, rows = (
                self.typos.pop(job),
                csv.DictReader(io.StringIO(command("export", self.run))),
            )
            if list(rows)[job - 1]["status"] != "set_aside":
                command("tell", self.run, job, f"weight={weight!r}", "--correct")
        elif self.edits_left and (is_over or chance > 0.85):
            self.edits_left -= 1
            is_harmless, same = self.study.edit(), []
            if is_harmless and rng.random() < 0.7:
                said = command("check", self.study.write(), "--against", self.run)
                same = re.findall(r"--same (fe@\w+)", said) if "fe was edited" in said else []
            self.reopen(same)
        elif 0.4 < chance < 0.5:
            self.reopen()
        else:
            pending = self.planner.pending
            for job in rng.sample(pending, rng.randint((len(pending) + 1) // 2, len(pending))):
                self.answer(job)

    def reopen(self, same=()):
        if self.planner:
            self.planner.close()
        campaign = load_campaign(self.study.write())
        self.planner = Planner(
            campaign, out=self.run, _tuning=HASTY, **({"same": same} if same else {})
        )

    def answer(self, job):
        rng, (factor, remarks) = self.rng, self.began[job.id]
        values, cost = (
            self.study.answer(job, factor),
            {"rig": 1, "fe": 2, "rough": 0.25}[job.oracle],
        )
        if job.oracle == "fe" and "pruning" in self.study.has:
            for share in (0.25, 0.5):
                if not self.planner.report(job, share, values):
                    self.spent += share * cost
                    return
        self.spent += cost
        if (chance := rng.random()) < 0.08:
            if chance < 0.04:
                self.planner.fail(job, "it broke")
            else:  # The job gives only an output that no goal needs.
                self.planner.tell(job, {"hours": 1.0})
            return
        # Only the formula for mass and its constant cannot reach the script.
        ignored = ["mass", "density"] if job.oracle == "fe" and "mass" in job.x else ["mass"]
        inputs = sorted((name, value) for name, value in job.x.items() if name not in ignored)
        key = job.oracle, job.case, (factor, remarks) * (job.oracle == "fe"), *inputs
        # A mistyped value can disprove `uses`, and the rig's results are then no longer shared.
        is_parted = job.oracle == "rig" and "uses" in self.study.has and self.has_mistyped
        assert is_parted or key not in self.paid, (
            f"jobs {self.paid[key]} and {job.id} are the same: {key}"
        )
        self.paid[key] = job.id
        if job.oracle == "rig" and rng.random() < 0.12:
            self.typos[job.id], self.has_mistyped = values["weight"], True
            command("tell", self.run, job.id, f"weight={TYPO * values['weight']!r}")
        elif job.oracle == "rig" and rng.random() < 0.3:
            command("tell", self.run, job.id, f"weight={values['weight']!r}")
        else:
            self.planner.tell(job, values)

    def check(self):
        study, spent, front = self.study, self.planner.spent, self.planner.front
        for entry in front:
            x, weight = entry["x"], entry["values"]["weight"]
            true = study.weight(x | {"load": study.load})
            is_typo = true in self.typos.values() and weight == approx(TYPO * true)
            assert is_typo or weight == approx(true), f"a wrong weight on the front: {entry}"
            assert entry["values"] == approx(study.goals(x, weight)), f"a wrong front: {entry}"
            assert weight <= study.limit
        status = json.loads(command("status", self.run, "--json"))
        rows = list(csv.DictReader(io.StringIO(command("export", self.run))))
        assert json.loads(command("front", self.run, "--json")) == front, "the fronts differ"
        assert sum("recommended" in entry for entry in front) == bool(front), "the choice is lost"
        assert status["front_size"] == len(front), "status counts another front"
        costs = sum(float(row["cost"]) for row in rows)
        assert [spent, status["spent"], costs] == approx([self.spent] * 3), "the costs differ"
        assert self.spent <= study.budget + 1e-9
        marked = {int(row["job"]) for row in rows if row.get("before_edit") == "true"}
        running = {job["job"] for job in status["running"]}
        assert marked - running == set(status["before_edit"]), "they differ on what only teaches"
        counting = [row for row in rows if int(row["job"]) not in marked and row["weight"]]
        weights = {float(row["weight"]) for row in counting}
        assert {entry["values"]["weight"] for entry in front} <= weights, "export lacks a value"


def _give_up(*_):
    raise AssertionError("the campaign hangs")


def try_seed(seed):
    before = signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, MAX_CPU_SECONDS)
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            Trial(seed, Path(folder)).carry_out()
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    failures = 0
    for seed in range(first, first + count):
        try:
            try_seed(seed)
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r:.300}", flush=True)
        if (seed + 1) % 100 == 0:
            print(f"up to seed {seed}: {failures} failed", file=sys.stderr, flush=True)
    print(f"{count - failures} passed, {failures} failed")
    sys.exit(bool(failures))
