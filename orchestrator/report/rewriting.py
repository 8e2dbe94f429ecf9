"""Keeps report.html up to date while a driver runs, without fitting a model."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator.errors import CampaignError, InputError
from orchestrator.store.reading import read_history

SECONDS = 180.0


@contextmanager
def rewriting(directory: Path) -> Iterator[None]:
    done = threading.Event()
    thread = threading.Thread(target=_rewrite, args=(directory, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _rewrite(directory: Path, done: threading.Event) -> None:
    file = directory / "report.html"
    pause = 0.0 if file.exists() else SECONDS  # an old page would say that the run has ended
    while not done.wait(pause):
        from orchestrator.report.page import write_report  # slow to load

        started = time.thread_time()
        with suppress(CampaignError, InputError, OSError):
            write_report(read_history(directory), file)
        pause = max(SECONDS, 100 * (time.thread_time() - started))
