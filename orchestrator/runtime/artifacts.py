"""The driver's side of passed files: where they are, whether they are whole, and when they go."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from oracles import passing
from oracles.attempt import Attempt
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import Job, JobRecord
from orchestrator.planning.ledger import Ledger
from orchestrator.planning.supplies import unwanted
from orchestrator.store.places import artifact_of, attempt_directory, restart_artifact_of

# This many of the latest restart artifacts are kept for an oracle whose directories are not kept.
KEPT_RESTARTS = 100


@dataclass(frozen=True)
class Artifacts:
    run: Path
    campaign: Campaign
    ledger: Ledger

    def attempt(self, job: Job) -> Attempt:
        """Return the attempt of a running job: what the job is given, and where its files go."""
        suppliers = filter(self._passes, self.ledger.suppliers(self.ledger.running[job.id]))
        received, directory = list(map(self._path, suppliers)), attempt_directory(self.run, job)
        attempt = Attempt(job.id, job.x, job.case, directory, received, self._path(job))
        if not self.campaign.oracles[job.oracle].restart_from:
            return attempt
        donor = self.ledger.running[job.id].start.restart
        restart = self._restart(job.oracle, donor) if donor else None
        return replace(attempt, restart=restart, restart_artifact=self._restart(job.oracle, job.id))

    def can_restart_from(self, job: JobRecord) -> bool:
        return not passing.damage(self._restart(job.oracle, job.id))

    def damage_of(self, job: JobRecord) -> str:
        return passing.damage(self._path(job)) if self._passes(job) else ""

    def release(self, is_final: bool) -> None:
        for job in unwanted(self.ledger, is_final):
            if self._passes(job) and self.campaign.oracles[job.oracle].keep != "all":
                self.ledger.forget(job)
                shutil.rmtree(self._path(job), ignore_errors=True)
        in_use = {entry.start.restart for entry in self.ledger.running.values()}
        for at, job in list(self.ledger.restartable.items())[
            : None if is_final else -KEPT_RESTARTS
        ]:
            if self.campaign.oracles[job.oracle].keep != "all" and job.id not in in_use:
                del self.ledger.restartable[at]
                shutil.rmtree(self._restart(job.oracle, job.id), ignore_errors=True)

    def _restart(self, oracle: str, job: int) -> Path:
        return restart_artifact_of(self.run, self.campaign, oracle, job)

    def _passes(self, job: JobRecord) -> bool:
        return bool(self.campaign.oracles[job.oracle].passes)

    def _path(self, job: Job | JobRecord) -> Path:
        return artifact_of(self.run, self.campaign, job)
