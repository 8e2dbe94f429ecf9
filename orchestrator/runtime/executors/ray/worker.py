"""The actor that holds one oracle. It imports little, since there may be hundreds."""

import io
import os
import shutil
import tarfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from oracles import passing
from oracles.attempt import Attempt, carry_out
from oracles.command import CommandOracle
from oracles.lines import Line
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Report, Status
from oracles.python import PythonOracle
from oracles.spec import CommandSpec, PythonSpec
from oracles.text import tail
from orchestrator.runtime.delivery import Delivery, deliver
from orchestrator.runtime.executors.ray import transfer
from orchestrator.runtime.executors.ray.inheritance import Inheritance, restore_priority
from orchestrator.runtime.executors.ray.outbox import Outbox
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


class Worker:
    def __init__(self, name: str, abandon_after: float | None) -> None:
        self._name = name
        self._oracle: CommandOracle | PythonOracle | None = None
        self._scratch: Path | None = None
        self._cleanup = ExitStack()
        self._working = threading.Lock()
        self._last: tuple[str, Delivery] | None = None
        self._closing = False
        self._line: tuple[str, Line] = "", Line()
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
            root, frozen = self._scratch / "inputs", spec.frozen
            if frozen:  # The bundle has the frozen files in the places of their originals.
                directory = root / frozen.directory.relative_to("/")
                frozen = replace(frozen, directory=directory, labels=frozenset())
            spec = replace(spec, folder=root / spec.folder.relative_to("/"), frozen=frozen)
            spec.folder.mkdir(parents=True, exist_ok=True)
        self._oracle = open_oracle(spec, self._log)
        if isinstance(self._oracle, PythonOracle):
            self._oracle.start()  # a failure shows again, with its cause, at the first job
        return warning

    def run(self, key: str, attempt: Attempt) -> Delivery:
        """`key` names the attempt in the outbox. Its paths are in the run directory."""
        assert self._oracle
        assignment, outbox = self._assignment, self._assignment.outbox
        home = None if self._sees_run else attempt.directory
        with self._working:
            attempt = attempt if self._sees_run else self._moved_here(attempt)
            self._line = key, Line()
            receipt = outbox.receipt(key) if self._sees_run else None
            outcome = carry_out(self._oracle, attempt, receipt, self._line[1])
            if self._closing:  # a solver may answer SIGTERM by writing what it has so far
                lost = Outcome(Status.LOST, message="its worker was stopped")
                outcome = replace(lost, started=outcome.started, finished=outcome.finished)
            rules = assignment.keep, assignment.collect, partial(outbox.put, key, self._sees_run)
            delivery = deliver(outcome, attempt.directory, home, *rules)
            holds = bool(
                home
                and (assignment.spec.passes or attempt.restart_artifact)
                and outcome.status is Status.DONE
            )
            self._last = key, replace(delivery, holds_artifact=holds)
            self.ping()
            return self._last[1]

    def news(self, key: str) -> list[Report]:
        return self._line[1].trace if self._line[0] == key else []

    def halt(self, key: str) -> None:
        running, line = self._line
        if running == key:
            line.halt()

    def lacking(self, artifacts: list[Path]) -> list[Path]:
        """Those that must be sent before a job that needs them."""
        return [] if self._sees_run else [p for p in artifacts if passing.damage(self._here(p))]

    def read_piece(self, artifact: Path, name: str, offset: int) -> bytes:
        self.ping()
        return transfer.read_piece(self._here(artifact), name, offset)

    def write_piece(self, artifact: Path, name: str, offset: int, piece: bytes) -> None:
        self.ping()
        transfer.write_piece(self._here(artifact), name, offset, piece)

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

    def _here(self, path: Path) -> Path:
        assert self._scratch
        return self._scratch / path.parent.name / path.name

    def _moved_here(self, attempt: Attempt) -> Attempt:
        """Also drops the artifacts of earlier jobs."""
        received, artifact = list(map(self._here, attempt.received)), self._here(attempt.artifact)
        restart, kept = (
            path and self._here(path) for path in (attempt.restart, attempt.restart_artifact)
        )
        for earlier in set(artifact.parent.glob("*")) - {*received, restart}:
            shutil.rmtree(earlier, ignore_errors=True)
        directory = self._here(attempt.directory)
        return replace(
            attempt,
            directory=directory,
            received=received,
            artifact=artifact,
            restart=restart,
            restart_artifact=kept,
        )

    def _end_if_abandoned(self, patience: float) -> None:
        while self._working.locked() or time.monotonic() - self._contact < patience:
            time.sleep(min(patience / 4, 5))
        try:
            self.close()
        finally:
            os._exit(0)
