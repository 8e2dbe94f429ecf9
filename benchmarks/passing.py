"""The driver's memory while a file goes between two Ray nodes that share no job directory."""

import json
import time
from contextlib import closing, suppress

import psutil

from benchmarks.kept import markdown
from orchestrator.store.reading import read_history
from tests.cluster.conftest import Cluster

MEGABYTES = [1, 1024]


def _campaign(megabytes):
    mesh = f"head -c {megabytes}M /dev/urandom > part; echo $(cksum < part)"
    oracles = {
        "mesh": {"command": ["sh", "-c", mesh], "passes": "part", "resources": {"mesher": 1}},
        "solve": {"command": "cksum part", "needs": "mesh", "resources": {"solver": 1}},
    }
    for name, oracle in oracles.items():
        oracle["outputs"] = {name: {"regex": r"^(\d+)"}}
    sections = {"variables": {"a": [0, 1]}, "objectives": {"solve": "minimize"}}
    return sections | {"oracles": oracles, "budget": {"cost": 2}}


def measure():
    found = {}
    with closing(Cluster()) as cluster:
        cluster.add_head()
        for name in ("mesher", "solver"):
            cluster.add_node(name, cpus=1, **{name: 1})
        for megabytes in MEGABYTES:
            file, run = cluster.private / "c.yaml", cluster.private / f"run{megabytes}"
            file.write_text(json.dumps(_campaign(megabytes)))
            driver, peak = cluster.run(file, run), 0
            while driver.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, driver.memory_info().rss)
                time.sleep(0.02)
            made, got = (job.values[job.oracle] for job in read_history(run).jobs)
            found[megabytes] = {"peak": peak >> 20, "is_whole": made == got}
    return found


def table(found):
    least = min(own["peak"] for own in found.values())
    rows = [
        [f"{size} MB", f"{own['peak']} MB", f"{own['peak'] / least:.2f}", own["is_whole"]]
        for size, own in found.items()
    ]
    return markdown(["file", "driver's peak memory", "times the least", "checksums agree"], rows)
