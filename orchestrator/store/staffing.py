"""The sizes of pools that differ from the campaign's. They are stored, and outlive a driver."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.schema import limits
from orchestrator.errors import InputError, suggestion
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store


class Size(NamedTuple):
    workers: int
    cause: str  # This says why the driver paused the oracle, and is empty if the user paused it.
    stated: int  # The campaign stated this many workers at the time.


def sizes(store: Store, campaign: Campaign) -> dict[str, Size]:
    """Return the pool sizes that still apply.

    An edit of `workers` in the campaign ends a resizing, but not a pause.
    """
    found = {name: Size(*own) for name, own in store.fact("workers", {}).items()}
    return {
        name: size
        for name, size in found.items()
        if name in campaign.oracles
        and (not size.workers or size.stated == campaign.oracles[name].workers)
    }


def resize(store: Store, campaign: Campaign, oracle: str, count: int, cause: str = "") -> None:
    store.lock()
    size = Size(count, cause, campaign.oracles[oracle].workers)
    store.set_fact("workers", store.fact("workers", {}) | {oracle: size})


def ask_to_resize(directory: Path, oracle: str, count: int) -> None:
    campaign = read_history(directory).campaign
    if oracle not in campaign.oracles:
        raise InputError(
            f"the campaign has no oracle {oracle!r}; {suggestion(oracle, campaign.oracles)}"
        )
    if not 0 <= count <= limits.WORKERS:
        raise InputError(f"an oracle has 0 to {limits.WORKERS:,} workers, and not {count}")
    with closing(Store.for_command(directory)) as store:
        resize(store, campaign, oracle, count)
        store.commit()
