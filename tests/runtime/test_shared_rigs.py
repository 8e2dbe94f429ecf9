"""Units, cleanups and notices, with real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from oracles import units
from oracles.attempt import Attempt, carry_out
from oracles.custody import Custody
from oracles.lines import Line
from oracles.opening import open_oracle
from oracles.outcome import Status
from orchestrator.inputs.specs import worker_spec
from orchestrator.runtime.operations import notices
from orchestrator.store.reading import read_history
from tests.support import ROOT, cli, logged, succeeds, until

FAN = Custody({"fan": (1, 1)}, "job 7")


@pytest.fixture
def attempt(campaign_of, write, tmp_path):
    def attempt(script, line=None, **settings):
        oracle = {"command": ["sh", "-c", script], "outputs": {"f1": {"regex": r"value (\S+)"}}}
        oracle = {"python": script, "outputs": ["f1"]} if ".py:" in script else oracle
        oracle |= {"env": {"HERE": str(tmp_path)}} | settings
        spec = worker_spec(campaign_of(objectives={"f1": "min"}, oracles={"o": oracle}), "o")
        directory = tmp_path / "jobs" / os.urandom(4).hex()
        with closing(open_oracle(spec, tmp_path / "log")) as opened:
            job = Attempt(1, {}, None, directory, [], tmp_path / "p", custody=FAN)
            return carry_out(opened, job, None, line)

    return attempt


def test_an_oracle_says_that_it_is_unavailable(attempt, write):
    assert attempt("echo Busy; sleep 99", unavailable_on="busy").status is Status.UNAVAILABLE
    assert attempt("exit 75", unavailable_on={"exit": 75}).status is Status.UNAVAILABLE
    assert attempt("exit 1", unavailable_on={"exit": 75}).status is Status.FAILED
    write(
        "rig.py", "import oracles\ndef f(x):\n    raise oracles.Unavailable('off', retry_after=9)"
    )
    outcome = attempt("rig.py:f")
    assert (outcome.status, outcome.message, outcome.retry_after) == ("unavailable", "off", 9)


def test_only_an_attempt_that_was_cut_short_is_cleaned_up_and_a_failure_blocks_the_unit(
    attempt, write, tmp_path
):
    cleanup = {"cleanup": ["sh", "-c", "echo safe >> journal; test ! -e stuck"], "timeout": 0.5}
    assert attempt("exit 1", **cleanup).unsafe is None
    assert attempt("sleep 99", **cleanup).unsafe == attempt("kill -9 $$", **cleanup).unsafe == ""
    stuck = write("stuck", "")
    assert "exited with code 1" in attempt("sleep 99", **cleanup).unsafe
    blocked = attempt('echo ran >> "$HERE/journal"')
    assert blocked.status is Status.UNAVAILABLE and blocked.unsafe
    stuck.unlink()
    assert attempt('echo ran >> "$HERE/journal"; echo value 1').values == {"f1": 1}
    assert (tmp_path / "journal").read_text().split() == ["safe"] * 5 + ["ran"]


def test_those_who_wait_are_served_in_turn_and_know_the_holder(attempt, write, tmp_path):
    lines, threads = [Line() for _ in range(3)], []
    with units.holding(FAN.units, pytest.fail) as (slot,):
        units.leave(units.note_of(slot), "the night shift", 0o644)
        for index, line in enumerate(lines):
            script = f'echo {index} >> "$HERE/journal"'
            threads.append(threading.Thread(target=attempt, args=[script, line]))
            threads[-1].start()
            until(lambda line=line: line.waits_for == "fan, which is held by the night shift")
        lines[1].is_withdrawn = True
        threads[1].join()
    for thread in threads:
        thread.join()
    assert (tmp_path / "journal").read_text().split() == ["0", "2"]


def test_a_notice_is_data_and_a_command_that_hangs_does_no_harm(campaign_of, tmp_path, monkeypatch):
    monkeypatch.setattr(notices, "NOTIFY_SECONDS", 1)
    notify = {"command": "sh -c 'cat >> told; sleep 99'", "events": ["failed"]}
    told = notices.Notices(campaign_of(notify=notify), tmp_path, dict(os.environ))
    told.send("finished", "")
    told.send("failed", message := "$(touch run) '\n")
    told.finish()
    assert json.loads((tmp_path / "told").read_text())["message"] == message


@pytest.mark.full
def test_the_example_waits_for_its_rig_and_for_its_operator(launch, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        monkeypatch.setenv("RIG_PORT", str(free.getsockname()[1]))
    example, run = ROOT / "examples/shared_rig", tmp_path / "run"
    settings = f"notify.command=sh -c 'cat >> {tmp_path}/told'", "runtime.stalled_after=1"
    settings += "initial.designs=4", "budget.cost=4"
    driver = launch(example / "campaign.yaml", *(w for own in settings for w in ("--set", own)))
    logged(tmp_path / "told", 1)
    stalled = cli("status", run, "--check")
    assert stalled.returncode == 1 and "does not answer" in stalled.stdout
    succeeds("workers", run, "fan", 0)
    until(lambda: read_history(run).pools["fan"]["awaited"] == "pause")
    succeeds("status", run, "--check")
    with subprocess.Popen([sys.executable, example / "instrument.py"]) as instrument:
        try:
            succeeds("workers", run, "fan", 1)
            assert driver.wait() == 0
        finally:
            instrument.send_signal(signal.SIGTERM)
    history, told = read_history(run), (tmp_path / "told").read_text().splitlines()
    assert history.spent == history.results == 4
    assert [json.loads(told[index])["event"] for index in (0, -1)] == ["stalled", "finished"]


@pytest.mark.full
def test_campaigns_share_a_rig_safely_while_they_are_killed():
    from benchmarks import sharing

    found = sharing.trial(kills=4, seed=0, campaigns=2)
    assert found["cleanups"] and found["fewest rig results of a campaign"]
    assert not any(
        count for name, count in found.items() if name.startswith(("jobs", "ends", "failed"))
    )
