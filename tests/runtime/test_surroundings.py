"""What a run inherits from its user and its machine, and what it leaves behind."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from oracles.outcome import Status
from orchestrator import InputError
from orchestrator.inputs.specs import worker_spec
from orchestrator.scratch import scratch_folder
from orchestrator.store import lock, mounts
from orchestrator.store.reading import read_history
from tests.support import SIMS, small, stored_run, trade_off, until

REPORTER = """
import json, os
def f1(x):
    found = [os.nice(0), open("/proc/self/oom_score_adj").read(), dict(os.environ)]
    for name in [name for name in found[2] if name.startswith("ORCHESTRATOR_")] + ["PWD"]:
        found[2].pop(name, None)
    with open(os.environ["SEEN"], "a") as file:
        print(json.dumps(found), file=file)
    return 1
if __name__ == "__main__":
    print(f1({}))
"""


@pytest.mark.full
def test_a_simulator_has_its_users_surroundings_in_a_probe_and_in_a_run(write, tmp_path):
    """With an oracles.py on PYTHONPATH, which must hide nothing and be hidden by nothing."""
    write("oracles.py", REPORTER)
    program = {"command": [sys.executable, "oracles.py"], "outputs": {"f2": {"column": 1}}}
    oracles = {"f1": {"python": "oracles:f1", "outputs": ["f1"]}, "f2": program}
    write("c.yaml", small(oracles=oracles, budget={"cost": 2}))
    env = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    env |= {"SEEN": str(tmp_path / "seen"), "PYTHONPATH": str(tmp_path)}
    for arguments in (["check", "c.yaml", "--probe"], ["run", "c.yaml"]):
        command = ["nice", "-n", "3", "orchestrator", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    seen = list(map(json.loads, (tmp_path / "seen").read_text().splitlines()))
    assert seen == [seen[0]] * 4
    assert seen[0][0] == os.nice(0) + 3 and "OMP_NUM_THREADS" not in seen[0][2]
    assert "starting: waiting for Ray" in done.stderr


def test_one_ctrl_c_ends_a_run_that_is_starting(write, launch, tmp_path):
    write("sims.py", SIMS)
    driver = launch(write("c.yaml", small()))
    until(lambda: any("gcs" in child.name() for child in driver.children()))
    assert "waiting for Ray" in read_history(tmp_path / "run").starting
    os.killpg(driver.pid, signal.SIGINT)
    assert driver.wait() == 130 and read_history(tmp_path / "run").state == "stopped"


def test_a_ray_that_cannot_start_is_tried_again_and_leaves_its_logs(write, tmp_path):
    write("sims.py", SIMS)
    code = """
from ray._private import node
from orchestrator.cli.main import main
def abort(*arguments, **options):
    raise RuntimeError("the raylet died")
node.Node.start_raylet = node.Node.start_api_server = abort
main()"""
    command = [
        sys.executable,
        "-c",
        code,
        "run",
        write("c.yaml", small()),
        "--out",
        tmp_path / "run",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and f"its logs are in {tmp_path}/run/ray-logs" in done.stderr
    assert (tmp_path / "run/ray-logs/gcs_server.out").stat().st_size
    assert (tmp_path / "run/log.jsonl").read_text().count("ray did not start") == 3


@pytest.mark.parametrize("kind", ["command", "python"])
def test_a_kill_is_put_down_to_memory_only_if_the_kernel_counted_one(
    write, campaign_of, tmp_path, monkeypatch, kind
):
    """A real one needs a control group of its own, so a file stands in for the kernel's count."""
    from oracles import memory
    from oracles.opening import open_oracle

    count = write("count", "")
    monkeypatch.setattr(memory, "_kills", lambda: len(count.read_text()))
    write(
        "hog.py",
        f"""
        import os, pathlib
        def f(x):
            pathlib.Path({str(count)!r}).write_text("1")
            os.kill(os.getpid(), 9)
        if __name__ == "__main__":
            f(0)
        """,
    )
    how = {"python": "hog.py:f"} if kind == "python" else {"command": [sys.executable, "hog.py"]}
    campaign = campaign_of(oracles={"sim": how | {"outputs": ["f1", "f2"]}})
    with closing(open_oracle(worker_spec(campaign, "sim"), tmp_path / "log")) as oracle:
        first, second = (oracle.evaluate({}, job, tmp_path / str(job)) for job in (1, 2))
    assert first.status is Status.FAILED and "ran out of memory" in first.message
    assert "signal 9" in second.message


def test_a_killed_owners_scratch_folder_goes_and_a_live_ones_stays():
    code = "from orchestrator.scratch import *\nwith scratch_folder() as f: input(f'{f}\\n')"
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1, text=True) as owner:
        folder = Path(owner.stdout.readline().strip())
        with scratch_folder():
            assert folder.exists()
        owner.kill()
    with scratch_folder():
        assert not folder.exists()


@pytest.fixture
def elsewhere(campaign_of, tmp_path):
    """A run as a second host sees it on a mount with local locks: mid-write, with no lock shown."""
    campaign = campaign_of(initial={"designs": 10})
    home = stored_run(campaign, tmp_path / "home", lambda job: trade_off(job.x), jobs=12)
    (run := tmp_path / "run").mkdir()
    with closing(sqlite3.connect(home / "campaign.db")) as writer:
        writer.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM results;")
        writer.executemany("INSERT INTO facts VALUES (?, ?)", [(i, "0" * 3000) for i in range(300)])
        subprocess.run(["cp", home / "campaign.db", home / "campaign.db-journal", run], check=True)
    with lock.holding(run) as mark:
        pass
    (run / lock.LOCK_FILE).write_text(mark.replace(f" on {socket.gethostname()},", " on node7,"))
    return run


def test_a_reader_on_another_host_sees_a_live_run_and_leaves_its_journal(elsewhere, command):
    before = {path.name: path.read_bytes() for path in elsewhere.iterdir()}
    history = read_history(elsewhere)
    assert (history.state, history.results) == ("running", 12)
    assert "on another host" in command("tell", elsewhere, 1, "f1=1")[2]
    os.utime(elsewhere / lock.LOCK_FILE, (0, time.time() - 2 * lock.STALE_SECONDS))
    history = read_history(elsewhere)
    assert (history.state, history.results) == ("dead", 12)
    assert {path.name: path.read_bytes() for path in elsewhere.iterdir()} == before


def test_a_second_driver_waits_for_the_first_ones_pulse_to_stop(elsewhere, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 5)
    pulse = ["sh", "-c", f"while :; do touch {elsewhere / lock.LOCK_FILE}; sleep 0.1; done"]
    with subprocess.Popen(pulse) as first:
        try:
            with pytest.raises(InputError, match="on node7"), lock.holding(elsewhere):
                pass
        finally:
            first.kill()
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.5)
    time.sleep(0.2)
    before = (elsewhere / lock.LOCK_FILE).read_text()
    with lock.holding(elsewhere):
        assert not lock.is_ours(elsewhere, before)


@pytest.mark.parametrize("options", ["nfs rw,nolock,local_lock=all", "lustre rw,localflock"])
def test_a_mount_with_local_locks_is_named(elsewhere, write, monkeypatch, command, options):
    table = f"/dev/a / ext4 rw 0 0\nserver:/x {elsewhere.parent} {options} 0 0\n"
    monkeypatch.setattr(mounts, "MOUNT_TABLE", write("mounts", table))
    assert (
        f"{elsewhere.parent} is mounted ({options.split()[0]})" in command("status", elsewhere)[2]
    )
    assert not mounts.lock_warning(Path("/usr"))
