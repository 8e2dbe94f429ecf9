"""Jobs and designs as rows, and rows as CSV."""

import csv
import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TextIO

from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import AttemptRecord, History

MAX_EXTRA_COLUMNS = 1000
_JOB_COLUMNS = ["job", "design", "oracle", "status", "cost", "started", "finished"]


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]


def jobs_table(history: History) -> Table:
    campaign = history.campaign
    names = [*campaign.variables, *campaign.outputs]
    extras = list({key: None for job in history.jobs for key in job.extras})[:MAX_EXTRA_COLUMNS]
    attempts: dict[int, list[AttemptRecord]] = defaultdict(list)
    for attempt in history.attempts:
        attempts[attempt.job].append(attempt)
    rows = []
    for job in history.jobs:
        own, x = attempts[job.id], history.designs[job.design - 1].x
        cost = round(sum((attempt.cost for attempt in own), 0.0), 9)
        times = [_time(own[0].started), _time(own[-1].finished)] if own else [None, None]
        rows.append(
            [job.id, job.design, job.oracle, str(job.status), cost, *times]
            + [x[name] for name in campaign.variables]
            + [job.values.get(name) for name in campaign.outputs]
            + [job.extras.get(name) for name in extras]
            + [own[-1].message if own else ""]
        )
    columns = [_unclaimed(column, names, "job_") for column in _JOB_COLUMNS] + names
    for extra in extras:
        columns.append(_unclaimed(extra, columns, "extra_"))
    return Table([*columns, _unclaimed("message", columns, "job_")], rows)


def front_table(
    campaign: Campaign, entries: list[dict[str, Any]], predicted: bool = False
) -> Table:
    """Predicted values are headed as such, so that they cannot be imported as measurements."""
    names, outputs = [*campaign.variables, *campaign.outputs], list(campaign.outputs)
    parts = [("values", "predicted_" * predicted, outputs)]
    if predicted:
        parts.append(("std", "std_", outputs))
    elif entries and "smoothed" in entries[0]:
        parts.append(("smoothed", "smoothed_", [n for n in outputs if campaign.outputs[n].noise]))
    columns = [
        *campaign.variables,
        *(prefix + name for _, prefix, chosen in parts for name in chosen),
    ]
    rows = [
        [entry["x"][name] for name in campaign.variables]
        + [entry[key].get(name) for key, _, chosen in parts for name in chosen]
        for entry in entries
    ]
    if predicted:
        return Table(columns, rows)
    numbered = [[entry["design"], *row] for entry, row in zip(entries, rows, strict=True)]
    return Table([_unclaimed("design", names, "front_"), *columns], numbered)


def write_csv(table: Table, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in [table.columns, *table.rows])


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe, which import removes."""
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, list | dict | bool):
        return json.dumps(value)
    if isinstance(value, str):
        text = value.replace("\r", "\n").encode(errors="backslashreplace").decode()
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text
    return value


def _unclaimed(column: str, taken: Collection[str], prefix: str) -> str:
    """The user's names win: an objective called cost keeps that heading."""
    while column in taken:
        column = prefix + column
    return column


def _time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
