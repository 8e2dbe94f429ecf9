"""Kept results: a file for each experiment and a line for each run, so that any can be resumed."""

import fcntl
import hashlib
import json
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

RESULTS = Path(__file__).parent / "results"


@cache
class Experiment:
    def __init__(self, name):
        self.path, self._read, self._results = RESULTS / f"{name}.jsonl", 0, {}
        self._codes = {}

    @property
    def results(self):
        """By key, with what other processes have added."""
        if self.path.exists() and self.path.stat().st_size > self._read:
            with self.path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH)
                file.seek(self._read)
                for key, result, *code in map(json.loads, file):
                    self._results[key], self._codes[key] = result, "".join(code)
                self._read = file.tell()
        return self._results

    def is_stale(self, key, code):
        """Whether it was made with other code than that of this fingerprint."""
        return key in self.results and self._codes[key] != code

    def forget(self, keys):
        """Not beside another process that uses this experiment."""
        lines = self.path.read_text().splitlines(keepends=True)
        self.path.write_text("".join(line for line in lines if json.loads(line)[0] not in keys))
        self._read, self._results = 0, {}

    def keep(self, key, compute, code):
        """Compute and store a result, unless it is there or another process is at it."""
        if key in self.results:
            return
        name = hashlib.sha256(f"{self.path}{key}".encode()).hexdigest()[:20]
        claim = Path(tempfile.gettempdir(), f"benchmark-{name}")
        with claim.open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return
            if key not in self.results:
                started = time.monotonic()
                with warnings.catch_warnings(action="ignore"):
                    line = json.dumps([key, _short(compute()), code], separators=(",", ":"))
                with self.path.open("a") as file:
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
