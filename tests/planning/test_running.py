"""Pruning, retries and redoing, through the planner and a real store."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from benchmarks.problems.histories import late_bloomer
from oracles.outcome import Outcome, Status
from orchestrator import InputError, Planner, load_result
from orchestrator.inputs.earlier import EarlierData
from orchestrator.planning.scheduler import Scheduler
from orchestrator.revision.orders import Orders
from orchestrator.runtime.launch import bring_up_to_date
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from tests.support import stored_run, trade_off

SHARES = np.arange(1, 20) / 20


def final(x):
    return 1 + 4 * (x["a"] - 0.3) ** 2 + np.sin(9 * x["a"] * x["b"]) ** 2 + x["b"]


def one(**oracle):
    oracles = {"o": {"manual": True, "outputs": ["f1"]} | oracle}
    return {"objectives": {"f1": "minimize"}, "oracles": oracles, "budget": {"cost": 14}}


def follow(planner, history):
    """For each job, the share at which it was ended."""
    ended = []
    while jobs := planner.ask():
        (job,) = jobs
        share = next((s for s in SHARES if not planner.report(job, s, history(job.x, s))), 1)
        if share == 1:
            planner.tell(job, history(job.x, 1))
        ended.append((job, share))
    return ended


def settling(x, share):
    return final(x) * (2 - share)


def test_poor_runs_are_ended_charged_their_share_and_kept_off_the_front(campaign_of):
    planner = Planner(campaign_of(**one(prune=True)))
    ended = follow(planner, settling)
    shares, finished = [share for _, share in ended], [job for job, share in ended if share == 1]
    assert (
        shares[:4] == [1] * 4
        and len(ended) > 18
        and len({job.design for job, _ in ended}) == len(ended)
    )
    assert 13 < planner.spent == pytest.approx(sum(shares)) and planner.spent <= 14
    assert planner.front[0]["values"]["f1"] == min(final(job.x) for job in finished) < 1.05
    with pytest.raises(InputError, match="is not out"):
        planner.tell(next(job for job, share in ended if share < 1), 0.0)


def test_a_pruned_design_that_is_asked_for_runs_in_full(campaign_of):
    planner, asked = Planner(campaign_of(**one(prune=True))), None
    while not asked:
        (job,) = planner.ask()
        if all(planner.report(job, share, settling(job.x, share)) for share in SHARES):
            planner.tell(job, final(job.x))
        else:
            planner.try_design(asked := job.x)
    again, share = follow(planner, settling)[0]
    assert (again.x, again.attempt, share) == (asked, 2, 1)


def test_early_values_that_say_nothing_prune_nothing_early(campaign_of):
    rng = np.random.default_rng(0)
    planner = Planner(campaign_of(**one(prune=True)))
    ended = follow(planner, lambda x, share: final(x) if share == 1 else 1 + rng.random())
    assert sum(share < 1 for _, share in ended) <= 3


def test_early_values_that_mislead_do_not_lose_the_optimum(campaign_of):
    planner = Planner(campaign_of(**one(prune=True) | {"budget": {"cost": 20}}))
    follow(planner, lambda x, share: late_bloomer(x | {"c": 0.7})["loss"][round(40 * share) - 1])
    assert planner.front[0]["values"]["f1"] < 0.13


def test_fail_if_ends_a_reported_run_and_retries_change_its_constants(campaign_of):
    rules = {"fail_if": "f1 > 2 and progress > 0.3", "retries": [{"relax": 0.5}, {"relax": 0.2}]}
    planner = Planner(
        campaign_of(**one(**rules), constants={"relax": 1}, formulas={"step": "10 * relax"})
    )
    ended = follow(planner, lambda x, share: x["step"])
    assert [(job.id, job.x["step"], share) for job, share in ended[:4]] == [
        (1, 10, 0.35),
        (1, 5, 0.35),
        (1, 2, 1),
        (2, 10, 0.35),
    ]
    assert planner.spent == pytest.approx(sum(share for _, share in ended))


@pytest.mark.parametrize("share", [-0.1, 1.5, float("nan"), "half"])
def test_a_bad_share_changes_nothing(campaign_of, share):
    planner = Planner(campaign_of(**one(prune=True)))
    (job,) = planner.ask()
    with pytest.raises(InputError, match="job 1"):
        planner.report(job, share, 1.0)
    assert planner.report(job, 0.5, {})


def resumed(directory):
    store = Store(directory)
    return store, Scheduler(read_history(directory), store, EarlierData())


def test_a_resumed_job_goes_on_with_its_next_constants_and_a_pruned_one_stays_ended(
    campaign_of, tmp_path
):
    campaign = campaign_of(
        **one(prune=True, retries=[{"relax": 2}, {"relax": 3}]), constants={"relax": 1}
    )
    pruned = Outcome(Status.PRUNED, share=0.25, trace=[(0.25, {"f1": 9.0})])
    run = stored_run(
        campaign,
        tmp_path / "run",
        lambda job: pruned if job.id == 1 else Outcome(Status.FAILED),
        jobs=3,
    )
    store, scheduler = resumed(run)
    with closing(store):
        assert scheduler.ledger.spent == 2.25 and scheduler.ledger.ended[0]
        assert scheduler.start("o", "").x["relax"] == 3
    jobs = load_result(run).evaluations()
    assert jobs.message[0] == "pruned at 25%, with f1 = 9" and jobs.retried_with[1] == {"relax": 2}


def test_a_changed_fail_if_is_judged_from_the_stored_values(campaign_of, tmp_path):
    run = stored_run(
        campaign_of(**one(fail_if="f1 > 2.5")),
        tmp_path / "run",
        lambda job: {"f1": job.id},
        jobs=4,
        will_change=True,
    )
    for limit, counted in [(2.5, [1, 2]), (3.5, [1, 2, 3]), (1.5, [1]), (2.5, [1, 2])]:
        with closing(Store(run)) as store:
            history, *_ = bring_up_to_date(
                store, campaign_of(**one(fail_if=f"f1 > {limit}")), Orders(), {}
            )
        assert [job.values["f1"] for job in history.jobs if job.has_result] == counted


def test_redo_sets_aside_what_was_built_on_a_job_and_runs_it_again_once(
    campaign_of, tmp_path, command
):
    oracles = {
        "mesh": {"manual": True, "outputs": ["f1"]},
        "fe": {"manual": True, "outputs": ["f2"], "needs": ["mesh"]},
    }
    simulate = lambda job: Outcome(Status.FAILED) if job.id == 4 else trade_off(job.x)  # noqa: E731
    run = stored_run(campaign_of(oracles=oracles), tmp_path / "run", simulate, jobs=6)
    assert command("redo", run, 99)[0] == command("redo", run)[0] == 2
    assert "Set aside: jobs 1-2, 4" in command("redo", run, 1, "--failed")[1]
    assert 1 not in [entry["design"] for entry in load_result(run).front]
    for expected in ([(1, "mesh"), (1, "fe"), (2, "fe")], []):
        store, scheduler = resumed(run)
        with closing(store):
            scheduler.requests.queue()
            queued = sorted(scheduler.ledger.queued_at(), key=lambda entry: entry.job.id)
            assert [(e.job.design, e.job.oracle) for e in queued if e.job.design < 3] == expected
            for _, oracle in expected:
                job = scheduler.start(oracle, "")
                scheduler.settle(job, scheduler.campaign.outcome_of(oracle, trade_off(job.x)))
            store.commit()
    assert read_history(run).verdict.verified[:2].all() and read_history(run).spent == 9


def test_what_the_loop_computes_works_while_torch_is_half_imported():
    code = """
import sys, types
import numpy as np
from scipy.stats import qmc
from orchestrator.model.completion import completion
sys.modules["torch"] = types.ModuleType("torch")
points, rng = qmc.Sobol(2, seed=0).random(8), np.random.default_rng(0)
print(len(completion(points, np.zeros(8, int), 2 * points, points[:7, 0], rng, 5).draws))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "5\n"
