"""One attempt's way through a batch queue. All that a later driver must know is in its folder."""

import fcntl
import os
import pickle
import shlex
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from oracles import batch, passing
from oracles.attempt import Attempt
from oracles.outcome import Outcome, Status
from oracles.processes import CHILD
from oracles.spec import Spec
from oracles.text import tail
from orchestrator.runtime.executors.batch.queue import LOG, BatchQueue, Entry, Phase, Submission

_RECORD, _SCRIPT = "submitted", "job.sh"


def submission_in(folder: Path, name: str, is_recent: bool = False) -> Submission:
    return Submission(name, folder, tail(folder / _RECORD, 1 << 16), is_recent)


@dataclass(eq=False)
class Ticket:
    name: str  # The job is found in the queue by this name, even if its id was never recorded.
    folder: Path
    spec: Spec
    attempt: Attempt
    # The options are None if the job may no longer be submitted.
    options: Mapping[str, str | bool] | None
    is_unsent: bool  # The job is known for certain not to have been submitted.
    entry: Entry | None = None
    is_withdrawn: bool = False
    held_up: str = ""  # This says why the queue has no room for the job.
    id: str = ""  # The id is set once the scheduler is known to have the job.
    _submission: Submission | None = None
    _missed_since: float | None = None

    @property
    def submission(self) -> Submission:
        if not (self._submission and self.id):
            self._submission = submission_in(self.folder, self.name, self.options is not None)
        return self._submission

    def identify(self, queue: BatchQueue) -> None:
        self.id = self.entry.id if self.entry else self.id or queue.id_in(self.submission.record)

    @property
    def was_accepted(self) -> bool:
        return bool(self.id) or batch.shows(self.folder / batch.CLAIM)

    @property
    def seems_done(self) -> bool:
        return (self.folder / batch.OUTCOME).exists()

    @property
    def is_being_submitted(self) -> bool:
        """This is true while a program that has outlived its driver is still submitting the job."""
        with suppress(OSError), (self.folder / _RECORD).open() as record:
            try:
                fcntl.flock(record, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    def submit(self, queue: BatchQueue) -> None:
        """Submit the job. The user's values all travel in the order file, never in the script."""
        self.is_unsent = False
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self.folder / f"{batch.ORDER}.new"
        draft.touch(0o600)  # `env` may hold secrets.
        draft.write_bytes(pickle.dumps((self.spec, self.attempt)))
        os.replace(draft, self.folder / batch.ORDER)
        command = shlex.join([*CHILD, "batch", str(self.folder)])
        (self.folder / _SCRIPT).write_bytes(os.fsencode(f"#!/bin/sh\nexec {command}\n"))
        with (self.folder / _RECORD).open("w") as record:
            with suppress(OSError):
                fcntl.flock(record, fcntl.LOCK_EX)
            queue.submit(self.name, self.folder / _SCRIPT, self.options or {}, record)
        self.identify(queue)

    def outcome(self, queue: BatchQueue) -> Outcome | None:
        """Return the outcome of a job that has left the queue, or None while files may be late."""
        self._missed_since = self._missed_since or time.monotonic()
        may_wait = time.monotonic() - self._missed_since < batch.LATE_SECONDS
        has_log, log = batch.shows(self.folder / LOG), tail(self.folder / LOG)
        phase, has_run = self.entry and self.entry.phase, batch.shows(self.folder / batch.CLAIM)
        # A solver may answer a signal by writing what it has, so the scheduler's word comes first.
        logged = None if phase is Phase.COMPLETED else queue.fate_in(log)
        if fate := (self.entry and self.entry.fate) or logged:
            if not (has_run or (self.entry and self.entry.seconds)):
                cause = "was withdrawn" if self.is_withdrawn else fate.message
                fate = Outcome(Status.LOST, message=f"{cause} before it started")
            return self._told(queue, fate, log)
        if batch.shows(self.folder / batch.OUTCOME):
            with suppress(OSError, ValueError):
                found = Outcome.from_json((self.folder / batch.OUTCOME).read_bytes())
                has_artifact = self.spec.passes and found.status is Status.DONE
                artifact = self.attempt.artifact
                is_late = has_artifact and (not batch.shows(artifact) or passing.damage(artifact))
                return None if is_late and may_wait else found
        if phase is Phase.ENDED and (has_log or not may_wait):
            hint = "" if has_run else "; its node must see the run directory and this Python"
            status = Status.FAILED if has_run else Status.COULD_NOT_START
            return self._told(queue, Outcome(status, message=f"its script failed{hint}"), log)
        if may_wait:
            return None
        # The job may only be hidden from us, and would then run twice.
        queue.cancel([self.submission])
        lost = Outcome(Status.LOST, message="left the queue, and no outcome has shown")
        return self._told(queue, lost, log)

    def keep_log(self) -> None:
        with suppress(OSError):
            if (self.folder / LOG).stat().st_size:
                self.attempt.directory.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self.folder / LOG, self.attempt.directory / LOG)

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _told(self, queue: BatchQueue, outcome: Outcome, log: str) -> Outcome:
        started = finished = time.time()
        with suppress(OSError):
            started = (self.folder / batch.CLAIM).stat().st_mtime
            finished = max((self.folder / LOG).stat().st_mtime, started)
        finished = started + self.entry.seconds if self.entry else finished
        message = f"{queue.name} job {self.id}: {outcome.message}"
        return replace(outcome, message=message, stderr=log, started=started, finished=finished)
