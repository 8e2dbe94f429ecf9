"""The `run` command."""

import sys
from functools import partial
from pathlib import Path

from orchestrator.api import run_directory, run_watched
from orchestrator.campaign.records import History
from orchestrator.errors import InputError
from orchestrator.inputs import oracle_files
from orchestrator.inputs.loading import load_runnable
from orchestrator.report import terminal
from orchestrator.report.live import following
from orchestrator.report.status import summarise
from orchestrator.report.tables import front_table
from orchestrator.results.progress import Progress
from orchestrator.store.reading import read_history


def run_campaign(
    file: Path, out: Path | None, address: str | None, overrides: list[str], digest: str | None
) -> bool:
    """Returns whether a signal ended the run."""
    campaign = load_runnable(file, overrides)
    if digest is not None and digest != (found := oracle_files.digest(campaign)):
        raise InputError(
            f"{file} or a file that it uses is stale: its digest here is {found}, not {digest}. "
            "Copy the campaign's folder again, with `ray rsync-up`"
        )
    directory = run_directory(campaign, out)
    interrupted = run_watched(campaign, directory, address, partial(following, directory))
    history = read_history(directory)
    status = summarise(history)
    print(terminal.headline(status), *terminal.notes(status), sep="\n", file=sys.stderr, flush=True)
    if front := Progress(history).front():
        terminal.print_table(front_table(campaign, front))
    else:
        explain_empty_front(history)
    if history.current_analysis and (directory / "report.html").exists():
        print(f"report: {directory / 'report.html'}")
    return interrupted


def explain_empty_front(history: History) -> None:
    if nearest := Progress(history).nearest_to_feasible():
        print("No feasible design was found. The nearest design:")
        terminal.print_table(front_table(history.campaign, [nearest]))
    else:
        print("No feasible design has been verified yet.")
