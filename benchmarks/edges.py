"""Starting Ray on a crowded machine, and reading very large tables."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.kept import markdown
from orchestrator.store.reading import read_history

BUSY_LOOPS, LAUNCHES = 16, 10
CAMPAIGN = """\
variables: {a: [0, 1]}
objectives: {f: minimize}
oracles: {sim: {command: 'echo {{ a }}', outputs: {f: {column: 1}}}}
budget: {cost: 1}
"""
READ = """
import json, re, sys, time
from pathlib import Path
from oracles.readers import read_value
from oracles.spec import Reader
started = time.process_time()
assert read_value(Reader("table", column="stress", take="max"), Path(sys.argv[1])) == 976.5
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) / 1024
print(json.dumps({"seconds": time.process_time() - started, "memory": peak}))
"""


def measure_launches():
    spin = ["timeout", "3600", "sh", "-c", "while :; do :; done"]
    loops, launches = [subprocess.Popen(spin) for _ in range(BUSY_LOOPS)], []
    try:
        for _ in range(LAUNCHES):
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "c.yaml").write_text(CAMPAIGN)
                started = time.time()
                command = [sys.executable, "-m", "orchestrator", "run", "c.yaml", "--out", "run"]
                code = subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL).returncode
                history, log = read_history(Path(folder, "run")), Path(folder, "run/log.jsonl")
                launches.append(
                    {
                        "succeeded": code == 0 and history.results == 1,
                        "repeats": log.read_text().count("ray did not start"),
                        "seconds": history.attempts[0].started - started
                        if history.attempts
                        else None,
                    }
                )
    finally:
        for loop in loops:
            loop.terminate()
    return launches


def launches_table(launches):
    seconds = [launch["seconds"] for launch in launches if launch["seconds"]]
    rows = [
        ["succeeded", f"{sum(launch['succeeded'] for launch in launches)} of {len(launches)}"],
        ["needed a second attempt at Ray", sum(launch["repeats"] > 0 for launch in launches)],
        ["until the first job", f"{min(seconds):.0f} to {max(seconds):.0f} s"],
    ]
    return markdown([f"launches beside {BUSY_LOOPS} busy loops", ""], rows)


def measure_reading():
    found = {}
    rows = "".join(f"{i:8} {i % 977:8}.5{' 1.000000E+00' * 6}\n" for i in range(10_000)).encode()
    for megabytes in (1, 32, 1024):
        with tempfile.TemporaryDirectory() as folder:
            with Path(folder, "table").open("wb") as table:
                table.write(b"node stress sxx syy szz sxy sxz syz\n")
                while table.tell() < megabytes << 20:
                    table.write(rows)
                size = table.tell() / 2**20
            printed = subprocess.check_output([sys.executable, "-c", READ, folder])
            found[megabytes] = json.loads(printed) | {"size": size}
    return found


def reading_table(found):
    first = next(iter(found.values()))
    rows = [
        [
            f"{case['size']:.0f} MB",
            f"{case['seconds']:.2f} s",
            f"{case['seconds'] / case['size'] / (first['seconds'] / first['size']):.2f}",
            f"{case['memory'] / first['memory']:.2f}",
        ]
        for case in found.values()
    ]
    return markdown(
        ["table", "`take: max`", "time for each MB, as a ratio", "peak memory, as a ratio"], rows
    )
