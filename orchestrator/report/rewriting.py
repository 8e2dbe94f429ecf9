"""Periodic rewriting of report.html while a driver runs, without the model's sections."""

import threading
import time
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path

from orchestrator.errors import CampaignError, InputError
from orchestrator.report.background import alongside
from orchestrator.results.progress import with_findings
from orchestrator.store.reading import read_history

SECONDS = 180.0


def rewriting(directory: Path) -> AbstractContextManager[None]:
    return alongside(partial(_rewrite, directory))


def _rewrite(directory: Path, done: threading.Event) -> None:
    file = directory / "report.html"
    # An existing report is rewritten at once, because it would say that the run has ended.
    pause = 0.0 if file.exists() else SECONDS
    while not done.wait(pause):
        from orchestrator.report.page import write_report  # This import is slow.

        started = time.thread_time()
        with suppress(CampaignError, InputError, OSError):
            write_report(with_findings(read_history(directory)), file, directory)
        pause = max(SECONDS, 100 * (time.thread_time() - started))
