"""The commands for jobs that a person answers: `ask`, `pending` and `tell`."""

import json
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from oracles.curves import Values
from oracles.numerals import parse_number
from oracles.outcome import Status
from orchestrator.api import run_directory
from orchestrator.campaign.evaluations.records import History, JobRecord
from orchestrator.campaign.space.cube import INSIDE
from orchestrator.errors import CampaignError, InputError, suggestion
from orchestrator.inputs.curve_tables import told_curve
from orchestrator.inputs.loading import load_campaign
from orchestrator.inputs.sheets import made_value, read_sheet
from orchestrator.report.tables import pending_table, sheet_table, write_csv
from orchestrator.report.terminal import print_table, printable
from orchestrator.results.flags import outlier_flags
from orchestrator.results.outliers import outliers
from orchestrator.results.wording import job_numbers
from orchestrator.store import lock, manual
from orchestrator.store.places import attempt_directory
from orchestrator.store.reading import read_history


def ask(file: Path, out: Path | None, overrides: list[str], form: str, same: list[str]) -> None:
    campaign = load_campaign(file, overrides)
    directory = run_directory(campaign, out)
    manuals = [name for name, oracle in campaign.oracles.items() if oracle.is_told]
    if not manuals:
        raise InputError(f"{file} has no manual oracle; start it with `orchestrator run`")
    if lock.is_held(directory):
        _note("A driver or a Planner holds this run, and opens its jobs.")
    else:
        from orchestrator.planner import Planner

        with Planner(campaign, out=directory, same=same, _say=_note) as planner:
            planner._start(manuals)
    history = read_history(directory)
    print_pending(directory, history, form)
    if waiting := {j.oracle for j in history.jobs if j.status.is_open and j.oracle not in manuals}:
        _note(f"Jobs of {', '.join(sorted(waiting))} wait for `orchestrator run`.")
    if history.state == "failed":
        raise CampaignError(history.message)
    if history.state.is_complete:
        _note(f"The campaign has ended: {history.message}.")


def print_pending(directory: Path, history: History, form: str) -> None:
    """Print the open manual jobs in the given `form`, which is json, csv or text."""
    jobs, campaign = manual.pending_jobs(history), history.campaign
    places = {
        job.id: str(attempt_directory(directory.absolute(), job))
        for job in jobs
        if campaign.handles_files(job.oracle)
    }
    if outdated := [job.id for job in jobs if history.jobs[job.id - 1].before_edit]:
        _note(
            f"From before a change to the campaign: {job_numbers(outdated)}. Carry them out as "
            "they were first asked. Their answers will only teach the model."
        )
    if form == "json":
        entries = [
            {
                "job": j.id,
                "oracle": j.oracle,
                "x": j.x,
                "outputs": list(campaign.oracles[j.oracle].outputs),
            }
            | ({} if j.case is None else {"case": j.case})
            | ({"directory": places[j.id]} if j.id in places else {})
            for j in jobs
        ]
        print(json.dumps(entries, indent=2))
    elif form == "csv":
        write_csv(sheet_table(history, jobs), sys.stdout)
    elif jobs:
        print_table(pending_table(campaign, jobs))
        for number, place in places.items():
            print(printable(f"the files of job {number}: {place}"))
    else:
        print("No job is waiting for an answer.")


def tell_job(
    directory: Path,
    number: int,
    assignments: list[str],
    failure: str | None,
    correct: bool,
    as_made: bool,
) -> None:
    told = manual.tell(
        directory, partial(typed_answer, number, assignments, failure, correct, as_made), correct
    )
    history = read_history(directory)
    cause = [a.message for a in history.attempts if a.job == number and a.status.is_charged][-1]
    as_failed = f" as failed: {cause}" if cause and failure is None else ""
    print(
        printable(f"job {number} is {'corrected' if told.corrected else 'stored'}{as_failed}"),
        flush=True,
    )
    _follow_up(directory, history, told)


def typed_answer(
    number: int,
    assignments: list[str],
    failure: str | None,
    correct: bool,
    as_made: bool,
    history: History,
) -> list[manual.Answer]:
    """Return the answer that was typed on the command line.

    A correction needs to name only the outputs that change.
    """
    job = manual.answerable(history, number)
    outputs = list(history.campaign.oracles[job.oracle].outputs)
    made, assignments = _made(history, job, assignments, as_made)
    if failure is None and bool(assignments) != bool(outputs):
        wanted = (
            "OUTPUT=VALUE for each output" if outputs else "nothing, as this job has no outputs"
        )
        raise InputError(f"give either {wanted}, or --failed REASON")
    kept = job.values if correct and failure is None else {}
    return [manual.Answer(number, kept | _values(history, job, assignments), failure, made=made)]


def _made(
    history: History, job: JobRecord, assignments: list[str], as_made: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the variables made with other values than asked, and the output assignments."""
    made, rest, variables = {}, [], history.campaign.variables
    for assignment in assignments:
        name, _, text = assignment.rpartition("=")
        if name not in variables:
            rest.append(assignment)
            continue
        try:
            value = made_value(variables[name], text, ".")
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        if value != (asked := history.designs[job.design - 1].x[name]):
            made[name] = value
            if not as_made:
                raise InputError(
                    f"job {job.id} has {name} = {asked}; if it was made with {text}, add --as-made"
                )
    return made, rest


def tell_sheet(directory: Path, file: Path, correct: bool, as_made: bool) -> None:
    def answers(history: History) -> list[manual.Answer]:
        return [
            manual.Answer(r.job, r.values, r.failure, r.notes, r.place, r.attempt, r.made)
            for r in read_sheet(file, history, as_made)
        ]

    told, history = manual.tell(directory, answers, correct), read_history(directory)
    groups = {
        "stored": told.stored,
        "as stored before": told.unchanged,
    }
    groups["of those, failed"] = [n for n in told.stored if history.jobs[n - 1].status.is_failure]
    groups["still open"] = [job.id for job in manual.pending_jobs(history)]
    lines = [f"{label}: {job_numbers(jobs)}" for label, jobs in groups.items() if jobs]
    lines = [*map(printable, told.changes), *lines]
    print(*lines or ["The sheet holds no answer."], sep="\n", flush=True)
    _follow_up(directory, history, told)


def _follow_up(directory: Path, history: History, told: manual.Told) -> None:
    if told.overtaken:
        _note(f"To be run again, as built on the earlier value: {job_numbers(told.overtaken)}.")
    if late := [n for n in told.stored if history.jobs[n - 1].before_edit]:
        _note(f"Begun with other inputs than today's, and so only teaching: {job_numbers(late)}.")
    jobs = [history.jobs[number - 1] for number in told.stored + told.corrected]
    made = {entry[0]: entry[1] for entry in history.made}
    for number, x in ((job.id, made[job.id]) for job in jobs if job.id in made):
        is_inside = history.campaign.space.columns_of([x])[INSIDE].all()
        remark = "" if is_inside else "; that is off a bound, step or group, and so only teaches"
        values = ", ".join(f"{name} = {x[name]}" for name in history.campaign.variables)
        _note(f"job {number} was made with {values}{remark}")
    rows = [job.design - 1 for job in jobs if job.status is Status.DONE]
    for flag in outlier_flags(
        outliers(history.campaign, history.points, history.values, rows),
        jobs,
        history.measurements.twins,
    ):
        whose = f"job {flag.job}: " * (len(jobs) > 1)
        _note(f"warning: {whose}{flag.message}. It is kept; to mend it, tell it with --correct")


def _values(history: History, job: JobRecord, assignments: Iterable[str]) -> Values:
    campaign, values = history.campaign, Values()
    outputs = list(campaign.oracles[job.oracle].outputs)
    for assignment in assignments:
        name, equals, text = assignment.rpartition("=")
        if not equals:
            raise InputError(f"{assignment!r}: write OUTPUT=VALUE, such as {outputs[0]}=1.5")
        if name not in outputs:
            raise InputError(f"{name!r} is not an output of this job; {suggestion(name, outputs)}")
        if name in values:
            raise InputError(f"{name} is given twice; keep one")
        if name in campaign.curves:
            values[name] = told_curve(campaign, job.task, name, Path(text))
            continue
        try:
            values[name] = parse_number(text)
        except ValueError as error:
            raise InputError(f"{name}: {error}; write it like 1.5e-3, or use --failed") from None
    return values


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr)
