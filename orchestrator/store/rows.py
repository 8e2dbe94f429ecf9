"""Turns the database rows of today's format into records."""

import json
import sqlite3
from collections import defaultdict
from typing import Any

from oracles.curves import decoded
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import Basis, Version
from orchestrator.campaign.evaluations.doubt import with_doubts
from orchestrator.campaign.evaluations.jobs import Standing, StoredJob
from orchestrator.campaign.evaluations.records import (
    AttemptRecord,
    Decision,
    DesignRecord,
    History,
    Origin,
    Start,
    State,
)

Rows = list[list[Any]]

_JOBS = (
    "SELECT id, design, oracle, status, outputs, extras, case_name, standing, counted, origins,"
    " before_edit, {} FROM jobs LEFT JOIN results ON job = id ORDER BY id"
)
_QUERIES = [
    "SELECT name, value FROM facts",
    "SELECT id, x, origin, first_x FROM designs ORDER BY id",
    "SELECT job, number, status, price, worker, started, finished, elapsed, message, stderr,"
    " directory, start, trace FROM attempts ORDER BY job, number",
    "SELECT design, oracles, reason, total_correlation, skipped, results_seen, seconds"
    " FROM decisions ORDER BY id",
    _JOBS.format("CASE WHEN before_edit OR status = 'running' THEN basis END, NULL"),
]
_LISTS = (
    "tries",
    "unfinished",
    "changes",
    "redos",
    "restated",
    "same",
    "yields",
    "related",
    "made",
)
_PLAIN_START = Start()


def fact(connection: sqlite3.Connection, name: str, default: Any = None) -> Any:
    row = connection.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
    return json.loads(row[0]) if row else default


def fetch(connection: sqlite3.Connection) -> Rows:
    """Return all rows unparsed, so that the store is soon free again."""
    return [connection.execute(query).fetchall() for query in _QUERIES]


def stored_jobs(connection: sqlite3.Connection) -> list[StoredJob]:
    return [_stored_job(*row) for row in connection.execute(_JOBS.format("basis, reading"))]


def history_of(rows: Rows, campaign: Campaign | None = None) -> History:
    """Parse the rows into a history. Raise ValueError, KeyError or TypeError for a bad record."""
    facts, designs, attempts, decisions, jobs = rows
    known = {name: json.loads(value) for name, value in facts}
    state, message = State(known["state"][0]), known["state"][1]
    history = History(
        campaign or Campaign.model_validate(known["campaign"]),
        [
            DesignRecord(id_, json.loads(x), Origin(origin), first_x and json.loads(first_x))
            for id_, x, origin, first_x in designs
        ],
        [_stored_job(*row).record for row in jobs],
        [_attempt(*row) for row in attempts],
        [
            Decision(design, json.loads(oracles), reason, dependence, json.loads(skipped), *rest)
            for design, oracles, reason, dependence, skipped, *rest in decisions
        ],
        state,
        message,
        max([known.get("elapsed", 0.0), *(attempt[7] or 0 for attempt in attempts)]),
        known.get("analysis"),
        known.get("pools", {}),
        known.get("starting", "") if state is State.RUNNING else "",
        **{name: known.get(name, []) for name in _LISTS},
        versions=versions_in(known.get("versions", {})),
        outlook=known.get("outlook"),
        live=known.get("live", {}) if state is State.RUNNING else {},
    )
    _check_whole(history, {job[0] for job in jobs if job[4] or job[8]})
    return with_doubts(history)


def versions_in(lineages: dict[str, Any]) -> dict[str, Version]:
    """Return each oracle's current version, from the fact `versions`."""
    found = {name: Version(own["label"], frozenset(own["named"])) for name, own in lineages.items()}
    return defaultdict(Version, found)


def _attempt(job: int, number: int, status: str, *rest: Any) -> AttemptRecord:
    *plain, start, trace = rest
    fields: list[Any] = [*plain, Start(**json.loads(start)) if start else _PLAIN_START]
    return AttemptRecord(
        job, number, Status(status), *fields, *[json.loads(trace) if trace else []]
    )


def _stored_job(id_: int, design: int, oracle: str, status: str, *texts: Any) -> StoredJob:
    outputs, extras, case, standing, counted, origins, before_edit, basis, reading = texts
    return StoredJob(
        *(id_, design, oracle, Status(status)),
        decoded(json.loads(outputs)) if outputs else {},
        json.loads(extras) if extras and extras != "{}" else {},
        *(case or None, Standing(standing), counted and decoded(json.loads(counted))),
        *(json.loads(origins) if origins else {}, bool(before_edit)),
        *(basis and Basis(**json.loads(basis)), reading and json.loads(reading)),
    )


def _check_whole(history: History, with_result: set[int]) -> None:
    for records in (history.designs, history.jobs):
        if records and records[-1].id != len(records):
            raise ValueError("records are missing")
    for job in history.jobs:
        is_bare = job.status is Status.DONE and not job.values
        if job.design > len(history.designs) or (is_bare and job.id not in with_result):
            raise ValueError(f"job {job.id} lacks its design or its result")
