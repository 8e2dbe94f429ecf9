"""Where a job's files are in the run directory."""

import hashlib
from pathlib import Path

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import Job, JobRecord
from orchestrator.campaign.schema.fields import slug


def attempt_directory(run: Path, job: Job) -> Path:
    return run / "jobs" / f"{job.id:05}-{slug(job.oracle)}-{job.attempt}"


def version_directory(run: Path, oracle: str, label: str) -> Path:
    return run / "versions" / f"{slug(oracle)}-{slug(label)}"


def kept_campaign(run: Path) -> Path:
    return run / "kept" / "campaign.yaml"


def kept_inputs(run: Path, oracle: str, label: str) -> Path:
    return run / "kept" / version_directory(run, oracle, label).name


def artifact_of(run: Path, campaign: Campaign, job: Job | JobRecord) -> Path:
    """Return the path of a job's artifact.

    The name depends on the patterns, so no artifact is taken for whole once `passes` has changed.
    """
    patterns = "\0".join(campaign.oracles[job.oracle].passes).encode(errors="replace")
    return run / "passed" / f"{job.id:05}-{hashlib.sha256(patterns).hexdigest()[:6]}"


def restart_artifact_of(run: Path, campaign: Campaign, oracle: str, job: int) -> Path:
    patterns = "\0".join(campaign.oracles[oracle].restart_from).encode(errors="replace")
    return run / "passed" / f"{job:05}-restart-{hashlib.sha256(patterns).hexdigest()[:6]}"


def batch_folder(run: Path, job: Job) -> Path:
    return run / "batch" / f"{job.id:05}-{job.attempt}"


def attempt_key(job: Job, worker: str) -> str:
    return f"{job.id}-{job.attempt}-{worker}"


def run_identity(run: Path, run_id: str) -> str:
    """Return a run's identity, which depends on its path so that a copy cannot take its jobs."""
    return f"orchestrator-{hashlib.sha256(run_id.encode() + bytes(run)).hexdigest()[:16]}"


def batch_name(identity: str, job: Job) -> str:
    return f"{identity}-{job.id}-{job.attempt}"
