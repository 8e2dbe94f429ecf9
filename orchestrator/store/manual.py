"""Jobs that a person answers. They live in the store, so no driver need be running."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from oracles import passing
from oracles.curves import Curve, Values, plain
from oracles.outcome import Outcome, Status
from orchestrator.campaign.evaluations.records import History, Job, JobRecord
from orchestrator.campaign.space.cube import Design
from orchestrator.errors import CampaignError, InputError
from orchestrator.store import lock
from orchestrator.store.as_made import move_to_made_designs, note_as_made
from orchestrator.store.places import artifact_of, attempt_directory
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store

WORKER = "manual"


@dataclass(frozen=True)
class Answer:
    job: int
    values: Values
    failure: str | None = None
    extras: dict[str, Any] = field(default_factory=dict)
    place: str = ""  # This is the answer's file and line, if the answer is a row of a sheet.
    attempt: int | None = None  # A sheet says which attempt it was printed for.
    # These variables were made with other values than were asked for.
    made: dict[str, Any] = field(default_factory=dict)


@dataclass
class Told:
    """The numbers of the jobs that `tell` was given, by what became of their answers."""

    stored: list[int] = field(default_factory=list)
    corrected: list[int] = field(default_factory=list)
    unchanged: list[int] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)  # Each correction is described in words.
    # These jobs were built on a corrected value.
    overtaken: list[int] = field(default_factory=list)


def pending_jobs(history: History) -> list[Job]:
    return [
        Job(
            job.id,
            job.design,
            job.oracle,
            history.inputs(job, a.start.constants),
            a.number,
            job.case,
        )
        for a in history.attempts
        if a.status is Status.RUNNING and (a.worker == WORKER or _is_told(history, a.job))
        for job in [history.jobs[a.job - 1]]
    ]


def _is_told(history: History, job: int) -> bool:
    oracle = history.campaign.oracles.get(history.jobs[job - 1].oracle)
    return bool(oracle and oracle.is_told)


def answerable(history: History, number: int) -> JobRecord:
    """Return a job's record, or raise InputError unless a person has been given the job."""
    is_known = 1 <= number <= len(history.jobs)
    workers = {attempt.worker for attempt in history.attempts if attempt.job == number}
    if not is_known:
        cause = "does not exist"
    elif (job := _as_told(history.jobs[number - 1])).status is Status.SET_ASIDE:
        cause = "was set aside by a change to the campaign"
    elif not (_is_told(history, number) or WORKER in workers):
        cause = f"belongs to {job.oracle}, which is not a manual oracle"
    elif not workers:
        cause = f"is not open: it is {job.status}"
    else:
        return job
    raise _refusal(history, number, cause)


def _as_told(job: JobRecord) -> JobRecord:
    """Return a job as it was answered, so that an answer which only teaches can be corrected."""
    is_teaching = job.before_edit and job.status is Status.SET_ASIDE
    return replace(job, status=Status.DONE, values=job.taught) if is_teaching else job


def _refusal(history: History, number: int, cause: str) -> InputError:
    still_open = ", ".join(str(job.id) for job in pending_jobs(history)) or "none"
    return InputError(f"job {number} {cause}. Nothing was changed. Open jobs: {still_open}")


def tell(
    directory: Path, answers_for: Callable[[History], list[Answer]], correct: bool = False
) -> Told:
    """Store all the answers or none. A sheet's row that repeats a stored answer is skipped."""
    history, told = read_history(directory), Told()
    lock.require_reach(directory)
    open_jobs, last = {j.id: j for j in pending_jobs(history)}, {a.job: a for a in history.attempts}
    answers = answers_for(history)
    with closing(Store.for_command(directory)) as store:
        lines, faults = told.changes, []
        for answer in answers:
            try:
                record = answerable(history, answer.job)
                outcome = _outcome(history, record, answer)
                if (
                    answer.place
                    and not answer.made
                    and _repeats(history, record, outcome, answer.attempt)
                ):
                    told.unchanged.append(record.id)
                elif job := open_jobs.get(record.id):
                    if not store.end_attempt(
                        job, _with_files(directory, history, job, outcome), history.elapsed
                    ):
                        raise InputError(
                            f"job {job.id} was answered a moment ago; nothing was changed"
                        )
                    told.stored.append(job.id)
                elif correct and (record.status is Status.DONE or record.status.is_failure):
                    store.correct(record.id, last[record.id].number, _with_earlier(record, outcome))
                    told.corrected.append(record.id)
                    change = f"was {_shown(record)}, and is now {_shown(outcome)}"
                    lines.append(f"corrected: job {record.id} {change}")
                elif record.status is Status.DONE or record.status.is_failure:
                    cause = f"was already answered: {_shown(record)}; to change that, add --correct"
                    raise _refusal(history, record.id, cause)
                else:
                    raise _refusal(history, record.id, f"is not open: it is {record.status}")
                if answer.made:
                    note_as_made(store, record.id, _as_made(history, record, answer.made))
            except InputError as error:
                faults.append(f"{answer.place}{answer.place and ': '}{error}")
        if faults:
            raise InputError("\n".join(faults[:20]))
        if lines:
            store.append_to_fact(
                "changes", {"time": time.time(), "spent": history.spent, "lines": lines}
            )
        has_imports = any(job.status is Status.IMPORTED for job in history.jobs)
        # Results may be lent between twins.
        may_differ = has_imports or history.campaign.dependence.withheld
        if told.corrected or (told.stored and (history.before_edit or may_differ)):
            told.overtaken = _appraise(store, history, told.corrected)
        store.commit()
        if any(answer.made for answer in answers) and not lock.is_held(directory):
            with suppress(InputError, CampaignError), lock.holding(directory):
                move_to_made_designs(store, history.campaign)
                store.commit()
    return told


def _as_made(history: History, job: JobRecord, changes: dict[str, Any]) -> Design:
    space, asked = history.campaign.space, history.designs[job.design - 1].x
    if not space.can_place(asked | changes):
        raise InputError(f"job {job.id} cannot have been made with {changes}")
    return asked | space.canonical(asked | changes)


def _appraise(store: Store, history: History, corrected: list[int]) -> list[int]:
    """Return the jobs that no longer count. Their designs are the first to be run again."""
    changed = store.appraise(history.campaign)
    overtaken = [j for j in changed if j.before_edit and not history.jobs[j.id - 1].before_edit]
    designs = [*store.fact("unfinished", []), *(job.design for job in overtaken)]
    store.set_fact("unfinished", list(dict.fromkeys(designs)))
    store.append_to_fact("restated", [*corrected, *(job.id for job in changed)])
    return [job.id for job in overtaken]


def _outcome(history: History, job: JobRecord, answer: Answer) -> Outcome:
    campaign = history.campaign
    if answer.failure is not None and answer.values:
        if answer.values.keys() >= campaign.oracles[job.oracle].outputs.keys():
            raise InputError(
                "it is marked as failed, and has all its values; keep one or the other"
            )
        partial = Outcome(Status.BAD_OUTPUT, answer.values, answer.extras, answer.failure)
        return campaign.with_sound_values(job.oracle, history.inputs(job), partial)
    if answer.failure is not None:
        return Outcome(Status.FAILED, extras=answer.extras, message=answer.failure)
    given = [*answer.values, *campaign.only_recorded(job.oracle)]
    if missing := [name for name in campaign.oracles[job.oracle].outputs if name not in given]:
        raise InputError(
            f"no value for {', '.join(missing)}; give all of the job's outputs at once. If one "
            "could not be measured, write failed in its cell, or add --failed REASON"
        )
    if fault := history.measurements.shortfall(job.design - 1, job.task, answer.values):
        raise InputError(f"{fault}. Nothing was changed; mend that, or mark the job as failed")
    rule = campaign.fail_ifs.get(job.oracle)
    complaint = rule.complaint(history.inputs(job), answer.values, 1.0) if rule else ""
    return Outcome(
        Status.FAILED if complaint else Status.DONE, answer.values, answer.extras, complaint
    )


def _repeats(history: History, job: JobRecord, outcome: Outcome, attempt: int | None) -> bool:
    """Return whether a sheet's row says what is stored already. A spreadsheet keeps 15 digits."""
    if outcome.status.is_failure:
        failures = (a for a in history.attempts if a.job == job.id and a.status is outcome.status)
        return any(a.message == outcome.message and attempt in (None, a.number) for a in failures)
    return job.status is Status.DONE and all(
        name in job.values
        and (
            value == job.values[name]
            if isinstance(value, Curve)
            else math.isclose(value, job.values[name], rel_tol=1e-13)
        )
        for name, value in outcome.values.items()
    )


def _with_files(directory: Path, history: History, job: Job, outcome: Outcome) -> Outcome:
    campaign, place = history.campaign, attempt_directory(directory, job)
    if outcome.status is not Status.DONE or not (passes := campaign.oracles[job.oracle].passes):
        return outcome
    try:
        passing.pack(place, passes, artifact_of(directory, campaign, job))
    except ValueError as error:
        raise InputError(f"{place}: {error}. Put it there; nothing was changed") from None
    return replace(outcome, directory=str(place.absolute()))


def _with_earlier(job: JobRecord, outcome: Outcome) -> Outcome:
    earlier = {f"earlier_{n}": v for n, v in job.values.items() if outcome.values.get(n) != v}
    return replace(outcome, extras=job.extras | outcome.extras | plain(earlier))


def _shown(ended: JobRecord | Outcome) -> str:
    values = ", ".join(f"{name}={value!r}" for name, value in ended.values.items())
    return values if values and ended.status is Status.DONE else str(ended.status)
