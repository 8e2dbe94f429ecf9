"""Pruning, restarts, `status` and `redo` with a live driver."""

import json
import subprocess

import pytest

from oracles.outcome import Status
from orchestrator.store.reading import read_history
from tests.runtime.watched import check_watched_run, watched_campaign
from tests.support import ORCHESTRATOR, until

pytestmark = pytest.mark.full


def test_runs_are_shown_pruned_restarted_and_redone(write, tmp_path, command):
    run = tmp_path / "run"
    with subprocess.Popen([*ORCHESTRATOR, "run", watched_campaign(write), "--out", run]) as driver:
        until(lambda: read_history(run).results and read_history(run).jobs[0].has_result)
        assert "To be run again next" in command("redo", run, 1)[1]
        until(lambda: "% done, f = " in command("status", run)[1])
        shown = until(lambda: json.loads(command("status", run, "--json")[1])["running"])
        assert shown[0]["age"] > 0 and shown[0]["x"].keys() == {"a", "b"}
    assert driver.returncode == 0
    jobs = [job for job in check_watched_run(run).jobs if job.design == 1]
    assert [job.status for job in jobs] == [Status.SET_ASIDE, Status.DONE]
