"""Jobs that go out together, as on one plate, and are all answered before the next are chosen.

A round goes out in waves: first the jobs that need nothing, and then those that waited for them.
Whatever follows from a result is worked out between waves, so no choice depends on which job of a
wave ends first.
"""

from collections import deque
from collections.abc import Callable
from itertools import islice

from orchestrator.planning.ledger import Ledger
from orchestrator.planning.open_jobs import OpenJob


class Rounds:
    def __init__(self, ledger: Ledger, useless: Callable[[list[OpenJob]], list[OpenJob]]) -> None:
        """`useless` picks the queued jobs that are no longer worth running."""
        self._ledger, self._campaign, self._useless = ledger, ledger.layout.campaign, useless
        self._unstarted: set[OpenJob] = set()  # These jobs of the round have yet to start.
        self._wave: set[OpenJob] = set()  # These unstarted jobs may start now.

    def is_under_way(self) -> bool:
        """Return whether the round goes on. Its next wave is released once the last has ended."""
        ledger = self._ledger
        self._wave &= set(ledger.queued_at())
        if not (ledger.running or self._wave):
            self._draw_consequences()
            self._unstarted &= set(ledger.queued_at())
            self._release()
        return bool(ledger.running or self._wave)

    def begin(self) -> None:
        """Make a round of the queued jobs, as far as each oracle has workers."""
        queues = self._ledger.queued.items()
        own = (islice(queue, self._campaign.oracles[name].workers) for name, queue in queues)
        self._unstarted = {entry for entries in own for entry in entries}
        self._release()

    def next_up(self, oracle: str) -> OpenJob | None:
        """Return the oracle's next job in the current wave. A retry waits for the next round."""
        return next((e for e in self._ledger.queued.get(oracle, ()) if e in self._wave), None)

    def note_started(self, entry: OpenJob) -> None:
        self._unstarted.discard(entry)
        self._wave.discard(entry)

    def _release(self) -> None:
        self._wave = {entry for entry in self._unstarted if not self._ledger.is_waiting(entry)}

    def _draw_consequences(self) -> None:
        """Cancel the useless jobs, put retries in order, and drop those that cannot be paid."""
        ledger = self._ledger
        ledger.cancel(self._useless(ledger.queued_at()))
        for name, queue in ledger.queued.items():
            ordered = sorted(queue, key=lambda e: (0, e.job.id) if e.job.attempt else (1, 0))
            ledger.queued[name] = deque(ordered)
        retries = [entry for entry in ledger.queued_at() if entry.job.attempt]
        while retries and not ledger.can_afford(0):
            ledger.cancel([retries.pop()])
