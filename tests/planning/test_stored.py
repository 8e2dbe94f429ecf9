"""A planner with a run directory, and what it offers a notebook."""

import os
import signal
import time
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest

from orchestrator import InputError, Planner, load_campaign, load_result
from orchestrator.inputs.earlier import read_earlier
from tests.support import drive, flat_rows, small, trade_off

RIG = {"rig": {"outputs": ["f1", "f2"], "workers": 3}}


def lab(**sections):
    return load_campaign(small(oracles=RIG) | sections)


def test_the_same_call_resumes_and_a_second_planner_is_refused(tmp_path):
    with Planner(lab(), out=tmp_path) as planner:
        first, *others = planner.ask()
        planner.tell(first, trade_off(first.x))
        with pytest.raises(InputError, match="is in use"):
            Planner(lab(), out=tmp_path)
    with pytest.raises(InputError, match="was closed"):
        planner.ask()
    with Planner(lab(), out=tmp_path) as planner:
        assert planner.pending == others
        for job in others:
            planner.tell(job, trade_off(job.x))
        assert not {job.id for job in drive(planner, trade_off)} & {1, 2, 3}
    result = load_result(tmp_path)
    assert (result.state, result.spent, result.front) == ("finished", 20, planner.front)


def _work(campaign, directory, log):
    with Planner(campaign, out=directory) as planner:
        os.write(log, b"open 0\n")
        while True:
            for job in planner.pending[:2]:
                planner.tell(job, trade_off(job.x))
                os.write(log, f"told {job.id}\n".encode())
            for job in planner.ask():
                os.write(log, f"asked {job.id}\n".encode())


@pytest.mark.filterwarnings("ignore:.*fork")
def test_kills_lose_no_answer_and_hand_out_no_job_twice(tmp_path):
    kills = 40
    campaign = lab(budget={"cost": 1e5}, initial={"designs": 10_000})
    Planner(campaign).ask()  # so that each child has the modules
    rng, lines = np.random.default_rng(0), []
    for _ in range(kills):
        ours, theirs = os.pipe()
        child = get_context("fork").Process(target=_work, args=(campaign, tmp_path, theirs))
        child.start()
        os.close(theirs)
        with os.fdopen(ours) as log:
            assert rng.random() < 0.2 or log.readline() == "open 0\n"
            time.sleep(rng.uniform(0, 0.1))
            child.kill()
            child.join()
            lines += map(str.split, log)
        assert child.exitcode == -signal.SIGKILL
    asked, told = ([int(n) for word, n in lines if word == kind] for kind in ("asked", "told"))
    assert told and len(set(asked)) == len(asked) and len(set(told)) == len(told)
    done = load_result(tmp_path).evaluations().query("status == 'done'")
    assert set(told) <= set(done.job) and not done.duplicated(["a", "b"]).any()
    assert np.allclose(done.f1, trade_off(done)["f1"], rtol=1e-12)


def test_a_round_is_answered_before_the_next_is_chosen():
    oracles = {"rig": RIG["rig"] | {"workers": 8}}
    planner = Planner(
        lab(oracles=oracles, strategy={"rounds": True}, initial={"designs": 8}, budget={"cost": 24})
    )
    for _ in range(3):
        jobs = planner.ask()
        assert len(jobs) == 8
        for job in jobs:
            assert not planner.ask()
            planner.tell(job, trade_off(job.x))
    assert planner.finished


def test_a_result_without_a_directory_shows_predicts_and_plots(tmp_path):
    planner = Planner(lab(name="<b>", variables={"a": [0, 1], "b": [0, 1], "idle": [0, 1]}))
    drive(planner, trade_off)
    result = planner.result()
    assert "the cost budget is used" in repr(result) and "&lt;b&gt;" in result._repr_html_()
    on_front = sorted(entry["values"]["f1"] for entry in result.front)
    assert on_front in [sorted(trace.x) for trace in result.plot_front().data]
    assert on_front in [sorted(trace.y) for trace in result.plot_front("f2", "f1").data]
    assert result.plot_progress().data[0].y[-1] == pytest.approx(result.hypervolume)
    assert result.importance().loc["f1", "a"] > 0.8 > 0.05 > result.importance().loc["f1", "idle"]
    assert len(result.plot_importance().data)
    slices = result.plot_slices({"a": 0.5, "b": 0.5, "idle": 0.5}).data
    assert any(len(t.x) > 9 and np.allclose(t.y, np.array(t.x) + 0.05, atol=0.02) for t in slices)
    assert result.write_report(tmp_path / "report.html").stat().st_size


def test_optunas_frame_is_earlier_data():
    frame = pd.DataFrame(
        {
            "number": [0, 1, 2],
            "values_0": [1.0, 9.0, np.nan],
            "values_1": [2.0, 9.0, np.nan],
            "datetime_start": pd.Timestamp("2020-01-01"),
            "duration": pd.Timedelta(seconds=1),
            "params_a": [0.1, 0.2, 0.3],
            "params_b": [0.4, 0.5, 0.6],
            "state": ["COMPLETE", "PRUNED", "FAIL"],
        }
    )
    rows = flat_rows(read_earlier(lab(initial={"data": frame})))
    assert rows == [({"a": 0.1, "b": 0.4}, {"f1": 1, "f2": 2})]
    with pytest.raises(InputError, match="the study has 1 objectives"):
        read_earlier(lab(initial={"data": frame.drop(columns="values_1")}))


def test_export_has_the_formulas_that_a_retry_was_given():
    oracles = {"rig": {"outputs": ["f1", "f2"], "retries": [{"relax": 0.5}]}}
    planner = Planner(
        lab(oracles=oracles, constants={"relax": 1}, formulas={"steps": "10 / relax"})
    )
    planner.fail(planner.ask()[0])
    (job,) = planner.ask()
    planner.tell(job, trade_off(job.x))
    assert planner.result().evaluations().steps[0] == job.x["steps"] == 20


def test_doubtful_earlier_data_are_refused_or_warned_of(tmp_path):
    frame = pd.DataFrame({"params_a": [0.1, 7], "params_b": 0.5, "values_0": 1.0, "values_1": 2.0})
    with pytest.raises(InputError, match="two columns could be f1"):
        Planner(lab(initial={"data": frame.assign(user_attrs_f1=77)}))
    with pytest.warns(UserWarning, match="left out line 3: a"):
        Planner(lab(initial={"data": frame}), out=tmp_path).close()
    with pytest.warns(UserWarning, match="changes 1 values .* f1 = 5.0 for 1.0"):
        Planner(lab(initial={"data": frame[:1].assign(values_0=5)}), out=tmp_path).close()


def test_earlier_data_need_no_column_for_a_variable_that_is_never_active():
    variables = {"a": [0, 1], "b": {"min": 0, "max": 1, "when": "a > 0.5"}}
    frame = pd.DataFrame({"a": [0.1, 0.9], "f1": 1.0})
    rows = flat_rows(read_earlier(lab(variables=variables, initial={"data": frame})))
    assert rows == [({"a": 0.1, "b": None}, {"f1": 1})]
