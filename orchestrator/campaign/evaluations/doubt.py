"""Results that were read in a way that may be wrong. Such a result never verifies a design."""

from collections import Counter, defaultdict
from dataclasses import replace

from oracles.outcome import Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.evaluations.records import History, JobRecord

# The only job of a case is doubted only if this many jobs of other cases agree on a layout.
MIN_AGREEING = 3


class Layouts:
    """The shapes of the tables from which outputs were read by a column's number.

    A solver that prints one more column at some designs shifts the cells, so a job whose table
    differs from that of most jobs is in doubt. Where no shape is the commonest, all are.
    """

    def __init__(self, campaign: Campaign) -> None:
        self._numbered = {
            (name, output)
            for name, oracle in campaign.oracles.items()
            for output, at in oracle.outputs.items()
            if at and isinstance(at.column, int) and output not in campaign.only_recorded(name)
        }
        self._jobs: dict[tuple[str, str], dict[tuple[str | None, str], list[int]]]
        self._jobs = defaultdict(lambda: defaultdict(list))

    def add(self, job: JobRecord) -> None:
        for output, origin in job.origins.items():
            if "layout" in origin and (job.oracle, output) in self._numbered:
                self._jobs[job.oracle, output][job.case, origin["layout"]].append(job.id)

    def doubts(self) -> dict[int, str]:
        """Return the cause of the doubt for each job that is in doubt."""
        found: dict[int, str] = {}
        for (_, output), groups in self._jobs.items():
            overall, by_case = Counter[str](), defaultdict[str | None, Counter[str]](Counter)
            for (case, layout), jobs in groups.items():
                overall[layout] += len(jobs)
                by_case[case][layout] = len(jobs)
            agree = max(overall.values()) >= max(overall.total() - 1, MIN_AGREEING)
            for (case, layout), jobs in groups.items() if len(overall) > 1 else ():
                seen = overall if by_case[case].total() == 1 and agree else by_case[case]
                rival = max(seen.keys() - {layout}, key=lambda own: (seen[own], own), default="")
                if seen[rival] >= seen[layout]:
                    found |= dict.fromkeys(jobs, _cause(output, layout, rival))
        return found


def without_doubtful(
    campaign: Campaign, jobs: list[JobRecord]
) -> tuple[list[JobRecord], dict[int, str]]:
    """Return the jobs with each result that is in doubt as a `bad_output`, and the causes."""
    layouts, causes = Layouts(campaign), {}
    for job in (job for job in jobs if job.origins and job.status is Status.DONE):
        layouts.add(job)
        for name, origin in job.origins.items():
            if "warning" in origin:
                causes[job.id] = f"{name}: {origin['warning']}"
    causes = layouts.doubts() | causes
    return [
        replace(job, status=Status.BAD_OUTPUT, values={}, earlier=job.earlier | job.values)
        if job.id in causes
        else job
        for job in jobs
    ], causes


def with_doubts(history: History) -> History:
    """Return the history with each result that is in doubt as a `bad_output`, with its cause."""
    jobs, causes = without_doubtful(history.campaign, history.jobs)
    if not causes:
        return history
    attempts = [
        replace(attempt, status=Status.BAD_OUTPUT, message=causes[attempt.job])
        if attempt.job in causes and attempt.status is Status.DONE
        else attempt
        for attempt in history.attempts
    ]
    return replace(history, jobs=jobs, attempts=attempts)


def _cause(output: str, layout: str, usual: str) -> str:
    return (
        f"{output} is from a table of {_shape(layout)}, and other jobs have {_shape(usual)}; "
        "give its column by the heading"
    )


def _shape(layout: str) -> str:
    width, _, heading = layout.partition(": ")
    return f"{width} columns " + (f"headed {heading!r}" if heading else "without a heading")
