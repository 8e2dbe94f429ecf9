"""What a job and an idle worker cost, and how long a run takes to open, beside another commit.

python -m benchmarks.overhead COMMIT
"""

import json
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from statistics import median

import yaml

from benchmarks.commits import ROOT, unpack

JOBS, REPEATS = 400, 2
ORACLES = {
    "a command": {"command": "echo f {{ a }}", "outputs": {"f": {"regex": r"f (\S+)"}}},
    "a Python function": {"python": "sim.py:f", "outputs": ["f"]},
}
OPENING = """
import sys, time
from orchestrator import Planner, load_campaign, load_result
with Planner(load_campaign("c.yaml", ["oracles.o.workers=2000"]), out="run") as planner:
    while jobs := planner.ask():
        for job in jobs:
            planner.tell(job, {"f": job.x["a"]})
for _ in range(5):
    started = time.process_time()
    load_result("run").front
    print(time.process_time() - started)
"""
MEMORY = """
import os, psutil, ray
from pathlib import Path
from orchestrator import load_campaign
from orchestrator.inputs.specs import worker_spec
from orchestrator.runtime.executors.ray import assignment, session, shipping
from oracles.station import Assignment
campaign = load_campaign("c.yaml")
with session.ray_session(campaign, "local", Path()):
    bare = ray.remote(type("Bare", (), {"ping": lambda self: None})).options(num_cpus=0).remote()
    ours = shipping.WorkerActor.options(num_cpus=0, max_concurrency=4).remote()
    inheritance = assignment.inheritance_of(campaign.oracles["o"], dict(os.environ))
    spec, lock = worker_spec(campaign, "o"), Path("lock").absolute()
    given = Assignment(spec, "all", [], "", lock, "", inheritance, False)
    ray.get([bare.ping.remote(), ours.start.remote(None, "w", None)])
    ray.get(ours.call.remote("prepare", given, None))
    for title in ("ray::Bare", "ray::Worker"):
        family = psutil.Process().children(recursive=True)
        actor = next(p for p in family if "".join(p.cmdline()).startswith(title))
        print(actor.memory_info().rss / 1e6)
"""


def _printed(tree, oracle, jobs, *arguments):
    """Run Python on a tree's code. Return the numbers that it prints, or the seconds for a job."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text = {"variables": {"a": [0, 1], "b": [0, 1]}, "objectives": {"f": "minimize"}}
        text |= {"oracles": {"o": oracle}, "initial": {"designs": jobs}, "budget": {"cost": jobs}}
        (folder / "c.yaml").write_text(yaml.safe_dump(text))
        (folder / "sim.py").write_text("def f(x):\n    return x['a']\n")
        environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
        command, quiet = [sys.executable, *arguments], subprocess.DEVNULL
        said = subprocess.check_output(command, cwd=folder, env=environment, stderr=quiet)
        if not (folder / "runs").exists():
            return list(map(float, said.split()))
        with closing(sqlite3.connect(folder / "runs/c/campaign.db")) as store:
            starts = [at for (at,) in store.execute("SELECT started FROM attempts ORDER BY job")]
        return median(later - earlier for earlier, later in pairwise(starts))


def measure(commit):
    found = {}
    with tempfile.TemporaryDirectory() as before:
        unpack(commit, before)
        for name, oracle in ORACLES.items():
            run = JOBS, "-m", "orchestrator", "run", "c.yaml"
            pairs = [
                [_printed(tree, oracle, *run) for tree in (before, ROOT)] for _ in range(REPEATS)
            ]
            found[f"ms for a job of {name}"] = [
                1000 * median(own) for own in zip(*pairs, strict=True)
            ]
        told = {"outputs": ["f"]}
        found["seconds to open a run of 10,000 results"] = [
            min(_printed(tree, told, 10_000, "-c", OPENING)) for tree in (before, ROOT)
        ]
    command = ORACLES["a command"] | {"fail_if": "f > 2"}
    return found | {
        "MB of a bare actor, and of an idle worker": _printed(ROOT, command, 1, "-c", MEMORY)
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1]), indent=2))
