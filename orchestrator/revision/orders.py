"""What the user says of the stored results as a run resumes, with `--redo` and `--same`."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.campaign import changes
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError, suggestion
from orchestrator.revision.versions import Lineage
from orchestrator.store.reading import StoredRun


@dataclass(frozen=True)
class Orders:
    redo: Collection[str] = ()
    same: Collection[str] = ()

    @classmethod
    def of(cls, redo: str | Iterable[str] | None, same: str | Iterable[str] | None) -> "Orders":
        return cls(*([own] if isinstance(own, str) else list(own or ()) for own in (redo, same)))


NONE = Orders()


def excused(
    given: Collection[str], before: list[str], lineages: Mapping[str, Lineage]
) -> list[str]:
    """Return every change that the user has called harmless, now or at an earlier resume."""
    known = {change for lineage in lineages.values() for change in lineage.changes}
    for change in (change for change in given if change not in known):
        lineage = lineages.get(change.rpartition("@")[0] or change)
        latest = lineage.changes[-1] if lineage and lineage.changes else ""
        remedy = (
            f"If the oracle's latest change is harmless, give --same {latest}"
            if latest and latest not in before
            else "Remove it; `check --against` prints the argument that a change takes"
        )
        raise InputError(f"--same {change} names no change of this run. {remedy}")
    return list(dict.fromkeys([*before, *given]))


def to_redo(
    given: Collection[str], stored: StoredRun, campaign: Campaign, lineages: Mapping[str, Lineage]
) -> tuple[list[str], dict[str, Any], list[str]]:
    """Return the oracles whose results are to be set aside, the fact `redone`, and the notes.

    Repeating a command resumes the run, so a repeated `--redo` must not set aside the new results.
    """
    before, old = stored.history, stored.history.campaign
    redone = {name: own | {"is_latest": False} for name, own in stored.facts["redone"].items()}
    is_spent = (campaign.budget.cost or float("inf")) < before.spent + campaign.judge.whole_cost
    redo, notes = [], []
    for name in given:
        if name not in old.oracles:
            remedy = suggestion(name, old.oracles)
            raise InputError(f"--redo {name}: the run has no such oracle; {remedy}")
        last, state = stored.facts["redone"].get(name, {}), lineages[name].state
        redone[name] = {"state": state, "is_latest": True}
        if last.get("state") != state or not (last["is_latest"] or is_spent):
            redo.append(name)
        elif is_spent or not (
            before.state.is_complete and changes.other_differences(old, campaign)
        ):
            notes.append(f"--redo {name} has been done already, and is carried on")
        else:
            raise InputError(
                f"--redo {name} was carried out when this run was last resumed, and {name} has not "
                "changed since. To go on with its new results, leave --redo out. To set those "
                "aside too, first resume without --redo and with the budget as it was"
            )
    return redo, redone, notes
