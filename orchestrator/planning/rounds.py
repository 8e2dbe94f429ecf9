"""Jobs that go out together, as on one plate, and are all answered before the next are chosen."""

from itertools import islice

from orchestrator.planning.ledger import Ledger
from orchestrator.planning.open_jobs import OpenJob


class Rounds:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._campaign = ledger, ledger.layout.campaign
        self._unstarted: set[OpenJob] = set()  # of this round

    @property
    def is_under_way(self) -> bool:
        ledger = self._ledger
        if ledger.running:
            return True
        self._unstarted &= set(ledger.queued_at())
        return any(not ledger.is_waiting(entry) for entry in self._unstarted)

    def begin(self) -> None:
        """With what has been queued, as far as each oracle has workers."""
        queues = self._ledger.queued.items()
        own = (islice(queue, self._campaign.oracles[name].workers) for name, queue in queues)
        self._unstarted = {entry for entries in own for entry in entries}

    def next_up(self, oracle: str) -> OpenJob | None:
        """A retry waits for the next round."""
        queue = (entry for entry in self._ledger.queued.get(oracle, ()) if entry in self._unstarted)
        return next((entry for entry in queue if not self._ledger.is_waiting(entry)), None)

    def note_started(self, entry: OpenJob) -> None:
        self._unstarted.discard(entry)
