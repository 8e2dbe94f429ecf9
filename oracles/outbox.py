"""Where a worker keeps each outcome, on its own disk, until the driver has committed it.

An attempt is known by its key. The folder `outbox` has its outcome, its receipt, and a folder of
the files that are to travel. The folder `workers` has a mark for each worker, which is locked
while that worker lives, and which names the worker's scratch folder and its running attempt.
"""

import fcntl
import json
import os
import pickle
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from oracles.delivery import Delivery, write_whole
from oracles.outcome import Outcome
from oracles.passing import LIST
from oracles.receipts import is_held

KEPT_SECONDS = 30 * 86400
_MARK_BYTES = 2048


def host_folder() -> Path:
    """Return where this host keeps what must outlive its workers and its Ray."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state, "oracle-orchestrator")


@dataclass(frozen=True)
class Mark:
    is_alive: bool
    scratch: str
    running: str  # This is the key of the running attempt, or empty.


@dataclass(frozen=True)
class Outbox:
    root: Path

    @classmethod
    def of_host(cls, identity: str) -> "Outbox":
        """Return this host's outbox for a run.

        Hosts may share a home, so each has its own folder.
        """
        return cls(host_folder() / "runs" / os.uname().nodename / identity)

    def put(self, key: str, delivery: Delivery) -> None:
        if delivery.files:
            self.folder(key).mkdir(exist_ok=True)
            write_whole(self.folder(key) / "files.pickle", pickle.dumps(delivery.files))
        write_whole(self._file(key, "json"), delivery.outcome.to_json().encode())

    def get(self, key: str) -> Delivery | None:
        try:
            outcome = Outcome.from_json(self._file(key, "json").read_bytes())
        except (FileNotFoundError, ValueError):  # An earlier release could leave half a file.
            return None
        travelling = self.folder(key) / "files.pickle"
        files = pickle.loads(travelling.read_bytes()) if travelling.exists() else {}
        return Delivery(outcome, files, self.passed(key))

    def passed(self, key: str) -> list[str]:
        """Return the names of the attempt's artifacts that are whole."""
        return [path.parent.name for path in self.folder(key).glob(f"passed/*/{LIST}")]

    def folder(self, key: str) -> Path:
        return self.root / "outbox" / key

    def receipt(self, key: str) -> Path:
        return self._file(key, "receipt")

    def discard(self, key: str) -> None:
        for ending in ("receipt", "json"):
            with suppress(OSError):
                self._file(key, ending).unlink()
        shutil.rmtree(self.folder(key), ignore_errors=True)

    def enrol(self, worker: str, scratch: Path | None) -> int:
        """Make a worker's mark, and return the descriptor that holds its lock."""
        for name in ("outbox", "workers"):
            (self.root / name).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self._mark(worker), os.O_RDWR | os.O_CREAT, 0o666)
        with suppress(OSError):  # Some file systems have no locks.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        self.announce(descriptor, scratch, "")
        return descriptor

    def withdraw(self, worker: str) -> None:
        with suppress(OSError):
            self._mark(worker).unlink()

    def announce(self, descriptor: int, scratch: Path | None, key: str) -> bool:
        """Record the running attempt in the mark. Return False if a driver has declared it lost."""
        os.pwrite(descriptor, json.dumps([str(scratch or ""), key]).encode().ljust(_MARK_BYTES), 0)
        return not (key and self._void(key).exists())

    def forbid(self, key: str) -> None:
        """Keep an attempt from starting, should its order still reach its worker."""
        self._void(key).touch()

    def mark_of(self, worker: str) -> Mark | None:
        with suppress(OSError, ValueError), self._mark(worker).open("rb") as file:
            return Mark(is_held(file.fileno()), *json.load(file))
        return None

    def sweep(self) -> None:
        """Delete the scratch folders of this host's dead workers, and runs that nobody fetched."""
        for path in self.root.glob(f"workers/*@{os.uname().nodename}.mark"):
            mark = self.mark_of(path.stem)
            is_awaited = any(self.root.glob(f"outbox/*-{path.stem}.receipt"))
            if mark and mark.scratch and not (mark.is_alive or is_awaited):
                shutil.rmtree(mark.scratch, ignore_errors=True)
        for run in Outbox.of_host("any").root.parent.glob("*"):
            with suppress(OSError):
                if (
                    time.time() - max(p.stat().st_mtime for p in [run, *run.glob("*/*")])
                    > KEPT_SECONDS
                ):
                    shutil.rmtree(run, ignore_errors=True)

    def _file(self, key: str, ending: str) -> Path:
        return self.root / "outbox" / f"{key}.{ending}"

    def _mark(self, worker: str) -> Path:
        return self.root / "workers" / f"{worker}.mark"

    def _void(self, key: str) -> Path:
        return self.root / "workers" / f"{key}.void"
