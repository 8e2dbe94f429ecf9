"""Runs as releases wrote them: format 1 by 9477fe2, format 2 by aefa4d8. Do not rewrite them.

In each `killed_format_` the driver got SIGKILL with jobs running, and results in its outbox.
"""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import orchestrator
from orchestrator.store import database
from orchestrator.store.migrations import FORMAT_VERSION, version_of
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store
from tests.support import succeeds

HERE = Path(__file__).parent
KILLED_AT = """
import os, sqlite3, sys
from orchestrator.store.migrations import migrate
connection, seen = sqlite3.connect(sys.argv[1], isolation_level=None), []
def trace(statement):
    seen.append(statement)
    if len(seen) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
connection.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = 1")
connection.set_trace_callback(trace)
migrate(connection)
"""


@pytest.fixture(params=[1, 2])
def killed(tmp_path, request):
    return shutil.copytree(HERE / f"killed_format_{request.param}", tmp_path / "killed") / "run"


def shape(run):
    with closing(database.connect(run)) as connection:
        pragmas = ["table_info(jobs)", "index_list(jobs)", "index_info(no_job_twice)"]
        return version_of(connection), [
            connection.execute(f"PRAGMA {p}").fetchall() for p in pragmas
        ]


def test_a_finished_run_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "campaign.db")) as connection:
        connection.executescript((HERE / "format_1.sql").read_text())
    result = orchestrator.load_result(tmp_path)
    assert (result.state, result.spent, len(result.evaluations())) == ("finished", 30, 12)
    assert result.front and result.predicted_front and result.write_report().exists()


def test_reading_does_not_migrate(killed, command):
    before = (killed / "campaign.db").read_bytes()
    for name in ("status", "front", "export", "pending", "report"):
        assert command(name, killed)[0] == 0
    assert read_history(killed).state == "dead" and (killed / "campaign.db").read_bytes() == before


def test_a_killed_run_resumes_in_the_new_format_with_all_it_paid_for(killed):
    before = read_history(killed)
    waiting = [int(path.name.split("-")[0]) for path in (killed / "outbox").glob("*.json")]
    succeeds("run", killed.parent / "campaign.yaml", "--out", killed)
    after = read_history(killed)
    assert (after.state, shape(killed)[0]) == ("finished", FORMAT_VERSION)
    assert 0 <= after.campaign.budget.cost - after.spent < after.campaign.judge.whole_cost
    assert all(after.jobs[job.id - 1] == job for job in before.jobs if job.values)
    assert after.designs[: len(before.designs)] == before.designs
    assert waiting and [a.status for a in after.attempts if a.job in waiting] == ["done"] * len(
        waiting
    )


def test_a_kill_at_any_step_leaves_one_format_or_the_other(killed, tmp_path):
    before, versions = read_history(killed), []
    (fresh := tmp_path / "fresh").mkdir()
    database.create(fresh, before.campaign)
    for step in range(1, 19):
        run = shutil.copytree(killed, tmp_path / str(step))
        subprocess.run([sys.executable, "-c", KILLED_AT, run / "campaign.db", str(step)])
        assert read_history(run) == before
        versions.append(shape(run)[0])
        with closing(Store(run)) as store:
            store.migrate()
        assert read_history(run) == before and shape(run) == shape(fresh)
    assert versions == sorted(versions) and {*versions} == {*range(shape(killed)[0], 4)}
