"""The `rerun` command."""

import shutil
import sys
from functools import partial
from pathlib import Path

from oracles.software import software
from orchestrator.audit.rerun import Rerun
from orchestrator.campaign.definition import Campaign
from orchestrator.errors import InputError
from orchestrator.report import terminal
from orchestrator.report.tables import Table
from orchestrator.results.progress import with_findings
from orchestrator.results.wording import counted
from orchestrator.runtime.probe import scratch_for
from orchestrator.store.reading import read_history, read_software


def rerun(directory: Path, designs: list[int], inputs: Path | None, is_agreed: bool) -> bool:
    """Run designs again, print the differences, and return whether every value was reproduced."""
    run, say = directory.resolve(), partial(print, file=sys.stderr, flush=True)
    history = with_findings(read_history(run))
    plan = Rerun(run, history, designs)
    for name, why in plan.left_out.items():
        say(terminal.printable(f"{name} is not run again, since it {why}"))
    for number in (n for n in plan.designs if not history.verdict.verified[n - 1]):
        say(f"design {number} was never verified, so only the jobs that it has are run again")
    if not is_agreed:
        _ask_about_rigs(history.campaign, plan.oracles)
    say(f"running {counted(len(plan.designs), 'design')} again, at a cost of {plan.cost:g}")
    scratch = scratch_for(history.campaign, "rerun-")
    try:
        found = [own for design in plan.differences(scratch, inputs, say) for own in design]
    except InputError:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    columns = ["design", "output", "stored", "now", "difference", "allowed", ""]
    rows = [
        [own.design, own.output + f" in the case {own.case}" * bool(own.case)]
        + [f"{value:.9g}" for value in (own.stored, own.fresh)]
        + [f"{own.fresh - own.stored:+.3g}", f"{own.allowed:.2g}", "MOVED" * own.has_moved]
        for own in found
    ]
    terminal.print_table(Table(columns, rows))
    moved = [own for own in found if own.has_moved]
    if not (moved or plan.faults):
        shutil.rmtree(scratch, ignore_errors=True)
        print(f"All {len(found)} values are as stored, within noise and roundoff.")
        return True
    names = ", ".join(dict.fromkeys(own.output for own in moved))
    lines = [f"{len(moved)} of {len(found)} values have moved: {names}"] * bool(moved)
    lines += [*plan.faults, *_changed_software(run), f"the files of these jobs are in {scratch}"]
    print(*map(terminal.printable, lines), sep="\n")
    return False


def _ask_about_rigs(campaign: Campaign, oracles: list[str]) -> None:
    held = {name: campaign.units_of(name, has_local_resources=True) for name in oracles}
    holders = [f"{name} holds {', '.join(units)}" for name, units in held.items() if units]
    if holders:
        question = terminal.printable("; ".join(holders))
        print(f"{question}. Drive it? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError(f"nothing was run, since {question}; answer yes, or add --yes")


def _changed_software(run: Path) -> list[str]:
    """Return a line that lists the software of the run's latest attempt that is missing here."""
    records = list(read_software(run).values())[-1:]
    then, now = (
        {f"Python {own['python']}", own["system"], *own["packages"].split()}
        for own in [*records, software(), software()][:2]
    )
    gone = sorted(then - now)
    return [f"the run had, and this machine lacks: {', '.join(gone[:20])}"] * bool(gone)
