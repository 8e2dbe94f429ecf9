"""Judges a change: the same generated campaigns, on a commit and on the working tree."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.commits import PRODUCT, ROOT, unpack

UNSPENT = 0.2  # A campaign that leaves this share of its budget has ended early.


def compare(commit, seeds):
    """Return the report. The two sides run at the same time, each in a process of its own."""
    with tempfile.TemporaryDirectory() as scratch:
        before, after = Path(scratch, "before"), Path(scratch, "after")
        unpack(commit, before)
        for package in PRODUCT:  # This is a copy, so that you can go on editing meanwhile.
            shutil.copytree(ROOT / package, after / package)
        sides = [_started(folder, seeds) for folder in (before, after)]
        for side in sides:
            side.wait()
        traces = [_traces(folder) for folder in (before, after)]
    if any(side.returncode for side in sides):
        raise SystemExit("a side could not run its campaigns; see above")
    return report(commit, *traces)


def _started(folder, seeds):
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks")
    command = [sys.executable, "-m", "benchmarks.paired", "traces.jsonl", *map(str, seeds)]
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})


def _traces(folder):
    file = folder / "traces.jsonl"
    return list(map(json.loads, file.read_text().splitlines())) if file.exists() else []


def ratio(before, after):
    """Return the geometric mean of the paired ratios, with its 95% interval."""
    logs = np.log(np.divide(after, before))
    reach = stats.t.ppf(0.975, len(logs) - 1) * logs.std(ddof=1) / np.sqrt(len(logs))
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.exp(logs.mean() + np.array([0, -reach, reach])))


def report(commit, before, after):
    groups, faults = defaultdict(list), []
    for pair in zip(before, after, strict=True):
        for side, trace in zip((commit, "the working tree"), pair, strict=True):
            if "fault" in trace:
                faults.append(f"seed {trace['seed']}, {side}: {trace['fault']}")
            elif trace["unspent"] >= UNSPENT:
                left = f"ended with {trace['unspent']:.0%} of its budget left"
                faults.append(f"seed {trace['seed']}, {side}: {left}: {trace['message']}")
        for group in ["all", *pair[0]["groups"]] if all("regret" in t for t in pair) else ():
            groups[group].append(pair)
    lines = [
        f"The working tree against {commit}, with 95% intervals. Less is better.\n",
        "| | campaigns | regret | CPU time |",
        "| --- | --- | --- | --- |",
    ]
    for group, pairs in sorted(groups.items(), key=lambda item: (item[0] != "all", item[0])):
        for key in ("regret", "seconds") if len(pairs) > 1 else ():
            cell = ratio(*np.transpose([[trace[key] for trace in pair] for pair in pairs]))
            if key == "regret":
                lines.append(f"| {group} | {len(pairs)} |")
            lines[-1] += f" {cell} |"
    return "\n".join([*lines, "", *(faults or ["No campaign hung or ended early."])])
