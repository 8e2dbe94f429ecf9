"""Kept results: a file for each experiment and a line for each run, so that any can be resumed."""

import fcntl
import hashlib
import json
import sys
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.commits import ROOT, measured_commit

LASTING = ROOT / "benchmarks/results"  # The slow peers' results are kept in the repository.
BY_COMMIT = ROOT / ".benchmarks"


@cache
class Experiment:
    def __init__(self, name):
        self._name, self._read, self._results = name, Counter(), {}

    def _path(self, is_lasting):
        return (LASTING if is_lasting else BY_COMMIT / measured_commit()) / f"{self._name}.jsonl"

    @property
    def results(self):
        """The results by key, with those that other processes have added."""
        for path in map(self._path, (True, False)):
            if path.exists() and path.stat().st_size > self._read[path]:
                with path.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH)
                    file.seek(self._read[path])
                    self._results.update(map(json.loads, file))
                    self._read[path] = file.tell()
        return self._results

    def keep(self, key, compute, is_lasting=False):
        """Compute and store a result, unless it is there or another process is at it."""
        if key in self.results:
            return
        (path := self._path(is_lasting)).parent.mkdir(parents=True, exist_ok=True)
        name = hashlib.sha256(f"{path}{key}".encode()).hexdigest()[:20]
        claim = Path(tempfile.gettempdir(), f"benchmark-{name}")
        with claim.open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return
            if key not in self.results:
                started = time.monotonic()
                with warnings.catch_warnings(action="ignore"):
                    line = json.dumps([key, _short(compute())], separators=(",", ":"))
                with path.open("a") as file:
                    fcntl.flock(file, fcntl.LOCK_EX)
                    print(line, file=file)
                print(f"{key}: {time.monotonic() - started:.0f} s", file=sys.stderr)
            claim.unlink(missing_ok=True)


@dataclass(frozen=True)
class KeptRun:
    """One method on one problem. A subclass names its `experiment`, and has `compute`."""

    problem: str
    method: str
    seed: int

    @property
    def key(self):
        return f"{self.problem} {self.method} {self.seed}"

    def trace(self):
        return self.experiment.results[self.key]


def _short(value):
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items() if key != "points"}
    if isinstance(value, list | tuple | np.ndarray):
        return [_short(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float | np.number) else value


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
