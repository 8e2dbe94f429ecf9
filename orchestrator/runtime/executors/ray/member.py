"""One worker of a pool, as the driver sees it."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from orchestrator.campaign.evaluations.records import Job
from orchestrator.runtime.executors.ray import placement


class Phase(Enum):
    UNPLACED = auto()
    STARTING = auto()
    READY = auto()
    # The worker cannot be reached, or cannot write. It is asked until it is ready again.
    OUT = auto()
    CLOSING = auto()


PLACED = Phase.STARTING, Phase.READY


@dataclass(eq=False)
class Member:
    name: str
    handle: Any
    phase: Phase
    demand: placement.Amounts
    job: Job | None = None
    resting_until: float = 0.0
    host: str = ""
    node: str = ""
    fault: str = ""  # This says what is wrong with the worker's disk.
    is_being_asked: bool = False

    @property
    def address(self) -> str:
        """The store knows the worker by this address."""
        return f"{self.name}@{self.host}"

    def call(self, method: str, *arguments: Any) -> Any:
        return self.handle.call.remote(method, *arguments)

    @property
    def slot(self) -> int:
        return int(self.name.split("-")[-2])
