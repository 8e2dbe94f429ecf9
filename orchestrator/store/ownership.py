"""Keeps a run apart from files that are not its own, and as private as its campaign."""

import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

from oracles import privacy
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History
from orchestrator.errors import InputError
from orchestrator.store.database import FILE_NAME
from orchestrator.store.lock import LOCK_FILE, STOP_FILE

_FOLDERS_OF_JOBS = ("jobs", "passed", "batch", "outbox")
_OURS = {*_FOLDERS_OF_JOBS, "versions", "workers", "ray-logs", "earlier", "report.html"}
_OURS |= {"kept", "log.jsonl", LOCK_FILE, STOP_FILE}


def is_reserved(path: Path) -> bool:
    """Return whether a run keeps its own state at this path."""
    path = path.resolve()
    return any(
        (place.parent / FILE_NAME).exists()
        and (place.name.startswith(FILE_NAME) or place.name in _OURS - {"report.html"})
        for place in (path, *path.parents)
    )


def claim(directory: Path, campaign: Campaign) -> None:
    """Make a run's directory, unless a run would overwrite or expose something in it."""
    names = set(os.listdir(directory)) if directory.is_dir() else set()
    if not names & {FILE_NAME, LOCK_FILE} and (taken := sorted(names & _OURS)):
        raise InputError(
            f"{directory} is no run directory, and has its own {', '.join(taken)}, which a run "
            "would overwrite; give --out a new folder"
        )
    bits, tables = 0o777, [*campaign._tables, *filter(None, [campaign.initial.data])]
    tables += [name for name in campaign.initial.related if (campaign.folder / name).exists()]
    for source in [campaign.file, *(campaign.folder / table for table in tables)]:
        bits &= privacy.permitted(source, beside=directory)
    directory.mkdir(bits, parents=True, exist_ok=True)
    if directory.stat().st_mode & 0o055 & ~bits:
        if FILE_NAME not in names and names - _OURS:
            raise InputError(
                f"others may read {directory}, but not the campaign's own files, which a run "
                "would reveal; give --out a new folder"
            )
        privacy.restrict(directory, bits)


def set_strays_aside(directory: Path, history: History) -> list[str]:
    """Move away the files of jobs that the store does not know, and return notes that say so.

    Such files are left when a store is deleted or restored, and new jobs would take their names.
    """
    attempts = {(attempt.job, attempt.number) for attempt in history.attempts}
    started = {job for job, _ in attempts}
    started_or_open = started | {job.id for job in history.jobs if job.status.is_open}

    def is_stray(path: Path) -> bool:
        if not (numbers := re.match(r"(\d+)-", path.name)):
            return False
        job, last = int(numbers[1]), path.name.rpartition("-")[2]
        if path.parent.name in ("jobs", "batch") and last.isdigit():
            return (job, int(last)) not in attempts
        return job not in started_or_open

    strays = list(filter(is_stray, _entries(directory)))
    aside = directory / "earlier" / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    for path in strays:
        (aside / path.parent.name).mkdir(parents=True, exist_ok=True)
        path.rename(aside / path.parent.name / path.name)
    return [f"files of jobs that {FILE_NAME} does not know were moved to {aside}"] * bool(strays)


def _entries(directory: Path) -> Iterable[Path]:
    return (path for name in _FOLDERS_OF_JOBS for path in directory.glob(f"{name}/*"))
