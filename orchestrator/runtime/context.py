"""What all pools of one run share."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from queue import Queue

from oracles.outcome import Outcome
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import Job
from orchestrator.runtime.outbox import Outbox


@dataclass(frozen=True)
class PoolContext:
    campaign: Campaign
    embedded: bool
    user_environment: dict[str, str]  # as it was before any library changed it
    outbox: Outbox
    lock_file: Path
    lock_mark: str
    events: Queue[Callable[[], None]]  # run, in order, by the driver's loop
    settle: Callable[[Job, Outcome, str], None]  # the last is the attempt's key in the outbox
    fail: Callable[[str], None]
