"""The planner and a real store, through results in any order, failures and crashes.

Campaigns may have cases and a time budget. However often they are killed, the same rules hold.
"""

import math
import shutil
import tempfile
from collections import Counter
from pathlib import Path

import pytest
import yaml
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from oracles.outcome import Outcome, Status
from orchestrator import load_campaign
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.scheduler import Scheduler
from orchestrator.results.progress import Progress
from orchestrator.store import database
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from orchestrator.strategy.decider import Decider
from tests.support import small, trade_off

ENDINGS = [Status.DONE] * 6 + [Status.FAILED, Status.TIMED_OUT, Status.LOST, Status.COULD_NOT_START]


class Campaigning(RuleBasedStateMachine):
    store = None

    @initialize(
        preset=st.sampled_from(["auto", "paper"]),
        budget=st.sampled_from([5.1, 8, 11.5]),
        discrete=st.booleans(),
        cases=st.sampled_from([0, 2, 3]),
        seconds=st.sampled_from([None, 150, 600]),
    )
    def begin(self, preset, budget, discrete, cases, seconds):
        self.now, self.seconds, self.cases, self.elapsed = 0, seconds, cases, 0
        budget *= max(cases, 1)
        self.directory, self.budget, self.stored = Path(tempfile.mkdtemp()), budget, {}
        text = small(strategy=preset, budget={"cost": budget}, initial={"designs": 2})
        text["oracles"]["f1"] |= {"cost": 0.3, "workers": 3, "retries": 1}
        text["budget"]["time"] = seconds
        if cases:
            text["cases"] = {"loads": {"k": list(range(1, cases + 1))}}
            text["oracles"]["f1"] |= {"cases": "loads"}
            text["oracles"]["f2"] |= {"cost": cases}
        if discrete:
            text["variables"] = {name: {"min": 0, "max": 1, "type": "int"} for name in "ab"}
        (self.directory / "c.yaml").write_text(yaml.safe_dump(text))
        database.create(self.directory, load_campaign(self.directory / "c.yaml"))
        self.crash_and_resume()

    @rule()
    def crash_and_resume(self):
        """What was not committed is gone."""
        if self.store:
            self.store.close()
        self.store = Store(self.directory)
        self.now += 1000  # the time without a driver does not count
        history = read_history(self.directory)
        self.scheduler = Scheduler(history, self.store, EarlierData(), lambda: self.now)
        assert self.scheduler.elapsed == self.elapsed
        self.decider, self.snapshot = Decider(self.scheduler.layout), None

    @rule()
    def dispatch(self):
        self.snapshot = self.scheduler.advance() or self.snapshot
        busy = Counter(entry.job.oracle for entry in self.scheduler.ledger.running.values())
        for name, oracle in self.scheduler.campaign.oracles.items():
            for _ in range(oracle.workers - busy[name]):
                job = self.scheduler.start(name, "worker")
                assert job is None or job.id not in self.stored
                assert job is None or self.scheduler.elapsed < (self.seconds or math.inf)
        self.store.set_fact("elapsed", elapsed := self.scheduler.elapsed)
        self.store.commit()
        self.elapsed = elapsed

    @precondition(lambda self: self.snapshot)
    @rule()
    def finish_deciding(self):
        """Results may have come since the snapshot was taken."""
        self.scheduler.accept(self.decider.decide(self.snapshot))
        self.snapshot = None

    @precondition(lambda self: self.scheduler.ledger.running)
    @rule(which=st.integers(0, 3), status=st.sampled_from(ENDINGS), committed=st.booleans())
    def answer(self, which, status, committed):
        running = list(self.scheduler.ledger.running.values())
        job = running[which % len(running)].job
        values = {job.oracle: trade_off(job.x)[job.oracle] * job.x.get("k", 1)}
        values, self.now = values if status is Status.DONE else {}, self.now + 10
        self.scheduler.settle(job, Outcome(status, values, started=0, finished=10))
        if committed:
            self.dispatch()

    @invariant()
    def the_books_hold(self):
        history = read_history(self.directory)
        assert (
            history.spent + sum(a.price for a in history.attempts if a.status is Status.RUNNING)
            <= self.budget + 1e-9
        )
        assert len(
            {(tuple(history.designs[j.design - 1].x.values()), j.task) for j in history.jobs}
        ) == len(history.jobs)
        assert (
            max(
                Counter(a.job for a in history.attempts if a.status is Status.DONE).values(),
                default=1,
            )
            == 1
        )
        results = {job.id: job.values for job in history.jobs if job.values}
        assert self.stored.items() <= results.items()
        self.stored = results

    def the_ending_is_true(self):
        history, (_, message) = read_history(self.directory), self.scheduler.ending
        if message.startswith("the cost budget"):
            assert self.budget - history.spent < self.scheduler.layout.whole_cost
        if message.startswith("the time budget"):
            assert self.scheduler.elapsed >= self.seconds
        for entry in Progress(history).front():
            jobs = [job for job in history.jobs if job.design == entry["design"] and job.values]
            assert len(jobs) == 1 + max(self.cases, 1)
            assert entry["values"]["f1"] == max(job.values.get("f1", -1) for job in jobs)

    def teardown(self):
        if not self.store:
            return
        for _ in range(300):
            self.dispatch()
            if self.snapshot:
                self.finish_deciding()
            elif self.scheduler.ledger.running:
                self.answer(0, Status.DONE, True)
            elif self.scheduler.finished:
                break
        assert self.scheduler.finished
        self.the_books_hold()
        assert read_history(self.directory).spent == round(self.scheduler.ledger.spent, 9)
        self.the_ending_is_true()
        self.store.close()
        shutil.rmtree(self.directory)


TestCampaigning = pytest.mark.full(Campaigning.TestCase)
TestCampaigning.settings = settings(
    max_examples=10, stateful_step_count=50, phases=[Phase.generate], report_multiple_bugs=False
)
