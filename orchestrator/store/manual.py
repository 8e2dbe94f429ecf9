"""Jobs that a person answers. They live in the store, so no driver need be running."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from oracles import passing
from oracles.curves import Curve, Value, Values
from oracles.numerals import parse_number
from oracles.outcome import Outcome, Status
from orchestrator.campaign.definition import Campaign
from orchestrator.campaign.records import History, Job
from orchestrator.campaign.tasks import Task
from orchestrator.errors import InputError, suggestion
from orchestrator.store.lock import is_held_unseen
from orchestrator.store.places import artifact_of, attempt_directory
from orchestrator.store.reading import read_history
from orchestrator.store.writing import Store

CurveReader = Callable[[Campaign, Task, str, Path], Curve]


def pending_jobs(history: History) -> list[Job]:
    campaign = history.campaign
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
        if a.status is Status.RUNNING
        and campaign.oracles[(job := history.jobs[a.job - 1]).oracle].manual
    ]


def tell(
    directory: Path,
    number: int,
    assignments: list[str],
    failure: str | None,
    read_curve: CurveReader,
) -> None:
    if is_held_unseen(directory):
        raise InputError(
            f"the driver of {directory} is on another host, whose locks do not reach this one; "
            "give the answer there, or after `orchestrator stop`"
        )
    history = read_history(directory)
    job = _open_job(history, number)
    campaign, outcome = history.campaign, Outcome(Status.FAILED, message=failure or "")
    outputs, passes = (
        list(campaign.oracles[job.oracle].outputs),
        campaign.oracles[job.oracle].passes,
    )
    if bool(assignments) != (failure is None and bool(outputs)):
        wanted = (
            "OUTPUT=VALUE for each output" if outputs else "nothing, as this job has no outputs"
        )
        raise InputError(f"give either {wanted}, or --failed REASON")
    if failure is None:
        task = Task(job.oracle, job.case)
        readers: dict[str, Callable[[str], Value]] = {
            name: partial(_curve_in, partial(read_curve, campaign, task, name))
            if name in campaign.curves
            else parse_number
            for name in outputs
        }
        values = _values(assignments, readers, campaign.only_recorded(job.oracle))
        if fault := history.measurements.shortfall(job.design - 1, task, values):
            raise InputError(f"{fault}. Nothing was changed; give a longer curve, or --failed")
        rule = campaign.fail_ifs.get(job.oracle)
        failure = (rule and rule.complaint(job.x, values, 1.0)) or None
        outcome = Outcome(Status.FAILED if failure else Status.DONE, values, message=failure or "")
    if failure is None and passes:
        place = attempt_directory(directory, job)
        outcome = replace(outcome, directory=str(place.absolute()))
        try:
            passing.pack(place, passes, artifact_of(directory, campaign, job))
        except ValueError as error:
            raise InputError(f"{place}: {error}. Put it there; nothing was changed") from None
    with closing(Store(directory)) as store:
        if not store.end_attempt(job, outcome, history.elapsed):
            raise InputError(f"job {number} was answered a moment ago; nothing was changed")
        store.commit()


def _open_job(history: History, number: int) -> Job:
    open_jobs = {job.id: job for job in pending_jobs(history)}
    if number in open_jobs:
        return open_jobs[number]
    if not 1 <= number <= len(history.jobs):
        cause = "does not exist"
    elif (job := history.jobs[number - 1]).status is Status.SET_ASIDE:
        cause = "was set aside by a change to the campaign"
    elif not history.campaign.oracles[job.oracle].manual:
        cause = f"belongs to {job.oracle}, which is not a manual oracle"
    elif job.values:
        cause = "was already answered: " + ", ".join(f"{k}={v!r}" for k, v in job.values.items())
    else:
        cause = f"is not open: it is {job.status}"
    still_open = ", ".join(map(str, open_jobs)) or "none"
    raise InputError(f"job {number} {cause}. Nothing was changed. Open jobs: {still_open}")


def _curve_in(read: Callable[[Path], Curve], text: str) -> Curve:
    return read(Path(text))


def _values(
    assignments: list[str], readers: Mapping[str, Callable[[str], Value]], optional: list[str]
) -> Values:
    values, outputs = {}, list(readers)
    for assignment in assignments:
        name, equals, text = assignment.rpartition("=")
        if not equals:
            raise InputError(f"{assignment!r}: write OUTPUT=VALUE, such as {outputs[0]}=1.5")
        if name not in outputs:
            raise InputError(f"{name!r} is not an output of this job; {suggestion(name, outputs)}")
        if name in values:
            raise InputError(f"{name} is given twice; keep one")
        try:
            values[name] = readers[name](text)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{name}: {error}; write it like 1.5e-3, or use --failed") from None
    if missing := [name for name in outputs if name not in [*values, *optional]]:
        raise InputError(
            f"no value for {', '.join(missing)}; give all of the job's outputs at once"
        )
    return values
