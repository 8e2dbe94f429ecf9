"""What `try`, `redo` and `tell --correct` leave in the store for whoever holds the run."""

from orchestrator.campaign.records import History
from orchestrator.planning.scheduler import Scheduler
from orchestrator.store.writing import Store


class Inbox:
    def __init__(self, scheduler: Scheduler, store: Store, history: History) -> None:
        self._scheduler, self._store = scheduler, store
        self._tries, self._redos = len(history.tries), len(history.redos)
        self._corrections = len(history.corrections)

    def poll(self) -> None:
        store, scheduler = self._store, self._scheduler
        for design in store.fact("tries", [])[self._tries :]:
            scheduler.requests.add_stored(design)
            self._tries += 1
        counts = len(store.fact("redos", [])), len(store.fact("corrections", []))
        if counts == (self._redos, self._corrections):
            return
        history = store.history(scheduler.campaign)
        redos = history.redos[self._redos :]
        changed = history.corrections[self._corrections :] + [job for own in redos for job in own]
        scheduler.restate(history, changed)
        for numbers in redos:
            scheduler.requests.add_again([history.jobs[number - 1] for number in numbers])
        self._redos, self._corrections = len(history.redos), len(history.corrections)
