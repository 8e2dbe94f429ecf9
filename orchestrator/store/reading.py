"""A consistent picture of a run, also while its driver is writing."""

import json
import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import Any

from oracles.curves import decoded
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import (
    AttemptRecord,
    Decision,
    DesignRecord,
    History,
    Origin,
    Start,
    State,
)
from orchestrator.store import database
from orchestrator.store.jobs import Standing, StoredJob
from orchestrator.store.lock import is_held
from orchestrator.store.migrations import version_of

_NEWER_COLUMNS = {  # by format, with what an older one lacks
    1: "'', '', NULL, NULL, NULL, 0",
    2: "case_name, standing, counted, {basis}, NULL, 0",
    3: "case_name, standing, counted, {basis}, origins, before_edit",
}
_QUERIES = [
    "SELECT name, value FROM facts",
    "SELECT id, x, origin FROM designs ORDER BY id",
    "SELECT job, number, status, price, worker, started, finished, elapsed, message, stderr,"
    " directory, {} FROM attempts ORDER BY job, number",
    "SELECT design, oracles, reason, total_correlation, skipped, results_seen, seconds"
    " FROM decisions ORDER BY id",
]


def read_history(directory: Path) -> History:
    # Asked first: a driver that ends after this has stored its last state by the time we read.
    was_live = is_held(directory)
    with database.reading(directory) as connection:
        rows = fetch(connection)
    return history_of(rows, directory, lambda: was_live or is_held(directory))


def fetch(connection: sqlite3.Connection) -> list[list[Any]]:
    """All rows, so that the store is free again before they are parsed."""
    newer = "start, trace" if version_of(connection) >= 3 else "NULL, NULL"
    found = [connection.execute(query.format(newer)).fetchall() for query in _QUERIES]
    return [*found, _job_rows(connection, basis="NULL")]


def history_of(
    rows: list[list[Any]],
    directory: Path,
    is_live: Callable[[], bool],
    campaign: Campaign | None = None,
) -> History:
    facts, designs, attempts, decisions, jobs = rows
    try:
        known = {name: json.loads(value) for name, value in facts}
        state, message = State(known["state"][0]), known["state"][1]
        if state is State.RUNNING and not is_live():
            state, message = State.DEAD, "the driver died; run the same command again to resume"
        history = History(
            campaign or Campaign.model_validate(known["campaign"]),
            [DesignRecord(id_, json.loads(x), Origin(origin)) for id_, x, origin in designs],
            [_stored_job(*row).record for row in jobs],
            [_attempt(*row) for row in attempts],
            [
                Decision(
                    design, json.loads(oracles), reason, dependence, json.loads(skipped), *rest
                )
                for design, oracles, reason, dependence, skipped, *rest in decisions
            ],
            state,
            message,
            max([known.get("elapsed", 0.0), *(attempt[7] or 0 for attempt in attempts)]),
            known.get("analysis"),
            known.get("pools", {}),
            known.get("starting", "") if state is State.RUNNING else "",
            **{
                name: known.get(name, [])
                for name in ("tries", "unfinished", "changes", "redos", "corrections", "yields")
            },
            live=known.get("live", {}) if state is State.RUNNING else {},
        )
        _check_whole(history, {job[0] for job in jobs if job[4] or job[8]})
    except (ValueError, KeyError, TypeError) as error:
        raise database.damaged(directory, f"a record cannot be read ({error!r:.200})") from None
    return history


def read_jobs(directory: Path, status: Status | None = None) -> list[StoredJob]:
    with database.reading(directory) as connection:
        rows = _job_rows(connection, basis="basis")
    return [_stored_job(*row) for row in rows if status in (None, row[3])]


def read_fact(directory: Path, name: str, default: Any) -> Any:
    with database.reading(directory) as connection:
        return database.fact(connection, name, default)


def _job_rows(connection: sqlite3.Connection, basis: str) -> list[Any]:
    newer = _NEWER_COLUMNS[version_of(connection)].format(basis=basis)
    return connection.execute(
        f"SELECT id, design, oracle, status, outputs, extras, {newer}"
        " FROM jobs LEFT JOIN results ON job = id ORDER BY id"
    ).fetchall()


def _attempt(job: int, number: int, status: str, *rest: Any) -> AttemptRecord:
    *plain, start, trace = rest
    fields: list[Any] = [*plain, Start(**json.loads(start or "{}")), json.loads(trace or "[]")]
    return AttemptRecord(job, number, Status(status), *fields)


def _stored_job(id_: int, design: int, oracle: str, status: str, *texts: Any) -> StoredJob:
    outputs, extras, case, standing, counted, basis, origins, before_edit = texts
    return StoredJob(
        *(id_, design, oracle, Status(status)),
        *(decoded(json.loads(outputs or "{}")), json.loads(extras or "{}")),
        *(case or None, Standing(standing)),
        *(counted and decoded(json.loads(counted)), basis and json.loads(basis)),
        *(json.loads(origins) if origins else {}, bool(before_edit)),
    )


def _check_whole(history: History, with_result: set[int]) -> None:
    for records in (history.designs, history.jobs):
        if records and records[-1].id != len(records):
            raise ValueError("records are missing")
    for job in history.jobs:
        is_bare = job.status is Status.DONE and not job.values
        if job.design > len(history.designs) or (is_bare and job.id not in with_result):
            raise ValueError(f"job {job.id} lacks its design or its result")
