"""One worker's places on its host, and what a driver can learn from them without that worker."""

import os
import shutil
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path

from oracles import passing, receipts
from oracles.attempt import Attempt, concluded
from oracles.delivery import Delivery, deliver
from oracles.inheritance import Inheritance
from oracles.outbox import Outbox
from oracles.outcome import Outcome, Status
from oracles.spec import CommandSpec, PythonSpec


@dataclass(frozen=True)
class Assignment:
    spec: CommandSpec | PythonSpec
    keep: str
    collect: list[str]
    identity: str  # The identity tells the run from all other runs.
    lock_file: Path  # A worker that reads `lock_mark` here sees the run directory.
    lock_mark: str
    inheritance: Inheritance
    holds_units: bool

    @property
    def outboxes(self) -> list[Outbox]:
        """A worker uses the first outbox if it sees the run directory, and else the second."""
        return [Outbox(self.lock_file.parent), Outbox.of_host(self.identity)]


class Whereabouts(StrEnum):
    RUNNING = "running"
    NO_TRACE = "no trace"  # The host does not know the attempt's worker.


@dataclass(frozen=True)
class Station:
    assignment: Assignment
    outbox: Outbox
    scratch: Path | None  # On a cluster, this folder holds the oracle's files.

    @property
    def sees_run(self) -> bool:
        return self.outbox == self.assignment.outboxes[0]

    @property
    def spec(self) -> CommandSpec | PythonSpec:
        spec = self.assignment.spec
        if not self.scratch:
            return spec
        root, frozen = self.scratch / "inputs", spec.frozen
        if frozen:  # The bundle has the frozen files in the places of their originals.
            directory = root / frozen.directory.relative_to("/")
            frozen = replace(frozen, directory=directory, labels=frozenset())
        return replace(spec, folder=root / spec.folder.relative_to("/"), frozen=frozen)

    def here(self, path: Path) -> Path:
        """Return this host's place for a path of the run directory."""
        return (
            path
            if self.sees_run or not self.scratch
            else self.scratch / path.parent.name / path.name
        )

    def localised(self, key: str, attempt: Attempt) -> Attempt:
        if self.sees_run:
            return attempt
        passed, kept = self.outbox.folder(key) / "passed", attempt.restart_artifact
        return replace(
            attempt,
            directory=self.here(attempt.directory),
            received=list(map(self.here, attempt.received)),
            restart=attempt.restart and self.here(attempt.restart),
            artifact=passed / attempt.artifact.name,
            restart_artifact=kept and passed / kept.name,
        )

    def secure(self, key: str, attempt: Attempt, outcome: Outcome) -> Delivery:
        """Put an outcome into the outbox, and only then delete the files that are not wanted."""
        home = None if self.sees_run else attempt.directory
        rules = self.assignment.keep, self.assignment.collect, partial(self.outbox.put, key)
        delivery = deliver(outcome, self.here(attempt.directory), home, *rules)
        return delivery if self.sees_run else replace(delivery, artifacts=self.outbox.passed(key))


def inquire(
    assignment: Assignment, key: str, worker: str, attempt: Attempt
) -> Delivery | Whereabouts:
    """Find out from this host's disks what has become of an attempt."""
    for outbox in assignment.outboxes:
        mark = outbox.mark_of(worker)
        if mark and mark.is_alive and mark.running != key and not outbox.get(key):
            outbox.forbid(key)
            mark = outbox.mark_of(worker)
        if delivery := outbox.get(key):
            return delivery
        if mark and mark.is_alive and mark.running == key:
            return Whereabouts.RUNNING
        if mark or outbox.receipt(key).exists():
            scratch = Path(mark.scratch) if mark and mark.scratch else None
            return _from_files(Station(assignment, outbox, scratch), key, attempt)
    return Whereabouts.NO_TRACE


def _from_files(station: Station, key: str, attempt: Attempt) -> Delivery:
    """Read an attempt from its files if its receipt shows a good end, or else report it lost."""
    spec, local = station.spec, station.localised(key, attempt)
    receipt = station.outbox.receipt(key)
    if found := receipts.redeem(receipt, spec, local.directory):
        return station.secure(key, attempt, concluded(spec, local, found))
    return Delivery(Outcome(Status.LOST, message="its worker died, or never got it"))


def read_piece(identity: str, key: str, artifact: str, name: str, offset: int) -> bytes:
    folder = Outbox.of_host(identity).folder(key) / "passed" / artifact
    return passing.read_piece(folder, name, offset)


def discard(identity: str, key: str) -> None:
    Outbox.of_host(identity).discard(key)


def disk_fault(folder: Path) -> str:
    """Return why a folder cannot be written to, if it cannot. Only a trial shows a quota."""
    trial = folder / f".space-{os.getpid()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        trial.write_bytes(bytes(8192))
    except OSError as error:
        return f"cannot write to {folder}: {error.strerror}"
    finally:
        if os.path.exists(trial):
            trial.unlink()
    return ""


def clear_received(station: Station, but: list[Path]) -> None:
    """Drop the artifacts that earlier jobs were sent."""
    if station.scratch and not station.sees_run:
        for earlier in set(station.scratch.glob("passed/*")) - set(but):
            shutil.rmtree(earlier, ignore_errors=True)
