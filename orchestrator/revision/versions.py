"""The versions that each oracle of a run has had, and which of them it has today."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.basis import context_of, fingerprint
from orchestrator.campaign.evaluations.records import History
from orchestrator.inputs.sources import Sources, signature_of
from orchestrator.store.older.fingerprints import recognised


@dataclass(frozen=True)
class Lineage:
    """One oracle's entry in the fact `versions`."""

    label: str = ""  # This names the current version.
    named: list[str] = field(default_factory=list)  # The version's files name these inputs.
    context: str = ""  # See `context_of`.
    # Each label maps to fingerprints of the version's `parts` and of its `watched` files.
    known: dict[str, dict[str, Any]] = field(default_factory=dict)
    changes: list[str] = field(default_factory=list)  # Each change has its `--same` argument.

    @property
    def state(self) -> str:
        """The state is a fingerprint of what the oracle is and what it is given."""
        return fingerprint([self.label, self.context])


@dataclass(frozen=True)
class Renewal:
    lineage: Lineage
    edited: list[str]  # These parts and files are not as they were in the last version.
    change: str  # This is the `--same` argument; it is empty if nothing has changed.


def renewed(
    lineage: Lineage, run: Path, before: History, campaign: Campaign, name: str, sources: Sources
) -> Renewal:
    """Find today's version among those that the run knows, or add it to them."""
    known = {
        label: recognised(record, run, before, campaign, name, sources)
        for label, record in lineage.known.items()
    }
    paths = {path for record in known.values() for path in record.get("watched", ())}
    watched = {path: signature_of(campaign.folder / path) for path in paths} | sources.watched
    edits = {label: _edits(record, sources, watched) for label, record in known.items()}
    labels = sorted(known, key=lambda label: label != lineage.label)
    label = next((label for label in labels if not edits[label]), None)
    if label:
        own = known[label].get("watched", {}) | sources.watched
    else:  # The new version is taken to open the files that the last one did.
        former = before.campaign.oracles[name].links if name in before.campaign.oracles else ()
        opened = known.get(lineage.label, {}).get("watched", {}).keys() - set(former)
        own = {path: watched[path] for path in opened} | sources.watched
        label = fingerprint([sources.parts, own])
    known[label] = {"parts": sources.parts, "watched": own}
    now = Lineage(label, sorted(sources.words), context_of(campaign, name), known, lineage.changes)
    if not lineage.label or now.state == lineage.state:
        return Renewal(now, [], "")
    # A change is named by both of its ends, so that its name can excuse no other change.
    change = f"{name}@{fingerprint(sorted([lineage.state, now.state]))[:6]}"
    changes = [*(own for own in lineage.changes if own != change), change]
    return Renewal(replace(now, changes=changes), edits[lineage.label], change)


def _edits(record: Mapping[str, Any], sources: Sources, watched: Mapping[str, str]) -> list[str]:
    """Return the parts of a known version that differ today.

    A part may have several fingerprints, of which any one shows it to be the same.
    """
    then, now = record.get("parts", {}), sources.parts
    edited = [
        part
        for part in {**then, **now}
        if set(then.get(part, "").split()).isdisjoint(now.get(part, "").split())
    ]
    files = record.get("watched", {}).items()
    return edited + [path for path, own in files if watched[path] != own and path not in edited]
