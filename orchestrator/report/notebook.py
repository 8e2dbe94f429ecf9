"""A run in a notebook: its summary as HTML, and its progress while it works."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from orchestrator.campaign.evaluations.records import History
from orchestrator.errors import CampaignError, InputError
from orchestrator.report import terminal
from orchestrator.report.answer import answer
from orchestrator.report.background import alongside
from orchestrator.report.status import summarise
from orchestrator.report.tables import front_table
from orchestrator.results.progress import Progress, without_a_model
from orchestrator.store.reading import read_history

MAX_ROWS = 20


def is_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def summary(history: History) -> dict[str, str]:
    """Return the run's summary as plain text and as HTML, keyed by media type."""
    status, front = summarise(history), (progress := Progress(history)).front()
    table = front_table(history.campaign, front[:MAX_ROWS])
    rows = [list(map(history.campaign.label_of, table.columns))]
    rows += [[terminal.printable(terminal.number(value)) for value in row] for row in table.rows]
    lines = [terminal.headline(status), *terminal.notes(status)]
    end = [f"and {len(front) - MAX_ROWS} more; `front_frame()` has them all"] * (
        len(front) > MAX_ROWS
    )
    rows, end = rows * bool(front), [*end, *answer(history, progress).lines()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    text = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    cells = "".join(
        f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>"
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    above, below = ("".join(f"<p>{escape(line)}</p>" for line in part) for part in (lines, end))
    # The classes keep a notebook from reading dollars in a user's text as mathematics.
    page = f'<div class="tex2jax_ignore mathjax_ignore">{above}<table>{cells}</table>{below}</div>'
    return {"text/plain": "\n".join([*lines, *text, *end]), "text/html": page}


@contextmanager
def displaying(directory: Path, opening_lines: list[str]) -> Iterator[None]:
    from IPython.display import display

    for line in opening_lines:
        print(terminal.printable(line), file=sys.stderr)
    handle = display({"text/plain": "starting"}, raw=True, display_id=True)
    try:
        with alongside(partial(_follow, directory, handle)):
            yield
    finally:
        with suppress(CampaignError, InputError):
            line = terminal.plain_line(summarise(read_history(directory)))
            handle.update({"text/plain": line}, raw=True)


def _follow(directory: Path, handle: Any, done: threading.Event) -> None:
    pause = 0.0
    while not done.wait(pause):
        started = time.thread_time()
        with suppress(CampaignError, InputError):
            handle.update(summary(without_a_model(read_history(directory))), raw=True)
        pause = max(1.0, 30 * (time.thread_time() - started))
