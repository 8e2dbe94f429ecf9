"""Files that go from one oracle to the next, and results that outlive their worker."""

import json
import os
import shutil
import signal

import psutil
import pytest

from oracles import passing
from orchestrator.store.reading import read_history
from tests.support import logged, small, until

MESH = """
import pathlib
def mesh(x):
    pathlib.Path("parts").mkdir()
    pathlib.Path("parts/a.txt").write_text(repr(x["a"]))
    return {"nodes": 7}
"""
# It spoils its own copy, which the next case must not see.
SOLVE = "echo f1 $(cat parts/a.txt) n {{ nodes }}; echo 99 > parts/a.txt"


@pytest.mark.full
def test_files_go_from_python_to_a_command_and_a_person_and_are_made_again_if_lost(
    write, launch, command, tmp_path
):
    write("sims.py", MESH)
    readers = {"f1": {"regex": r"f1 (\S+)"}, "n": {"regex": r" n (\S+)"}}
    oracles = {
        "mesh": {"python": "sims.py:mesh", "outputs": "nodes", "passes": "parts", "keep": "none"},
        "solve": {"command": ["sh", "-c", SOLVE], "needs": "mesh", "outputs": readers},
        "print": {"manual": True, "needs": "mesh", "passes": "*.scan"},
        "weigh": {"command": "cp part.scan results.json", "needs": "print", "outputs": "f2"},
    }
    oracles["solve"]["cases"] = "loads"
    sections = {"cases": {"loads": ["up", "down"]}, "initial": {"designs": 2}}
    file = write("c.yaml", small(oracles=oracles, budget={"cost": 11}, **sections))
    run, probed = tmp_path / "run", command("check", file, "--probe")[1]
    assert "f1 = 0.5, n = 7" in probed and "weigh: needs print, not probed" in probed

    def answer(weight):
        (job,) = until(lambda: json.loads(command("pending", run, "--json")[1] or "[]"))
        assert job["x"]["nodes"] == 7
        assert float((run / job["directory"] / "parts/a.txt").read_text()) == job["x"]["a"]
        assert "*.scan" in command("tell", run, job["job"])[2]
        (run / job["directory"] / "part.scan").write_text(str(weight))
        assert command("tell", run, job["job"])[0] == 0

    driver = launch(file)
    until(lambda: read_history(run).results == 6)
    driver.terminate()
    driver.wait()
    shutil.rmtree(run / "passed")
    answer(3)
    driver = launch(file)
    answer(4)
    assert driver.wait() == 0
    history = read_history(run)
    for job in (job for job in history.jobs if job.oracle == "solve"):
        assert job.values == {"f1": history.designs[job.design - 1].x["a"], "n": 7}
    assert [job.values["f2"] for job in history.jobs if job.oracle == "weigh"] == [3, 4]
    assert [job.design for job in history.jobs if job.oracle == "mesh"] == [1, 2, 2]
    assert "of mesh passed is lost: the files are gone" in (run / "log.jsonl").read_text()
    assert not list(run.glob("passed/*/files/parts"))


@pytest.mark.parametrize("target", ["/etc/passwd", "..", ".", "nowhere"])
def test_a_link_that_leads_out_or_round_is_not_passed(tmp_path, target):
    (tmp_path / "job/out").mkdir(parents=True)
    (tmp_path / "job/out/link").symlink_to(target)
    with pytest.raises(ValueError, match="out/link"):
        passing.pack(tmp_path / "job", ["out"], tmp_path / "artifact")
    assert passing.damage(tmp_path / "artifact")


@pytest.mark.parametrize("pattern", ["*", "**", "**/*"])
def test_a_jobs_own_logs_are_never_passed(write, tmp_path, pattern):
    for name in ("stdout.txt", "stderr.txt", "params.json", "part"):
        write(f"job/{name}", "max = 999")
    passing.pack(tmp_path / "job", [pattern], tmp_path / "artifact")
    assert list(passing.contents_of(tmp_path / "artifact")) == ["part"]


@pytest.mark.full
def test_a_call_that_returns_while_its_worker_dies_is_kept(write, launch, tmp_path):
    source = f"""
    import os, time
    def f(x):
        print(os.getppid(), file=open("{tmp_path}/calls", "a"), flush=True)
        while not os.path.exists("{tmp_path}/go"):
            time.sleep(0.05)
        return 5
    """
    write("sim.py", source)
    oracles = {"sim": {"python": "sim.py:f", "outputs": ["f1"]}}
    text = small(objectives={"f1": "minimize"}, oracles=oracles, budget={"cost": 1})
    driver = launch(write("c.yaml", text))
    os.kill(worker := int(logged(tmp_path / "calls", 1)[0][0]), signal.SIGSTOP)
    write("go", "")
    until(lambda: any(path.stat().st_size for path in tmp_path.glob("run/outbox/*.receipt")))
    os.kill(worker, signal.SIGKILL)
    assert driver.wait() == 0
    assert [attempt.status for attempt in read_history(tmp_path / "run").attempts] == ["done"]


@pytest.mark.full
def test_a_run_that_ends_while_its_worker_dies_is_read_from_its_files(write, launch, tmp_path):
    """The worker is frozen until its simulator has ended, and then killed."""
    script = 'echo $PPID >> "$HERE/calls"; until [ -e "$HERE/go" ]; do sleep 0.05; done; echo 5'
    oracle = {"command": ["sh", "-c", script], "env": {"HERE": str(tmp_path)}}
    oracle["outputs"] = {"f1": {"regex": r"(\d)"}}
    text = small(objectives={"f1": "minimize"}, oracles={"sim": oracle}, budget={"cost": 1})
    driver = launch(write("c.yaml", text))
    keeper = psutil.Process(int(logged(tmp_path / "calls", 1)[0][0]))
    worker = keeper.ppid()
    os.kill(worker, signal.SIGSTOP)
    write("go", "")
    until(lambda: keeper.status() == psutil.STATUS_ZOMBIE)
    os.kill(worker, signal.SIGKILL)
    assert driver.wait() == 0
    history = read_history(tmp_path / "run")
    assert [a.status for a in history.attempts] == ["done"] and history.jobs[0].values == {"f1": 5}
    assert len(logged(tmp_path / "calls", 1)) == 1 and not list(tmp_path.glob("run/outbox/*"))
