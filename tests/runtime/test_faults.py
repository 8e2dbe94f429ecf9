"""Signals, crashes and broken oracles, on a real Ray."""

import json
import os
import signal
import subprocess

import psutil
import pytest

from orchestrator.store.reading import read_history
from tests.support import (
    ORCHESTRATOR,
    SIMS,
    UNSHARE,
    cli,
    is_alive,
    logged,
    needs_namespaces,
    small,
    succeeds,
    until,
)

GATED = """\
trap 'echo "{\\"f1\\": 9, \\"f2\\": 9}" > results.json; exit 0' TERM
echo "$ORCHESTRATOR_JOB $$ $PPID" >> "$HERE/calls"
while [ ! -e "$HERE/go$ORCHESTRATOR_JOB" ] && [ ! -e "$HERE/go" ]; do sleep 0.05; done
echo '{"f1": 1, "f2": 2}' > results.json
"""


@pytest.fixture
def gated(write, tmp_path):
    """A campaign whose job N runs until the file goN, or go, exists; on SIGTERM it lies."""
    write("sim.sh", GATED)
    oracle = {"command": "sh sim.sh", "env": {"HERE": str(tmp_path)}, "outputs": ["f1", "f2"]}
    return write(
        "c.yaml", small(oracles={"sim": oracle}, initial={"designs": 4}, budget={"cost": 4})
    )


def calls(folder, count):
    """Job, simulator's process and keeper's process of each call, once there are this many."""
    return [tuple(map(int, line)) for line in logged(folder / "calls", count)]


@pytest.mark.full
def test_each_way_of_stopping_keeps_its_promise_and_resumes(gated, launch, write, tmp_path):
    run = tmp_path / "run"

    def statuses():
        return [(attempt.job, attempt.status) for attempt in read_history(run).attempts]

    def is_draining():
        return "waiting for the running jobs" in read_history(run).message

    driver = launch(gated)
    calls(tmp_path, 1)
    os.killpg(driver.pid, signal.SIGINT)
    until(is_draining)
    write("go1", "")
    assert driver.wait() == 130 and statuses() == [(1, "done")]

    for count, signals in enumerate([[signal.SIGINT, signal.SIGINT], [signal.SIGTERM]], 2):
        driver = launch(gated)
        simulator = calls(tmp_path, count)[-1][1]
        for number in signals[:-1]:
            driver.send_signal(number)
            until(is_draining)
        driver.send_signal(signals[-1])
        assert driver.wait() == 130 and not is_alive(simulator)
        assert (read_history(run).state, read_history(run).spent) == ("stopped", 1)

    driver = launch(gated)
    calls(tmp_path, 4)
    succeeds("stop", run)
    until(is_draining)
    write("go", "")
    assert driver.wait() == 0
    assert statuses() == [(1, "done"), (2, "lost"), (2, "lost"), (2, "done")]


@pytest.mark.full
def test_a_killed_actor_is_replaced_and_a_killed_drivers_last_result_is_picked_up(
    gated, launch, write, tmp_path
):
    driver, run = launch(gated), tmp_path / "run"
    _, simulator, keeper = calls(tmp_path, 1)[0]
    actor = psutil.Process(keeper).parent()
    assert actor in driver.children(recursive=True) and actor.cmdline()[0].startswith("ray::")
    actor.kill()
    assert calls(tmp_path, 2)[1][0] == 1
    until(lambda: not is_alive(simulator))

    family = driver.children(recursive=True)
    driver.suspend()
    write("go1", "")
    until(lambda: any(path.stat().st_size for path in run.glob("outbox/*.json")))
    driver.kill()
    driver.wait()
    until(lambda: not any(is_alive(process.pid) for process in family))
    assert json.loads(succeeds("status", run, "--json"))["state"] == "dead"

    write("go", "")
    assert launch(gated).wait() == 0
    assert [job for job, _, _ in calls(tmp_path, 5)] == [1, 1, 2, 3, 4]
    assert read_history(run).spent == 4 and not list((run / "outbox").iterdir())


@pytest.mark.full
def test_a_broken_oracle_stops_the_campaign_and_resumes_once_mended(write, tmp_path):
    write("sims.py", SIMS)
    write("solve.sh", "echo 'licence server [red]down' >&2; exit 3")
    text = small(budget={"cost": 60})
    text["oracles"]["f2"] = {"command": "sh solve.sh", "outputs": ["f2"], "keep": "failed"}
    arguments = "run", write("c.yaml", text), "--out", (run := tmp_path / "run")
    done = cli(*arguments)
    assert (
        done.returncode == 1
        and "licence server [red]down" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert f"directory: {run}/jobs/" in done.stderr and read_history(run).spent <= 18

    write("solve.sh", """echo '{"f2": 1}' > results.json""")
    succeeds(*arguments, "--set", "budget.cost=30")
    history = read_history(run)
    assert not any(job.status.is_failure for job in history.jobs)
    assert (
        len(list((run / "jobs").iterdir()))
        == sum(a.status.is_failure for a in history.attempts)
        == 6
    )


@pytest.mark.full
def test_a_command_that_does_not_exist_costs_nothing(write, tmp_path):
    text = small(oracles={"sim": {"command": "ngspcie -b", "outputs": ["f1", "f2"]}})
    done = cli("run", write("c.yaml", text), "--out", tmp_path / "run")
    assert (
        done.returncode == 1
        and "cannot start ngspcie" in done.stderr
        and "directory:" in done.stderr
    )
    assert read_history(tmp_path / "run").spent == 0


@needs_namespaces
def test_a_full_disk_is_named_and_leaves_the_store_whole(write, tmp_path):
    write("sims.py", SIMS)
    write("c.yaml", small(initial={"designs": 5000}, budget={"cost": 10_000}))
    (tmp_path / "disk").mkdir()
    script = (
        'mount -t tmpfs -o size=256k none disk && "$@"; code=$?; cp -r disk/run saved; exit $code'
    )
    command = [
        *UNSHARE,
        "--mount",
        "sh",
        "-c",
        script,
        "_",
        *ORCHESTRATOR,
        "run",
        "c.yaml",
        "--out",
        "disk/run",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "full" in done.stderr and "Traceback" not in done.stderr
    before = read_history(tmp_path / "saved")
    succeeds(
        "run", "c.yaml", "--out", "saved", "--set", f"budget.cost={before.spent + 10}", cwd=tmp_path
    )
    after = read_history(tmp_path / "saved")
    assert 20 < before.results < after.results
    assert all(job == after.jobs[job.id - 1] for job in before.jobs if job.values)


@pytest.mark.full
def test_the_short_fault_run_loses_nothing():
    from benchmarks import faults

    found = faults.trial_of("Ray", kills=3)
    assert found["stored results"] > 5 and found["driver kills"] == 1
    audits = [
        "stored results lost",
        "stored jobs run again",
        "stray processes",
        "cost past the budget",
    ]
    assert not any(
        found[key] for key in [*audits, "stored values absent from the oracles' log", "exit code"]
    ), found


@needs_namespaces
def test_a_run_that_met_a_full_disk_is_not_believed_and_runs_again_for_free(write, tmp_path):
    """The first run fills the disk, and ignores that its last lines are lost."""
    write(
        "solve.sh",
        f"""
        echo "f1 = -99"
        if mkdir {tmp_path}/once; then cat /dev/zero > ../../../ballast; fi
        yes "iterating" | head -n 2000; echo "f1 = $1"; exit 0
        """,
    )
    oracle = {"command": "sh solve.sh {{ a }}", "outputs": {"f1": {"regex": r"f1 = (\S+)"}}}
    write("c.yaml", small(objectives={"f1": "min"}, oracles={"sim": oracle}, budget={"cost": 2}))
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=16m none disk; "$@"; rm disk/ballast; "$@" && cp -r disk/run .'
    run = [*ORCHESTRATOR, "run", "c.yaml", "--out", "disk/run"]
    command = [*UNSHARE, "--mount", "sh", "-c", script, "_", *run]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    history = read_history(tmp_path / "run")
    assert [job.values["f1"] for job in history.jobs] == [d.x["a"] for d in history.designs]
    assert history.spent == 2 and history.attempts[0].status == "lost"
