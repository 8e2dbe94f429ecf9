"""Three campaigns share one mock rig and two licences, while drivers and workers are killed.

    python -m benchmarks.sharing [KILLS [SEED]]

The rig and the licences keep a journal of their own, from which all counts are taken.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import psutil
import yaml

from orchestrator.store.reading import read_history

# The rig is moving from `start` until `end` or `safe`. A licence is in use while its process lives.
FAN = """\
echo "start $NAME $(date +%s.%N)" >> "$HERE/rig"
sleep 0.6
echo "end $NAME $(date +%s.%N)" >> "$HERE/rig"
echo "f1 $1"
"""
SAFE = 'sleep 0.3; echo "safe $NAME $(date +%s.%N)" >> "$HERE/rig"\n'
SOLVER = """\
flock -n "$HERE/seat1" sleep 0.6 || flock -n "$HERE/seat2" sleep 0.6 || echo over >> "$HERE/seats"
echo "f2 $1"
"""


def _campaign(folder: Path, name: str) -> Path:
    def oracle(script: str, output: str, **settings: object) -> dict[str, object]:
        env, outputs = {"HERE": str(folder), "NAME": name}, {output: {"regex": rf"{output} (\S+)"}}
        return {"command": f"sh {script} {{{{ a }}}}", "env": env, "outputs": outputs} | settings

    text = {
        "variables": {"a": [0, 1]},
        "objectives": {"f1": "minimize", "f2": "maximize"},
        "shared": {"fan": 1, "licence": 2},
        "oracles": {
            "rig": oracle("fan.sh", "f1", holds=["fan", "licence"], cleanup="sh safe.sh"),
            "fe": oracle("solver.sh", "f2", holds=["licence"]),
        },
        "initial": {"designs": 5000},
        "budget": {"cost": 10_000},
    }
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(text))
    return folder / f"{name}.yaml"


def trial(kills: int, seed: int, campaigns: int = 3) -> dict[str, float]:
    rng, names = random.Random(seed), [f"campaign{index}" for index in range(campaigns)]
    with tempfile.TemporaryDirectory() as scratch:
        folder, counts = Path(scratch), Counter[str]()
        for name, text in {
            "fan.sh": FAN,
            "safe.sh": SAFE,
            "solver.sh": SOLVER,
            "rig": "",
            "seats": "",
        }.items():
            (folder / name).write_text(text)

        def launch(name: str) -> psutil.Popen:
            command = [sys.executable, "-m", "orchestrator", "run", _campaign(folder, name)]
            environment = os.environ | {"ORCHESTRATOR_LOCKS": str(folder / "locks")}
            quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
            return psutil.Popen(command, cwd=folder, env=environment, **quiet)

        def journal() -> list[list[str]]:
            return [line.split() for line in (folder / "rig").read_text().splitlines()]

        def wait_for(event: str, wanted: list[str]) -> str:
            """Return the first of these campaigns to write the event."""
            seen, deadline = len(journal()), time.monotonic() + 180
            while time.monotonic() < deadline:
                for said, name, _ in journal()[seen:]:
                    if said == event and name in wanted:
                        return name
                time.sleep(0.02)
            raise TimeoutError(f"{wanted} never got the rig")

        drivers = {name: launch(name) for name in names}
        try:
            for name in names:
                wait_for("end", [name])
            for index in range(kills):
                victim = wait_for("start", names)
                time.sleep(rng.uniform(0, 0.8))
                if index % 5 == 1:
                    drivers[victim].kill()
                    drivers[victim].wait()
                    drivers[victim] = launch(victim)
                    counts["driver kills"] += 1
                    continue
                for process in drivers[victim].children(recursive=True):
                    with suppress(psutil.Error):
                        if process.cmdline()[:1] and process.cmdline()[0].startswith("ray::Worker"):
                            process.kill()
                counts["worker kills"] += 1
            for name in names:
                wait_for("end", [name])
        finally:
            for driver in drivers.values():
                driver.terminate()
            psutil.wait_procs(list(drivers.values()))
        lines = journal()
        pairs = list(pairwise(lines))
        gaps = sorted(
            float(b[2]) - float(a[2]) for a, b in pairs if (a[0], b[0]) == ("end", "start")
        )
        histories = [read_history(folder / "runs" / name) for name in names]
        return dict(counts) | {
            "rig jobs": sum(line[0] == "start" for line in lines),
            "cleanups": sum(line[0] == "safe" for line in lines),
            "jobs begun on a rig that was busy or unsafe": sum(
                a[0] == b[0] == "start" for a, b in pairs
            ),
            "ends of a job that had been made safe": sum(
                a[0] != "start" and b[0] == "end" for a, b in pairs
            ),
            "jobs that found no licence": len((folder / "seats").read_text().split()),
            "failed jobs": sum(job.status.is_failure for own in histories for job in own.jobs),
            "fewest rig results of a campaign": min(
                sum(line[:2] == ["end", name] for line in lines) for name in names
            ),
            "median seconds from one job to the next": round(gaps[len(gaps) // 2], 2),
        }


if __name__ == "__main__":
    kills, seed = map(int, [*sys.argv[1:], *["100", "1"][len(sys.argv) - 1 :]])
    print(json.dumps(trial(kills, seed), indent=2))
