"""Oracles that feed one another, through the planner."""

import random
from collections import Counter

import pytest

from orchestrator import InputError, Planner
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.journal import NoJournal
from orchestrator.planning.scheduler import Scheduler
from orchestrator.store.reading import read_history
from tests.planning.test_cases import BEAM, beam
from tests.support import stored_run

MANUAL = {"manual": True, "workers": 2}
CHAIN = {
    "shape": MANUAL | {"cost": 0.5},
    "mesh": MANUAL | {"needs": "shape", "outputs": ["nodes"], "cost": 2},
    "sag": MANUAL | {"needs": ["mesh"], "outputs": ["sag"], "cases": "loads"},
    "stress": MANUAL | {"needs": ["mesh", "sag"], "outputs": ["stress"], "cases": "loads"},
    "rough_mesh": MANUAL | {"cost": 0.2},
    "rough": MANUAL
    | {"stands_in_for": "sag", "needs": "rough_mesh", "outputs": "sag", "cost": 0.4},
}
WORKFLOW = BEAM | {"cases": {"loads": {"push": [0.6, 1], "twist": [1]}}, "oracles": CHAIN}
PLAIN = {
    "mesh": MANUAL | {"outputs": ["nodes"], "cost": 3},
    "f1": MANUAL | {"needs": ["mesh"], "outputs": ["f1"]},
    "f2": MANUAL | {"needs": ["mesh"], "outputs": ["f2"]},
}


def simulate(job):
    x = {"push": 1, "twist": 1} | job.x
    return beam(x) | {"nodes": 100 + job.design, "f1": x["a"], "f2": 1 - x["a"] + x["b"]}


@pytest.mark.parametrize(
    ("sections", "preset"),
    [(WORKFLOW, "auto"), ({"oracles": PLAIN}, "auto"), ({"oracles": PLAIN}, "paper")],
)
def test_a_job_starts_only_after_what_it_needs_and_nothing_is_paid_twice(
    campaign_of, sections, preset
):
    changes = {"strategy": preset, "budget": {"cost": 40}, "initial": {"designs": 4}}
    campaign = campaign_of(**sections | changes)
    planner, rng, out, done, asked, paid = Planner(campaign), random.Random(0), [], {}, Counter(), 0
    while not planner.finished:
        for job in planner.ask():
            out.append(job)
            asked[job.design, job.oracle, job.case] += 1
            for need in campaign.oracles[job.oracle].needs:
                values = done[job.design, need, job.case if need == "sag" else None]
                assert values.items() <= job.x.items()
        job = out.pop(rng.randrange(len(out)))
        paid += campaign.oracles[job.oracle].cost
        if job.design > 2 and rng.random() < 0.1:
            planner.fail(job)
            continue
        values = {name: simulate(job)[name] for name in campaign.oracles[job.oracle].outputs}
        planner.tell(job, done.setdefault((job.design, job.oracle, job.case), values))
    assert max(asked.values()) == 1 and planner.front
    assert 30 < planner.spent == pytest.approx(paid) and planner.spent <= 40


def test_a_needed_job_that_fails_costs_its_followers_nothing_and_teaches_the_model(campaign_of):
    planner, jobs = Planner(campaign_of(oracles=PLAIN, budget={"cost": 130})), []
    while asked := planner.ask():
        jobs += asked
        for job in asked:
            planner.fail(job) if job.x["a"] > 0.6 else planner.tell(job, simulate(job))
    assert {job.oracle for job in jobs if job.x["a"] > 0.6} == {"mesh"}
    late = [job.x["a"] > 0.6 for job in jobs if job.oracle == "mesh"][-15:]
    assert sum(late) <= 5  # the front goes on there, so a blind search would put most of them there


def test_the_last_money_is_not_spent_on_a_mesh_alone(campaign_of):
    planner, jobs = Planner(campaign_of(oracles=PLAIN, budget={"cost": 38.5})), []
    while asked := planner.ask():
        jobs += asked
        for job in asked:
            planner.tell(job, simulate(job))
    runs = Counter(job.design for job in jobs)
    assert min(runs.values()) >= 2 and len(runs) > 4


def test_a_result_without_values_is_stored_and_an_imported_one_passes_nothing(
    campaign_of, write, tmp_path
):
    write("old.csv", "a,b,nodes,f1\n0.5,0,7,0.5\n0.1,0.9,8,0.1\n")
    oracles = PLAIN | {"shape": MANUAL, "mesh": PLAIN["mesh"] | {"needs": "shape"}}
    campaign = campaign_of(oracles=oracles, initial={"data": "old.csv"}, budget={"cost": 40})
    history = read_history(stored_run(campaign, tmp_path / "run", simulate))
    for job in (job for job in history.jobs if job.status == "done" and job.oracle == "f2"):
        (mesh,) = history.needed_by(job)
        assert mesh.status == "done" and history.needed_by(mesh)[0].has_result
    assert history.results == sum(job.status in ("done", "imported") for job in history.jobs) > 10


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"f1": {"needs": ["mash"]}}, "oracles.f1.needs.*mash is no oracle; did you mean 'mesh'"),
        ({"mesh": {"needs": ["f2"]}}, "can never start: (mesh needs f2|f2 needs mesh)"),
        ({"f1": {"needs": ["f1"]}}, "f1 needs f1"),
        ({"mesh": {"passes": ["../part.inp"]}}, "inside the attempt's directory"),
        ({"mesh": {"passes": ["/etc/passwd"]}}, "inside the attempt's directory"),
        ({"mesh": {"cases": "loads"}}, "give f1 the same cases"),
        ({"idle": {"manual": True}}, "idle.outputs: missing"),
        ({"f1": {"slurm": {}}}, "does not apply to a manual oracle"),
    ],
)
def test_a_fault_is_named_with_its_line(campaign_of, changes, complaint):
    oracles = PLAIN | {name: PLAIN.get(name, {}) | own for name, own in changes.items()}
    with pytest.raises(InputError, match=rf"campaign.yaml:\d+.*{complaint}"):
        campaign_of(oracles=oracles, cases={"loads": ["up", "down"]})


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"time": "6h", "nodes": 4}, {"time": "360", "nodes": "4"}),
        ({"time": "1-12:00:00", "--exclusive": True}, {"time": "1-12:00:00", "exclusive": True}),
        ({"time": 30, "mem_per_cpu": "2G"}, {"time": "30", "mem-per-cpu": "2G"}),
        ({"time": 90.5}, {"time": "91"}),
        ({"time": "soon"}, "not a time"),
        ({"job": "x"}, "job-name is not the oracle's"),
        ({"N": 2}, "long options"),
        ({"comment": "a\nb"}, "one line"),
    ],
)
def test_slurms_options(campaign_of, given, meant):
    oracles = {"sim": {"command": "x", "outputs": ["f1", "f2"], "slurm": given}}
    if isinstance(meant, dict):
        assert campaign_of(oracles=oracles).oracles["sim"].slurm == meant
    else:
        with pytest.raises(InputError, match=meant):
            campaign_of(oracles=oracles)


def test_a_job_that_a_driver_left_running_still_has_the_outputs_it_needs(campaign_of, tmp_path):
    def only_meshes(job):
        return simulate(job) if job.oracle == "mesh" else None

    run = stored_run(campaign_of(oracles=PLAIN), tmp_path / "run", only_meshes, jobs=2)
    (entry,) = Scheduler(read_history(run), NoJournal(), EarlierData()).ledger.running.values()
    assert entry.job.x["nodes"] == 101
