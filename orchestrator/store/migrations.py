"""From each released format of the store to the next."""

import sqlite3

FORMAT_VERSION = 3
_STEPS = {
    1: """
        ALTER TABLE jobs ADD COLUMN case_name TEXT NOT NULL DEFAULT '';
        ALTER TABLE jobs ADD COLUMN standing TEXT NOT NULL DEFAULT '';
        ALTER TABLE jobs ADD COLUMN counted TEXT;
        ALTER TABLE jobs ADD COLUMN basis TEXT;
        DROP INDEX no_job_twice;
        CREATE UNIQUE INDEX no_job_twice ON jobs (design, oracle, case_name)
            WHERE status != 'imported' AND standing = '';
    """,
    2: """
        ALTER TABLE jobs ADD COLUMN origins TEXT;
        ALTER TABLE jobs ADD COLUMN before_edit INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE attempts ADD COLUMN start TEXT;
        ALTER TABLE attempts ADD COLUMN trace TEXT;
    """,
}


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """Each step is one transaction with its version, so a kill leaves one format or the other."""
    for version in range(version_of(connection), FORMAT_VERSION):
        connection.executescript(
            f"BEGIN IMMEDIATE; {_STEPS[version]} PRAGMA user_version = {version + 1}; COMMIT;"
        )
