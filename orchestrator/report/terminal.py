"""Status and tables for a terminal. Users' text is never read as markup or control codes."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import rich.table
from rich import box
from rich.console import Console, Group
from rich.text import Text

from orchestrator.campaign.definition import Campaign
from orchestrator.report.tables import Table
from orchestrator.results.flags import described
from orchestrator.results.wording import job_numbers

MAX_FLAG_LINES = MAX_RUNNING_LINES = 20


def printable(text: object) -> str:
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", str(text))


def number(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    if seconds < 300:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60:02} min"


def headline(status: dict[str, Any]) -> str:
    parts = [
        f"spent {status['spent']:g}" + (f" of {status['budget']:g}" if status["budget"] else "")
    ]
    parts.append(f"{duration(status['elapsed'])} elapsed")
    if status["time_left"] is not None:
        parts.append(f"{duration(status['time_left'])} left")
    parts += [f"hypervolume {status['hypervolume']:.6g}", f"front {status['front_size']}"]
    state = (
        "stalled" if status["stalled"] else "starting" if status["starting"] else status["state"]
    )
    return printable(f"{status['name']}: {state}; {', '.join(parts)}")


def outlook_line(campaign: Campaign, outlook: dict[str, Any] | None, results: int) -> str:
    """Say whether more budget is worth it, and what is left to gain in each objective's unit."""
    if not outlook:
        return ""

    def amounts(key: str) -> str:
        units = {name: f" {campaign.unit_of(name)}".rstrip() for name in outlook[key]}
        return " or ".join(
            f"{float(f'{value:.2g}'):g}{units[name]} in {name}"
            for name, value in outlook[key].items()
        )

    name, step = next(iter(outlook["step"].items()))
    verdict = "may be worth it" if outlook["at_most"][name] > step else "is probably not worth it"
    verdict = "is probably worth it" if outlook["likely"][name] > step else verdict
    is_stated = all(own.resolution for own in campaign.objectives.values())
    age = f", after {outlook['results']} results," * (outlook["results"] != results)
    if not any(outlook["at_most"].values()):
        return f"More budget {verdict}. The model{age} finds no design that would beat the front."
    basis = "Your resolution is" if is_stated else "We take a gain to matter from"
    return (
        f"More budget {verdict}. The model{age} estimates that about {amounts('likely')} is left "
        f"to gain, and probably no more than {amounts('at_most')}. {basis} {amounts('step')}."
    )


def waiting_lines(status: dict[str, Any]) -> list[str]:
    return [
        printable(name + (f" (since {moment(at)})" if at else "") + f": {oracle['note']}")
        for name, oracle in status["oracles"].items()
        for at in [oracle["waiting_since"]]
        if oracle["note"]
    ]


def notes(status: dict[str, Any]) -> list[str]:
    waiting = waiting_lines(status)
    lines = [status["message"], *waiting, *warnings(status["flags"], status["before_edit"])]
    return [printable(note) for note in lines if note]


def warnings(flags: list[dict[str, Any]], before_edit: list[int]) -> list[str]:
    """Return warning lines for flagged results and for results from before an edit.

    Flags with the same oracle and message share one line.
    """
    alike = defaultdict(list)
    for flag in flags:
        alike[flag["oracle"], flag["message"]].append(flag)
    lines = [
        f"flagged: {described(first)}"
        + (f"; likewise {job_numbers([flag['job'] for flag in rest])}" if rest else "")
        for first, *rest in alike.values()
    ]
    if len(lines) > MAX_FLAG_LINES:
        lines[MAX_FLAG_LINES:] = [f"and {len(lines) - MAX_FLAG_LINES} more; `export` has them all"]
    if before_edit:
        lines.append(
            f"from before a change, and so only teaching the model: {job_numbers(before_edit)}"
        )
    return list(map(printable, lines))


def plain_line(status: dict[str, Any]) -> str:
    pools = [
        f"{name} "
        + (f"{_busy(o)} busy" if o["workers"] else "has no worker")
        + f", {o['done']} done, {o['failed']} failed"
        + (f", {o['pruned']} pruned" if "pruned" in o else "")
        for name, o in status["oracles"].items()
    ]
    return printable(" | ".join([headline(status), *pools]))


def status_view(status: dict[str, Any]) -> Group:
    rows = [
        [
            name + _role(o),
            _busy(o),
            o["done"],
            o["failed"],
            o["skipped"],
            duration(o["typical_seconds"]),
        ]
        for name, o in status["oracles"].items()
    ]
    table = Table(["oracle", "busy", "done", "failed", "skipped", "typical time"], rows)
    for key in ("pruned", "shared"):
        if any(key in oracle for oracle in status["oracles"].values()):
            table.columns.insert(4, key)
            for row, oracle in zip(rows, status["oracles"].values(), strict=True):
                row.insert(4, oracle.get(key))
    lines = [*host_lines(status), *_running_lines(status), *notes(status), *_batch_lines(status)]
    lines += filter(None, [printable(status["advice"])])
    return Group(Text(headline(status), "bold"), _grid(table), *map(Text, lines))


def print_table(table: Table) -> None:
    """Print a table at its full width, because a number cut to fit the window would be wrong."""
    Console(width=100_000).print(_grid(table))


def _role(oracle: dict[str, Any]) -> str:
    roles = [f"for {oracle['stands_in_for']}"] if "stands_in_for" in oracle else []
    roles += [f"{oracle['cases']} cases"] if "cases" in oracle else []
    return f" ({', '.join(roles)})" if roles else ""


def _busy(oracle: dict[str, Any]) -> str:
    queued = f" (and {oracle['queued']} queued)" if oracle.get("queued") else ""
    return f"{oracle['busy']}/{oracle['workers']}{queued}" if oracle["workers"] else "none"


def moment(seconds: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(seconds))


def host_lines(status: dict[str, Any]) -> Iterator[str]:
    for name, host in status["hosts"].items():
        parts = [", ".join(f"{oracle} ({count})" for oracle, count in host["pools"].items())]
        parts += [f"unreachable since {moment(at)}" for at in [host["unreachable_since"]] if at]
        parts += [f"out of use: {host['fault']}"] * bool(host["fault"])
        parts += [f"jobs in an unknown state: {host['unknown']}"] * bool(host["unknown"])
        yield printable(f"host {name}: {'; '.join(parts)}")


def _running_lines(status: dict[str, Any]) -> Iterator[str]:
    for job in status["running"][:MAX_RUNNING_LINES]:
        task = job["oracle"] + (f" in the case {job['case']}" if job["case"] else "")
        parts = [f"job {job['job']} ({task}, design {job['design']}): {duration(job['age'])}"]
        parts += [] if job["progress"] is None else [f"{job['progress']:.0%} done"]
        parts += [f"{name} = {number(value)}" for name, value in job["values"].items()]
        yield printable(", ".join(parts))
    if (more := len(status["running"]) - MAX_RUNNING_LINES) > 0:
        yield f"and {more} more running jobs; `status --json` has them all"


def _batch_lines(status: dict[str, Any]) -> Iterator[str]:
    for name, oracle in status["oracles"].items():
        groups: dict[str, list[str]] = defaultdict(list)
        for job in oracle.get("batch", ()):
            reason = f" ({job['reason']})" if job["reason"] else ""
            groups[f"{job['state']} in Slurm{reason}"].append(job["id"] or "not submitted yet")
        for state, ids in groups.items():
            yield printable(f"{name}: {state}: {', '.join(dict.fromkeys(ids))}")


def _grid(table: Table) -> rich.table.Table:
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        unit = f" [{table.units[column]}]" if table.units.get(column) else ""
        grid.add_column(Text(printable(column + unit)), justify="right", no_wrap=True)
    for row in table.rows:
        grid.add_row(*(Text(printable(number(value))) for value in row))
    return grid


def share(value: float) -> str:
    """Format a share as a percentage, with enough digits to show its shortfall from 100%."""
    decimals = min(max(math.ceil(-math.log10(max(1 - value, 1e-9))) - 1, 1), 4)
    return f"{math.floor(value * 10 ** (decimals + 2) + 1e-6) / 10**decimals:.{decimals}f}%"
