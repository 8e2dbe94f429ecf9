"""Runs a campaign on a real Ray, and says how busy its workers stayed."""

import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from orchestrator.store.reading import read_history


def run_on_ray(text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.yaml").write_text(yaml.safe_dump(text, sort_keys=False))
        command = [sys.executable, "-m", "orchestrator", "run", "c.yaml", "--out", "run"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return read_history(Path(folder, "run"))


def busy_shares(history):
    """For each oracle, from when every worker has had a job until the last design was begun."""
    firsts, last_start = {}, {}
    for attempt in sorted(history.attempts, key=lambda attempt: attempt.started):
        firsts.setdefault(attempt.worker, attempt.started)
        last_start.setdefault(history.jobs[attempt.job - 1].design, attempt.started)
    begin, end = max(firsts.values()), max(last_start.values())
    busy = dict.fromkeys(history.campaign.oracles, 0.0)
    for a in history.attempts:
        busy[history.jobs[a.job - 1].oracle] += max(min(a.finished, end) - max(a.started, begin), 0)
    return {
        name: busy[name] / (end - begin) / o.workers for name, o in history.campaign.oracles.items()
    }, end - begin
