"""Results that a person should look at before trusting them. A flag discards nothing."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from oracles.outcome import Status
from orchestrator.campaign.records import History, JobRecord
from orchestrator.campaign.twins import Twins
from orchestrator.results.outliers import Outlier, outliers

MIN_AGREEING = 3  # jobs of other cases, for the only job of its case to be compared with them


@dataclass(frozen=True)
class Flag:
    job: int
    design: int
    oracle: str
    case: str | None
    output: str
    kind: str  # outlier, table, reading or uses
    message: str
    file: str | None  # in the run directory, where the job's directory was kept
    line: int | None


def flags(history: History, front: Sequence[int]) -> list[Flag]:
    """`front` has the rows whose values are to be compared with the other designs'."""
    jobs = [job for job in history.jobs if job.status is Status.DONE and job.origins]
    wild = outliers(history.campaign, history.points, history.values, front) if front else []
    found = [*_of_outliers(wild, history.counted_jobs, history.measurements.twins)]
    found += [*_unlike_tables(jobs), *_warned_of(jobs), *_of_disproved_uses(history, front)]
    places = {a.job: "/".join(a.directory.split("/")[-2:]) for a in history.attempts if a.directory}
    return [_flag(job, places.get(job.id), *rest) for job, *rest in found]


def outlier_flags(wild: list[Outlier], jobs: Sequence[JobRecord], twins: Twins) -> list[Flag]:
    return [_flag(job, None, *rest) for job, *rest in _of_outliers(wild, jobs, twins)]


def with_flags(
    entries: list[dict[str, Any]], found: Sequence[Flag], twins: Twins
) -> list[dict[str, Any]]:
    """The entries of a front, with `flags` at those that have any."""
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


Finding = tuple[JobRecord, str, str, str]  # the job, the output, the kind and the message


def _of_outliers(wild: list[Outlier], jobs: Sequence[JobRecord], twins: Twins) -> Iterator[Finding]:
    seen = set()
    for outlier in wild:
        rows = twins.rows(outlier.row, outlier.task.oracle)
        if (place := (rows[0], outlier.task, outlier.output)) in seen:
            continue
        seen.add(place)
        at = [j for j in jobs if j.task == outlier.task and j.design - 1 in rows]
        # Of a noisy value's repeats, the one that is farthest off.
        misses = [
            (abs(j.values[outlier.output] - outlier.expected), j.id, j)
            for j in at
            if outlier.output in j.values
        ]
        for *_, job in sorted(misses)[-1:]:
            yield job, outlier.output, "outlier", outlier.message(job.values[outlier.output])


def _of_disproved_uses(history: History, front: Sequence[int]) -> Iterator[Finding]:
    """The front's results of an oracle that has depended on a variable which it no longer gets."""
    measurements = history.measurements
    disproved = {found[0].oracle: found[1:] for found in measurements.contradictions()}
    for job in (job for job in history.counted_jobs if job.oracle in disproved and job.values):
        if not set(front).isdisjoint(measurements.twins.rows(job.design - 1, job.oracle)):
            output, first, second = disproved[job.oracle]
            message = (
                f"{output} differs between designs {first + 1} and {second + 1}, which agree on "
                f"all that {job.oracle} uses; a variable may be missing there"
            )
            yield job, output, "uses", message


def _warned_of(jobs: list[JobRecord]) -> Iterator[Finding]:
    for job in jobs:
        for name, origin in job.origins.items():
            if "warning" in origin:
                yield job, name, "reading", f"{name}: {origin['warning']}"


def _unlike_tables(jobs: list[JobRecord]) -> Iterator[Finding]:
    """Against most jobs of the same case. An edit may change a table, so that parts them too."""
    groups = defaultdict[tuple[str, str, bool], list[tuple[JobRecord, str]]](list)
    for job in jobs:
        for name, origin in job.origins.items():
            if "layout" in origin and name in job.values:
                groups[job.oracle, name, job.before_edit].append((job, origin["layout"]))
    for (_, name, _), read in groups.items():
        overall, by_case = (
            Counter(seen for _, seen in read),
            defaultdict[Any, Counter[str]](Counter),
        )
        for job, layout in read:
            by_case[job.case][layout] += 1
        for job, layout in read:
            usual, count = overall.most_common(1)[0]
            if by_case[job.case].total() > 1 or count < max(len(read) - 1, MIN_AGREEING):
                usual = max(
                    by_case[job.case], key=lambda seen: (by_case[job.case][seen], overall[seen])
                )
            if layout != usual:
                message = (
                    f"{name} is from a table of {_shape(layout)}; other jobs have {_shape(usual)}"
                )
                yield job, name, "table", message


def _shape(layout: str) -> str:
    width, _, heading = layout.partition(": ")
    return f"{width} columns " + (f"headed {heading!r}" if heading else "without a heading")
