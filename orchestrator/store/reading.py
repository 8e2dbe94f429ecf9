"""A consistent picture of a run, also while its driver is writing."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.campaign.evaluations.jobs import StoredJob
from orchestrator.campaign.evaluations.records import History, State
from orchestrator.store import database, rows
from orchestrator.store.lock import is_held


@dataclass(frozen=True)
class StoredRun:
    """A run with all that is needed to judge a change to its campaign."""

    history: History
    jobs: list[StoredJob]
    facts: dict[str, Any]


def read_history(directory: Path) -> History:
    # The lock is checked first, so that a driver that ends after the check has stored its last
    # state by the time we read.
    was_live = is_held(directory)
    with database.reading(directory) as connection:
        fetched = rows.fetch(connection)
    with database.parsing(directory):
        history = rows.history_of(fetched)
    if history.state is State.RUNNING and not (was_live or is_held(directory)):
        message = "the driver died; run the same command again to resume"
        return replace(history, state=State.DEAD, message=message, starting="", live={})
    return history


def read_run(directory: Path, *facts: str) -> StoredRun:
    """Read the run with each job's basis, and with the named facts, which are mappings."""
    with database.reading(directory, with_bases=True) as connection, database.parsing(directory):
        found = {name: rows.fact(connection, name, {}) for name in facts}
        history = rows.history_of(rows.fetch(connection))
        return StoredRun(history, rows.stored_jobs(connection), found)


def read_fact(directory: Path, name: str, default: Any) -> Any:
    with database.reading(directory) as connection:
        return rows.fact(connection, name, default)


def read_software(directory: Path) -> dict[tuple[int, int], dict[str, str]]:
    """Return the host and the software of each attempt, by its job and its number."""
    query = "SELECT job, number, software FROM attempts WHERE software NOTNULL ORDER BY finished"
    with database.reading(directory) as connection, database.parsing(directory):
        texts = connection.execute("SELECT id, record FROM software")
        records = {key: json.loads(text) for key, text in texts}
        return {(job, number): records[key] for job, number, key in connection.execute(query)}
