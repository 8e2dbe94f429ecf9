"""An oracle that is down costs nothing and teaches nothing. These tests need no Ray."""

import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from oracles.outcome import Outcome, Status
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision.orders import Orders
from orchestrator.runtime.bookkeeper import Bookkeeper
from orchestrator.runtime.launch import open_run
from orchestrator.runtime.operations import outages
from orchestrator.runtime.operations.gate import Gate
from orchestrator.runtime.operations.notices import Notices
from orchestrator.runtime.operations.waits import Awaited, Wait
from orchestrator.store.reading import read_history
from tests.support import small

RIG = {"command": "true", "outputs": ["f1"]}
DOWN = Outcome(Status.FAILED, message="connection refused")


def works(job):
    return Outcome(Status.DONE, {"f1": job.x["a"], "f2": 1 - job.x["a"]})


class Loop:
    """Does what a driver does, with a function in place of each oracle."""

    def __init__(self, stack, campaign, run):
        self.store, _, history, _, earlier, _ = open_run(stack, campaign, run, Orders())
        self.scheduler = Scheduler(history, self.store, earlier)
        self.bookkeeper = Bookkeeper(self.scheduler, self.store, history, None)
        self.gate = Gate(self.scheduler, self.store, history, self.bookkeeper.forgive)
        self.calls = []

    def turns(self, answer, count=500):
        for _ in range(count):
            self.gate.poll()
            assert not self.scheduler.advance()
            started = [
                self.scheduler.start(name, "worker") for name in self.scheduler.campaign.oracles
            ]
            for job in filter(None, started):
                self.calls.append(job)
                self.settle(job, answer(job))
            self.store.commit()
            if self.scheduler.finished:
                break
        return read_history(self.store.directory)

    def settle(self, job, outcome):
        outputs = self.scheduler.campaign.oracles[job.oracle].outputs
        values = {name: value for name, value in outcome.values.items() if name in outputs}
        outcome = replace(outcome, values=values, started=time.time(), finished=time.time())
        self.gate.note_settled(job, self.bookkeeper.settle(job, self.gate.judged(job, outcome)))


@pytest.fixture
def loop(campaign_of, tmp_path, monkeypatch):
    monkeypatch.setattr(outages, "FIRST_REST", 0)
    monkeypatch.setattr("orchestrator.planning.seeding.Opening.has_model", lambda self: False)

    def loop(designs=20, other=None, shared=None, **settings):
        oracles = {"rig": RIG | settings, "sim": RIG | {"outputs": ["f2"]} | (other or {})}
        sections = {"initial": {"designs": designs}, "budget": {"cost": 2 * designs}}
        campaign = campaign_of(oracles=oracles, shared=shared or {}, **sections)
        return Loop(stack, campaign, tmp_path / "run")

    with ExitStack() as stack:
        yield loop


def rig_is(outcome):
    return lambda job: outcome if job.oracle == "rig" else works(job)


@pytest.mark.parametrize("outcome", [DOWN, Outcome(Status.TIMED_OUT), Outcome(Status.UNAVAILABLE)])
@pytest.mark.parametrize(("before", "retries"), [(6, 0), (6, 1), (19, 0)])
def test_an_outage_costs_nothing_and_teaches_nothing(loop, outcome, before, retries):
    own = loop(retries=retries)
    own.turns(works, before)
    history = own.turns(rig_is(outcome), 40)
    assert not own.scheduler.ending and own.gate.wait_of("rig")
    assert not any(job.status.is_failure for job in history.jobs)
    assert history.spent == own.scheduler.ledger.spent == history.results
    assert sum(j.oracle == "sim" and j.status == "done" for j in history.jobs) > before
    history = own.turns(works)
    assert own.scheduler.finished and not own.gate.wait_of("rig")
    assert history.spent == 40 and history.verdict.verified.sum() == 20


def test_an_outage_that_is_over_before_the_control_is_forgiven_too(loop):
    own = loop()
    own.turns(works, 6)
    own.turns(rig_is(DOWN), 3)
    history = own.turns(works)
    assert history.spent == 40 and history.verdict.verified.sum() == 20


def test_designs_that_truly_fail_are_charged_and_need_few_controls(loop):
    own = loop(designs=60)
    history = own.turns(
        lambda job: DOWN if job.oracle == "rig" and job.x["a"] > 0.3 else works(job)
    )
    runs = [job for job in own.calls if job.oracle == "rig"]
    failed = {job.design for job in history.jobs if job.status.is_failure}
    assert own.scheduler.finished and failed == {job.design for job in runs if job.x["a"] > 0.3}
    assert len(own.calls) - history.spent <= 4


def test_a_long_job_shows_that_its_oracle_is_back_and_each_new_trouble_is_told(loop, monkeypatch):
    own = loop(workers=2)
    own.turns(rig_is(Outcome(Status.UNAVAILABLE)), 3)
    assert own.scheduler.start("rig", "worker") and not own.scheduler.start("rig", "worker")
    monkeypatch.setattr(outages, "SUDDEN_SECONDS", 0)
    own.gate.poll()
    assert not own.gate.wait_of("rig") and own.scheduler.start("rig", "worker")

    notices, told = Notices(own.scheduler.campaign, own.store.directory, {}), []
    monkeypatch.setattr(notices, "send", lambda event, *_: told.append(event))
    for awaited in (Awaited.PERSON, Awaited.PERSON, Awaited.REPAIR):
        notices.shown("rig", Wait(awaited, ""))
    assert told == ["waiting", "stalled", "waiting"]


def test_an_oracle_that_never_worked_still_ends_the_campaign(loop):
    (own := loop()).turns(rig_is(DOWN))
    assert "failed 6 jobs in a row" in own.scheduler.ending[1]


def test_a_rig_that_uses_up_specimens_waits_for_a_person(loop, command):
    own = loop(repeat_lost=False)
    own.turns(works, 6)
    own.turns(rig_is(Outcome(Status.LOST)), 2)
    run, (first, second) = own.store.directory, own.gate.parked
    assert own.gate.wait_of("rig").awaited == "person"
    assert command("tell", run, first, "f1=0.5")[0] == command("redo", run, second)[0] == 0
    for job in [own.scheduler.ledger.running[number].job for number in (first, second)]:
        own.settle(job, own.store.told(job))
    own.turns(works, 3)
    assert [sum(job.id == n for job in own.calls) for n in (first, second)] == [1, 2]

    count = sum(job.oracle == "rig" for job in own.calls)
    own.turns(rig_is(DOWN), 20)
    assert sum(job.oracle == "rig" for job in own.calls) == count + 3
    assert own.gate.wait_of("rig").awaited == "repair"
    assert command("workers", run, "rig", -1)[0] == command("workers", run, "rgi", 1)[0] == 2
    assert command("workers", run, "rig", 1)[0] == 0
    own.turns(works)
    assert own.scheduler.finished


def test_a_job_that_is_lost_again_and_again_stops_the_campaign_and_teaches_nothing(loop):
    history = (own := loop()).turns(rig_is(Outcome(Status.LOST)))
    assert "was lost 20 times" in own.scheduler.ending[1]
    assert not any(job.status.is_failure for job in history.jobs)


def test_oracles_take_turns_with_their_units_and_none_passes_an_unsafe_one(loop):
    holds = {"holds": ["fan", "licence"], "workers": 3}
    own = loop(shared={"fan": 1, "licence": 2}, other=holds, cleanup="true", **holds)
    own.turns(works, 8)
    assert [job.oracle for job in own.calls] == ["rig", "sim"] * 4
    own.turns(rig_is(Outcome(Status.LOST)), 5)
    assert len(own.calls) == 9 and "cleanup of rig" in own.gate.wait_of("sim").note
    own.gate.note_cleanup("rig", "")
    assert own.turns(works).spent == 40


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"holds": ["fna"]}, "did you mean 'fan'"),
        ({"holds": {"fan": 2}}, "shared has only 1"),
        ({}, "no oracle holds fan"),
        ({"holds": "fan", "cleanup": "./absent.sh"}, "missing or not executable"),
        ({"holds": "fan", "cleanup": "true", "slurm": {}}, "once Slurm has ended a job"),
        ({"holds": "fan", "unavailable_on": {"exit": 0}}, "unavailable_on"),
    ],
)
def test_what_cannot_be_honoured_is_refused(command, write, settings, said):
    text = small(objectives={"f1": "min"}, oracles={"rig": RIG | settings}, shared={"fan": 1})
    code, _, error = command("check", write("c.yaml", text))
    assert code == 2 and said in error
