"""A run's progress, read from its store: a live view on a terminal, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.live import Live

from orchestrator.campaign.evaluations.records import State
from orchestrator.errors import CampaignError, InputError
from orchestrator.report import terminal
from orchestrator.report.background import alongside
from orchestrator.report.status import summarise
from orchestrator.results.progress import without_a_model
from orchestrator.store.reading import read_history

LINE_SECONDS = 10.0


@contextmanager
def following(directory: Path, opening_lines: list[str]) -> Iterator[None]:
    for line in opening_lines:
        print(terminal.printable(line), file=sys.stderr)
    with alongside(partial(_follow, directory)):
        yield


def _follow(directory: Path, done: threading.Event) -> None:
    live = Live(
        console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
    )
    on_terminal = sys.stderr.isatty() and not live.console.is_dumb_terminal
    said: list[str] = []
    pause, last_line, last_spent = 0.0, -LINE_SECONDS, None
    with suppress(OSError), live if on_terminal else nullcontext():
        while not done.wait(pause):
            started = time.thread_time()
            with suppress(CampaignError, InputError):
                status = summarise(without_a_model(read_history(directory)))
                if status["state"] is not State.RUNNING:
                    break
                if on_terminal:
                    live.update(terminal.status_view(status), refresh=True)
                else:
                    lines = [note for note in terminal.notes(status) if _gist(note) not in said]
                    said = list(map(_gist, terminal.notes(status)))
                    if status["starting"]:
                        lines = [f"starting: {line}" for line in lines]
                    elif (
                        status["spent"] != last_spent
                        and time.monotonic() - last_line >= LINE_SECONDS
                    ):
                        last_line, last_spent = time.monotonic(), status["spent"]
                        lines.append(terminal.plain_line(status))
                    print(*lines, sep="\n", end="\n" if lines else "", file=sys.stderr, flush=True)
            # However large the run, watching takes a few percent of a core.
            pause = max(0.5, 30 * (time.thread_time() - started))


def _gist(note: str) -> str:
    """Return a note without its prediction, so that each flag is printed only once.

    The prediction in a flag changes with every new result.
    """
    return note.partition(", where the other results predict")[0]
