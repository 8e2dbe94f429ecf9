"""Whole campaigns on a real, embedded Ray."""

import csv
import json
import os
import re
import site
import subprocess
import sys

import pytest

import orchestrator
from orchestrator.store.reading import read_history
from tests.support import (
    ORCHESTRATOR,
    SIMS,
    UNSHARE,
    cli,
    needs,
    needs_namespaces,
    small,
    succeeds,
    until,
)


@pytest.mark.full
def test_five_pools_run_from_elsewhere_then_resume_and_extend(write, tmp_path):
    """The folder has spaces and accents, and an oracles.py that imports its neighbour."""
    write("mes données/helper.py", SIMS)
    write(
        "mes données/oracles.py",
        """
        import os
        from helper import f1, f2
        def check(x, name):
            token = "RAY_AUTH_TOKEN" in os.environ
            return {name: x["a"], "home": os.environ["HOME"], "token": token}
        """,
    )
    constraints = {f"c{i}": {"max": 0.9} for i in range(3)}
    oracles = {name: {"python": f"oracles.py:{name}", "outputs": [name]} for name in ("f1", "f2")}
    oracles |= {
        c: {"python": "oracles.py:check", "options": {"name": c}, "outputs": [c]}
        for c in constraints
    }
    file = write(
        "mes données/c.yaml", small(constraints=constraints, oracles=oracles, budget={"cost": 30})
    )
    run = tmp_path / "runs/small"
    shown = succeeds("run", file, cwd=tmp_path)
    assert f"report: {run / 'report.html'}" in shown and (run / "report.html").stat().st_size > 1e6
    first = read_history(run)
    assert {json.loads(line)["event"] for line in (run / "log.jsonl").open()} >= {
        "started",
        "job ended",
        "decided",
    }
    assert {(j.extras["home"], j.extras["token"]) for j in first.jobs if j.extras} == {
        (os.environ["HOME"], False)
    }

    succeeds("run", file, "--out", run, "--set", "budget.cost=45", cwd=file.parent)
    second = read_history(run)
    assert [j for j in first.jobs if j.values] == [
        j for j in second.jobs[: len(first.jobs)] if j.values
    ]
    assert first.spent <= 30 and 40 < second.spent <= 45

    refused = cli("run", file, "--out", run, "--set", "variables.c=[0, 2]")
    assert (
        refused.returncode == 2
        and "variables.c was added" in refused.stderr
        and "Traceback" not in refused.stderr
    )
    assert read_history(run).jobs == second.jobs


@pytest.mark.full
def test_a_fast_pools_results_reach_a_decision_while_a_slow_job_is_out(write, launch, tmp_path):
    write(
        "sims.py",
        SIMS
        + """
import os, time
def slow(x):
    while os.environ["ORCHESTRATOR_JOB"] == "2" and not os.path.exists(__file__[:-7] + "release"):
        time.sleep(0.05)
    return f2(x)
""",
    )
    text = small(budget={"cost": 24})
    text["oracles"]["f2"] |= {"python": "sims.py:slow", "workers": 2}
    driver, run = launch(write("c.yaml", text)), tmp_path / "run"

    def decided_twice():
        history = read_history(run)
        return len({d.results_seen for d in history.decisions if d.results_seen}) >= 2 and history

    history = until(decided_twice)
    assert (history.jobs[1].oracle, history.jobs[1].status) == ("f2", "running")
    status = json.loads(succeeds("status", run, "--json"))
    assert status["state"] == "running" and status["oracles"]["f2"]["busy"] >= 1

    second = cli("run", tmp_path / "c.yaml", "--out", run)
    assert second.returncode == 2 and f"process {driver.pid}" in second.stderr
    write("release", "")
    assert driver.wait() == 0 and read_history(run).jobs[1].status == "done"


@needs("strace")
@needs_namespaces
def test_an_embedded_ray_touches_only_loopback_even_if_imported_first(write, tmp_path):
    """Run where no packet can leave, so that a regression reaches nothing."""
    write("sims.py", SIMS)
    write("c.yaml", small(budget={"cost": 4}))
    code = """
import os, ray, orchestrator
before = dict(os.environ)
assert len(orchestrator.run(orchestrator.load_campaign("c.yaml"), out="run").evaluations()) == 4
assert os.environ["HOME"] == before["HOME"] and "RAY_AUTH_TOKEN" not in os.environ"""
    trace = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", "trace=connect,bind", "-o", "calls"]
    isolated = [*UNSHARE, "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "_"]
    done = subprocess.run(
        [*isolated, *trace, sys.executable, "-c", code],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    calls = [line for line in (tmp_path / "calls").read_text().splitlines() if "AF_INET" in line]
    outside = [
        line for line in calls if not re.search(r'"(127\.0\.0\.1|::1|::ffff:127\.0\.0\.1)"', line)
    ]
    assert len(calls) > 10 and not outside


@pytest.mark.full
def test_the_python_api_runs_twice_in_one_process_and_keeps_to_a_time_budget(write, tmp_path):
    write("sims.py", SIMS)
    file = write("c.yaml", small(budget={"time": 2}, initial={"designs": 100_000}))
    code = """
import sys, orchestrator
for seconds in (2, 3):
    campaign = orchestrator.load_campaign("c.yaml", [f"budget.time={seconds}"])
    result = orchestrator.run(campaign)
    print(result.state, result.spent, len(result.front))"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=file.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    first, second = (line.split() for line in done.stdout.splitlines())
    assert (
        first[0] == second[0] == "finished"
        and float(first[1]) < float(second[1])
        and int(second[2]) > 0
    )
    assert read_history(tmp_path / "runs/small").message == "the time budget is used"


@pytest.mark.full
def test_each_oracle_gets_its_own_packages_and_two_share_one_rig(write, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "own"], check=True)
    packages = next(tmp_path.glob("own/lib/*/site-packages"))
    (packages / "private_solver.py").write_text("SCALE = 7")
    (packages / "rest.pth").write_text(
        f"import site; site.addsitedir({site.getsitepackages()[0]!r})"
    )
    write(
        "sims.py",
        """
        import importlib.util, os
        def f1(x):
            import private_solver
            return private_solver.SCALE + int(os.environ["OFFSET"])
        def f2(x):
            return float(importlib.util.find_spec("private_solver") is None)
        """,
    )
    text = small(budget={"cost": 4}, runtime={"local_resources": {"rig": 1}})
    text["oracles"]["f1"] |= {
        "runtime_env": {
            "py_executable": str(tmp_path / "own/bin/python"),
            "env_vars": {"OFFSET": 100},
        },
        "resources": {"rig": 1},
    }
    text["oracles"]["f2"] |= {"resources": {"rig": 1}}
    succeeds("run", write("c.yaml", text), "--out", tmp_path / "run")
    assert orchestrator.load_result(tmp_path / "run").front[0]["values"] == {"f1": 107, "f2": 1}


@pytest.mark.full
def test_a_resource_that_this_machine_lacks_is_named(write, tmp_path):
    write("sims.py", SIMS)
    text = small()
    text["oracles"]["f2"]["resources"] = {"spice_licence": 1, "gpus": 64}
    done = cli("run", write("c.yaml", text), "--out", tmp_path / "run")
    assert done.returncode == 1 and re.search(
        "error: oracle f2 needs 64 gpus.*1 spice_licence", done.stderr
    )


def test_on_a_terminal_the_starter_campaign_shows_a_live_view(tmp_path, command):
    assert command("init", tmp_path)[0] == 0
    code, shown, _ = command("check", tmp_path / "campaign.yaml", "--probe")
    assert code == 0 and "weigh: mass = 77.715" in shown and "stress = 2.47934e+07" in shown
    screen, terminal = os.openpty()
    arguments = [*ORCHESTRATOR, "run", "campaign.yaml", "--set", "budget.cost=30"]
    with subprocess.Popen(
        arguments,
        cwd=tmp_path,
        stderr=terminal,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    ) as driver:
        os.close(terminal)
        drawn = b""
        with pytest.raises(OSError):  # how a terminal says that its last user has gone
            while chunk := os.read(screen, 4096):
                drawn += chunk
    os.close(screen)
    assert driver.returncode == 0 and b"typical time" in drawn and b"\x1b[2K" in drawn
    rows = list(csv.DictReader(command("export", tmp_path / "runs/beam")[1].splitlines()))
    bent = [row for row in rows if row["oracle"] == "bend" and row["status"] == "done"]
    assert bent and all(
        row["cost"] == "4.0" and row["stress"] and row["deflection"] for row in bent
    )
    assert len(list((tmp_path / "runs/beam/jobs").iterdir())) == len(bent)
