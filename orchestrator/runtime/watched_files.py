"""Files that belong to an oracle's version but are not frozen, so that a change must be seen."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from oracles.outcome import Outcome
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import Job
from orchestrator.inputs.sources import Sources, signature_of
from orchestrator.store.writing import Store


class WatchedFiles:
    """Linked inputs, and scripts that other scripts call, are watched from the start.

    So is any other file from the moment that a job has read or named it without changing it.
    """

    def __init__(self, campaign: Campaign, sources: Mapping[str, Sources], store: Store) -> None:
        self._folder, self._run = campaign.folder, store.directory
        lineages = store.fact("versions")
        self._watched: dict[str, dict[str, str]] = {
            name: lineages[name]["known"][lineages[name]["label"]]["watched"] for name in sources
        }
        self._mentioned = {
            name: {path: signature_of(self._folder / path) for path in self._outside(own.mentioned)}
            for name, own in sources.items()
        }
        self._passed_over: set[str] = set()  # Jobs write these files.
        self._looks: dict[str, tuple[list[int], str]] = {}

    def change_during(self, job: Job, outcome: Outcome, store: Store) -> str:
        """Return the reason to stop the campaign, if a file that the oracle reads has changed."""
        watched, mentioned = self._watched[job.oracle], self._mentioned[job.oracle]
        for path in (path for path in watched if self._signature(path) != watched[path]):
            return (
                f"{path}, which {job.oracle} reads, changed while job {job.id} was out, so that "
                "job's result does not count. If the oracle writes there, list the file under "
                "files, which gives each job a copy. If you edited it, run the same command again"
            )
        new = {path: own for path, own in mentioned.items() if self._signature(path) == own}
        for path in set(self._outside(outcome.opened)) - watched.keys() - self._passed_over:
            with suppress(OSError):
                if (self._folder / path).stat().st_mtime < (outcome.started or time.time()) - 0.02:
                    new[path] = self._signature(path)
        if outcome.status.is_charged:
            self._passed_over |= mentioned.keys() - new.keys()
            mentioned.clear()
        if new.keys() - watched.keys() and outcome.status.is_charged:
            watched |= new
            lineages = store.fact("versions")
            lineages[job.oracle]["known"][lineages[job.oracle]["label"]]["watched"] = watched
            store.set_fact("versions", lineages)
        return ""

    def _outside(self, paths: list[str]) -> list[str]:
        """Return the paths that are not in the run directory."""
        places = {path: Path(os.path.normpath(self._folder / path)) for path in paths}
        return [path for path, place in places.items() if not place.is_relative_to(self._run)]

    def _signature(self, label: str) -> str:
        """Return a file's signature, reading the file again only if its status has changed."""
        path, status = Path(self._folder, label), []
        with suppress(OSError):
            found = os.stat(path)
            status = [found.st_ino, found.st_size, found.st_ctime_ns] * (not path.is_dir())
        if not status or self._looks.get(label, ([], ""))[0] != status:
            self._looks[label] = status, signature_of(path)
        return self._looks[label][1]
