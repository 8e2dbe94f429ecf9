"""The actor that holds one oracle. It imports little, since there may be hundreds."""

import io
import os
import shutil
import tarfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from oracles.command import CommandOracle
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Status
from oracles.python import PythonOracle
from oracles.spec import CommandSpec, PythonSpec
from oracles.text import tail
from orchestrator.runtime.delivery import Delivery, gather
from orchestrator.runtime.inheritance import Inheritance, restore_priority
from orchestrator.runtime.outbox import Outbox
from orchestrator.scratch import scratch_folder


@dataclass(frozen=True)
class Assignment:
    spec: CommandSpec | PythonSpec
    keep: str
    collect: list[str]
    outbox: Outbox
    lock_file: Path
    lock_mark: str
    inheritance: Inheritance


@dataclass(frozen=True)
class Order:
    key: str  # names this attempt in the outbox
    job: int
    x: dict[str, Any]
    case: str | None
    directory: Path  # in the run directory, which the worker may not see


class Worker:
    def __init__(self, name: str, abandon_after: float | None) -> None:
        self._name = name
        self._oracle: CommandOracle | PythonOracle | None = None
        self._scratch: Path | None = None
        self._cleanup = ExitStack()
        self._working = threading.Lock()
        self._last: tuple[str, Delivery] | None = None
        self._closing = False
        self._contact = time.monotonic()
        if abandon_after:
            threading.Thread(
                target=self._end_if_abandoned, args=[abandon_after], daemon=True
            ).start()

    def ping(self) -> None:
        self._contact = time.monotonic()

    def prepare(self, assignment: Assignment, bundle: bytes | None) -> str:
        """Returns a warning, or nothing."""
        self._assignment, warning = assignment, restore_priority()
        spec = replace(assignment.spec, inherited=assignment.inheritance.environment())
        self._sees_run = tail(assignment.lock_file) == assignment.lock_mark
        self._log = assignment.outbox.directory / "workers" / f"{self._name}.log"
        if bundle or not self._sees_run:
            self._scratch = self._cleanup.enter_context(scratch_folder())
            self._log = self._log if self._sees_run else self._scratch / "log"
        if bundle and self._scratch:
            with tarfile.open(fileobj=io.BytesIO(bundle)) as archive:
                # Python has had the filter since 3.11.4. The archive is our own driver's.
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(self._scratch / "inputs")
            spec = replace(spec, folder=self._scratch / "inputs" / spec.folder.relative_to("/"))
            spec.folder.mkdir(parents=True, exist_ok=True)
        self._oracle = open_oracle(spec, self._log)
        if isinstance(self._oracle, PythonOracle):
            self._oracle.start()  # a failure shows again, with its cause, at the first job
        return warning

    def run(self, order: Order) -> Delivery:
        assert self._oracle
        assignment, directory = self._assignment, order.directory
        if not self._sees_run and self._scratch:
            directory = self._scratch / directory.name
        with self._working:
            started = time.time()
            outcome = self._oracle.evaluate(order.x, order.job, directory, order.case)
            if self._closing:  # a solver may answer SIGTERM by writing what it has so far
                outcome = Outcome(Status.LOST, message="its worker was stopped")
            kept = assignment.keep == "all" or (
                assignment.keep == "failed" and outcome.status.is_failure
            )
            in_place = kept and self._sees_run
            files = {} if in_place else gather(directory, assignment.collect, with_logs=kept)
            exists = directory.exists() if in_place else bool(files)
            outcome = replace(
                outcome,
                started=started,
                finished=time.time(),
                directory=str(order.directory) if exists else "",
            )
            assignment.outbox.put(order.key, outcome, self._sees_run)
            if not in_place:
                shutil.rmtree(directory, ignore_errors=True)
            self._last = order.key, Delivery(outcome, files)
            self.ping()
            return self._last[1]

    def rejoin(self, key: str) -> Delivery | None:
        """Wait for an attempt that an earlier call began; None if it never arrived."""
        with self._working:
            self.ping()
            return self._last[1] if self._last and self._last[0] == key else None

    def close(self) -> None:
        """Ends a running job too."""
        self._closing = True
        if self._oracle:
            self._oracle.close()
            with suppress(OSError):
                if not self._log.stat().st_size:
                    self._log.unlink()
        with self._working:
            self._cleanup.close()

    def _end_if_abandoned(self, patience: float) -> None:
        while self._working.locked() or time.monotonic() - self._contact < patience:
            time.sleep(min(patience / 4, 5))
        try:
            self.close()
        finally:
            os._exit(0)
