"""The `status` and `front` commands."""

import json
import sys
from pathlib import Path

from rich.console import Console

from orchestrator.campaign.evaluations.records import History, State
from orchestrator.report import terminal
from orchestrator.report.answer import no_front
from orchestrator.report.status import summarise
from orchestrator.report.tables import front_table, write_csv
from orchestrator.result import Result
from orchestrator.results.fates import blocking_limits
from orchestrator.results.progress import Progress, with_findings
from orchestrator.store.mounts import lock_warning
from orchestrator.store.reading import read_history
from orchestrator.strategy.presets import preset_of

BLOCKING = "{name} was broken by {broken} of the {measured} designs at which it could be judged."


def print_status(directory: Path, as_json: bool) -> bool:
    """Print the run's status, and return whether the run is dead, failed or stalled."""
    history = with_findings(read_history(directory))
    summary = summarise(history)
    if warning := lock_warning(directory):
        print(f"warning: {warning}", file=sys.stderr)
    needs_help = summary["stalled"] or history.state in (State.DEAD, State.FAILED)
    if as_json:
        print(json.dumps(summary, indent=2))
        return needs_help
    Console(width=None if sys.stdout.isatty() else 10_000).print(terminal.status_view(summary))
    lacks_front = history.campaign.least_yield and not summary["front_size"]
    if lacks_front and Progress(history).any_feasible_as_drawn():
        print("Designs are feasible as drawn, but none is known to reach the yield; see `front`.")
    return needs_help


def print_front(directory: Path, form: str, predicted: bool) -> None:
    history = read_history(directory)
    result = Result(directory, history)
    entries = result.predicted_front if predicted else result.front
    if form == "json":
        print(json.dumps(entries, indent=2))
        return
    if form == "csv":
        write_csv(front_table(history.campaign, entries, predicted), sys.stdout)
    elif entries:
        terminal.print_table(front_table(history.campaign, entries, predicted))
    elif predicted:
        print("The model lacks a result of some oracle, or is not yet sure of a feasible design.")
    else:
        explain_empty_front(result._for_the_front())
    if form == "text" and not predicted:
        for entry in (entry for entry in entries if entry.get("recommended") and entries[1:]):
            print(f"Recommended: design {entry['design']}.")
        print_baseline(result._for_the_front())
        print_estimate(result)
    flags = [flag for entry in entries for flag in entry.get("flags", ())]
    for line in terminal.warnings(flags, []):
        print(line, file=sys.stderr if form == "csv" else sys.stdout)


def explain_empty_front(history: History) -> None:
    progress = Progress(history)
    if yields := (history.current_analysis or {}).get("yields"):
        from orchestrator.cli.yields import described

        print("No design is known to reach the yield. The best that was found:")
        print(*map(terminal.printable, described(yields[0])), sep="\n")
    elif nearest := progress.nearest_to_feasible():
        print(no_front(history, progress), "The nearest design:")
        terminal.print_table(front_table(history.campaign, [nearest]))
    else:
        print(no_front(history, progress))
        for limit in blocking_limits(history)[:5]:
            print(terminal.printable(BLOCKING.format(**limit)))


def print_estimate(result: Result) -> None:
    """Print the estimated front, if the campaign's preset gives that front as its answer."""
    campaign = result._history.campaign
    if preset_of(campaign).answers_with_an_estimate and (entries := result.predicted_front):
        print(
            "\nThe estimated front, which is the answer of the paper's method. It is not measured;"
        )
        print("`strategy: {preset: paper, verify: 0.2}` keeps a fifth of the budget to verify it.")
        terminal.print_table(front_table(campaign, entries, predicted=True))


def print_baseline(history: History) -> None:
    if baseline := Progress(history).baseline():
        excess = history.campaign.judge.goals.excess(history.verdict.at_best)[
            baseline["design"] - 1
        ]
        print("\nThe baseline, which is infeasible:" if (excess > 0).any() else "\nThe baseline:")
        terminal.print_table(front_table(history.campaign, [baseline]))
