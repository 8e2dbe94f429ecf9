"""What an oracle that cannot start a job is waiting for."""

from dataclasses import dataclass
from enum import StrEnum


class Awaited(StrEnum):
    UNIT = "unit"
    PAUSE = "pause"  # The user has asked for the pause.
    PERSON = "person"
    REPAIR = "repair"  # The oracle is paused until a person has mended it.
    RECOVERY = "recovery"  # An oracle, a host or a queue has yet to come back.


@dataclass(frozen=True)
class Wait:
    awaited: Awaited
    note: str
