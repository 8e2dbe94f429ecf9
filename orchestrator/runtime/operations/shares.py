"""Counts the shared units that one campaign's attempts hold, across its oracles and hosts."""

import time
from collections import Counter
from collections.abc import Mapping

from orchestrator.campaign.definition import Campaign

ASKING_SECONDS = 1.0  # An oracle that has not asked for this long loses its place in the queue.


class Shares:
    def __init__(self, campaign: Campaign) -> None:
        self._totals = campaign.shared
        self._holds = {name: oracle.holds for name, oracle in campaign.oracles.items()}
        # Each oracle maps to the time when it last asked, in order of arrival.
        self._askers: dict[str, float] = {}

    def lacking(self, oracle: str, active: Mapping[str, int]) -> str:
        """Return a unit that keeps the oracle from starting a job now. Oracles take turns."""
        if not (wanted := self._holds[oracle]):
            return ""
        now, held = time.monotonic(), Counter[str]()
        self._askers = {n: at for n, at in self._askers.items() if now - at < ASKING_SECONDS}
        self._askers[oracle] = now
        ahead = list(self._askers)[: list(self._askers).index(oracle)]
        for name, holds in self._holds.items():
            for unit, count in holds.items():
                held[unit] += count * (active.get(name, 0) + (name in ahead))
        return next((u for u, count in wanted.items() if held[u] + count > self._totals[u]), "")

    def note_started(self, oracle: str) -> None:
        self._askers.pop(oracle, None)

    def rivals(self, oracle: str) -> set[str]:
        """Return the oracle, and the oracles that share a unit with it."""
        own = self._holds[oracle].keys()
        return {oracle, *(name for name, holds in self._holds.items() if own & holds.keys())}
