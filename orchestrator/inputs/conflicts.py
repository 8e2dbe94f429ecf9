"""Conflicts between a run's measurements and `initial.data` or `uses`. Measurements win."""

import math
from collections import defaultdict
from typing import Any

from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.goals.tasks import Task
from orchestrator.inputs.earlier import EarlierData

MAX_LISTED = 20
SAME = 1e-6  # This tolerance is relative. A spreadsheet may have saved fewer digits.


def conflicts(campaign: Campaign, earlier: EarlierData, history: History) -> list[str]:
    space, measured = campaign.space, defaultdict[tuple[int, Task], list[JobRecord]](list)
    for job in history.jobs if earlier.rows else ():
        x = history.designs[job.design - 1].x
        if job.status is Status.DONE and x.keys() >= campaign.variables.keys():
            measured[space.key(space.encode(x)), job.task].append(job)
    found = []
    for (x, results), lines in zip(earlier.rows, earlier.lines, strict=True) if measured else ():
        key = space.key(space.encode(x))
        for (task, name), line in lines.items():
            if name in campaign.curves:
                continue
            jobs = [job for job in measured.get((key, task), ()) if name in job.values]
            values, value = [job.values[name] for job in jobs], results[task][name]
            known = [*values, sum(values) / len(values)] if values else [value]
            if not any(math.isclose(value, measurement, rel_tol=SAME) for measurement in known):
                found.append(
                    f"warning: {campaign.initial.data}:{line} has {name} = {value!r}, where job "
                    f"{jobs[-1].id} measured {values[-1]!r} at design {jobs[-1].design}. The "
                    f"measurement stands; --redo {task.oracle} sets all of that oracle's aside"
                )
    more = [f"warning: and {len(found) - MAX_LISTED} more conflicts"] * (len(found) > MAX_LISTED)
    return found[:MAX_LISTED] + more + _replaced(campaign, earlier, history) + _unshared(history)


def _unshared(history: History) -> list[str]:
    found = history.measurements.disproved if history.campaign.dependence.withheld else {}
    return [
        f"warning: {output} differs between designs {first + 1} and {second + 1}, which agree on "
        f"all that {oracle} uses, so none of its results is shared. Add the variable that matters "
        "to its uses, or declare noise"
        for oracle, (output, first, second) in found.items()
    ]


def _replaced(campaign: Campaign, earlier: EarlierData, history: History) -> list[str]:
    """Return a warning if the table changes values that were imported before.

    The table may have been corrected, but a shifted column would look the same.
    """
    space, stored = campaign.space, dict[tuple[int, Task, str], Any]()
    for job in (job for job in history.jobs if earlier.rows and job.status is Status.IMPORTED):
        key = space.key(history.points[job.design - 1])
        stored |= {(key, job.task, name): value for name, value in job.values.items()}
    changes = [
        f"{name} = {value!r} for {before!r}"
        for x, results in (earlier.rows if stored else ())
        for task, values in results.items()
        for name, value in values.items()
        if (before := stored.get((space.key(space.encode(x)), task, name), value)) != value
    ]
    said = f"warning: {campaign.initial.data} changes {len(changes)} values that were taken before"
    return [f"{said}, such as {changes[0]}"] if changes else []
