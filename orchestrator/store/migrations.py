"""The steps from each released format of the store to the next."""

import sqlite3
from pathlib import Path

from orchestrator.store.older import format_3

FORMAT_VERSION = 4

_STEPS = {
    1: """
        ALTER TABLE jobs ADD COLUMN case_name TEXT NOT NULL DEFAULT '';
        ALTER TABLE jobs ADD COLUMN standing TEXT NOT NULL DEFAULT '';
        ALTER TABLE jobs ADD COLUMN counted TEXT;
        ALTER TABLE jobs ADD COLUMN basis TEXT;
        DROP INDEX no_job_twice;
        CREATE UNIQUE INDEX no_job_twice ON jobs (design, oracle, case_name)
            WHERE status != 'imported' AND standing = ''
    """,
    2: """
        ALTER TABLE jobs ADD COLUMN origins TEXT;
        ALTER TABLE jobs ADD COLUMN before_edit INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE attempts ADD COLUMN start TEXT;
        ALTER TABLE attempts ADD COLUMN trace TEXT;
        DELETE FROM facts WHERE name = 'analysis'
    """,
    3: """
        ALTER TABLE jobs RENAME COLUMN basis TO reading;
        ALTER TABLE jobs ADD COLUMN basis TEXT;
        ALTER TABLE designs ADD COLUMN first_x TEXT;
        ALTER TABLE attempts ADD COLUMN software TEXT;
        CREATE TABLE software (id TEXT PRIMARY KEY, record TEXT NOT NULL);
        DELETE FROM facts WHERE name IN ('corrections', 'redoing', 'analysis');
        DELETE FROM facts WHERE name = 'yields' AND EXISTS (SELECT 1 FROM jobs WHERE before_edit)
    """,
}


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection, path: Path, with_bases: bool = True) -> None:
    """Bring a store up to date in one transaction, so that a kill leaves one format or the other.

    `path` is the store's file. Only a reader that judges no change may do without the jobs' bases,
    which are slow to work out.
    """
    if version_of(connection) == FORMAT_VERSION:
        return
    last_written = path.stat().st_ctime
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        if (found := version_of(connection)) == FORMAT_VERSION:  # Another process was quicker.
            return
        for version in range(found, FORMAT_VERSION):
            for statement in _STEPS[version].split(";"):
                connection.execute(statement)
        format_3.renew_signatures(connection)
        if with_bases:
            format_3.add_bases(connection, last_written)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
