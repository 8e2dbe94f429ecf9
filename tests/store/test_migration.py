"""Runs as releases wrote them: format 1 by 9477fe2, 2 by aefa4d8, and 3 by 95c7c01.

Do not rewrite them. In each, the driver got SIGKILL with jobs running and results in its outbox.
In the run of format 3, jobs 2, 4 and 6 are marked as from before an edit.
"""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace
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
import os, pathlib, sqlite3, sys
from orchestrator.store.migrations import migrate
connection, seen = sqlite3.connect(sys.argv[1], isolation_level=None), []
def trace(statement):
    seen.append(statement)
    if len(seen) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
connection.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = 1")
connection.set_trace_callback(trace)
migrate(connection, pathlib.Path(sys.argv[1]))
"""


@pytest.fixture(params=[1, 2, 3])
def killed(tmp_path, request):
    return shutil.copytree(HERE / f"killed_format_{request.param}", tmp_path / "killed") / "run"


def shape(run):
    with closing(database.connect(run)) as connection:
        pragmas = [
            "table_info(jobs)",
            "table_info(designs)",
            "index_list(jobs)",
            "index_info(no_job_twice)",
        ]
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
    assert 0 <= after.campaign.budget.cost - after.spent < 3 * after.campaign.judge.whole_cost
    assert all(after.jobs[job.id - 1] == job for job in before.jobs if job.values)
    assert after.designs[: len(before.designs)] == before.designs
    assert waiting and [a.status for a in after.attempts if a.job in waiting] == ["done"] * len(
        waiting
    )


def test_a_kill_at_any_step_leaves_one_format_or_the_other(killed, tmp_path):
    before, versions = read_history(killed), set()
    (fresh := tmp_path / "fresh").mkdir()
    database.create(fresh, before.campaign)
    for step in (1, 4, 9, 14, 25, 1000):
        run = shutil.copytree(killed, tmp_path / str(step))
        subprocess.run([sys.executable, "-c", KILLED_AT, run / "campaign.db", str(step)])
        versions.add(shape(run)[0])
        with closing(Store(run)) as store:
            store.migrate()
        after = read_history(run)
        assert shape(run) == shape(fresh) and after.attempts == before.attempts
        assert [replace(job, basis=None) for job in after.jobs] == before.jobs
    assert versions == {shape(killed)[0], FORMAT_VERSION}


def test_the_upgrade_is_no_edit_and_only_marked_results_stop_counting(killed, command):
    with closing(sqlite3.connect(killed / "campaign.db")) as connection:
        done = {job for (job,) in connection.execute("SELECT job FROM results")}
    marked = {2, 4, 6} if shape(killed)[0] == 3 else set()
    said = command("check", killed.parent / "campaign.yaml", "--against", killed)[1]
    assert "edited (" not in said and "changed" not in said
    assert re.search(rf"kept: (all )?{len(done - marked)} results", said)
    assert set(json.loads(command("status", killed, "--json")[1])["before_edit"]) == marked
    same = re.findall(r"--same \S+", said)
    assert len(same) == bool(marked)
    flags = " ".join(same).split()
    said = command("check", killed.parent / "campaign.yaml", "--against", killed, *flags)[1]
    assert re.search(rf"kept: (all )?{len(done)} results", said)


def test_the_upgrade_hides_no_edit(killed, command):
    sims = killed.parent / "sims.py"
    sims.write_text(sims.read_text() + "# Format 1 has only the time of this edit to go by.\n")
    os.utime(sims, (time.time() + 5,) * 2)
    said = command("check", killed.parent / "campaign.yaml", "--against", killed)[1]
    assert "was edited (sims.py)" in said and "only teaching the model" in said


def test_undoing_an_edit_from_before_the_upgrade_brings_its_results_back(tmp_path, command):
    folder = shutil.copytree(HERE / "killed_format_3", tmp_path / "killed")
    assert command("try", folder / "run", "n=1", "a=0.5")[0] == 0  # This migrates the run.
    script = folder / "slow.sh"
    script.write_text(script.read_text().replace("print 1, 1", "print 1, 0.001"))
    said = command("check", folder / "campaign.yaml", "--against", folder / "run")[1]
    assert "only teaching the model: jobs 8, 10, 12, 14, 16, 18 of slow" in said
