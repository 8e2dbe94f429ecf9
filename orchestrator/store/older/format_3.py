"""What format 4 holds, and what must be worked out for a run of an older format."""

import hashlib
import json
import sqlite3
from dataclasses import replace
from typing import Any

from oracles.curves import plain
from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import (
    Basis,
    Version,
    abridged,
    basis_for,
    context_of,
    fingerprint,
)
from orchestrator.campaign.evaluations.doubt import with_doubts
from orchestrator.campaign.evaluations.jobs import StoredJob
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.evaluations.worth import upstream_versions
from orchestrator.campaign.schema.cases import CASE
from orchestrator.inputs.sources import settings_of
from orchestrator.store import rows
from orchestrator.store.older.fingerprints import edition_of


def renew_signatures(connection: sqlite3.Connection) -> None:
    """Rewrite the signatures of yield checks, which used to depend on key order, so they count."""
    if (stored := rows.fact(connection, "campaign", {})).get("scatter"):
        campaign = Campaign.model_validate(stored)
        spreads = ", ".join(
            f"{name!r}: Spread(std={own.std!r}, within={own.within!r})"
            for name, own in campaign.scatter.items()
        )
        old = hashlib.sha256(f"({{{spreads}}}, {campaign.least_yield!r})".encode()).hexdigest()[:8]
        signatures = f', "{old}"]', f', "{campaign.scattering.signature}"]'
        connection.execute("UPDATE designs SET x = replace(x, ?, ?)", signatures)


def add_bases(connection: sqlite3.Connection, last_written: float) -> None:
    """Store each job's version and inputs.

    A job that counted is taken to belong to the campaign as it is stored. The versions are named by
    their old fingerprints until `fingerprints.recognised` has seen the oracles' files.
    """
    history, jobs = rows.history_of(rows.fetch(connection)), rows.stored_jobs(connection)
    campaign, sources = history.campaign, rows.fact(connection, "sources", {})
    lineages = {
        name: _lineage(campaign, name, sources.get(name), last_written)
        for name in {*campaign.oracles, *sources, *(job.oracle for job in jobs)}
    }
    unmarked = [replace(job, before_edit=False).record for job in jobs]
    history = with_doubts(replace(history, jobs=unmarked, versions=rows.versions_in(lineages)))
    retries = {attempt.job: attempt.start.constants for attempt in history.attempts}
    for job in (job for job in jobs if job.id in retries or job.status is Status.IMPORTED):
        basis = replace(_basis(history, job), retry=retries.get(job.id, {}))
        old, lineage = job.reading or {}, lineages[job.oracle]
        edition = old.get("edition") or lineage["label"]
        if job.before_edit or edition != lineage["label"]:
            # A job may be marked for its inputs alone, while its oracle's files are as they were.
            basis = replace(basis, version=edition + " marked" * (edition == lineage["label"]))
            lineage["known"][basis.version] = {"parts": {}, "older": {"edition": basis.version}}
            lineage["changes"] = [f"{job.oracle}@{fingerprint(lineage['label'])[:6]}"]
            state = fingerprint([lineage["label"], {}])
            basis = replace(basis, changes=[[lineage["changes"][0], state]])
        reading = {key: old[key] for key in ("readers", "fail_on")} if old else None
        connection.execute(
            "UPDATE jobs SET basis = ?, reading = ? WHERE id = ?",
            [json.dumps(vars(basis)), reading and json.dumps(reading), job.id],
        )
    facts: dict[str, Any] = {"versions": lineages}
    if any(job.before_edit for job in jobs):
        front = campaign.judge.goals.front(history.verdict.values) + 1
        facts["unfinished"] = list(dict.fromkeys([*front.tolist(), *history.unfinished]))
    connection.execute("DELETE FROM facts WHERE name = 'sources'")
    connection.executemany(
        "INSERT OR REPLACE INTO facts VALUES (?, ?)", [(k, json.dumps(v)) for k, v in facts.items()]
    )


def _lineage(
    campaign: Campaign, name: str, source: dict[str, Any] | None, last_written: float
) -> dict[str, Any]:
    """Return an oracle's lineage. Format 1 stored no fingerprints, so its `source` is None."""
    parts, is_there = source and source["parts"], name in campaign.oracles
    label = edition_of(parts) if parts else "format 1"
    older = {"edition": label, "parts": parts, "last_written": last_written}
    return {
        "label": label,
        "named": source["names"] if source else [],
        "context": context_of(campaign, name) if is_there else "",
        "known": {
            label: {"parts": settings_of(campaign, name) if is_there else {}, "older": older}
        },
    }


def _basis(history: History, job: StoredJob) -> Basis:
    """Take the inputs that the stored campaign gives, corrected by those that were noted."""
    campaign, noted = history.campaign, job.reading or {}
    version = history.versions[job.oracle]
    inputs = {name: abridged(value) for name, value in noted.get("inputs", {}).items()}
    x, cases = history.designs[job.design - 1].x, None
    if job.oracle in campaign.oracles:
        cases = campaign.cases.get(campaign.cases_of(job.oracle) or "", [None])
    if not cases or job.case not in cases or not campaign.space.can_place(x):
        return _as_noted(version, x, inputs, job)
    if job.status is Status.IMPORTED:
        suppliers, supplied = (
            list[JobRecord](),
            upstream_versions(campaign, history.versions, job.oracle),
        )
    else:
        own = [history.jobs[number - 1] for number in noted.get("after", ())]
        suppliers = own or history.needed_by(job.record)
        supplied = {name: value for s in suppliers for name, value in plain(s.values).items()}
    basis = basis_for(campaign, version, x, job.task, supplied)
    inputs = basis.inputs | {k: v for k, v in inputs.items() if k != CASE or k in basis.inputs}
    return replace(basis, inputs=inputs, suppliers=[supplier.id for supplier in suppliers])


def _as_noted(version: Version, x: dict[str, Any], inputs: dict[str, Any], job: StoredJob) -> Basis:
    """Return the basis of a job that the stored campaign no longer has, from its noted inputs."""
    inputs = {name: value for name, value in inputs.items() if (name, value) != (CASE, None)}
    after = (job.reading or {}).get("after", [])
    return Basis(version.label, inputs or x, read=list(inputs or x), suppliers=after)
