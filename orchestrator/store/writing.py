"""Writes to the store, gathering the changes in one transaction until `commit`."""

import json
import sqlite3
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from oracles.curves import Values, decoded, encoded
from oracles.outcome import Outcome, Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import Basis, fingerprint
from orchestrator.campaign.evaluations.jobs import Standing, StoredJob
from orchestrator.campaign.evaluations.records import (
    Decision,
    DesignRecord,
    History,
    Job,
    JobRecord,
    Start,
)
from orchestrator.campaign.evaluations.worth import Appraisal
from orchestrator.campaign.goals.tasks import Task
from orchestrator.store import database, lock, migrations, rows


class Store:
    """The connection through which the planner and the commands record a run."""

    def __init__(self, directory: Path | None) -> None:
        """Open the store in a directory, or in memory if the directory is None."""
        self.directory = directory or Path("memory")
        self._connection = database.connect(directory) if directory else database.in_memory()

    @classmethod
    def for_command(cls, directory: Path) -> "Store":
        """Open a run, in today's format, for a command that writes to it without holding it."""
        lock.require_reach(directory)
        store = cls(directory)
        try:
            if migrations.version_of(store._connection) < migrations.FORMAT_VERSION:
                with lock.holding(directory):  # A live driver would be of the older release.
                    store.migrate()
        except BaseException:
            store.close()
            raise
        return store

    def close(self) -> None:
        """Close the store, and drop whatever was not committed."""
        self._connection.close()

    def commit(self) -> None:
        with database.explained(self.directory):
            self._connection.commit()

    def verify(self) -> None:
        verdict = self._execute("PRAGMA quick_check(1)").fetchone()[0]
        if verdict != "ok":
            raise database.damaged(self.directory, " ".join(verdict.split()))

    def migrate(self) -> None:
        """Bring the store to today's format. The caller must hold the run's lock."""
        with database.explained(self.directory), database.parsing(self.directory):
            migrations.migrate(self._connection, self.directory / database.FILE_NAME)

    def version(self) -> int:
        """Return a number that changes whenever another process commits."""
        return int(self._execute("PRAGMA data_version").fetchone()[0])

    def lock(self) -> None:
        """Take the write lock, which keeps `tell` and `try` out until the next commit."""
        self._write("SELECT 1")

    def history(self, campaign: Campaign) -> History:
        """Return the history, including changes that are not committed yet.

        The write lock is taken, so that the rows agree.
        """
        self.lock()
        with database.explained(self.directory):
            fetched = rows.fetch(self._connection)
        with database.parsing(self.directory):
            return rows.history_of(fetched, campaign)

    def jobs(self) -> list[StoredJob]:
        with database.explained(self.directory):
            return rows.stored_jobs(self._connection)

    def appraise(self, campaign: Campaign) -> list[StoredJob]:
        """Store what each result is worth now that others have changed. Return the changed jobs."""
        appraisal, jobs = Appraisal(self.history(campaign)), self.jobs()
        changed = [
            r.job for r, job in zip(appraisal.rulings(jobs), jobs, strict=True) if r.job != job
        ]
        self.replace_jobs(changed)
        if changed:
            self.forget_findings()
        return changed

    def fact(self, name: str, default: Any = None) -> Any:
        with database.explained(self.directory):
            return rows.fact(self._connection, name, default)

    def set_fact(self, name: str, value: Any) -> None:
        self._write("INSERT OR REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    def forget_findings(self) -> None:
        """Drop what the model has said, since the results that it rested on have changed."""
        self._write("DELETE FROM facts WHERE name IN ('analysis', 'outlook')")

    def add_design(self, design: DesignRecord) -> None:
        self._write(
            "INSERT INTO designs VALUES (?, ?, ?, NULL)",
            design.id,
            json.dumps(design.x),
            design.origin,
        )

    def add_decision(self, decision: Decision) -> None:
        self._write(
            "INSERT INTO decisions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            decision.design,
            json.dumps(decision.oracles),
            decision.reason,
            decision.total_correlation,
            json.dumps(decision.skipped),
            decision.results_seen,
            decision.seconds,
        )

    def add_job(self, job: JobRecord, basis: Basis | None = None) -> None:
        self._write(
            "INSERT INTO jobs (id, design, oracle, status, case_name, basis)"
            " VALUES (?, ?, ?, ?, ?, ?)",
            *(job.id, job.design, job.oracle, job.status, job.case or "", _basis_text(basis)),
        )
        if job.values:
            self._write("INSERT INTO results VALUES (?, ?, '{}')", job.id, _dumped(job.values))

    def supersede(self, design: int, task: Task) -> None:
        self._write(
            "UPDATE jobs SET standing = ? WHERE design = ? AND oracle = ?"
            " AND case_name = ? AND status != 'imported' AND standing = ''",
            *(Standing.SUPERSEDED, design, task.oracle, task.case or ""),
        )

    def set_job_status(self, job: int, status: Status) -> None:
        self._write("UPDATE jobs SET status = ? WHERE id = ?", status, job)

    def begin_attempt(
        self, job: Job, worker: str, price: float, start: Start, basis: Basis
    ) -> None:
        self._write(
            "INSERT INTO attempts (job, number, status, price, worker, started, start)"
            " VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(job.id, job.attempt, Status.RUNNING, price, worker, time.time()),
            None if start == Start() else json.dumps(asdict(start)),
        )
        self._write(
            "UPDATE jobs SET status = ?, basis = ?, before_edit = 0, reading = NULL,"
            " counted = NULL, origins = NULL WHERE id = ?",
            *(Status.RUNNING, _basis_text(basis), job.id),
        )

    def amend_basis(self, job: int, **changes: Any) -> None:
        """Add to a job's basis the facts that only the job's end shows."""
        for (text,) in self._execute("SELECT basis FROM jobs WHERE id = ?", job).fetchall():
            amended = text and _basis_text(replace(Basis(**json.loads(text)), **changes))
            self._write("UPDATE jobs SET basis = ? WHERE id = ?", amended, job)

    def set_aside(self, job: int) -> None:
        self._write(
            "UPDATE jobs SET standing = ?, counted = NULL WHERE id = ?", Standing.REDONE, job
        )

    def move_job(self, job: int, design: int, basis: Basis) -> None:
        update = "UPDATE jobs SET design = ?, basis = ?, standing = '' WHERE id = ?"
        self._write(update, design, _basis_text(basis), job)

    def forget_reading(self, job: int) -> None:
        """Note that the job's values are read as the stored campaign reads them."""
        self._write("UPDATE jobs SET reading = NULL, counted = NULL WHERE id = ?", job)

    def replace_design(self, design: DesignRecord) -> None:
        texts = json.dumps(design.x), design.first_x and json.dumps(design.first_x)
        self._write("UPDATE designs SET x = ?, first_x = ? WHERE id = ?", *texts, design.id)

    def replace_jobs(self, jobs: list[StoredJob]) -> None:
        for job in jobs:  # The jobs are first marked outdated, since two of them may trade places.
            self._write("UPDATE jobs SET standing = ? WHERE id = ?", Standing.OUTDATED, job.id)
        for job in jobs:
            self._write(
                "UPDATE jobs SET status = ?, case_name = ?, standing = ?, counted = ?, basis = ?,"
                " reading = ?, origins = ?, before_edit = ? WHERE id = ?",
                *(job.status, job.case or "", job.standing),
                None if job.counted is None else _dumped(job.counted),
                *(_basis_text(job.basis), job.reading and json.dumps(job.reading)),
                *(json.dumps(job.origins) if job.origins else None, job.before_edit, job.id),
            )

    def append_to_fact(self, name: str, item: Any) -> None:
        # This write also takes the lock.
        self._write("INSERT OR IGNORE INTO facts VALUES (?, '[]')", name)
        self.set_fact(name, [*self.fact(name), item])

    def end_attempt(self, job: Job, outcome: Outcome, elapsed: float) -> bool:
        """Store an attempt's end.

        Return False, and change nothing, if the attempt has ended already.
        """
        ended = self._write(
            "UPDATE attempts SET status = ?, started = coalesce(?, started), finished = ?,"
            " elapsed = ?, message = ?, stderr = ?, directory = ?, price = price * ?"
            " WHERE job = ? AND number = ? AND status = 'running'",
            *(outcome.status, outcome.started, outcome.finished or time.time(), elapsed),
            *map(_storable, [outcome.message, outcome.stderr, outcome.directory]),
            *(outcome.charged_share, job.id, job.attempt),
        ).rowcount
        if ended:
            self.set_job_status(job.id, outcome.status)
        if ended and (outcome.status is Status.DONE or outcome.values):
            values, extras = _dumped(outcome.values), json.dumps(outcome.extras)
            self._write("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", job.id, values, extras)
        if ended and outcome.origins:
            origins = json.dumps(outcome.origins)
            self._write("UPDATE jobs SET origins = ? WHERE id = ?", origins, job.id)
        if ended and outcome.read is not None:
            self.amend_basis(job.id, read=outcome.read)
        if ended and outcome.software:
            record = fingerprint(outcome.software), json.dumps(outcome.software)
            self._write("INSERT OR IGNORE INTO software VALUES (?, ?)", *record)
            update = "UPDATE attempts SET software = ? WHERE job = ? AND number = ?"
            self._write(update, record[0], job.id, job.attempt)
        if ended and outcome.trace:
            at = json.dumps(outcome.trace), job.id, job.attempt
            self._write("UPDATE attempts SET trace = ? WHERE job = ? AND number = ?", *at)
        return bool(ended)

    def forgive(self, job: Job) -> float:
        """Mark a failed attempt as having found its oracle unavailable, and return its price."""
        at = job.id, job.attempt
        failed = "job = ? AND number = ? AND status IN ('failed', 'timed_out', 'bad_output')"
        prices = self._execute(f"SELECT price FROM attempts WHERE {failed}", *at).fetchall()
        self._write(f"UPDATE attempts SET status = 'unavailable' WHERE {failed}", *at)
        self._write(
            "UPDATE jobs SET status = 'cancelled', origins = NULL"
            " WHERE id = ? AND status IN ('failed', 'timed_out', 'bad_output')",
            job.id,
        )
        return float(sum(price for (price,) in prices))

    def correct(self, job: int, attempt: int, outcome: Outcome) -> None:
        """Replace a person's answer. The outcome's extras must hold the earlier answer."""
        ending = outcome.status, _storable(outcome.message), job, attempt
        self._write(
            "UPDATE attempts SET status = ?, message = ? WHERE job = ? AND number = ?", *ending
        )
        self.set_job_status(job, outcome.status)
        values, extras = _dumped(outcome.values), json.dumps(outcome.extras)
        self._write("INSERT OR REPLACE INTO results VALUES (?, ?, ?)", job, values, extras)
        self.forget_reading(job)
        self.forget_findings()

    def told(self, job: Job) -> Outcome | None:
        """Return the outcome that `orchestrator tell` has stored from another process, if any."""
        rows = self._execute(
            "SELECT status, outputs, message FROM attempts LEFT JOIN results USING (job)"
            " WHERE job = ? AND number = ? AND status != 'running'",
            *(job.id, job.attempt),
        ).fetchall()
        for status, values, message in rows:
            return Outcome(Status(status), decoded(json.loads(values or "{}")), message=message)
        return None

    def _execute(self, statement: str, *arguments: Any) -> sqlite3.Cursor:
        with database.explained(self.directory):
            return self._connection.execute(statement, arguments)

    def _write(self, statement: str, *arguments: Any) -> sqlite3.Cursor:
        if not self._connection.in_transaction:
            self._execute("BEGIN IMMEDIATE")
        return self._execute(statement, *arguments)


def _basis_text(basis: Basis | None) -> str | None:
    if basis is None:
        return None
    kept = (item for item in vars(basis).items() if item[1] or item[0] in ("version", "inputs"))
    return json.dumps(dict(kept) | ({} if basis.read is None else {"read": basis.read}))


def _dumped(values: Values) -> str:
    return json.dumps(encoded(values))


def _storable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
