"""Results that a person should look at before trusting them. A flag discards nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.evaluations.twins import Twins
from orchestrator.results.outliers import Outlier, outliers


@dataclass(frozen=True)
class Flag:
    job: int
    design: int
    oracle: str
    case: str | None
    output: str
    kind: str  # The kind is "outlier" or "uses".
    message: str
    file: str | None  # The path is relative to the run directory if the job's directory was kept.
    line: int | None


def flags(history: History, front: Sequence[int]) -> list[Flag]:
    """Return the flags on the results at the rows in `front`.

    Outliers are found by comparing the values at these rows with those of the other designs.
    """
    wild = outliers(history.campaign, history.points, history.values, front) if front else []
    found = [*_of_outliers(wild, history.counted_jobs, history.measurements.twins)]
    found += [*_of_disproved_uses(history, front)]
    places = {a.job: "/".join(a.directory.split("/")[-2:]) for a in history.attempts if a.directory}
    return [_flag(job, places.get(job.id), *rest) for job, *rest in found]


def outlier_flags(wild: list[Outlier], jobs: Sequence[JobRecord], twins: Twins) -> list[Flag]:
    return [_flag(job, None, *rest) for job, *rest in _of_outliers(wild, jobs, twins)]


def with_flags(
    entries: list[dict[str, Any]], found: Sequence[Flag], twins: Twins
) -> list[dict[str, Any]]:
    """Return the entries of a front, with `flags` added to each entry that has any."""
    by_design = defaultdict(list)
    for flag in found:
        for row in twins.rows(flag.design - 1, flag.oracle):
            by_design[row + 1].append(asdict(flag))
    return [
        e | {"flags": by_design[e["design"]]} if e["design"] in by_design else e for e in entries
    ]


def described(flag: dict[str, Any]) -> str:
    case = f" in the case {flag['case']}" if flag["case"] else ""
    place = f" ({flag['file']}:{flag['line']})" if flag["file"] else ""
    job = f"job {flag['job']} ({flag['oracle']}{case}, design {flag['design']})"
    return f"{job}: {flag['message']}{place}"


def _flag(job: JobRecord, place: str | None, output: str, kind: str, message: str) -> Flag:
    origin = job.origins.get(output, {})
    file = "/".join(filter(None, [place, origin["file"]])) if origin else None
    return Flag(
        job.id, job.design, job.oracle, job.case, output, kind, message, file, origin.get("line")
    )


# A finding holds the job, the output, the kind and the message.
Finding = tuple[JobRecord, str, str, str]


def _of_outliers(wild: list[Outlier], jobs: Sequence[JobRecord], twins: Twins) -> Iterator[Finding]:
    seen = set()
    for outlier in wild:
        rows = twins.rows(outlier.row, outlier.task.oracle)
        if (place := (rows[0], outlier.task, outlier.output)) in seen:
            continue
        seen.add(place)
        at = [j for j in jobs if j.task == outlier.task and j.design - 1 in rows]
        # Among the repeats of a noisy value, flag the job that is farthest from the prediction.
        misses = [
            (abs(j.values[outlier.output] - outlier.expected), j.id, j)
            for j in at
            if outlier.output in j.values
        ]
        for *_, job in sorted(misses)[-1:]:
            yield job, outlier.output, "outlier", outlier.message(job.values[outlier.output])


def _of_disproved_uses(history: History, front: Sequence[int]) -> Iterator[Finding]:
    """Yield a finding for each front result whose oracle depends on more than its `uses` lists."""
    disproved = history.measurements.disproved
    for job in (job for job in history.counted_jobs if job.oracle in disproved and job.values):
        if job.design - 1 in front:
            output, first, second = disproved[job.oracle]
            message = (
                f"{output} differs between designs {first + 1} and {second + 1}, which agree on "
                f"all that {job.oracle} uses; a variable may be missing there"
            )
            yield job, output, "uses", message
