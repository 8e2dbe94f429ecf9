"""A consistent picture of a run, also while its driver is writing."""

import json
from pathlib import Path

from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import (
    AttemptRecord,
    Decision,
    DesignRecord,
    History,
    JobRecord,
    Origin,
    State,
)
from orchestrator.store import database
from orchestrator.store.lock import is_held
from orchestrator.store.migrations import version_of

_QUERIES = [
    "SELECT name, value FROM facts",
    "SELECT id, x, origin FROM designs ORDER BY id",
    "SELECT id, design, oracle, status, outputs, extras, {case} FROM jobs"
    " LEFT JOIN results ON job = id ORDER BY id",
    "SELECT job, number, status, price, worker, started, finished, elapsed, message, stderr,"
    " directory FROM attempts ORDER BY job, number",
    "SELECT design, oracles, reason, total_correlation, skipped, results_seen, seconds"
    " FROM decisions ORDER BY id",
]


def read_history(directory: Path) -> History:
    # Asked first: a driver that ends after this has stored its last state by the time we read.
    was_live = is_held(directory)
    with database.reading(directory) as connection:
        case = "nullif(case_name, '')" if version_of(connection) > 1 else "NULL"
        facts, designs, jobs, attempts, decisions = (
            connection.execute(q.format(case=case)).fetchall() for q in _QUERIES
        )
    try:
        known = {name: json.loads(value) for name, value in facts}
        state, message = State(known["state"][0]), known["state"][1]
        if state is State.RUNNING and not (was_live or is_held(directory)):
            state, message = State.DEAD, "the driver died; run the same command again to resume"
        history = History(
            Campaign.model_validate(known["campaign"]),
            [DesignRecord(id_, json.loads(x), Origin(origin)) for id_, x, origin in designs],
            [
                JobRecord(
                    id_,
                    design,
                    oracle,
                    Status(status),
                    json.loads(values or "{}"),
                    json.loads(extras or "{}"),
                    case,
                )
                for id_, design, oracle, status, values, extras, case in jobs
            ],
            [
                AttemptRecord(job, number, Status(status), *rest)
                for job, number, status, *rest in attempts
            ],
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
        )
        _check_whole(history, {job[0] for job in jobs if job[4]})
    except (ValueError, KeyError, TypeError) as error:
        raise database.damaged(directory, f"a record cannot be read ({error!r:.200})") from None
    return history


def _check_whole(history: History, with_result: set[int]) -> None:
    for records in (history.designs, history.jobs):
        if records and records[-1].id != len(records):
            raise ValueError("records are missing")
    for job in history.jobs:
        is_bare = job.status is Status.DONE and not job.values
        if job.design > len(history.designs) or (is_bare and job.id not in with_result):
            raise ValueError(f"job {job.id} lacks its design or its result")
