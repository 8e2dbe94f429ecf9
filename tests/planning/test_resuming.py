"""A resumed campaign goes on as if it had never stopped, and mixes nothing from before an edit."""

import json
from contextlib import closing

import pytest

import orchestrator
from oracles.outcome import Outcome, Status
from orchestrator import Planner, load_campaign
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision.orders import Orders
from orchestrator.runtime.launch import bring_up_to_date
from orchestrator.store import database
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from orchestrator.strategy.decider import Decider
from tests.support import drive, small, trade_off

LOADED = {
    "cases": {"loads": {"k": [1, 2, 3, 4]}},
    "objectives": {"f1": "minimize"},
    "constraints": {"f2": {"max": 2}},
    "oracles": {
        "sim": {"command": "true", "templates": "deck", "cases": "loads", "outputs": ["f1", "f2"]}
    },
    "budget": {"cost": 24},
}


def loaded(job):
    return {name: job.x["k"] * value for name, value in trade_off(job.x).items()}


@pytest.fixture
def resume(write, tmp_path):
    """Answers up to `jobs` jobs as a driver would, and gives its scheduler."""
    write("deck", "{{ a }} {{ b }} {{ k }}")
    (run := tmp_path / "run").mkdir()

    def resume(simulate, jobs=None, **sections):
        campaign = load_campaign(write("c.yaml", small(**LOADED | sections)))
        if not (run / database.FILE_NAME).exists():
            database.create(run, campaign)
        with closing(Store(run)) as store:
            history = bring_up_to_date(store, campaign, Orders(), {})[0]
            scheduler = Scheduler(history, store, EarlierData())
            decider, count = Decider(scheduler.layout), 0
            while not scheduler.finished and count != jobs:
                if snapshot := scheduler.advance():
                    scheduler.accept(decider.decide(snapshot))
                if job := scheduler.start("sim", "worker"):
                    values, count = simulate(job), count + 1
                    status = Status.DONE if values else Status.FAILED
                    scheduler.settle(job, Outcome(status, values or {}, started=0, finished=50))
            store.commit()
        return scheduler

    return resume


def test_durations_outlive_the_driver(resume):
    resume(loaded, 5, budget={"time": 1000})
    assert resume(loaded, 0, budget={"time": 1000}).pace.seconds == {"sim": pytest.approx(50)}


def test_an_infeasible_initial_design_keeps_its_queued_case(resume, tmp_path):
    sections = {"initial": {"designs": 4}, "cases": {"loads": {"k": list(range(1, 25))}}}
    for _ in range(6):
        resume(lambda job: loaded(job) | {"f2": 9}, 1, **sections, budget={"cost": 200})
    jobs = read_history(tmp_path / "run").jobs
    assert [job.status for job in jobs[:6]] == ["done"] * 6


def test_each_try_runs_a_failed_design_once_more(resume, command, tmp_path):
    def statuses():
        history = read_history(tmp_path / "run")
        return [attempt.status for attempt in history.attempts if attempt.job == 1]

    resume(lambda job: None, 1)
    asked = [
        f"{name}={value}" for name, value in read_history(tmp_path / "run").designs[0].x.items()
    ]
    command("try", tmp_path / "run", *asked)
    resume(lambda job: loaded(job) if job.id != 1 else None, 6)
    resume(loaded, 2)
    assert statuses() == ["failed"] * 2
    command("try", tmp_path / "run", *asked)
    resume(loaded, 6)
    assert statuses() == ["failed", "failed", "done"]


def test_a_planner_tries_a_failed_design_again(campaign_of):
    planner = Planner(campaign_of())
    first, second = planner.ask()
    planner.fail(first)
    planner.tell(second, trade_off(second.x))
    planner.try_design(first.x)
    assert first.id in [job.id for job in drive(planner, trade_off)]


def test_results_from_before_an_edit_leave_the_front_and_are_named_everywhere(
    resume, write, command, tmp_path
):
    initial = {"baseline": {"a": 0.9, "b": 0.1}, "try": [{"a": 0.95, "b": 0.0}]}
    resume(loaded, 6, initial=initial)  # the baseline, and half of the design to try
    write("deck", "{{ a }} {{ b }} {{ k }} finer")
    resume(
        lambda job: loaded(job) | {"f1": 1.5 * loaded(job)["f1"]},
        initial=initial,
        budget={"cost": 14},
    )
    run = tmp_path / "run"
    jobs = orchestrator.load_result(run).evaluations()
    assert jobs.query("before_edit").job.tolist() == [1, 2, 3, 4, 5, 6]
    assert jobs.query("before_edit").f1.notna().all()
    front = json.loads(command("front", run, "--json")[1])
    assert front and all(
        e["values"]["f1"] == pytest.approx(6 * trade_off(e["x"])["f1"]) for e in front
    )
    assert "only teaching the model: jobs 1-6" in command("status", run)[1]
    assert "model: jobs 1-6" in orchestrator.load_result(run).write_report().read_text()

    write("deck", "{{ a }} {{ b }} {{ k }}")
    resume(loaded, 0, initial=initial, budget={"cost": 14})
    assert json.loads(command("status", run, "--json")[1])["before_edit"] == list(range(7, 15))
