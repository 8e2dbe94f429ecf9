"""The driver's side of passed files: where they are, whether they are whole, and when they go."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from oracles import passing
from oracles.attempt import Attempt
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import Job, JobRecord
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.supplies import unwanted
from orchestrator.store.places import artifact_of, attempt_directory


@dataclass(frozen=True)
class Artifacts:
    run: Path
    campaign: Campaign
    ledger: Ledger

    def attempt(self, job: Job) -> Attempt:
        """What a running job is given, and where its files go."""
        suppliers = filter(self._passes, self.ledger.suppliers(self.ledger.running[job.id]))
        received, directory = list(map(self._path, suppliers)), attempt_directory(self.run, job)
        return Attempt(job.id, job.x, job.case, directory, received, self._path(job))

    def damage_of(self, job: JobRecord) -> str:
        return passing.damage(self._path(job)) if self._passes(job) else ""

    def release(self, is_final: bool) -> None:
        for job in unwanted(self.ledger, is_final):
            if self._passes(job) and self.campaign.oracles[job.oracle].keep != "all":
                self.ledger.forget(job)
                shutil.rmtree(self._path(job), ignore_errors=True)

    def _passes(self, job: JobRecord) -> bool:
        return bool(self.campaign.oracles[job.oracle].passes)

    def _path(self, job: Job | JobRecord) -> Path:
        return artifact_of(self.run, self.campaign, job)
