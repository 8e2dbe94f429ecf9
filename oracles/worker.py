"""The object in a Ray actor that holds one oracle. It imports little, as there may be hundreds."""

import io
import os
import shutil
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from oracles import passing, station
from oracles.attempt import Attempt, carry_out, clean_up
from oracles.command import CommandOracle
from oracles.custody import Custody
from oracles.delivery import Delivery
from oracles.inheritance import restore_priority
from oracles.lines import Line
from oracles.opening import open_oracle
from oracles.outcome import Outcome, Report, Status
from oracles.python import PythonOracle
from oracles.station import Assignment, Station, disk_fault
from oracles.text import tail

BUSY = "it is still running an attempt"


def never_started(cause: str) -> Outcome:
    """Return the outcome of an attempt that is known not to have begun, and needs no rest."""
    return Outcome(Status.UNAVAILABLE, message=cause, retry_after=0)


class Worker:
    def __init__(self, name: str, abandon_after: float | None) -> None:
        self._name, self.warning = name, restore_priority()
        self._oracle: CommandOracle | PythonOracle | None = None
        self._scratch: Path | None = None
        self._working = threading.Lock()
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
        """Open the oracle if necessary. Return why the worker cannot take a job now, or else ""."""
        self.ping()
        if self._working.locked():
            return BUSY
        with self._working:
            try:
                if not self._oracle:
                    self._open(assignment, bundle)
            except OSError as error:
                self._clear_scratch()
                return f"cannot write to {error.filename or 'its disk'}: {error.strerror}"
            return self._fault()

    def run(self, key: str, attempt: Attempt) -> Delivery:
        """Run an attempt, whose paths are in the run directory. `key` names it in the outbox."""
        with self._working:
            if fault := self._fault():
                return Delivery(never_started(fault), fault=fault)
            if not self._station.outbox.announce(self._mark, self._scratch, key):
                return Delivery(never_started("its order came too late"))
            try:
                return self._run(key, attempt)
            finally:
                self.ping()
                with suppress(OSError):
                    self._station.outbox.announce(self._mark, self._scratch, "")

    def clean_up(self, custody: Custody) -> Outcome:
        assert self._oracle
        with self._working:
            self._line = "", Line()
            return clean_up(self._oracle, custody, self._line[1])

    def news(self, key: str, is_ending: bool) -> tuple[list[Report], str]:
        """Return the attempt's reports, and the unit that it waits for."""
        line = self._line[1] if self._line[0] == key else Line()
        line.is_withdrawn |= is_ending
        return line.trace, line.waits_for

    def halt(self, key: str) -> None:
        running, line = self._line
        if running == key:
            line.halt()

    def lacking(self, artifacts: list[Path]) -> list[Path]:
        """Return the artifacts that must be sent before a job that needs them."""
        here = self._station.here
        return [] if self._station.sees_run else [p for p in artifacts if passing.damage(here(p))]

    def write_piece(self, artifact: Path, name: str, offset: int, piece: bytes) -> None:
        self.ping()
        passing.write_piece(self._station.here(artifact), name, offset, piece)

    def read_piece(self, key: str, artifact: str, name: str, offset: int) -> bytes:
        self.ping()
        return station.read_piece(self._station.assignment.identity, key, artifact, name, offset)

    def discard(self, key: str) -> None:
        self._station.outbox.discard(key)

    def close(self) -> None:
        """Close the oracle, and end any running attempt."""
        self._closing = self._line[1].is_withdrawn = True
        if self._oracle:
            self._oracle.close()
            with suppress(OSError):
                if not self._log.stat().st_size:
                    self._log.unlink()
        with self._working:
            self._clear_scratch()
            if self._oracle and not self._scratch:  # Only a cluster's driver will ask for its mark.
                self._station.outbox.withdraw(self._name)

    def _open(self, assignment: Assignment, bundle: bytes | None) -> None:
        sees_run = tail(assignment.lock_file) == assignment.lock_mark or not bundle
        if bundle:
            self._scratch = Path(tempfile.mkdtemp(prefix="oracle-worker-"))
            with tarfile.open(fileobj=io.BytesIO(bundle)) as archive:
                # Python has had the filter since 3.11.4. The archive is our own driver's.
                archive.extraction_filter = getattr(tarfile, "data_filter", None)
                archive.extractall(self._scratch / "inputs")
        self._station = Station(assignment, assignment.outboxes[not sees_run], self._scratch)
        self._station.spec.folder.mkdir(parents=True, exist_ok=True)
        self._mark = self._station.outbox.enrol(self._name, self._scratch)
        if bundle:
            self._station.outbox.sweep()
        self._log = self._station.here(
            assignment.lock_file.parent / "workers" / f"{self._name}.log"
        )
        spec = replace(self._station.spec, inherited=assignment.inheritance.environment())
        self._oracle = open_oracle(spec, self._log)
        # An oracle that connects to a rig when it is built must first hold that rig.
        if isinstance(self._oracle, PythonOracle) and not assignment.holds_units:
            self._oracle.start()  # A failure shows again, with its cause, at the first job.

    def _run(self, key: str, attempt: Attempt) -> Delivery:
        assert self._oracle
        local, self._line = self._station.localised(key, attempt), (key, Line())
        station.clear_received(self._station, but=local.incoming)
        outcome = carry_out(self._oracle, local, self._station.outbox.receipt(key), self._line[1])
        fault = "" if outcome.status in (Status.DONE, Status.PRUNED) else self._fault()
        if (
            (fault or self._closing) and outcome.status is not Status.UNAVAILABLE
        ):  # A solver may answer SIGTERM by writing what it has so far.
            lost = Outcome(Status.LOST, message=fault or "its worker was stopped")
            outcome = replace(
                lost, started=outcome.started, finished=outcome.finished, unsafe=outcome.unsafe
            )
        delivery = self._station.secure(key, attempt, outcome)
        return replace(delivery, fault=fault or delivery.fault)

    def _fault(self) -> str:
        fault = disk_fault(self._station.outbox.root / "workers")
        return fault or (disk_fault(self._scratch) if self._scratch else "")

    def _clear_scratch(self) -> None:
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _end_if_abandoned(self, patience: float) -> None:
        while self._working.locked() or time.monotonic() - self._contact < patience:
            time.sleep(min(patience / 4, 5))
        try:
            self.close()
        finally:
            os._exit(0)
