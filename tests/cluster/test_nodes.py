import json

import yaml

from orchestrator.store.reading import read_history
from tests.runtime.watched import check_watched_run, watched_campaign
from tests.support import logged, small, until

RIG = """
import os, pathlib, time
from lib.secret import SCALE

def measure(x, public, private):
    job, public = os.environ["ORCHESTRATOR_JOB"], pathlib.Path(public)
    with (public / "calls").open("a") as calls:
        print(job, os.environ["NODE"], file=calls)
    while not (public / "go").exists() and not (public / f"go{job}").exists():
        time.sleep(0.05)
    return {"f1": SCALE * x["a"], "node": os.environ["NODE"], "sees": os.listdir(private)}
"""
SOLVER = """#!/bin/sh
env > env.txt; mkdir plots; echo $NODE > plots/where.txt; echo bulky > scratch.bin
[ $ORCHESTRATOR_JOB = 2 ] && { echo 'solver diverged' >&2; exit 1; }
echo "f2 = $(cat mesh/size.dat)$(cat deck.in)"
"""


def campaign(cluster, with_solver=False, **sections):
    folder = cluster.private / "campaign"
    files = {"rig.py": RIG, "lib/secret.py": "SCALE = 3", ".gitignore": "lib\nmesh\n*.in\n"}
    files |= {"solve.sh": SOLVER, "mesh/size.dat": "4", "deck.in": "{{ b }}"}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "solve.sh").chmod(0o755)
    options = {"public": str(cluster.public), "private": str(cluster.private)}
    oracles = {
        "rig": {
            "python": "rig.py:measure",
            "options": options,
            "outputs": ["f1"],
            "workers": 2,
            "resources": {"rig": 1},
        }
    }
    if with_solver:
        oracles["solver"] = {
            "command": "./solve.sh",
            "templates": ["deck.in"],
            "links": ["mesh"],
            "collect": ["plots", "env.txt"],
            "outputs": {"f2": {"regex": r"f2 = (\S+)"}},
            "resources": {"licence": 1},
        }
    objectives = {name: "minimize" for oracle in oracles.values() for name in oracle["outputs"]}
    text = small(
        objectives=objectives,
        oracles=oracles,
        initial={"designs": 4},
        budget={"cost": 4 * len(oracles)},
    )
    (folder / "c.yaml").write_text(yaml.safe_dump(text | sections))
    return folder / "c.yaml"


def calls(cluster, count):
    return logged(cluster.public / "calls", count)


def test_two_campaigns_are_placed_by_resource_on_nodes_that_cannot_see_them(cluster):
    """Each node has one CPU, so the second campaign must also make do without."""
    cluster.add_node("bench", cpus=1, rig=4)
    cluster.add_node("licensed", cpus=1, licence=2)
    (cluster.public / "go").touch()
    file, runs = (
        campaign(cluster, with_solver=True),
        [cluster.private / name for name in ("one", "two")],
    )
    drivers = [cluster.run(file, run, "--set", f"seed={seed}") for seed, run in enumerate(runs)]
    assert [driver.wait() for driver in drivers] == [0, 0], (cluster.root / "one.log").read_text()
    for run in runs:
        history = read_history(run)
        for job in (job for job in history.jobs if job.values):
            x = history.designs[job.design - 1].x
            expected = {"f1": 3 * x["a"]} if job.oracle == "rig" else {"f2": float(f"4{x['b']!r}")}
            assert job.values == expected and job.extras in ({}, {"node": "bench", "sees": []})
        assert history.results >= 6
        assert (run / "jobs/00002-solver-1/stderr.txt").read_text() == "solver diverged\n"
        assert (run / "jobs/00004-solver-1/plots/where.txt").read_text() == "licensed\n"
        assert not list(run.rglob("scratch.bin"))
        written = [*run.rglob("*"), cluster.root / f"{run.name}.log"]
        assert not any(
            cluster.token.encode() in path.read_bytes() for path in written if path.is_file()
        )
    assert cluster.actors() == 0


def test_a_pool_waits_for_a_node_grows_with_the_next_and_outlives_the_first(cluster):
    file, run = campaign(cluster), cluster.private / "run"
    assert cluster.run(file, run, "--set", "runtime.wait_for_nodes=2").wait() == 1
    assert "oracle rig needs 1 cpus, 1 rig, which no node has" in read_history(run).message

    driver = cluster.run(file, run)
    until(lambda: "waiting 60 s for one to join" in json.dumps(read_history(run).pools))
    first = cluster.add_node("first", cpus=1, rig=1)
    assert calls(cluster, 1) == [["1", "first"]]
    cluster.add_node("late", cpus=1, rig=1)
    assert calls(cluster, 2)[1] == ["2", "late"]
    first.kill()
    until(lambda: read_history(run).attempts[0].status == "lost")
    (cluster.public / "go").touch()
    assert driver.wait() == 0
    assert sorted(calls(cluster, 5)) == [["1", "first"], *([job, "late"] for job in "1234")]
    assert read_history(run).spent == 4


def test_jobs_outlive_their_driver_and_are_not_run_again(cluster):
    """Job 1 ends while there is no driver, and its worker leaves; job 2 is taken over running."""
    cluster.add_node("bench", cpus=2, rig=2)
    file, run = campaign(cluster, runtime={"abandon_after": 5}), cluster.private / "run"
    driver = cluster.run(file, run)
    calls(cluster, 2)
    driver.kill()
    driver.wait()
    (cluster.public / "go1").touch()
    until(lambda: cluster.actors() == 1)

    driver = cluster.run(file, run)
    until(
        lambda: (
            "taking over a job" in (run / "log.jsonl").read_text()
            and read_history(run).results == 1
        )
    )
    (cluster.public / "go").touch()
    assert driver.wait() == 0
    assert sorted(job for job, _ in calls(cluster, 4)) == list("1234")
    assert [attempt.status for attempt in read_history(run).attempts] == ["done"] * 4
    assert cluster.actors() == 0


def test_a_pool_says_that_it_waits_for_the_autoscaler(empty_cluster):
    empty_cluster.add_autoscaling_head(CPU=1, rig=1)
    (empty_cluster.public / "go").touch()
    file, run = (
        campaign(empty_cluster),
        empty_cluster.private / "run",
    )
    assert empty_cluster.run(file, run).wait() == 0, (empty_cluster.root / "run.log").read_text()
    assert "waiting for the autoscaler to add a node" in (run / "log.jsonl").read_text()
    assert read_history(run).results == 4


def test_passed_files_reach_a_node_that_shares_no_disk_and_outlive_the_driver(cluster):
    cluster.add_node("mesher", cpus=1, mesher=1)
    (folder := cluster.private / "campaign").mkdir()
    mesh = "mkdir -p parts/empty; head -c 9000000 /dev/urandom > parts/big; : > none.dat;"
    mesh += " echo sum $(cksum < parts/big)"
    solve = "test -d parts/empty -a -f none.dat && echo f1 $(cksum < parts/big)"
    oracles = {
        "mesh": {
            "command": ["sh", "-c", mesh],
            "outputs": {"sum": {"regex": r"sum (\d+)"}},
            "passes": ["parts", "*.dat"],
            "resources": {"mesher": 1},
        },
        "solve": {
            "command": ["sh", "-c", solve],
            "needs": ["mesh"],
            "outputs": {"f1": {"regex": r"f1 (\d+)"}},
            "resources": {"licence": 1},
        },
    }
    text = small(objectives={"f1": "minimize"}, oracles=oracles, initial={"designs": 2})
    (folder / "c.yaml").write_text(yaml.safe_dump(text | {"budget": {"cost": 4}}))
    run = cluster.private / "run"
    driver = cluster.run(folder / "c.yaml", run)
    until(lambda: read_history(run).results == 2)
    driver.kill()
    driver.wait()
    cluster.add_node("solver", cpus=1, licence=1)
    assert cluster.run(folder / "c.yaml", run).wait() == 0, (cluster.root / "run.log").read_text()
    first, second, third, fourth = (job.values for job in read_history(run).jobs)
    assert first["sum"] == second["f1"] != third["sum"] == fourth["f1"]


def test_runs_are_pruned_and_restarted_on_a_node_that_cannot_see_them(cluster, write):
    cluster.add_node("far", cpus=2, far=2)
    file, run = watched_campaign(write, resources={"far": 1}), cluster.private / "run"
    assert cluster.run(file, run).wait() == 0, (cluster.root / "run.log").read_text()
    check_watched_run(run)
