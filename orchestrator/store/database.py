"""Opening the SQLite file, with a plain cause for each way that can fail."""

import json
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.errors import CampaignError, InputError
from orchestrator.records import State

FILE_NAME = "campaign.db"
FORMAT_VERSION = 1
APPLICATION_ID = 0x4F724F72
_PRIVATE = {"oracles": {"__all__": {"env", "runtime_env"}}}  # these may hold secrets


def create(directory: Path, campaign: Campaign) -> None:
    """Built aside and renamed, so that the file is whole or absent."""
    draft = directory / f"{FILE_NAME}.new"
    draft.unlink(missing_ok=True)
    facts = {"id": uuid.uuid4().hex, "campaign": as_stored(campaign), "state": [State.RUNNING, ""]}
    with explained(directory), closing(sqlite3.connect(draft)) as connection:
        connection.executescript(
            f"PRAGMA journal_mode = MEMORY; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {FORMAT_VERSION}; BEGIN;"
            + files(__package__).joinpath("schema.sql").read_text()
        )
        rows = [(name, json.dumps(value)) for name, value in facts.items()]
        connection.executemany("INSERT INTO facts VALUES (?, ?)", rows)
        connection.commit()
    os.replace(draft, directory / FILE_NAME)


def as_stored(campaign: Campaign) -> dict[str, Any]:
    return campaign.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=_PRIVATE)


def require(directory: Path) -> Path:
    if not os.path.isfile(directory / FILE_NAME):
        raise InputError(
            f"{directory}: not a run directory, as it holds no {FILE_NAME}; "
            "give the folder that `orchestrator run` wrote, by default runs/NAME"
        )
    return directory / FILE_NAME


def connect(directory: Path) -> sqlite3.Connection:
    path = require(directory)
    with explained(directory):
        connection = sqlite3.connect(path, timeout=120, isolation_level=None)
        try:
            _check_format(connection, path)
            # WAL needs shared memory, which NFS does not give.
            connection.executescript(
                "PRAGMA journal_mode=TRUNCATE; PRAGMA synchronous=FULL; PRAGMA foreign_keys=ON"
            )
        except BaseException:
            connection.close()
            raise
    return connection


def fact(connection: sqlite3.Connection, name: str, default: Any = None) -> Any:
    row = connection.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
    return json.loads(row[0]) if row else default


def damaged(directory: Path, cause: object) -> InputError:
    return InputError(
        f"{directory / FILE_NAME} is damaged: {cause}. It was left as it is; restore a backup, "
        "or try `sqlite3 campaign.db .recover`"
    )


@contextmanager
def explained(directory: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")) or "no such" in str(error):
            raise damaged(directory, error) from None
        if not isinstance(error, sqlite3.OperationalError):
            raise
        raise CampaignError(
            f"cannot use {directory / FILE_NAME}: {error}. What was stored is intact; "
            "check that the disk is writable and not full, then run the same command again"
        ) from None


def _check_format(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise damaged(path.parent, "it is empty, or another program's database")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade oracle-orchestrator"
        )
