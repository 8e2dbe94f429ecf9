"""What one node's Slurm cannot show: a late disk, a forgotten job, and a want of memory.

Its commands are scripts here, which answer from files.
"""

import os
import time
from dataclasses import replace

import pytest

from oracles import batch
from oracles.attempt import Attempt
from oracles.outcome import Outcome, Status
from oracles.spec import Spec
from orchestrator.runtime.executors.batch import watch as watch_module
from orchestrator.runtime.executors.batch.slurm import Slurm
from orchestrator.runtime.executors.batch.ticket import Ticket
from orchestrator.runtime.executors.batch.watch import Watch


@pytest.fixture
def watch(write, tmp_path, monkeypatch):
    monkeypatch.setattr(watch_module, "LEAST_PAUSE", 0)
    for name in ("sbatch", "squeue"):
        script = f"#!/bin/sh\necho >> {tmp_path}/{name}.calls\n. {tmp_path}/{name}.says\n"
        write(f"bin/{name}", script).chmod(0o755)
    write("bin/scancel", f'#!/bin/sh\necho "$*" >> {tmp_path}/scancel.words\n').chmod(0o755)
    write("sbatch.says", "echo 41")
    write("squeue.says", "")
    watch = Watch(Slurm({"PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}))
    attempt = Attempt(1, {}, None, tmp_path / "job", [], tmp_path / "artifact")
    watch.add(Ticket("ours", tmp_path / "one", Spec(["f"], tmp_path, {}, None), attempt, {}, True))
    return watch


def endings(watch):
    return [outcome for _ in range(3) for _, outcome in watch.turn()]


def test_an_outcome_that_shows_late_is_waited_for(watch, write):
    write("squeue.says", "echo '41|COMPLETED|0:07|ours|None'")
    assert endings(watch) == []
    write("squeue.says", "")
    write(f"one/{batch.OUTCOME}", '{"status": "do')
    assert endings(watch) == []
    write(f"one/{batch.OUTCOME}", Outcome(Status.DONE, {"f": 2}).to_json())
    assert [outcome.values for outcome in endings(watch)] == [{"f": 2}]


def test_a_job_that_leaves_nothing_is_lost_in_the_end(watch, monkeypatch):
    assert endings(watch) == []
    monkeypatch.setattr(batch, "LATE_SECONDS", 0)
    assert [outcome.status for outcome in endings(watch)] == ["lost"]


@pytest.mark.parametrize(
    ("listed", "log", "status", "reason"),
    [
        ("41|OUT_OF_MEMORY|1-01:00:02|ours|OutOfMemory", "", "failed", "out of memory"),
        ("", "slurmstepd: error: Detected 1 oom-kill event(s)", "failed", "out of memory"),
        ("", "*** JOB 41 ON n1 CANCELLED AT 12:00 DUE TO TIME LIMIT ***", "timed_out", "limit"),
        ("", "*** JOB 41 ON n1 CANCELLED AT 12:00 ***", "failed", "scancel"),
    ],
)
def test_slurms_word_outweighs_what_the_solver_wrote(watch, write, listed, log, status, reason):
    write("squeue.says", f"echo '{listed}'")
    write("one/batch.log", log)
    write(f"one/{batch.CLAIM}/x", "")
    write(f"one/{batch.OUTCOME}", Outcome(Status.DONE, {"f": 9}).to_json())
    (outcome,) = endings(watch)
    assert (outcome.status, outcome.values) == (status, {}) and reason in outcome.message
    assert not listed or outcome.finished - outcome.started == pytest.approx(90002)


def test_a_submission_that_timed_out_is_looked_for_before_it_is_repeated(watch, write, tmp_path):
    write("sbatch.says", "echo 'Socket timed out on send/recv operation' >&2; exit 1")
    write("squeue.says", "echo '41|PENDING|0:00|ours|Priority'")
    assert endings(watch) == [] and watch.tickets[0].id == "41"
    assert (tmp_path / "sbatch.calls").read_text() == "\n"


def test_a_banner_is_no_fate(watch, write):
    write("squeue.says", "echo '41|COMPLETED|0:07|ours|None'")
    write("one/batch.log", "Job 41: memory limit 8G, or oom-kill event")
    write(f"one/{batch.OUTCOME}", Outcome(Status.DONE, {"f": 2}).to_json())
    assert [outcome.status for outcome in endings(watch)] == ["done"]


def test_a_full_partition_holds_up_no_other(watch, write, tmp_path):
    full = "echo QOSMaxSubmitJobPerUserLimit >&2; exit 1"
    write("sbatch.says", f'case "$*" in *=short*) echo 42;; *) {full};; esac')
    (first,) = watch.tickets
    watch.add(replace(first, name="other", folder=tmp_path / "two", options={"partition": "short"}))
    assert endings(watch) == [] and [ticket.id for ticket in watch.tickets] == ["", "42"]
    assert "MaxSubmit" in first.held_up and (tmp_path / "sbatch.calls").read_text() == "\n\n"


def test_questions_come_ever_more_seldom(watch, write, tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(watch_module, "LEAST_PAUSE", 2)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    write("squeue.says", "echo '41|RUNNING|0:01|ours|None'")
    for now[0] in range(1200):
        assert not list(watch.turn())
    assert 20 <= len((tmp_path / "squeue.calls").read_text()) <= 30


@pytest.mark.parametrize(
    "said",
    [
        "Batch job submission failed: System submissions disabled",
        "Batch job submission failed: Unable to create job record, try again",
        "Required partition not available (inactive or drain)",
    ],
)
def test_a_closed_queue_is_waited_for(watch, write, said):
    write("sbatch.says", f"echo 'sbatch: error: {said}' >&2; exit 1")
    assert endings(watch) == [] and said in watch.tickets[0].held_up


def test_a_job_on_another_cluster_is_looked_for_and_cancelled_there(watch, write, tmp_path):
    write("sbatch.says", "echo '41;west'")
    write("squeue.says", """case "$*" in *=west*) echo '41|PENDING|0:00|ours|Priority';; esac""")
    assert endings(watch) == [] and watch.tickets[0].entry.reason == "Priority"
    watch.is_stopping = True
    endings(watch)
    assert (tmp_path / "scancel.words").read_text().startswith("--clusters=west --state=PENDING 41")


def test_a_job_is_cancelled_before_it_is_called_lost(watch, monkeypatch, tmp_path):
    monkeypatch.setattr(batch, "LATE_SECONDS", 0)
    assert [outcome.status for outcome in endings(watch)] == ["lost"]
    assert (tmp_path / "scancel.words").read_text() == "41\n"
