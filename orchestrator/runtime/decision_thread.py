"""Runs decisions on a thread of their own, so that results are stored while the model fits."""

import threading
from collections.abc import Callable
from functools import partial
from queue import Queue

from orchestrator.errors import CampaignError
from orchestrator.logs import log
from orchestrator.strategy.snapshot import Layout, Proposal, Snapshot


class DecisionThread:
    """The thread that makes decisions, and returns them as events for the driver's loop."""

    def __init__(
        self,
        layout: Layout,
        events: Queue[Callable[[], None]],
        accept: Callable[[Proposal], None],
        fail: Callable[[str], None],
    ) -> None:
        self._layout, self._events, self._accept, self._fail = layout, events, accept, fail
        self._questions: Queue[Snapshot | None] = Queue()
        self._thread = threading.Thread(target=self._serve, name="decisions", daemon=True)

    def wake(self) -> None:
        """Load the model's libraries ahead of the first decision."""
        if self._thread.ident is None:
            self._thread.start()

    def ask(self, snapshot: Snapshot) -> None:
        self.wake()
        self._questions.put(snapshot)

    def finish(self, wait: bool) -> None:
        self._questions.put(None)
        if wait and self._thread.is_alive():
            self._thread.join()

    def _serve(self) -> None:
        try:
            from orchestrator.strategy.decider import Decider

            decider = Decider(self._layout, is_watched=True)
            while snapshot := self._questions.get():
                self._events.put(partial(self._accept, decider.decide(snapshot)))
        except Exception as error:
            log.exception("a decision failed")
            unforeseen = f"a decision failed: {error!r}; see log.jsonl"
            message = str(error) if isinstance(error, CampaignError) else unforeseen
            self._events.put(partial(self._fail, message))
