"""What every executor must do. It is a program too, so that it can run inside a Slurm site."""

import os
import sys
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, Queue

import yaml

from oracles.outcome import Status
from orchestrator import load_campaign
from orchestrator.cli.lab import typed_answer
from orchestrator.inputs.earlier import EarlierData
from orchestrator.inputs.specs import worker_spec
from orchestrator.planning.scheduler import Scheduler
from orchestrator.runtime.artifacts import Artifacts
from orchestrator.runtime.executors.choice import executors_for
from orchestrator.runtime.executors.executor import Host
from orchestrator.runtime.operations.gate import Gate
from orchestrator.store import database, lock, manual
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from tests.support import small, until

SOLVER = """\
touch "$HERE/began$ORCHESTRATOR_JOB"
while [ ! -e "$HERE/go$ORCHESTRATOR_JOB" ]; do sleep 0.1; done
echo "f1 $ORCHESTRATOR_JOB f2 2"
"""
COMMAND = {
    "command": ["sh", "solve.sh"],
    "outputs": {name: {"regex": rf"{name} (\S+)"} for name in ("f1", "f2")},
}
ORACLES = {
    "ray": COMMAND,
    "batch": COMMAND | {"slurm": {"time": "10m"}},
    "manual": {"manual": True, "outputs": ["f1", "f2"]},
}


class Bench:
    """The least of a driver: it turns one executor, and notes what that settles."""

    def __init__(self, folder, campaign, store, mark, cleanup):
        self.folder, self.store, self.settled = folder, store, []
        self.is_manual = campaign.oracles["sim"].manual
        history, self._events = replace(read_history(store.directory), campaign=campaign), Queue()
        self.scheduler = Scheduler(history, store, EarlierData())
        artifacts = Artifacts(store.directory, campaign, self.scheduler.ledger)
        self._gate = gate = Gate(self.scheduler, store, history, lambda attempts: None)
        specs = {"sim": worker_spec(campaign, "sim")}
        lent = dict(os.environ), self._events, self._settle, sys.exit, nullcontext, cleanup
        host = Host(self.scheduler, gate, store, specs, artifacts, "contract", *lent)
        executors = executors_for(host, history, None, mark)
        (self.executor,) = (executor for executor in executors if "sim" in executor.oracles)
        workers = {attempt.job: attempt.worker for attempt in history.attempts}
        left = [(job, workers[job.id]) for job in self.running]
        assert all(self.executor.owns(*attempt) for attempt in left)
        self.executor.take_over(left)

    @property
    def running(self):
        return [entry.job for entry in self.scheduler.ledger.running.values()]

    def _settle(self, job, outcome, discard):
        self.scheduler.settle(job, outcome)
        self._gate.note_settled(job, outcome)
        self.store.commit()
        self.settled.append((job.id, job.attempt, outcome))
        discard()

    def turn(self, starts=True):
        with suppress(Empty):
            while True:
                self._events.get_nowait()()
        self.executor.poll()
        self.scheduler.advance()
        sends = self.executor.start() if starts else []
        self.store.commit()
        for send in sends:
            send()
        assert len(self.running) <= 2

    def wait_for(self, condition, starts=True):
        return until(lambda: self.turn(starts) or condition(), 60)

    def has_begun(self, job):
        return self.is_manual or (self.folder / f"began{job.id}").exists()

    def finish(self, job):
        if not self.is_manual:
            (self.folder / f"go{job.id}").touch()
        else:
            manual.tell(
                self.store.directory,
                partial(typed_answer, job.id, [f"f1={job.id}", "f2=2"], None, False, False),
            )

    def outcomes(self, job):
        return [o for *attempt, o in self.settled if attempt == [job.id, job.attempt]]


@contextmanager
def bench_in(folder, campaign):
    run = folder / "run"
    with lock.holding(run) as mark, closing(Store(run)) as store, ExitStack() as cleanup:
        bench = Bench(folder, campaign, store, mark, cleanup)
        try:
            yield bench
        finally:
            bench.left = bench.executor.close()
            store.commit()


def check(kind, folder):
    oracle = (
        ORACLES[kind]
        | {"workers": 2}
        | ({"env": {"HERE": str(folder)}} if kind != "manual" else {})
    )
    text = small(oracles={"sim": oracle}, initial={"designs": 8})
    (folder / "solve.sh").write_text(SOLVER)
    (folder / "c.yaml").write_text(yaml.safe_dump(text))
    (folder / "run").mkdir()
    database.create(folder / "run", campaign := load_campaign(folder / "c.yaml"))

    with bench_in(folder, campaign) as first:
        first.wait_for(lambda: sum(map(first.has_begun, first.running)) == 2)
        done, cancelled = first.running
        assert first.executor.capacity("sim", 0) == 2
        assert all(pool["workers"] == 2 for pool in first.executor.status().values())

        first.finish(done)
        (outcome,) = first.wait_for(lambda: first.outcomes(done))
        assert (outcome.status, outcome.values) == (Status.DONE, {"f1": done.id, "f2": 2})

        (left,) = first.wait_for(
            lambda: [j for j in first.running if j.id > 2 and first.has_begun(j)]
        )
        first.executor.cancel(cancelled)
        (outcome,) = first.wait_for(lambda: first.outcomes(cancelled), starts=False)
        assert outcome.status is not Status.DONE and not outcome.values
    # A job was ended and settled, or goes on without its driver, which is then said.
    goes_on = left in first.running
    assert bool(first.left) == (goes_on and not first.is_manual)

    with bench_in(folder, campaign) as second:
        if goes_on:
            second.finish(left)
            (outcome,) = second.wait_for(lambda: second.outcomes(left), starts=False)
            assert outcome.values == {"f1": left.id, "f2": 2}
    attempts = [(job, attempt) for job, attempt, _ in first.settled + second.settled]
    assert len(attempts) == len(set(attempts)) == 3


if __name__ == "__main__":
    check(sys.argv[1], Path(sys.argv[2]))
