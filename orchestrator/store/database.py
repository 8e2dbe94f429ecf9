"""Opening the SQLite file, with a plain cause for each way that can fail."""

import json
import os
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any
from weakref import WeakSet

import yaml

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import State
from orchestrator.errors import CampaignError, InputError
from orchestrator.scratch import scratch_folder
from orchestrator.store.lock import is_held_unseen
from orchestrator.store.migrations import FORMAT_VERSION, migrate, version_of
from orchestrator.store.mounts import lock_warning

FILE_NAME = "campaign.db"
APPLICATION_ID = 0x4F724F72
COPY_ATTEMPTS = 500
# These keys may hold secrets.
_PRIVATE: dict[str, Any] = {"oracles": {"__all__": {"env", "runtime_env"}}, "notify": True}


class _Connection(sqlite3.Connection):
    """A connection that can write. This process must not open the same file by other means."""

    path: Path

    def close(self) -> None:
        super().close()
        _connections.discard(self)


_connections: WeakSet[_Connection] = WeakSet()


def create(directory: Path, campaign: Campaign) -> None:
    """Create the store under another name and rename it, so that the file is whole or absent."""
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


def in_memory() -> sqlite3.Connection:
    """Return an in-memory store, without its campaign, for a planner that has no directory."""
    connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    schema = files(__package__).joinpath("schema.sql").read_text()
    connection.executescript(f"PRAGMA user_version = {FORMAT_VERSION}; {schema}")
    connection.execute("INSERT INTO facts VALUES ('state', ?)", [json.dumps([State.RUNNING, ""])])
    return connection


def as_stored(campaign: Campaign) -> dict[str, Any]:
    return campaign.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=_PRIVATE)


def campaign_as_text(campaign: Campaign) -> str:
    text = yaml.safe_dump(as_stored(campaign), sort_keys=False, allow_unicode=True)
    return f"# This copy lacks env, runtime_env and notify, which are private.\n{text}"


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
        connection = sqlite3.connect(
            path, timeout=120, isolation_level=None, check_same_thread=False, factory=_Connection
        )
        connection.path = path.resolve()
        _connections.add(connection)
        try:
            _check_format(connection, path)
            # WAL needs shared memory, which NFS does not give.
            connection.executescript(
                "PRAGMA journal_mode=TRUNCATE; PRAGMA synchronous=FULL; PRAGMA foreign_keys=ON"
            )
            # With cache spilling, a large transaction would lock readers out until it is committed.
            connection.execute("PRAGMA cache_spill=OFF")
        except BaseException:
            connection.close()
            raise
    return connection


@contextmanager
def reading(directory: Path, with_bases: bool = False) -> Iterator[sqlite3.Connection]:
    """Yield one consistent view in today's format, by a connection that cannot change the run.

    If SQLite cannot see the lock of a journal's writer, it takes the writer for dead and rolls the
    journal back. Wherever that might happen, a copy is read instead. An older format is migrated in
    memory.
    """
    path = require(directory)
    with ExitStack() as stack, explained(directory):
        connection = None
        # Closing the file after a plain read would drop the locks of this whole process.
        is_open_here = any(own.path == path.resolve() for own in list(_connections))
        if is_open_here or not (is_held_unseen(directory) or lock_warning(directory)):
            uri = f"{path.absolute().as_uri()}?mode=ro"
            connection = sqlite3.connect(uri, timeout=120, isolation_level=None, uri=True)
            stack.callback(connection.close)
            try:
                connection.execute("BEGIN").execute("SELECT count(*) FROM sqlite_master").fetchall()
            except sqlite3.OperationalError:
                if is_open_here:
                    raise
                connection = None
        if connection is None:
            copy = _steady_copy(path, stack.enter_context(scratch_folder()))
            connection = stack.enter_context(closing(sqlite3.connect(copy)))
        _check_format(connection, path)
        if version_of(connection) < FORMAT_VERSION:
            copied = stack.enter_context(closing(sqlite3.connect(":memory:", isolation_level=None)))
            connection.backup(copied)
            with parsing(directory):
                migrate(connection := copied, path, with_bases)
        yield connection


def _steady_copy(path: Path, folder: Path) -> Path:
    """Copy the store and its journal at a moment in which no transaction began, grew or ended."""
    journal = path.with_name(f"{path.name}-journal")

    def moment() -> tuple[bytes, bytes]:
        with path.open("rb") as file:  # The header counts the commits.
            return file.read(100), journal.read_bytes() if journal.exists() else b""

    for _ in range(COPY_ATTEMPTS):
        before = moment()
        shutil.copyfile(path, folder / path.name)
        if moment() == before:
            (folder / journal.name).write_bytes(before[1])
            return folder / path.name
        time.sleep(0.02)
    raise CampaignError(f"{path} changes too fast to be read from this host; ask on the driver's")


@contextmanager
def parsing(directory: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(directory, f"a record cannot be read ({error!r:.200})") from None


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
    version = version_of(connection)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads; upgrade oracle-orchestrator"
        )
