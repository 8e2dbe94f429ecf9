"""The `run`, `redo` and `try` commands."""

import sys
from functools import partial
from pathlib import Path

from orchestrator.api import run_directory, run_watched
from orchestrator.campaign.evaluations.records import State
from orchestrator.cli.showing import explain_empty_front, print_baseline, print_estimate
from orchestrator.errors import InputError
from orchestrator.inputs import oracle_files
from orchestrator.inputs.loading import load_runnable
from orchestrator.report import terminal
from orchestrator.report.answer import answer, economy_line
from orchestrator.report.live import following
from orchestrator.report.status import summarise
from orchestrator.report.tables import front_table
from orchestrator.result import Result
from orchestrator.results.progress import Progress, without_a_model
from orchestrator.results.wording import job_numbers
from orchestrator.revision.orders import Orders
from orchestrator.store.reading import read_history
from orchestrator.store.redoing import ask_to_redo
from orchestrator.store.tries import ask_to_try


def run_campaign(
    file: Path,
    out: Path | None,
    address: str | None,
    overrides: list[str],
    digest: str | None,
    redo: list[str],
    same: list[str],
) -> bool:
    """Run or resume a campaign, print its results, and return whether a signal ended the run."""
    campaign = load_runnable(file, overrides)
    if digest is not None and digest != (found := oracle_files.digest(campaign)):
        raise InputError(
            f"{file} or a file that it uses is stale: its digest here is {found}, not {digest}. "
            "Copy the campaign's folder again, with `ray rsync-up`"
        )
    directory = run_directory(campaign, out)
    orders, watch = Orders(redo, same), partial(following, directory)
    interrupted = run_watched(campaign, directory, address, orders, watch)
    history = read_history(directory)
    has_report = history.current_analysis and (directory / "report.html").exists()
    # A run that was stopped at once has no report, so its front is provisional.
    history = history if has_report else without_a_model(history)
    status = summarise(history)
    print(terminal.headline(status), *terminal.notes(status), sep="\n", file=sys.stderr, flush=True)
    progress = Progress(history)
    if front := progress.front():
        terminal.print_table(front_table(campaign, front))
    else:
        explain_empty_front(history)
    print_baseline(history)
    if has_report:
        print_estimate(Result(directory, history))
    print("", *answer(history, progress).lines() * bool(front), economy_line(history), sep="\n")
    if has_report:
        print(f"report: {directory / 'report.html'}")
    return interrupted


def redo_jobs(directory: Path, numbers: list[int], failed: bool) -> None:
    history, jobs = ask_to_redo(directory, numbers, failed)
    if not jobs:
        print("No job has failed.")
        return
    cost = sum(history.campaign.oracles[job.oracle].cost for job in jobs)
    budget = history.campaign.budget.cost
    when = "next" if history.state is State.RUNNING else "first when the campaign is resumed"
    if budget and history.spent + cost > budget:
        when = f"once budget.cost is raised; that takes at least {cost:g}"
    print(f"Set aside: {job_numbers(job.id for job in jobs)}. To be run again {when}.")


def try_design(directory: Path, assignments: list[str]) -> None:
    history, design = ask_to_try(directory, assignments)
    budget, cost = history.campaign.budget.cost, history.campaign.judge.whole_cost
    known = [d.id for d in history.designs if d.x == design and history.verdict.verified[d.id - 1]]
    if known:
        print(f"That is design {known[0]}, which is verified already.")
    elif budget and history.spent + cost > budget:
        print(f"It is stored. It costs up to {cost:g}, so raise budget.cost and run again.")
    elif history.state is State.RUNNING:
        print("It is stored, and runs next.")
    else:
        print("It is stored, and runs first when the campaign is resumed.")
