"""How fast a solver's table is read, beside an earlier release, and in how much memory."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commits import ROOT, unpack
from benchmarks.kept import markdown

RELEASE, ROWS = "aefa4d8", 200_000
READ = """
import json, pathlib, resource, sys, time
from oracles.readers import read_value
from oracles.spec import Reader
started = time.process_time()
read_value(Reader(file=sys.argv[2], column="stress", take="max"), pathlib.Path(sys.argv[1]))
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([time.process_time() - started, int(peak.split()[1])]))
"""
TABLES = {  # Each has its heading, the format of a row, and its number of rows.
    "numbers in columns": ("node stress sxx", "{0:8} {1:8}.5 1.000000E+00", ROWS),
    "the same, ten times as long": ("node stress sxx", "{0:8} {1:8}.5 1.000000E+00", 10 * ROWS),
    "CSV": ("node,stress,sxx", "{0},{1}.5,1.25", ROWS),
    "rows that begin with a name": ("name stress sxx", "N{0} {1}.5 1.25", ROWS),
}


def measure():
    """Return the seconds and the peak memory for each table: the release's, and then today's."""
    with tempfile.TemporaryDirectory() as folder:
        unpack(RELEASE, Path(folder))
        found = {}
        for name, (heading, row, count) in TABLES.items():
            lines = [heading, *(row.format(i, i % 977) for i in range(count)), ""]
            Path(folder, "table").write_text("\n".join(lines))
            found[name] = [_read(code, folder) for code in (folder, ROOT)]
    return found


def _read(code, folder):
    command, env = [sys.executable, "-c", READ, folder, "table"], {"PYTHONPATH": str(code)}
    return json.loads(subprocess.check_output(command, cwd=code, env=os.environ | env))


def table(found):
    least = next(iter(found.values()))[1][1]
    rows = [
        [name, f"{now[0] / then[0]:.2f}", f"{now[1] / least:.2f}"]
        for name, (then, now) in found.items()
    ]
    return markdown(["table", f"time, against {RELEASE}", "memory, against the first row"], rows)
