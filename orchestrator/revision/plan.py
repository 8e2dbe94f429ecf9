"""All that a change does to a run. It is worked out apart from the run, and stored at once."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from oracles.outcome import Status
from orchestrator.campaign import changes
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, Origin
from orchestrator.campaign.schema.cases import CASE
from orchestrator.errors import InputError, suggestion
from orchestrator.inputs.earlier import EarlierData, read_earlier
from orchestrator.inputs.sources import Sources, settings_of, sources_of
from orchestrator.results.progress import Progress
from orchestrator.revision import account
from orchestrator.revision.basis import inputs_used
from orchestrator.revision.review import Review, Ruling
from orchestrator.store import database
from orchestrator.store.jobs import StoredJob
from orchestrator.store.reading import read_fact, read_history, read_jobs
from orchestrator.store.writing import Store


@dataclass(frozen=True)
class Revision:
    before: History
    after: History
    facts: dict[str, Any]
    lines: list[str] = field(default_factory=list)  # empty if all means what it meant
    jobs: list[StoredJob] = field(default_factory=list)  # those that are to be stored anew

    def write(self, store: Store) -> None:
        """The caller commits."""
        for old, new in zip(self.before.designs, self.after.designs, strict=True):
            if old != new:
                store.replace_design(new)
        store.replace_jobs(self.jobs)
        for name, value in self.facts.items():
            store.set_fact(name, value)


def revise(run: Path, campaign: Campaign, redo: Collection[str] = ()) -> Revision:
    """Raises InputError for a change that the stored results cannot follow."""
    before = read_history(run)
    old, sources = before.campaign, _sources(campaign, campaign)
    stored = {name: Sources(**record) for name, record in read_fact(run, "sources", {}).items()}
    facts: dict[str, Any] = {
        "campaign": database.as_stored(campaign),
        # Those of a removed oracle stay, in case it comes back.
        "sources": {name: asdict(record) for name, record in (stored | sources).items()},
        "digits": {name: asdict(v._written) for name, v in campaign.variables.items()},
        "redoing": sorted(redo),
    }
    edits, differences = _edits(old, stored, sources), changes.differences(old, campaign)
    for name in (name for name in redo if name not in old.oracles):
        raise InputError(
            f"--redo {name}: the run has no such oracle; {suggestion(name, old.oracles)}"
        )
    # The same command again resumes, and must not set aside what it has measured anew.
    under_way = [] if before.state.is_complete else read_fact(run, "redoing", [])
    resumed = {n for n in redo if n in under_way and _runs_as_before(old, campaign, n, edits)}
    redo = [name for name in redo if name not in resumed]
    notes = [f"--redo {name} has been done already, and is carried on" for name in sorted(resumed)]
    settings = [f"changed: {line}" for line in changes.other_differences(old, campaign)]
    entry: dict[str, Any] = {"time": time.time(), "spent": before.spent, "lines": settings}
    if not (edits or differences or redo):
        facts |= {"changes": [*before.changes, entry]} if settings else {}
        return Revision(before, replace(before, campaign=campaign), facts, notes)
    _refuse(run, list(changes.refusals(old, campaign, redo)) if before.designs else [])
    added = changes.former_constants(old, campaign)
    designs = [replace(design, x=design.x | added) for design in before.designs]
    used = _used(old, _sources(old, campaign) | stored), _used(campaign, sources)
    for name in (name for name in old.oracles if name in campaign.oracles):
        if others := _other_inputs(old, campaign, name, used[0][name] | used[1][name]):
            edits.setdefault(name, []).append(f"its inputs {', '.join(others)}")
    review = Review(before, campaign, designs, used, run)
    jobs = read_jobs(run)
    editions = [_editions(parts) for parts in (_former_parts(old, stored, sources), sources)]
    rulings = [_dated(ruling, campaign, *editions) for ruling in review.rulings(jobs, redo)]
    _refuse(run, _changed_constants(before, campaign, rulings))
    after = replace(before, campaign=campaign, designs=designs, analysis=None, yields=[])
    after = replace(after, jobs=[ruling.job.record for ruling in rulings])
    best = dict.fromkeys([*Progress(before).best_first(), *before.unfinished])
    is_open = ~(after.verdict.verified | after.verdict.ruled_out)
    tries = [x | added for x in before.tries]
    after = replace(after, unfinished=[n for n in best if is_open[n - 1]], tries=tries)
    lines = notes + [f"changed: {line}" for line in differences]
    lines += account.lines(before, after, rulings, edits, review.unseen)
    entry["lines"] = lines + settings
    after = replace(after, changes=[*before.changes, entry])
    facts |= {"yields": []} if before.yields else {}
    facts |= {"analysis": None, "changes": after.changes, "unfinished": after.unfinished}
    facts |= {"tries": tries} if added else {}
    revised = [r.job for r, job in zip(rulings, jobs, strict=True) if r.job != job]
    return Revision(before, after, facts, lines, revised)


def _sources(named: Campaign, filed: Campaign) -> dict[str, Sources]:
    """For a run that has stored none, the names of one campaign in the files of the other."""
    found = dict.fromkeys(named.oracles, Sources({}, []))
    for name in named.oracles.keys() & filed.oracles.keys():
        with suppress(OSError):
            found[name] = sources_of(filed, name, named.placeholders(name))
    return found


def _used(campaign: Campaign, sources: dict[str, Sources]) -> dict[str, set[str]]:
    return {name: inputs_used(campaign, name, sources) for name in campaign.oracles}


def _other_inputs(old: Campaign, new: Campaign, oracle: str, used: set[str]) -> list[str]:
    """Those that it uses, and is given under only one of the two. A new `uses` is no edit."""
    others = set(old.placeholders(oracle)) ^ set(new.placeholders(oracle))
    return sorted(others & used - {CASE} - new.dependence.withheld.get(oracle, set()))


def _runs_as_before(old: Campaign, new: Campaign, oracle: str, edited: Collection[str]) -> bool:
    if oracle in edited or oracle not in new.oracles:
        return False
    then, now = (version.constants | version.oracles[oracle].constants for version in (old, new))
    return all(now.get(name, value) == value for name, value in then.items())


def _former_parts(
    old: Campaign, stored: dict[str, Sources], sources: dict[str, Sources]
) -> dict[str, Sources]:
    """Format 1 stored no sources, so its files are taken to be as they are now."""
    guessed = {
        name: replace(record, parts=record.parts | settings_of(old, name))
        for name, record in sources.items()
        if name in old.oracles
    }
    return guessed | stored


def _edits(
    old: Campaign, stored: dict[str, Sources], sources: dict[str, Sources]
) -> dict[str, list[str]]:
    """For each oracle, its parts that are not as they were."""
    edits = {}
    for name, former in _former_parts(old, stored, sources).items():
        then, now = former.parts, sources.get(name, former).parts
        if edited := [part for part in {**then, **now} if then.get(part) != now.get(part)]:
            edits[name] = edited
    return edits


def _editions(sources: dict[str, Sources]) -> dict[str, str]:
    return {name: record.edition for name, record in sources.items()}


def _dated(ruling: Ruling, campaign: Campaign, then: dict[str, str], now: dict[str, str]) -> Ruling:
    """Marks a job that ran before its oracle's last edit, unless that edit has been undone."""
    job = ruling.job
    if not job.basis or job.status is Status.IMPORTED:
        return ruling
    edition = job.basis.get("edition") or ("?" if job.before_edit else then.get(job.oracle, ""))
    before_edit = edition != now.get(job.oracle, edition)
    if job.oracle in campaign.oracles:
        given = campaign.oracles[job.oracle].uses or campaign.variables
        before_edit |= any(name in given for name in job.basis.get("withheld", ()))
    job = replace(job, basis=job.basis | {"edition": edition}, before_edit=before_edit)
    return replace(ruling, job=job)


def _changed_constants(before: History, campaign: Campaign, rulings: list[Ruling]) -> list[str]:
    """Such a change voids all of an oracle's results, which nobody should do by a slip."""
    found: dict[str, set[str]] = {}
    for ruling, job in zip(rulings, before.jobs, strict=True):
        for name in ruling.inputs if job.status in (Status.DONE, Status.IMPORTED) else ():
            if name in campaign.constants or name in campaign.oracles[job.oracle].constants:
                found.setdefault(name, set()).add(job.oracle)
    return [
        f"the stored results were run with another value of the constant {name}. Put it back, or "
        f"make it a variable, or set them aside with --redo {' --redo '.join(sorted(record))}"
        for name, record in found.items()
    ]


def _refuse(run: Path, reasons: list[str]) -> None:
    if reasons:
        heading = f"{run} holds a run of a different campaign, and was left as it is:"
        raise InputError("\n  ".join([heading, *reasons]))


def earlier_data_for(run: Path, campaign: Campaign) -> EarlierData:
    """A table that the run has taken in may no longer fit the campaign, and then need not."""
    try:
        return read_earlier(campaign)
    except InputError as error:
        history = read_history(run) if (run / database.FILE_NAME).exists() else History(campaign)
        is_taken = any(design.origin is Origin.IMPORTED for design in history.designs)
        if not is_taken or history.campaign.initial.data != campaign.initial.data:
            raise
        return EarlierData([], [f"warning: {error}", "what was taken from it before is kept"])
