"""All that a change does to a run. It is worked out apart from the run, and stored at once."""

import time
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from orchestrator.campaign import changes
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.doubt import with_doubts
from orchestrator.campaign.evaluations.jobs import Standing, StoredJob
from orchestrator.campaign.evaluations.records import DesignRecord, History, Origin
from orchestrator.campaign.evaluations.worth import Appraisal
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import InputError
from orchestrator.inputs.earlier import EarlierData, read_earlier
from orchestrator.inputs.sources import Sources, sources_of
from orchestrator.results.progress import Progress
from orchestrator.results.wording import job_numbers
from orchestrator.revision import account, orders, withdrawals
from orchestrator.revision.related import related_sources
from orchestrator.revision.review import Review
from orchestrator.revision.versions import Lineage, renewed
from orchestrator.store import database, rows
from orchestrator.store.reading import read_fact, read_history, read_run
from orchestrator.store.writing import Store


@dataclass(frozen=True)
class Revision:
    before: History
    after: History
    sources: dict[str, Sources]
    facts: dict[str, Any]
    # These lines are shown to the user, and may be empty.
    lines: list[str] = field(default_factory=list)
    jobs: list[StoredJob] = field(default_factory=list)  # These jobs are to be stored anew.

    def write(self, store: Store) -> None:
        """Write the revision to the store. The caller commits."""
        for old, new in zip(self.before.designs, self.after.designs, strict=True):
            if old != new:
                store.replace_design(new)
        store.replace_jobs(self.jobs)
        for name, value in self.facts.items():
            store.set_fact(name, value)


def revise(run: Path, campaign: Campaign, asked: orders.Orders = orders.NONE) -> Revision:
    """Work out how a run is revised. Raise InputError if its results cannot follow the change."""
    stored = read_run(run, "versions", "redone", "table")
    before, old = stored.history, stored.history.campaign
    sources = {name: sources_of(campaign, name) for name in campaign.oracles}
    # The lineage of a removed oracle stays, in case the oracle comes back.
    lineages = {name: Lineage(**own) for name, own in stored.facts["versions"].items()}
    renewals = {
        name: renewed(lineages.get(name, Lineage()), run, before, campaign, name, own)
        for name, own in sources.items()
    }
    lineages |= {name: renewal.lineage for name, renewal in renewals.items()}
    same = orders.excused(asked.same, before.same, lineages)
    redo, redone, notes = orders.to_redo(asked.redo, stored, campaign, lineages)
    facts: dict[str, Any] = {
        "campaign": database.as_stored(campaign),
        "versions": {name: asdict(lineage) for name, lineage in lineages.items()},
        "digits": {name: asdict(v._written) for name, v in campaign.variables.items()},
        "same": same,
        "redone": redone,
        "table": withdrawals.followed(stored.facts["table"], before, stored.jobs, campaign),
    }
    related = facts["related"] = related_sources(campaign, before.related)
    if related != before.related:
        before = replace(before, analysis=None, outlook=None)
        facts |= {"analysis": None, "outlook": None}
        notes += [note for source in related for note in source["notes"]]
    was_out, is_out = (set(own["table"].get("withdrawn", ())) for own in (stored.facts, facts))
    if gone := sorted(is_out - was_out):
        notes += [f"set aside, as {campaign.initial.data} no longer has them: {job_numbers(gone)}"]
    back = was_out - is_out if stored.facts["table"].get("name") == campaign.initial.data else set()
    versions = rows.versions_in(facts["versions"])
    after = replace(before, campaign=campaign, versions=versions, same=same, related=related)
    differences = [f"changed: {line}" for line in changes.differences(old, campaign)]
    settings = [f"changed: {line}" for line in changes.other_differences(old, campaign)]
    entry: dict[str, Any] = {"time": time.time(), "spent": before.spent, "lines": settings}
    has_changed = bool(differences or redo or gone or back)
    has_changed = has_changed or any(renewal.change for renewal in renewals.values())
    if not (has_changed or same != before.same or before.before_edit):
        facts |= {"changes": [*before.changes, entry]} if settings else {}
        return Revision(before, after, sources, facts, notes)

    _refuse(run, list(changes.refusals(old, campaign, redo)) if before.designs else [])
    added, best = changes.former_constants(old, campaign), _best(before)
    after = replace(after, designs=_as_designed(before, campaign, added, best))
    after = replace(after, tries=[x | added for x in before.tries])
    review = Review(before, after, run)
    jobs = [
        review.noted(
            job.with_standing(Standing.REDONE)
            if job.oracle in redo or job.id in gone
            else job.with_standing(Standing.OUTDATED)  # The appraisal lets the job count again.
            if job.id in back
            else job
        )
        for job in stored.jobs
    ]
    changing = {name: replace(versions[name], change=own.change) for name, own in renewals.items()}
    appraisal = Appraisal(replace(after, versions=versions | changing), review.revalued)
    rulings = appraisal.rulings(jobs)
    after = with_doubts(replace(after, jobs=[ruling.job.record for ruling in rulings]))
    is_open = ~(after.verdict.verified | after.verdict.ruled_out)
    after = replace(after, unfinished=[number for number in best if is_open[number - 1]])
    revised = [r.job for r, job in zip(rulings, stored.jobs, strict=True) if r.job != job]
    is_news = bool(has_changed or after.jobs != before.jobs)
    after = replace(after, analysis=None, outlook=None, yields=[]) if is_news else after
    edits = {name: renewal.edited for name, renewal in renewals.items() if renewal.edited}
    lines = notes + differences + list(account.lines(before, after, rulings, edits, lineages))
    facts |= {"analysis": after.analysis, "outlook": after.outlook, "yields": after.yields}
    facts["unfinished"] = after.unfinished
    facts |= {"tries": after.tries} if added else {}
    if is_news or settings:
        facts["changes"] = [*before.changes, entry | {"lines": lines * is_news + settings}]
    return Revision(before, after, sources, facts, lines, revised)


def _best(before: History) -> list[int]:
    """Return the old front's designs, with those that an earlier change has left unverified."""
    return list(dict.fromkeys([*Progress(before).best_first(), *before.unfinished]))


def _as_designed(
    before: History, campaign: Campaign, added: Mapping[str, Any], best: Collection[int]
) -> list[DesignRecord]:
    """Give each design the new variables, and the values that today's conditions leave it.

    Where that would make several designs one, the best of them takes the new values. The others
    keep their own, and so lie outside the space.
    """
    designs = [
        replace(own, x=own.x | dict(added), first_x=own.first_x and own.first_x | dict(added))
        for own in before.designs
    ]

    def key(x: Design) -> str:
        return repr([float(v) if type(v) is int else v for _, v in sorted(x.items())])

    taken = {key(design.x) for design in designs}
    for number in dict.fromkeys([*best, *range(1, len(designs) + 1)]):
        design = designs[number - 1]
        first = design.first_x or design.x
        if key(x := campaign.space.as_designed(first)) not in taken:
            taken ^= {key(x), key(design.x)}
            designs[number - 1] = replace(design, x=x, first_x=None if x == first else first)
    return designs


def _refuse(run: Path, reasons: list[str]) -> None:
    if reasons:
        heading = f"{run} holds a run of a different campaign, and was left as it is:"
        raise InputError("\n  ".join([heading, *reasons]))


def earlier_data_for(run: Path, campaign: Campaign) -> EarlierData:
    """Read the table of earlier data. A table that was already imported need not fit any longer."""
    try:
        return read_earlier(campaign)
    except InputError as error:
        history = read_history(run) if (run / database.FILE_NAME).exists() else History(campaign)
        is_taken = any(design.origin is Origin.IMPORTED for design in history.designs)
        if not is_taken or history.campaign.initial.data != campaign.initial.data:
            raise
        if withdrawals.Table(**read_fact(run, "table", {})).is_edited(campaign):
            raise
        return EarlierData([], [str(error), "what was taken from it before is kept"])
